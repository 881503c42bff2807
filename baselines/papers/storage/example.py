"""Example 1: without payments, one EV gains by lying and the system loses."""

from typing import Any

from evmarkets.baselines.papers.claims import Claim, Findings, Setup, number
from evmarkets.baselines.papers.storage.markets import bidder_scenario, first_evs, planner
from evmarkets.baselines.storage.bidder.mechanisms import LeaveEarly, Overstate, Truthful
from evmarkets.baselines.storage.operator.mechanisms import NoStorage
from evmarkets.envs.storage.bidder.env import StorageBidderEnv

WITHIN = 1e-5  # the paper's values are exact, and a report is a float32


def example_1(setup: Setup) -> Findings:
    claims = []
    for early, bidder, behaviour, system_cost, ev_cost in (
        (0.21, Truthful, "is truthful", 2, 0),
        (0.21, Overstate, "reports 0.19", 2.1, -0.21),
        (0.19, Truthful, "is truthful", 1.9, -0.19),
        (0.19, LeaveEarly, "always leaves early", 10, -1),
    ):
        keys = _keys(setup, early) | {
            "bidder": 0,
            "season_days": 1,
            "overstatement": 1 - 0.19 / 0.21,
        }
        env = StorageBidderEnv(bidder_scenario(setup, {"payments": "none"}, **keys))
        solved, case = bidder(env).solve(1), f"if p = {early} and the EV {behaviour}"
        claims += [
            _value(f"the total cost {case}", system_cost, solved.decisions["system_cost_per_day"]),
            _value(f"the EV's cost {case}", ev_cost, 0.0 - solved.value),
        ]
    unused = NoStorage(planner(setup, **_keys(setup, 0.19)).env).solve(1)
    claims.append(_value("the total cost without storage", 2, -unused.value))
    below = "the p below which the operator stores energy, from the printed condition 2 > 10p"
    claims.append(_value(below, 0.2, _break_even(setup)))
    return Findings(claims)


def _keys(setup: Setup, early: float) -> dict[str, Any]:
    """The example in MWh. A user's lists and energies are for Table I, so they do not apply."""
    return first_evs(setup, 1) | {
        "demand_kwh": [0, 1000],
        "generator_cost": [0, 2],
        "reserve_cost": [11, 11],
        "dispatch_options_kwh": [[0, 1000], [1000, 0]],
        "max_dispatch_kwh": None,
        "capacity_kwh": 1000,
        "energy_step_kwh": 1000,
        "deadline_distributions": [[early, 1 - early]],
        "trip_kwh": 0,
    }


def _break_even(setup: Setup) -> float:
    low, high = 0.0, 1.0
    while high - low > WITHIN / 100:
        middle = (low + high) / 2
        stores = planner(setup, **_keys(setup, middle)).plan().dispatch_kwh[0] > 0
        low, high = (middle, high) if stores else (low, middle)
    return high


def _value(what: str, published: float, computed: float) -> Claim:
    return number(f"Example 1: {what}", published, computed, within=WITHIN)

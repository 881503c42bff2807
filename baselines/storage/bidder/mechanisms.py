"""Bidders: honest, absent, and three that game the mechanism."""

import warnings
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.base import Baseline, Baselines, Report, Solved, silently
from evmarkets.baselines.storage.bidder.response import Response, best_response, overstated
from evmarkets.baselines.storage.bidder.season import Season
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.errors import InputWarning
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.bidder.dynamics import BidderDynamics
from evmarkets.envs.storage.bidder.env import StorageBidderEnv
from evmarkets.envs.storage.payments import Participant
from evmarkets.envs.storage.program import best_dispatch
from evmarkets.envs.storage.system import KWH_PER_MWH

GAP = 1e-7  # as a share of the bound, within which a value meets it


class StayOut(Baseline[StorageBidderEnv]):
    def act(self) -> ArrayLike:
        return self.env.report_action(None)

    def solve(self, episodes: int, report: Report = silently) -> Solved:
        return Solved(0.0, None, "exact", {"takes_part": False})


class Truthful(Baseline[StorageBidderEnv]):
    """Reports its true distribution and each true deadline. The other bidders vary on it."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self._seasons: dict[BidderDynamics, Season] = {}  # with data, one for each split

    def distribution(self) -> Floats:
        return self.env.dynamics.answers.truth

    def departure(self, deadline: int) -> int:
        return deadline

    @property
    def season(self) -> Season | None:
        dynamics = self.env.dynamics
        if dynamics not in self._seasons:
            self._seasons[dynamics] = Season(dynamics, self.distribution())
        return self._seasons[dynamics]

    def act(self) -> ArrayLike:
        if self.env.day:
            return self.env.departure_action(self.departure(self.env.deadline))
        return self.season.action if self.season else self.env.report_action(None)

    def decisions(self) -> dict[str, Any]:
        if self.season is None:
            return {"takes_part": False}
        return {
            "takes_part": True,
            "report": self.season.report.round(7).tolist(),
            "dispatch_kwh": self.season.prospect.dispatch_kwh.tolist(),
            "day_ahead_payment": self.season.payment,
        }

    def solve(self, episodes: int, report: Report = silently) -> Solved:
        self.env.reset(seed=0, options={"split": "evaluation"})
        if self.env.dynamics.answers.ev.others.sampled:
            return super().solve(episodes, report)
        return self.expectation()

    def expectation(self) -> Solved:
        season = self.season
        assert season is not None
        departures = np.array([self.departure(slot) for slot in range(len(season.truth))])
        means = {
            "expected_fines": season.expected_fines(departures),
            "system_cost_per_day": float(season.truth @ season.prospect.system_cost[departures]),
        }
        value = season.earnings(departures) - means["expected_fines"]
        return Solved(value, None, "exact", self.decisions() | means)


class LeaveEarly(Truthful):
    """Example 1: reports its true distribution, and then leaves after the first slot every day."""

    def departure(self, deadline: int) -> int:
        return 0


class Overstate(Truthful):
    """Claims to stay until the end more often than it does, and leaves truthfully."""

    def distribution(self) -> Floats:
        return overstated(super().distribution(), self.env.scenario.overstatement)


class BestResponse(Truthful):
    """The best report in steps of 1 / `report_grid`, and the best departures after it."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self._responses: dict[BidderDynamics, Response] = {}

    @property
    def response(self) -> Response:
        dynamics = self.env.dynamics
        if dynamics not in self._responses:
            self._responses[dynamics] = best_response(dynamics.scenario)
            if self._responses[dynamics].restricted:
                slots, days = dynamics.shape
                warnings.warn(
                    f"A season of {days:,} days and {slots} slots is too long for best-response's "
                    "dynamic program. It only overstates, and leaves truthfully.",
                    InputWarning,
                    stacklevel=2,
                )
        return self._responses[dynamics]

    @property
    def season(self) -> Season | None:
        return self.response.season

    def departure(self, deadline: int) -> int:
        return self.response.departure(deadline, self.env.season.counts)

    def decisions(self) -> dict[str, Any]:
        response = self.response
        return super().decisions() | {
            "report_grid": response.report_grid or None,
            "reports_tried": response.reports_tried,
            "restricted": response.restricted,
        }

    def expectation(self) -> Solved:
        value, bound = self.response.value, self.episode_bound()
        unproved = "restricted" if self.response.restricted else "exact"
        status = "optimal" if value >= bound * (1 - GAP) else unproved
        return Solved(value, bound, status, self.decisions())

    def episode_bound(self) -> float:
        dynamics = self.env.dynamics
        return dynamics.scenario.season_days * daily_bound(dynamics.scenario, dynamics.answers.ev)


@lru_cache(maxsize=8)
def daily_bound(scenario: BidderScenario, ev: Participant) -> float:
    """No report saves the system more than always staying does (Lemma 2).

    The settlement makes that saving the EV's whole gain. Without it, the EV may also leave
    with a full battery.
    """
    full_battery = ev.tiers_kwh @ ev.system.tier_values / KWH_PER_MWH
    if scenario.payments == "none":
        return float(full_battery)
    staying = ev.others.with_ev(ev.tiers_kwh, np.eye(scenario.slots)[-1])
    saving = ev.plan_without.cost - best_dispatch(ev.system, staying).bound
    return float(saving + full_battery * (scenario.payments == "vcg"))


BASELINES = Baselines(
    {
        "stay-out": StayOut,
        "truthful": Truthful,
        "leave-early": LeaveEarly,
        "overstate": Overstate,
        "best-response": BestResponse,
    },
    anchors=lambda scenario: (
        "stay-out",
        "best-response" if scenario.payments == "none" else "truthful",
    ),
)

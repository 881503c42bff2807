"""The bi-level program (7) as MILPs, where purchases are firm and all buses are treated alike.

The fleets' problem enters as its cases and the market's as its price curves, so each MILP only
picks a step in every hour. Money is per 1,000 EVs.
"""

import time

import pulp

from evmarkets.baselines.base import Report
from evmarkets.baselines.bidding.curves import Curve
from evmarkets.baselines.bidding.sales import Case
from evmarkets.baselines.bidding.schedule import added_cost_bound
from evmarkets.envs.bidding.auction import EPSILON
from evmarkets.envs.solvers.models import solve_problem

TIME_LIMIT_S = 20.0  # for all cases together. It can loosen the bound, but changes no plan.


def firm_bound(cases: list[Case], curves: list[Curve], report: Report) -> tuple[float, bool]:
    """A limit on the profit of any action, and whether the search ran to its end."""
    bounds = [added_cost_bound(case, curves) for case in cases]
    deadline, proved, finished = time.monotonic() + TIME_LIMIT_S, 0.0, True
    for done, index in enumerate(sorted(range(len(cases)), key=lambda index: -bounds[index])):
        bound = bounds[index]
        if bound <= proved:
            break
        report(done / len(cases), "proving the bound")
        left_s = max(deadline - time.monotonic(), 0.0)
        outcome = solve_problem(_program(cases[index], curves), left_s)
        finished &= outcome.status != "time-limit"
        if outcome.status != "infeasible":
            proved = max(proved, bound if outcome.bound is None else min(bound, outcome.bound))
    return proved, finished


def _program(case: Case, curves: list[Curve]) -> pulp.LpProblem:
    problem = pulp.LpProblem("bilevel", pulp.LpMaximize)
    marginal_home = problem.add_variable("home", 0, case.block_kw)
    profits, sales = [], []
    for hour, curve in enumerate(curves):
        steps = []
        for step, (top_kw, price) in enumerate(zip(curve.top_kw, curve.low, strict=True)):
            room_kw = top_kw - case.taken_kw[hour]
            if room_kw > 0:
                chosen = problem.add_variable(f"chosen_{hour}_{step}", cat=pulp.LpBinary)
                sold = problem.add_variable(f"sold_{hour}_{step}", 0)
                problem += sold <= min(room_kw / (1 - EPSILON), case.most_kw[hour]) * chosen
                profits.append((case.offers[hour] - price) * sold)  # (1a)
                sales.append(sold)
                steps.append((chosen, sold, room_kw))
        selling = pulp.lpSum(chosen for chosen, _, _ in steps)
        problem += selling <= 1
        if hour == case.hour:
            room = pulp.lpSum(
                room_kw * chosen - (1 - EPSILON) * sold for chosen, sold, room_kw in steps
            )
            problem += marginal_home <= room + case.block_kw * (1 - selling)
    problem += pulp.lpSum(sales) + marginal_home == case.left_kwh
    problem.setObjective(pulp.lpSum(profits) + 0 * marginal_home)
    return problem

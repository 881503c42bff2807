"""Operators. They differ in the deadlines that they plan the dispatch for."""

from abc import abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.base import Baseline, Baselines, Challenge, Kind, Report, Solved, silently
from evmarkets.baselines.storage.operator.vcg import vcg_payments
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.statistics import standard_error
from evmarkets.envs.storage.fleet import MAX_SAMPLES, Outcomes
from evmarkets.envs.storage.operator.env import StorageOperatorEnv
from evmarkets.envs.storage.program import Plan, best_dispatch, expected_cost
from evmarkets.envs.storage.schedule import best_schedules

MAX_KEPT_PLANS = 2000
MAX_CLAIRVOYANT_SOLVES = 500  # for an exact value
_plans: dict[tuple[Any, ...], Plan] = {}


def certainly(leaving_kwh: Floats) -> Outcomes:
    """The one outcome in which this capacity, of shape (tiers, slots), leaves."""
    return Outcomes(leaving_kwh[None].copy(), np.ones(1))


class Operator(Baseline[StorageOperatorEnv]):
    """Solves (9) for the outcomes that it believes in, and then uses the batteries optimally."""

    @abstractmethod
    def beliefs(self) -> Outcomes: ...

    def secrets(self) -> bytes:
        """What the plan depends on besides the public facts of the day."""
        return b""

    def plan(self) -> Plan:
        public = np.array([*self.env.system()[:4], self.env.day.mixed_in]).tobytes()
        name = type(self), self.env.scenario, self.env.dynamics.scenario, public, self.secrets()
        if name not in _plans:
            if len(_plans) >= MAX_KEPT_PLANS:
                _plans.clear()
            _plans[name] = best_dispatch(self.env.system(), self.beliefs())
        return _plans[name]

    def act(self) -> ArrayLike:
        env, day = self.env, self.env.day
        if (slot := int(day.steps) - 1) < 0:
            return env.dispatch_action(self.plan().dispatch_kwh)
        schedule = best_schedules(env.system(), day.dispatch_kwh, day.leaving_kwh[None])
        return env.battery_action(schedule.kept_kwh[0, slot], schedule.taken_kwh[0, slot])

    def decisions(self) -> dict[str, Any]:
        return {"dispatch_kwh": self.plan().dispatch_kwh.tolist()}

    def solve(self, episodes: int, report: Report = silently) -> Solved:
        if not self.env.scenario.plans_once:
            return self.simulated(episodes, report)
        self.env.reset(seed=0, options={"split": "evaluation"})
        return self.expectation(episodes, report)

    def simulated(self, episodes: int, report: Report) -> Solved:
        solved = super().solve(episodes, report)
        return replace(solved, decisions={"decisions_of": "the last episode", **solved.decisions})

    def expectation(self, episodes: int, report: Report) -> Solved:
        """The value where all episodes have the same demand, costs and distributions."""
        system, fleet, dispatch_kwh = self.env.system(), self.env.fleet(), self.plan().dispatch_kwh
        outcomes = fleet.every_outcome(self.env.scenario.most_outcomes())
        if outcomes:
            cost = expected_cost(system, dispatch_kwh, outcomes)
            return Solved(-cost, None, "exact", self.decisions())
        # The plan has not seen this sample, so its mean cost is unbiased.
        costs = best_schedules(system, dispatch_kwh, fleet.sample(MAX_SAMPLES, 1).leaving_kwh).costs
        value, error = -float(costs.mean()), standard_error(costs) or 0.0
        interval = {"interval_95": [value - 1.96 * error, value + 1.96 * error]}
        return Solved(value, None, "sampled", self.decisions() | interval, error)


class NoStorage(Operator):
    """The best dispatch without EVs. The batteries stay empty."""

    def beliefs(self) -> Outcomes:
        return certainly(np.zeros_like(self.env.day.leaving_kwh))

    def act(self) -> ArrayLike:
        return super().act() if self.env.slot < 0 else np.full(len(self.env.action_names), -1.0)

    def expectation(self, episodes: int, report: Report) -> Solved:
        return Solved(-self.plan().cost, None, "exact", self.decisions())


class MeanDeadline(Operator):
    """Dispatches as if each EV left at its expected deadline, to the nearest slot."""

    def beliefs(self) -> Outcomes:
        (tiers_kwh, distributions), slots = self.env.fleet(), self.env.scenario.slots
        deadlines = np.floor(distributions @ np.arange(slots) + 0.5 + 1e-9).astype(int)
        return certainly(tiers_kwh.T @ np.eye(slots)[deadlines])


class StochasticProgram(Operator):
    """The paper's operator, (9). No policy that learns the deadlines after dispatch does better."""

    def kind(self) -> Kind:
        sampled = any(each.planning_samples for each in self.env.dynamics_by_split.values())
        return "mechanism" if sampled else "optimum"

    def beliefs(self) -> Outcomes:
        return self.env.fleet().outcomes(self.env.scenario.most_outcomes())

    def solve(self, episodes: int, report: Report = silently) -> Solved:
        solved = super().solve(episodes, report)
        plan, outcomes = self.plan(), self.beliefs()
        decisions = {
            **solved.decisions,
            **vcg_payments(self.env, plan.dispatch_kwh, outcomes.sampled, report),
            "sampled_outcomes" if outcomes.sampled else "outcomes": len(outcomes.probabilities),
        }
        if solved.status == "exact":
            return Solved(-plan.cost, -plan.bound, "optimal", decisions)
        return replace(solved, decisions=decisions)


class Clairvoyant(Operator):
    """Knows the deadlines before it dispatches."""

    knows = "clairvoyant"

    def beliefs(self) -> Outcomes:
        return certainly(self.env.day.leaving_kwh)

    def secrets(self) -> bytes:
        return self.env.day.leaving_kwh.tobytes()

    def episode_bound(self) -> float:
        return -self.plan().bound

    def decisions(self) -> dict[str, Any]:
        return {"leaving_kwh": self.env.day.leaving_kwh.sum(axis=0).tolist(), **super().decisions()}

    def expectation(self, episodes: int, report: Report) -> Solved:
        outcomes = self.env.fleet().every_outcome(MAX_CLAIRVOYANT_SOLVES)
        if outcomes is None:
            return self.simulated(episodes, report)
        system, plans = self.env.system(), []
        for leaving_kwh in outcomes.leaving_kwh:
            plans.append(best_dispatch(system, certainly(leaving_kwh)))
            report(len(plans) / len(outcomes.leaving_kwh), "")
        dispatch_kwh, cost, bound = (
            outcomes.probabilities @ np.array(part) for part in zip(*plans, strict=True)
        )
        decisions = {"mean_dispatch_kwh": dispatch_kwh.tolist()}
        return Solved(-float(cost), -float(bound), "optimal", decisions)


BASELINES = Baselines(
    {
        "no-storage": NoStorage,
        "mean-deadline": MeanDeadline,
        "stochastic-program": StochasticProgram,
        "clairvoyant": Clairvoyant,
    },
    anchors=("no-storage", "stochastic-program"),
    search_steps=2_000_000,
    challenges={"varied": Challenge("stochastic-program", idle="no-storage", floor="no-storage")},
)

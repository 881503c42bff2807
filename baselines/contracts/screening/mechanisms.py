"""The baselines of screening contracts."""

from abc import abstractmethod
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from evmarkets.baselines.base import Baseline, Baselines, Report, Solved, silently
from evmarkets.baselines.contracts.one_step import OneStep
from evmarkets.baselines.contracts.screening.menus import Designer, Menu, designer, lot_after
from evmarkets.envs.contracts.screening.config import ScreeningScenario
from evmarkets.envs.contracts.screening.dynamics import NO_ITEM, ScreeningDynamics, ev_utility
from evmarkets.envs.contracts.screening.env import V2GContractEnv
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.splits import seeds
from evmarkets.envs.core.statistics import standard_error

# A scenario and the probabilities of its types.
Case = tuple[ScreeningScenario, tuple[float, ...]]


def _public(env: V2GContractEnv) -> Case:
    return env.scenario, tuple(env.lot.probabilities.tolist())


def _hindsight(env: V2GContractEnv) -> Case:
    """The case whose expected utility bounds this episode's return.

    Sampled EVs can be luckier than expected, so their own shares stand in for the probabilities.
    The demand is on other probabilities, and leaving it out can only raise the bound.
    """
    scenario = env.scenario
    if not (scenario.sampled_evs and scenario.ev_count):
        return _public(env)
    shares = env.lot.evs / scenario.ev_count
    return scenario.model_copy(update={"demand_kwh": 0.0}), tuple(shares.tolist())


def _certain_penalty(env: V2GContractEnv) -> float:
    """Of the demand that `_hindsight` leaves out, the cost of the part that no menu can meet."""
    scenario = env.scenario
    if not scenario.sampled_evs:
        return 0.0
    supply = scenario.ev_count * float(env.dynamics.types @ env.lot.probabilities) * (1 + 1e-12)
    return scenario.shortfall_price * max(scenario.demand_kwh - supply, 0.0)


def _designer(case: Case) -> Designer:
    return Designer(ScreeningDynamics(case[0]), np.array(case[1]))


@lru_cache(maxsize=1024)
def _optimal(case: Case) -> tuple[Menu, float]:
    return _designer(case).optimal()


@lru_cache(maxsize=1024)
def _ccp(case: Case) -> tuple[Menu, int]:
    return _designer(case).ccp()


def _by_type(scenario: ScreeningScenario, menu: Menu, served: Any) -> dict[str, Any]:
    """What each type gives, gets and keeps. One that stays out has zeros."""
    logs = np.log(np.maximum(menu.rewards, 1.0))
    utilities = ev_utility(np.array(scenario.types), menu.energy_kwh, logs, scenario.discharge_cost)
    columns = {"energy_kwh": menu.energy_kwh, "rewards": menu.rewards, "ev_utilities": utilities}
    return {
        "types": list(scenario.types),
        "served": served.tolist(),
        **{name: np.where(served, values, 0.0).tolist() for name, values in columns.items()},
    }


class OfferedMenu(OneStep[V2GContractEnv]):
    @abstractmethod
    def menu(self) -> Menu: ...

    def act(self) -> ArrayLike:
        return self.env.action_for(*self.menu())

    def decisions(self) -> dict[str, Any]:
        menu = self.menu()
        # Rounding can swap items that nearly tie, and the menu is reported unrounded.
        lot = lot_after(self.env, self.env.dynamics.exact_action_for(*menu))
        items = lot.choices.astype(int)
        taken = Menu(menu.energy_kwh[items], menu.rewards[items])
        return {
            **_by_type(self.env.scenario, taken, items != NO_ITEM),
            "probabilities": lot.probabilities.tolist(),
            "expected_utility": designer(self.env).expected_utility(menu),
        }


class NoContract(OfferedMenu):
    """Buys nothing."""

    def menu(self) -> Menu:
        return designer(self.env).empty()


class TakeItOrLeaveIt(OfferedMenu):
    """One item for all types, the best there is."""

    def menu(self) -> Menu:
        return designer(self.env).single_item()


class Ccp(OfferedMenu):
    """Algorithm 2, the convex-concave procedure. It converges to the optimum of P3."""

    def menu(self) -> Menu:
        return _ccp(_public(self.env))[0]

    def decisions(self) -> dict[str, Any]:
        return {**super().decisions(), "iterations": _ccp(_public(self.env))[1]}


class OptimalMenu(OfferedMenu):
    """The menu with the highest expected utility. Unlike P3, it may let types stay out."""

    def menu(self) -> Menu:
        return _optimal(_public(self.env))[0]

    def episode_bound(self) -> float:
        return _optimal(_hindsight(self.env))[1] - _certain_penalty(self.env)

    def decisions(self) -> dict[str, Any]:
        return {**super().decisions(), "expected_utility_bound": _optimal(_public(self.env))[1]}


class FullInformation(Baseline[V2GContractEnv]):
    """P5: sees each EV's type, and offers it an item that no other EV may take."""

    knows = "clairvoyant"
    playable = False

    def act(self) -> ArrayLike:
        raise InputError(
            "full-information cannot be played, because it addresses items to types and a menu "
            "is open to all. `evmarkets solve` reports it as a bound."
        )

    def episode_bound(self) -> float:
        return _designer(_hindsight(self.env)).full_information()[2] - _certain_penalty(self.env)

    def solve(self, episodes: int, report: Report = silently) -> Solved:
        random, results = bool(self.env.dynamics.draws), []
        for seed in seeds("evaluation", episodes if random else 1):
            self.env.reset(seed=seed, options={"split": "evaluation"})
            menu, *result = _designer(_hindsight(self.env)).full_information()
            results.append(np.subtract(result, _certain_penalty(self.env)))
            report(len(results) / episodes, "")
        values, bounds = np.transpose(results)
        decisions = _by_type(self.env.scenario, menu, menu.rewards > 1)
        return Solved(
            value=float(values.mean()),
            bound=float(bounds.mean()),
            status="simulated" if random else "exact",
            decisions={"shown_for": "the last episode", **decisions} if random else decisions,
            standard_error=standard_error(values),
        )


BASELINES = Baselines(
    {
        "no-contract": NoContract,
        "take-it-or-leave-it": TakeItOrLeaveIt,
        "ccp": Ccp,
        "optimal-menu": OptimalMenu,
        "full-information": FullInformation,
    },
    anchors=("no-contract", "optimal-menu"),
)

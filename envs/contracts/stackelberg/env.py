"""`V2GStackelberg-v0`: an aggregator posts a price to each EV, and the EVs discharge."""

from typing import TYPE_CHECKING

import gymnasium as gym
from numpy.typing import ArrayLike

from evmarkets.envs.contracts.stackelberg import render as stackelberg_render
from evmarkets.envs.contracts.stackelberg.config import StackelbergScenario
from evmarkets.envs.contracts.stackelberg.dynamics import Fleet, StackelbergDynamics
from evmarkets.envs.core.arrays import Observation
from evmarkets.envs.core.dynamics import BatchedEnv
from evmarkets.envs.core.vector import MarketVectorEnv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class V2GStackelbergEnv(BatchedEnv[StackelbergScenario, StackelbergDynamics]):
    """The leader's side of the Stackelberg game of Jember et al., Section III.

    Action: a number a in [-1, 1] per EV, whose price is `price_cap` × ((a + 1) / 2)².
    `action_for` gives the action for prices in money.

    Observation: each EV's state of charge, the least and the most that it can discharge, and
    the demand.

    Reward: the aggregator's utility (11), less `shortfall_price` for each kWh of unmet demand
    and `deficit_price` for each unit of money by which it misses its budget. With
    `evs_may_refuse`, an EV that a price would leave worse off takes no part.

    Start: the listed EVs, or `drawn_evs` new ones, and a fixed or drawn demand.

    End: after one step.
    """

    scenario_class = StackelbergScenario
    dynamics_class = StackelbergDynamics

    @property
    def fleet(self) -> Fleet:
        """A copy of the EVs' state, with prices and discharges once the step is made."""
        if not self._started:
            raise gym.error.ResetNeeded("There are no EVs yet. Call reset() first.")
        return Fleet.of(self.batch)

    @property
    def demand_kwh(self) -> float:
        """This episode's demand."""
        return self.dynamics.terms(self.batch).demand_kwh

    def action_for(self, prices: ArrayLike) -> Observation:
        """The action that posts these prices, one per EV."""
        return self.dynamics.action_for(prices)

    def _describe(self) -> str:
        return stackelberg_render.describe(self)

    def figure(self) -> "Figure":
        return stackelberg_render.draw(self)


class V2GStackelbergVectorEnv(MarketVectorEnv):
    single_class = V2GStackelbergEnv

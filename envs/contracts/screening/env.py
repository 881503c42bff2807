"""`V2GContract-v0`: an aggregator offers one menu to EVs whose types it cannot see."""

from typing import TYPE_CHECKING

import gymnasium as gym
from numpy.typing import ArrayLike

from evmarkets.envs.contracts.screening import render as screening_render
from evmarkets.envs.contracts.screening.config import ScreeningScenario
from evmarkets.envs.contracts.screening.dynamics import Lot, ScreeningDynamics
from evmarkets.envs.core.arrays import Observation
from evmarkets.envs.core.dynamics import BatchedEnv
from evmarkets.envs.core.vector import MarketVectorEnv

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class V2GContractEnv(BatchedEnv[ScreeningScenario, ScreeningDynamics]):
    """Contract design under hidden types, after Jember et al., Section IV.

    The menu has an item (energy d, reward R ≥ 1) per type. An EV of type θ takes whichever item
    with d ≤ θ maximises θ ln R − γd, or none if all are negative.

    Action: for each item its energy, from 0 at -1 to its type at 1; then for each item a premium
    over the least reward at which its type would take it rather than an earlier item or none.
    `action_for` gives the action for a menu in kWh and money.

    Observation: each type's probability.

    Reward: the aggregator's utility (17), in expectation or on sampled EVs, less
    `shortfall_price` for each kWh by which the expected energy misses the demand.

    Start: the scenario's distribution of types, or a newly drawn one.

    End: after one step.
    """

    scenario_class = ScreeningScenario
    dynamics_class = ScreeningDynamics

    @property
    def lot(self) -> Lot:
        """A copy of the state, with the menu and the choices once the step is made."""
        if not self._started:
            raise gym.error.ResetNeeded("There are no EVs yet. Call reset() first.")
        return Lot.of(self.batch)

    def action_for(self, energy_kwh: ArrayLike, rewards: ArrayLike) -> Observation:
        """The action that offers this menu, with an entry per type. Two zeros mean no item."""
        return self.dynamics.action_for(energy_kwh, rewards)

    def _describe(self) -> str:
        return screening_render.describe(self)

    def figure(self) -> "Figure":
        return screening_render.draw(self)


class V2GContractVectorEnv(MarketVectorEnv):
    single_class = V2GContractEnv

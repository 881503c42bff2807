"""`StorageOperator-v0`: a system operator meets a day's demand with the help of parked EVs."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.dynamics import BatchedEnv
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.vector import MarketVectorEnv
from evmarkets.envs.storage.action_scaling import action_for_kwh
from evmarkets.envs.storage.fleet import Fleet
from evmarkets.envs.storage.operator import dynamics as rows
from evmarkets.envs.storage.operator.config import OperatorScenario
from evmarkets.envs.storage.operator.dynamics import OperatorDynamics
from evmarkets.envs.storage.system import System

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StorageOperatorEnv(BatchedEnv[OperatorScenario, OperatorDynamics]):
    """The operator's problem (9) in the storage market of Satchidanandan and Dahleh.

    The first step fixes the generator's dispatch, knowing only how the EVs' deadlines are
    distributed. The deadlines are then revealed, and each further step sets the batteries in one
    slot. Reserves cover what is lacking or left over.

    Action: a dispatch for each slot, read in the first step; then the energy to keep in EVs that
    stay, and to hand over to EVs that leave. For each, -1 is nothing, 1 is the most allowed, and 0
    follows the demand. `dispatch_action` and `battery_action` give the actions for energies.
    What is handed over goes first to the EVs that value it most.

    Observation: the slot, demand, costs, the fleet's expected and reported capacity, and the
    energy at hand. With several values of energy, also the capacity that leaves at each (see
    `observation_names`).

    Reward: minus the cost (5): the value of energy that EVs leave with, less the bills of the
    generator and the reserves.

    Start: the day before, with empty batteries. End: after the last slot.
    """

    scenario_class = OperatorScenario
    dynamics_class = OperatorDynamics

    @property
    def day(self) -> Floats:
        """The state, with the rows of `operator_rules`. Deadlines are secret until dispatch."""
        return self.batch.state.reshape(-1, self.scenario.slots)

    @property
    def slot(self) -> int:
        """The slot that waits for an action, counted from 0. It is -1 the day before."""
        return int(self.day[rows.PROGRESS, 0]) - 1

    def system(self) -> System:
        """This episode's demand, costs and limits."""
        today = self.day[[rows.DEMAND, rows.GENERATOR, rows.RESERVE, rows.LIMIT]]
        return System._make((*today, *self.dynamics.system[len(today) :]))

    def fleet(self) -> Fleet:
        """This episode's EVs."""
        tiers_kwh, own = self.dynamics.fleet
        share = self.scenario.deadline_spread
        return Fleet(tiers_kwh, rows.mixed(own, self.day[rows.MIXED_IN], share))

    def dispatch_action(self, dispatch_kwh: ArrayLike) -> NDArray[np.float32]:
        """The first step's action for this dispatch, or the nearest that is allowed."""
        if np.shape(dispatch_kwh) != (self.scenario.slots,):
            slots = self.scenario.slots
            raise InputError(f"A dispatch has {slots} energies, unlike {dispatch_kwh!s:.80}.")
        energies = np.asarray(dispatch_kwh), self.day[rows.DEMAND], self.day[rows.LIMIT]
        dials = [action_for_kwh(*slot) for slot in zip(*energies, strict=True)]
        return np.array([*dials, 0, 0], np.float32)

    def battery_action(self, keep_kwh: float, hand_over_kwh: float) -> NDArray[np.float32]:
        """The action that ends this slot with these energies in staying and in leaving EVs."""
        day, slot = self.day, self.slot
        spare_kwh, action = rows.spare_kwh(day, slot), np.zeros(day.shape[1] + 2, np.float32)
        action[-2] = action_for_kwh(keep_kwh, spare_kwh, rows.staying_kwh(day, slot))
        action[-1] = action_for_kwh(hand_over_kwh, spare_kwh - keep_kwh, rows.going_kwh(day, slot))
        return action

    def _describe(self) -> str:
        from evmarkets.envs.storage.operator.render import describe_day

        return describe_day(self)

    def figure(self) -> "Figure":
        from evmarkets.envs.storage.operator.render import draw_day

        return draw_day(self)


class StorageOperatorVectorEnv(MarketVectorEnv):
    single_class = StorageOperatorEnv

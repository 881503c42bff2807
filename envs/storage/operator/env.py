"""`StorageOperator-v0`: a system operator meets a day's demand with the help of parked EVs."""

from typing import TYPE_CHECKING

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from evmarkets.envs.core.dynamics import BatchedEnv
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.vector import MarketVectorEnv
from evmarkets.envs.storage.action_scaling import action_for_kwh
from evmarkets.envs.storage.fleet import Fleet
from evmarkets.envs.storage.operator import dynamics, render
from evmarkets.envs.storage.operator.config import OperatorScenario
from evmarkets.envs.storage.operator.dynamics import OperatorDay, OperatorDynamics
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

    Args:
        scenario: "paper", "varied" or a TOML file. By default, "paper".
        render_mode: "rgb_array", "ansi" or None.
        **overrides: Scenario keys to change.

    Raises:
        InputError: If the scenario, a key or the render mode is wrong.

    Example:
        >>> env = gym.make("evmarkets/StorageOperator-v0", evs=2)
        >>> observation, _ = env.reset(seed=0)
        >>> [env.step(np.zeros(7))[2] for _ in range(6)]  # the dispatch, and then five slots
        [False, False, False, False, False, True]
    """

    scenario_class = OperatorScenario
    dynamics_class = OperatorDynamics

    @property
    def day(self) -> OperatorDay:
        """Views of the state. Only a clairvoyant may read the deadlines before dispatch."""
        return dynamics.day_of(self.batch.state.reshape(-1, self.scenario.slots))

    @property
    def slot(self) -> int:
        """The slot that waits for an action, counted from 0. It is -1 the day before."""
        return int(self.day.steps) - 1

    def system(self) -> System:
        """This episode's demand, costs and limits."""
        today = np.array(self.day[:4])  # a copy of the fields that `System` also starts with
        return System._make((*today, *self.dynamics.system[len(today) :]))

    def fleet(self) -> Fleet:
        """This episode's EVs."""
        tiers_kwh, own = self.dynamics.fleet
        share = self.scenario.deadline_spread
        return Fleet(tiers_kwh, dynamics.mixed(own, self.day.mixed_in, share))

    def dispatch_action(self, dispatch_kwh: ArrayLike) -> NDArray[np.float32]:
        """The first step's action for this dispatch, or the nearest that is allowed.

        Args:
            dispatch_kwh: The generator's energy in each slot.

        Returns:
            An action for the present episode, whose demand sets its scale.

        Raises:
            InputError: If there is not one energy for each slot.

        Example:
            >>> env = gym.make("evmarkets/StorageOperator-v0").unwrapped
            >>> _ = env.reset(seed=0)
            >>> _ = env.step(env.dispatch_action([70, 40, 60, 70, 50]))
            >>> env.day.dispatch_kwh.tolist()
            [70.0, 40.0, 60.0, 70.0, 50.0]
        """
        day, slots = self.day, self.scenario.slots
        if np.shape(dispatch_kwh) != (slots,):
            raise InputError(f"A dispatch has {slots} energies, unlike {dispatch_kwh!s:.80}.")
        energies = np.asarray(dispatch_kwh), day.demand_kwh, day.max_dispatch_kwh
        scaled = [action_for_kwh(*slot) for slot in zip(*energies, strict=True)]
        return np.array([*scaled, 0, 0], np.float32)

    def battery_action(self, keep_kwh: float, hand_over_kwh: float) -> NDArray[np.float32]:
        """The action that ends this slot with these energies, or the nearest that are allowed.

        Args:
            keep_kwh: The energy in the EVs that stay.
            hand_over_kwh: The energy in the EVs that leave after this slot.

        Returns:
            An action for the present slot.

        Raises:
            gymnasium.error.ResetNeeded: If the day's last slot has been played.

        Example:
            >>> env = gym.make("evmarkets/StorageOperator-v0").unwrapped
            >>> _ = env.reset(seed=0)
            >>> _ = env.step(env.dispatch_action([70, 40, 60, 70, 50]))
            >>> _ = env.step(env.battery_action(keep_kwh=20, hand_over_kwh=0))
            >>> float(env.day.kept_kwh[0])
            20.0
        """
        day = self.day
        slot, action = int(day.steps) - 1, np.zeros(len(self.action_names), np.float32)
        if slot == len(day.spare_kwh):
            raise ResetNeeded("The episode has ended. Call reset() before battery_action().")
        # On the day before, every EV is still to stay.
        staying_kwh = day.staying_kwh[slot] if slot >= 0 else day.staying_kwh[0] + day.going_kwh[0]
        spare_kwh = day.spare_kwh[slot]
        action[-2] = action_for_kwh(keep_kwh, spare_kwh, staying_kwh)
        action[-1] = action_for_kwh(hand_over_kwh, spare_kwh - keep_kwh, day.going_kwh[slot])
        return action

    def _describe(self) -> str:
        return render.describe_day(self.day)

    def figure(self) -> "Figure":
        return render.draw_day(self.day, self.fleet())


class StorageOperatorVectorEnv(MarketVectorEnv):
    """Many copies of `StorageOperatorEnv`. `MarketVectorEnv` has the arguments and the errors.

    Example:
        >>> envs = gym.make_vec("evmarkets/StorageOperator-v0", num_envs=4)
        >>> _ = envs.reset(seed=0)
        >>> envs.step(np.zeros((4, 7)))[1].shape
        (4,)
    """

    single_class = StorageOperatorEnv

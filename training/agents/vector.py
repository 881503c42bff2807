"""Hands a Gymnasium vector environment, native or not, to Stable-Baselines3."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from evmarkets.envs.core.errors import InputError, InputWarning
from evmarkets.envs.core.splits import Split
from evmarkets.envs.core.vector import MAX_COPIES, MarketVectorEnv
from evmarkets.training.task import Task, checked_count

_LOGGED_EPISODES = 16  # a step. Stable-Baselines3 shows the mean of the last 100.


def make_vector_env(task: Task, copies: int, copies_per_episode: int = 1) -> VecEnv:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return Adapter(_same_step_form(task, copies, "training"), copies_per_episode)


def make_users_vector_env(task: Task, copies: int, seed: int | None, split: Split) -> VecEnv:
    envs = UsersAdapter(_same_step_form(task, checked_count("n_envs", copies, MAX_COPIES), split))
    envs.seed(seed)
    return VecMonitor(envs)


def _same_step_form(task: Task, copies: int, split: Split) -> VectorEnv:
    how: dict[str, Any] = {"autoreset_mode": AutoresetMode.SAME_STEP}  # the convention of SB3
    if not task.entry.vector_env:
        how = {"vector_kwargs": how, "wrappers": [_WithoutInfo]}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is out of date")  # Gymnasium's word on an older id
        return gym.make_vec(task.entry.id, copies, scenario=task.scenario, split=split, **how)


class _WithoutInfo(gym.Wrapper):
    """Gymnasium takes long to gather the copies' infos, and training reads none."""

    def reset(self, **how: Any) -> Any:
        return self.env.reset(**how)[0], {}

    def step(self, action: Any) -> Any:
        return *self.env.step(action)[:4], {}


class Adapter(VecEnv):
    """Neighbouring copies, `copies_per_episode` at a time, share a seed and so their episodes."""

    def __init__(self, envs: VectorEnv, copies_per_episode: int = 1) -> None:
        self.envs, self._together = envs, copies_per_episode
        self._returns, self._lengths = np.zeros(envs.num_envs), np.zeros(envs.num_envs, np.int64)
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        first = self._seeds[0]
        offsets = (copy // self._together for copy in range(self.num_envs))
        seeds: Any = None if first is None else [first + offset for offset in offsets]
        observations, _ = self.envs.reset(seed=seeds)
        self._returns[:], self._lengths[:] = 0, 0
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        # No episode is truncated, so a learner has no use for its last observation.
        native = isinstance(self.envs, MarketVectorEnv)
        step = self.envs.step_without_info if native else self.envs.step  # type: ignore[attr-defined]
        observations, rewards, ended = step(self._actions)[:3]
        infos: list[dict[str, Any]] = [{}] * self.num_envs  # which no learner writes to
        self._returns += rewards
        self._lengths += 1
        if (over := np.flatnonzero(ended)).size:
            for copy in over[:: -(-len(over) // _LOGGED_EPISODES)].tolist():
                infos[copy] = {"episode": {"r": self._returns[copy], "l": self._lengths[copy]}}
            self._returns[over], self._lengths[over] = 0, 0
        return observations, rewards, ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        if isinstance(self.envs, gym.vector.SyncVectorEnv):
            return [self.envs.get_attr(attr_name)[copy] for copy in self._get_indices(indices)]
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise TypeError("The copies of a vector environment cannot be changed one by one.")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        raise TypeError("The copies of a vector environment cannot be called one by one.")

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


class UsersAdapter(Adapter):
    """Also gives each episode's last observation, which wrappers and callbacks expect."""

    def reset(self) -> Any:
        if any(options != self._options[0] for options in self._options):
            raise InputError("All copies must get the same options for a reset.")
        observations, _ = self.envs.reset(seed=self._seeds[0], options=self._options[0] or None)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_wait(self) -> Any:
        observations, rewards, ended, _, info = self.envs.step(self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for copy in np.flatnonzero(ended).tolist():
            infos[copy] = {
                "terminal_observation": info["final_obs"][copy],
                "TimeLimit.truncated": False,
            }
        return observations, rewards.astype(np.float32), ended, infos

"""Hands a Gymnasium vector environment, native or not, to Stable-Baselines3."""

import warnings
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

from evmarkets.envs.errors import InputWarning
from evmarkets.training.task import Task


def make_vector_env(task: Task, copies: int) -> VecEnv:
    same_step = {"autoreset_mode": AutoresetMode.SAME_STEP}  # the convention of SB3
    how: dict[str, Any] = (
        same_step if task.entry.vector_entry_point else {"vector_kwargs": same_step}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        return Adapter(gym.make_vec(task.entry.id, copies, scenario=task.scenario, **how))


class Adapter(VecEnv):
    def __init__(self, envs: VectorEnv) -> None:
        self.envs = envs
        super().__init__(envs.num_envs, envs.single_observation_space, envs.single_action_space)

    def reset(self) -> Any:
        observations, _ = self.envs.reset(seed=self._seeds[0])
        self._reset_seeds()
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, ended, _, info = self.envs.step(self._actions)
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for copy in np.flatnonzero(ended):
            infos[copy]["terminal_observation"] = info["final_obs"][copy]
        return observations, rewards, ended, infos

    def close(self) -> None:
        self.envs.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self.envs, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise TypeError("The copies of a vector environment cannot be changed one by one.")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> Any:
        raise TypeError("The copies of a vector environment cannot be called one by one.")

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

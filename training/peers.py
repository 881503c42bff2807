"""Common random numbers for on-policy learners."""

from typing import Any

from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from evmarkets.envs.errors import InputError


class PeerRewards(VecEnvWrapper):
    """Takes from each reward the mean reward of the other copies that play the same episode.

    That cancels the luck of the day, which can be many times the effect of an action. A copy's
    actions do not move its peers' rewards, so the policy gradient keeps its mean.
    """

    def __init__(self, envs: VecEnv, copies_per_episode: int) -> None:
        super().__init__(envs)
        self._together = copies_per_episode

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> Any:
        observations, rewards, ended, infos = self.venv.step_wait()
        groups, endings = (part.reshape(-1, self._together) for part in (rewards, ended))
        if (endings != endings[:, :1]).any():
            raise InputError(
                "copies_per_episode must be 1 here, because actions change an episode's length."
            )
        peers = (groups.sum(axis=1, keepdims=True) - groups) / (self._together - 1)
        return observations, (groups - peers).ravel(), ended, infos

"""Common random numbers for on-policy learners."""

from typing import Any

from stable_baselines3.common.buffers import RolloutBuffer


class SharedEpisodeBuffer(RolloutBuffer):
    """Takes from each advantage the mean of the other copies that play the same episode.

    That cancels the luck of the day, which can be many times the effect of an action. A copy's
    actions do not move its peers' advantages, so the policy gradient keeps its mean.
    """

    def __init__(self, *arguments: Any, group_size: int, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._group_size = group_size

    def compute_returns_and_advantage(self, last_values: Any, dones: Any) -> None:
        super().compute_returns_and_advantage(last_values, dones)
        self.advantages = lead_over_peers(self.advantages, self._group_size)


def lead_over_peers(advantages: Any, group_size: int) -> Any:
    groups = advantages.reshape(-1, group_size)
    peers = (groups.sum(axis=1, keepdims=True) - groups) / (group_size - 1)
    return (groups - peers).reshape(advantages.shape)

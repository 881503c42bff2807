"""Plays many episodes at once, for policies that take a row for each observation."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import gymnasium as gym
import numpy as np

from evmarkets.baselines.rollout import Played, Policy, play
from evmarkets.envs.core.arrays import Floats, Observation
from evmarkets.envs.core.errors import InputWarning
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.registry import entry_of, loaded
from evmarkets.envs.core.splits import Split
from evmarkets.envs.core.splits import seeds as seeds_of
from evmarkets.envs.core.vector import MarketVectorEnv

MAX_AT_ONCE = 4096
# Takes the observations of some episodes and their places in the list of seeds.
Act = Callable[[Observation, slice], Any]


class Episodes:
    """Returns in the scenario of `env`, from its native vector form if it has one."""

    def __init__(self, env: MarketEnv) -> None:
        entry = entry_of(type(env))
        form = entry and entry.vector_env and loaded(entry.vector_env)
        ours = isinstance(form, type) and issubclass(form, MarketVectorEnv)
        self._env = env._made_anew()
        self._form: Any = form if ours and form.single_class is type(env) else None  # type: ignore[union-attr]
        self._envs: dict[int, MarketVectorEnv] = {}
        self.steps = 0  # played so far
        self._accounts = np.zeros(len(env.accounts))

    def played(self, policy: Policy, episodes: int, split: Split) -> Played:
        """As `play`, for a policy that takes rows and whose actions stay in range."""
        memory: dict[int, Any] = {}

        def act(observations: Observation, part: slice) -> Any:
            starting = np.full(len(observations), part.start not in memory)
            state = memory.pop(part.start, None)
            actions, memory[part.start] = policy.predict(observations, state, starting, True)
            return actions

        self._accounts[:] = 0
        returns = self.returns(act, seeds_of(split, episodes), split, accounting=True)
        means = zip(self._env.accounts, (self._accounts / episodes).tolist(), strict=True)
        return Played(returns.tolist(), dict(means))

    def returns(
        self, act: Act, seeds: Sequence[int], split: Split, accounting: bool = False
    ) -> Floats:
        """One for each seed. Equal seeds give the same episode."""
        size = min(MAX_AT_ONCE, self._form.most_copies(self._env)) if self._form else 1
        one = self._together if self._form else self._alone
        parts = [slice(at, min(at + size, len(seeds))) for at in range(0, len(seeds), size)]
        return np.concatenate([one(act, seeds[part], part, split, accounting) for part in parts])

    def _together(
        self, act: Act, seeds: Sequence[int], part: slice, split: Split, accounting: bool
    ) -> Floats:
        if (count := len(seeds)) not in self._envs:
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                made = self._form(count, self._env.given_scenario)
            self._envs = dict(list(self._envs.items())[-1:]) | {count: made}
        envs, totals, playing = self._envs[count], np.zeros(count), np.ones(count, np.bool_)
        observations, _ = envs.reset(seed=list(seeds), options={"split": split})
        while left := np.count_nonzero(playing):
            actions = act(observations, part)
            if accounting:
                observations, rewards, ended, _, info = envs.step(actions)
                self._accounts += [info[name][playing].sum() for name in self._env.accounts]
            else:
                observations, rewards, ended = envs.step_without_info(actions)
            totals += rewards * playing
            playing &= ~ended
            self.steps += int(left)
        return totals

    def _alone(
        self, act: Act, seeds: Sequence[int], part: slice, split: Split, accounting: bool
    ) -> Floats:
        observation, _ = self._env.reset(seed=seeds[0], options={"split": split})
        total, ended = 0.0, False
        while not ended:
            observation, reward, ended, _, info = self._env.step(act(observation[None], part)[0])
            if accounting:
                self._accounts += [info[name] for name in self._env.accounts]
            total, self.steps = total + reward, self.steps + 1
        return np.array([total])


def played_by(
    env: gym.Env,
    policy: Policy,
    episodes: int,
    split: Split = "evaluation",
    after_episode: Callable[[], object] = lambda: None,
) -> Played:
    """`play`, or all episodes at once where the policy's `for_rows` gives a form for that."""
    if not (hasattr(policy, "for_rows") and isinstance(env, MarketEnv)):
        return play(env, policy, episodes, split, after_episode)
    played = Episodes(env).played(policy.for_rows(), episodes, split)
    for _ in range(episodes):
        after_episode()
    return played

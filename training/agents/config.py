"""How to train on an environment: the settings in `configs/agents/<env>.toml`."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import Field, field_validator

from evmarkets.envs.core.errors import unknown
from evmarkets.envs.core.registry import CONFIGS
from evmarkets.envs.core.scenario import merge, read_toml
from evmarkets.envs.core.settings import Settings
from evmarkets.training.task import MAX_EPISODES, Task

Algo = Literal["ppo", "sac", "td3", "a2c"]
ALGOS: tuple[Algo, ...] = get_args(Algo)
MAX_STEPS = 10**10
_COUNTS = ("n_steps", "n_epochs", "batch_size", "buffer_size", "train_freq", "policy_delay")

Episodes = Annotated[int, Field(ge=1, le=MAX_EPISODES)]


class AlgorithmConfig(Settings):
    """One algorithm's settings. `options` go to its Stable-Baselines3 constructor."""

    steps: int = Field(ge=1, le=MAX_STEPS)
    quick_steps: int = Field(ge=1, le=MAX_STEPS)
    n_envs: int = Field(1, ge=1, le=4096)
    copies_per_episode: int = Field(1, ge=1, le=4096)  # PPO and A2C; see `SharedEpisodeBuffer`
    net_arch: tuple[Annotated[int, Field(ge=1, le=2048)], ...] = Field((64, 64), max_length=8)
    activation: Literal["tanh", "relu"] | None = None  # unset: the algorithm's own
    # PPO and A2C: one value, or one for each action with the last serving the rest
    log_std_init: float | Annotated[tuple[float, ...], Field(min_length=1)] | None = None
    action_noise: float = Field(0.0, ge=0)  # SAC and TD3
    anneal_learning_rate: bool = False  # linearly, to zero at the last step
    normalise_observations: bool = False
    normalise_rewards: bool = True
    options: dict[str, bool | int | float | str] = Field({})

    @field_validator("options")
    @classmethod
    def _options_in_range(cls, options: dict[str, Any]) -> dict[str, Any]:
        # Stable-Baselines3 takes these unchecked, and fails or diverges later.
        for name, value in options.items():
            if isinstance(value, str) and not (name == "ent_coef" and value.startswith("auto")):
                raise ValueError(f"{name} must be a number or a switch")
            if name in ("gamma", "gae_lambda", "tau", "learning_rate") and not 0 <= value <= 1:
                raise ValueError(f"{name} must be from 0 to 1")
            if name in _COUNTS and not (isinstance(value, int) and 1 <= value <= 10**7):
                raise ValueError(f"{name} must be a whole number from 1 to 10,000,000")
        return options

    @property
    def group_size(self) -> int:
        """The copies that play the same episodes. Groups must divide `n_envs`."""
        return math.gcd(self.n_envs, self.copies_per_episode)


class _Tables(Settings):
    one_day: dict[str, Any] = Field({})  # for scenarios in which every episode is the same
    scenarios: dict[str, dict[str, Any]] = Field({})


class TrainingConfig(Settings):
    algo: Algo
    checkpoints: int = Field(ge=1, le=10_000)
    selection_episodes: Episodes
    evaluation_episodes: Episodes
    quick_episodes: Episodes
    ppo: AlgorithmConfig
    sac: AlgorithmConfig
    td3: AlgorithmConfig
    a2c: AlgorithmConfig

    @field_validator("sac", "td3")
    @classmethod
    def _off_policy(cls, agent: AlgorithmConfig) -> AlgorithmConfig:
        if agent.copies_per_episode > 1:
            raise ValueError("copies_per_episode is for PPO and A2C only")
        if isinstance(agent.log_std_init, tuple):
            raise ValueError("a list as log_std_init is for PPO and A2C only")
        return agent

    @classmethod
    def load(cls, task: Task, path: Path | None = None) -> "TrainingConfig":
        """The shipped settings, then those of a user's file."""
        shipped = CONFIGS / "agents" / f"{task.entry.name}.toml"
        recipe = cls.checked(_for_task(shipped, task, task.nearest_shipped), origin=str(shipped))
        return recipe.configured(task, path) if path else recipe

    def configured(self, task: Task, path: Path) -> "TrainingConfig":
        """These settings, overridden by a user's file."""
        values = merge(self.model_dump(), _for_task(path, task, task.name))
        return self.checked(values, origin=str(path))

    def shortened(self) -> "TrainingConfig":
        """The settings of a quick benchmark."""
        agents: dict[str, AlgorithmConfig] = dict(map(self.pick, ALGOS))
        changes = {
            "checkpoints": max(self.checkpoints // 2, 1),
            "selection_episodes": max(self.selection_episodes // 3, 1),
            "evaluation_episodes": self.quick_episodes,
            **{algo: a.model_copy(update={"steps": a.quick_steps}) for algo, a in agents.items()},
        }
        return self.model_copy(update=changes)

    def pick(self, algo: Any = None) -> tuple[Algo, AlgorithmConfig]:
        name = self.algo if algo is None else str(algo).lower()
        for known in ALGOS:
            if known == name:
                return known, getattr(self, known)
        raise unknown("algorithm", algo, ALGOS)


def _for_task(path: Path, task: Task, scenario: str) -> dict[str, Any]:
    """A file's settings, with its tables for this task applied."""
    values = read_toml(path)
    special = {name: values.pop(name) for name in _Tables.model_fields if name in values}
    tables = _Tables.checked(special, str(path))
    one_day = {} if task.scenario.days_vary else tables.one_day
    return merge(merge(values, one_day), tables.scenarios.get(scenario, {}))

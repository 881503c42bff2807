"""The record of a run of competing agents. Each policy has a folder within the run's."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field

from evmarkets.baselines.competition import Status
from evmarkets.baselines.deviation import Strategies
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.parallel import MarketParallelEnv
from evmarkets.envs.core.settings import Settings
from evmarkets.training.agents.policy import TrainedPolicy
from evmarkets.training.agents.run import Checkpoint, Record
from evmarkets.training.competition.games import MAX_REPEAT_DAYS

SHARED = "shared"  # the folder of a policy that all agents play


class Competition(Settings):
    agents: tuple[Annotated[str, Field(pattern=r"^\w+$")], ...]  # they name folders
    shared: bool
    repeat_days: int = Field(ge=1, le=MAX_REPEAT_DAYS)
    memory: bool = False  # whether agents observe the day before

    @property
    def policies(self) -> tuple[str, ...]:
        return (SHARED,) if self.shared else self.agents


class CompetingCheckpoint(Checkpoint):
    """`mean_return` is that of all agents together. There is no score."""

    nash_conv: float
    nash_conv_bound: float | None
    status: Status
    welfare: float
    figures: dict[str, float | None]
    agents: dict[str, dict[str, Any]]


class CompetingRecord(Record):
    competing: ClassVar[bool] = True

    algo: Literal["ppo"]
    curve: tuple[CompetingCheckpoint, ...]
    competition: Competition

    @property
    def best(self) -> CompetingCheckpoint:
        """The latest. To keep the one nearest to an equilibrium would hide where learning leads."""
        return self.curve[-1]

    def strategies(self, folder: Path, env: MarketParallelEnv) -> Strategies:
        """Each agent's policy. Nothing is unpickled."""
        own = self.competition
        if not self.curve:
            raise InputError(f"{folder} stopped before its first checkpoint. Resume it first.")
        if not own.shared and list(own.agents) != env.possible_agents:
            raise InputError(
                f"{folder} has policies for {len(own.agents)} agents, and this scenario has "
                f"{env.max_num_agents}."
            )
        if own.memory and not env.memory:
            raise InputError(
                f"The agents of {folder} observe the day before, so they need repeat_days above 1."
            )
        spaces = _Spaces.of(env)
        policies = {name: TrainedPolicy.load(folder / name, self, spaces) for name in own.policies}
        return {agent: policies[SHARED if own.shared else agent] for agent in env.possible_agents}


@dataclass
class _Spaces:
    observation_space: Any
    action_space: Any
    observation_names: list[str]
    action_names: list[str]

    @classmethod
    def of(cls, env: MarketParallelEnv) -> "_Spaces":
        agent = env.possible_agents[0]
        spaces = env.observation_space(agent), env.action_space(agent)
        return cls(*spaces, env.observation_names, env.action_names)

"""The PettingZoo environments, and how far their agents are from an equilibrium."""

from collections.abc import Iterable, Mapping
from importlib import import_module
from typing import Any

from evmarkets.baselines.deviation import BestResponse, KnownPolicy, Strategy
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.parallel import MarketParallelEnv
from evmarkets.envs.core.registry import find
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.training.evaluation.policies import UsersPolicy
from evmarkets.training.task import MAX_EPISODES, checked_count


def parallel_env(
    env_id: str,
    *,
    scenario: ScenarioSource = None,
    render_mode: str | None = None,
    **overrides: Any,
) -> MarketParallelEnv:
    """An environment as a PettingZoo `ParallelEnv`. The arguments are those of `gym.make`."""
    return find(env_id).parallel_class()(scenario, render_mode, **overrides)


def best_responses(
    env: Any,
    strategies: Mapping[str, Any],
    agents: str | Iterable[str] | None = None,
    *,
    episodes: int = 200,
) -> dict[str, BestResponse]:
    """What each agent, or each of `agents`, gains by its best response to the others' strategies.

    A strategy is an action to play at every step, a function from observation to action, or an
    object with Stable-Baselines3's `predict`. Where gains must be simulated, they are means over
    so many `episodes`. The environment is left as it was.
    """
    market = getattr(env, "unwrapped", env)
    if not isinstance(market, MarketParallelEnv):
        raise InputError(f"Expected an environment from evmarkets.parallel_env, not {env!r:.80}.")
    episodes = checked_count("episodes", episodes, MAX_EPISODES, least=2)
    everyone = market.possible_agents
    market.check_agents(strategies, everyone, "strategy")
    named = everyone if agents is None else agents
    if isinstance(named, str) or not isinstance(named, Iterable):
        named = [named]
    wanted = [everyone[market.place(agent)] for agent in named]
    checked = {agent: _strategy(market, agent, given) for agent, given in strategies.items()}
    folder = find(market.scenario.env_name).market
    respond = import_module(f"evmarkets.baselines.{folder}.deviations").best_responses
    return respond(market, checked, wanted, episodes)


def _strategy(env: MarketParallelEnv, agent: str, given: Any) -> Strategy:
    if isinstance(given, KnownPolicy):
        return given
    if callable(given) or hasattr(given, "predict"):
        return UsersPolicy(given)
    return env.checked_action(agent, given)

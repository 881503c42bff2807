"""The PettingZoo environments, and how far their agents are from an equilibrium."""

from collections.abc import Iterable, Mapping
from typing import Any

from evmarkets.baselines.deviation import BestResponse
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.parallel import MarketParallelEnv
from evmarkets.envs.core.registry import entry_of, find, loaded
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.training.competition.games import make_parallel_env
from evmarkets.training.competition.profiles import users_strategy
from evmarkets.training.task import MAX_EPISODES, checked_count


def parallel_env(
    env_id: str,
    *,
    scenario: ScenarioSource = None,
    render_mode: str | None = None,
    repeat_days: int = 1,
    memory: bool = True,
    **overrides: Any,
) -> MarketParallelEnv:
    """Make the PettingZoo form of a market, in which several agents compete.

    Args:
        env_id: "StationBidding", "StorageBidder", or another id that has such a form.
        scenario: A scenario's name or TOML file. By default, the environment's first.
        render_mode: "rgb_array", "ansi" or None.
        repeat_days: With 2 to 100, stations play so many days in an episode, and each also
            observes all their offers of the day before.
        memory: False hides those offers, as a control for what memory does.
        **overrides: Scenario keys to change, as in `gym.make`.

    Returns:
        A `ParallelEnv`. Every agent has the action and observation of the single environment.

    Raises:
        InputError: If the market has only one agent, or a key is wrong.

    Example:
        >>> evmarkets.parallel_env("StationBidding").possible_agents
        ['station_0', 'station_1', 'station_2']
    """
    return make_parallel_env(find(env_id), repeat_days, memory, scenario, render_mode, **overrides)


def best_responses(
    env: Any,
    strategies: Mapping[str, Any],
    agents: str | Iterable[str] | None = None,
    *,
    episodes: int = 200,
) -> dict[str, BestResponse]:
    """Find what agents gain by changing their strategy alone. At an equilibrium, none gains.

    Args:
        env: An environment from `parallel_env`. It is left as it was.
        strategies: Every agent's strategy: an action to play at every step, a function from
            observation to action, or an object with the `predict` of Stable-Baselines3.
        agents: The agent or agents to find a response for. By default, all.
        episodes: The episodes over which a gain is averaged, where it must be simulated.

    Returns:
        For each agent its present `value`, a `response`, the `gain` of that response, a proven
        `gain_bound` or None, and a `status`.

    Raises:
        InputError: If an agent is unknown, or a strategy is missing or malformed.

    Example:
        >>> env = evmarkets.parallel_env("StationBidding")
        >>> _ = env.reset(seed=0)
        >>> alike = dict.fromkeys(env.agents, env.action_for(200))
        >>> evmarkets.best_responses(env, alike, "station_0")["station_0"].gain > 0
        True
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
    checked = {agent: users_strategy(market, agent, given) for agent, given in strategies.items()}
    entry = entry_of(market.single_class)
    if not (entry and entry.best_responses):
        raise InputError(f"{market.single_class.__name__} was registered without best_responses.")
    return loaded(entry.best_responses)(market, checked, wanted, episodes)

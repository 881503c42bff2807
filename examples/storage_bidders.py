"""What the storage market loses when every EV games a short season, and not just one."""

import evmarkets

env = evmarkets.parallel_env("StorageBidder", season_days=20, report_grid=4)


def system_cost_per_day(strategies, seasons=50):
    """The multi-agent loop. A strategy is an action for every step, or a policy."""
    total = 0.0
    for seed in range(seasons):
        observations, _ = env.reset(seed=seed)
        while env.agents:
            actions = {
                agent: strategy(observations[agent]) if callable(strategy) else strategy
                for agent, strategy in strategies.items()
                if agent in env.agents
            }
            observations, _, _, _, infos = env.step(actions)
            total += max(info["system_cost"] for info in infos.values())
    return total / seasons / env.scenario.season_days


strategies = {agent: env.truthful_action(agent) for agent in env.possible_agents}
for name in ("All are truthful", "All play their best response to that"):
    responses = evmarkets.best_responses(env, strategies)
    best = responses["ev_0"]
    print(f"{name}: the system pays ${system_cost_per_day(strategies):.3f} a day.")
    print(
        f"  An EV earns ${best.value:.3f} a season, and could gain at least ${best.gain:.3f} and "
        f"at most ${best.gain_bound:.3f} ({best.status})."
    )
    strategies = {agent: best.response for agent, best in responses.items()}

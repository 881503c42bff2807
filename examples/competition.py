"""What competition does to offers and profit, against the three stations acting as one."""

import evmarkets

env = evmarkets.parallel_env("StationBidding")


def play(actions):
    """The multi-agent loop. A step is a whole day here, so it runs once."""
    env.reset(seed=0)
    while env.agents:
        _, profits, _, _, infos = env.step({agent: actions[agent] for agent in env.agents})
    sold_mwh = sum(info["station_mwh"] for info in infos.values())
    offer = sum(info["revenue"] for info in infos.values()) / sold_mwh
    return offer, sum(profits.values()), infos["station_0"]["owners_bill"]


def show(name, day, gains=()):
    print(f"{name:<14}", *(f"{figure:11,.0f}" for figure in (*day, *gains)))


def show_with_gains(name, actions):
    day, responses = play(actions), evmarkets.best_responses(env, actions).values()
    statuses.update(best.status for best in responses)
    show(name, day, [best.gain for best in responses])


observations, _ = env.reset(seed=0)
as_one, _ = evmarkets.make_baseline("bilevel", env.single).predict(observations["station_0"])
actions, statuses = dict.fromkeys(env.possible_agents, as_one), set()
columns = ("offer/MWh", "profit", "owners pay", "gain of 0", "gain of 1", "gain of 2")
print(" " * 14, *(f"{column:>11}" for column in columns))
show_with_gains("acting as one", actions)

for round_ in range(1, 20):
    for agent in env.possible_agents:
        actions[agent] = evmarkets.best_responses(env, actions, agent)[agent].response
    if round_ in (5, 10, 17, 19):
        show_with_gains(f"round {round_}", actions)
print("The gains are:", *statuses)

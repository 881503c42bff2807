"""A rule of thumb for the congested station: charge more as the spots fill up."""

import gymnasium as gym

import evmarkets

env = gym.make("evmarkets/StationPricing-v0", scenario="congested").unwrapped


def surge_pricing(observation):
    seen = dict(zip(env.observation_names, observation, strict=True))
    drivers_still_to_come = seen["arrival_rate"] * seen["hour_left"]
    markup = 12 - 8 * seen["ev_level"] ** 2 + 9 * drivers_still_to_come * (0.5 + seen["parked"])
    return env.action_for(markup)


# The rule converts prices with `env`, so the episodes are played on that very object.
result = evmarkets.score(env, surge_pricing, episodes=10)["agents"]["surge_pricing"]
print(result["score"], result["interval"])

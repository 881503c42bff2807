"""A rule of thumb for the congested station: charge more as the spots fill up."""

import gymnasium as gym

import evmarkets

env = gym.make("evmarkets/StationPricing-v0", scenario="congested").unwrapped


def surge_pricing(observation):
    seen = dict(zip(env.observation_names, observation, strict=True))
    drivers_still_to_come = seen["arrival_rate"] * seen["hour_left"]
    markup = 12 - 8 * seen["ev_level"] ** 2 + 9 * drivers_still_to_come * (0.5 + seen["parked"])
    return env.action_for(markup)


result = evmarkets.score("StationPricing", surge_pricing, scenario="congested", episodes=10)
print(result["agents"]["surge_pricing"])

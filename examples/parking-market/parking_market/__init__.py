"""Registers the market. Names are given as text, so that its code loads only when it is used."""

import evmarkets

evmarkets.register(
    "example/Parking-v0",
    "parking_market.market:ParkingEnv",
    baselines="parking_market.market:BASELINES",
    scenarios={"weekday": {}, "match-day": {"drivers": 40}},
    agent_settings={"ppo": {"n_envs": 8, "log_std_init": -1.0, "options": {"n_steps": 64}}},
)

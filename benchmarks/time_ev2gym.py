"""Prints EV2Gym's version and speed as JSON. `speed.py --ev2gym` runs it with another Python."""

import json
import os
import sys
from importlib import metadata
from pathlib import Path

import ev2gym
from ev2gym.models.ev2gym_env import EV2Gym
from ev2gym.rl_agent.reward import profit_maximization
from ev2gym.rl_agent.state import V2G_profit_max
from timing import Player, race

if __name__ == "__main__":
    os.chdir(Path(ev2gym.__file__).parent.parent)  # the config names its data from there
    config = "ev2gym/example_config_files/V2GProfitMax.yaml"
    env = EV2Gym(config, state_function=V2G_profit_max, reward_function=profit_maximization)
    # Whole episodes in every turn, because a reset costs as much as many steps.
    result = race(Player(env), float(sys.argv[1]), steps=int(sys.argv[2]) * env.simulation_length)
    print(json.dumps([metadata.version("ev2gym"), result]))

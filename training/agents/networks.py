"""The networks of Stable-Baselines3, as the agent settings describe them."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm
from torch.distributions import Distribution

from evmarkets.envs.core.arrays import Floats
from evmarkets.training.agents.config import Algo, AlgorithmConfig

CLASSES: dict[Algo, type[BaseAlgorithm]] = {"ppo": PPO, "sac": SAC, "td3": TD3, "a2c": A2C}
CLASSES["recurrent-ppo"] = RecurrentPPO
_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}


def network_class(algo: Algo) -> Any:
    return CLASSES[algo].policy_aliases["MlpLstmPolicy" if algo == "recurrent-ppo" else "MlpPolicy"]


def policy_options(algo: Algo, agent: AlgorithmConfig) -> dict[str, Any]:
    options: dict[str, Any] = {
        "net_arch": list(agent.net_arch),
        "activation_fn": agent.activation and _ACTIVATIONS[agent.activation],
        "log_std_init": agent.log_std_init if isinstance(agent.log_std_init, float) else None,
        "optimizer_kwargs": {"eps": 1e-5, "fused": True} if algo.endswith("ppo") else None,
    }
    if algo == "recurrent-ppo":
        options |= {"lstm_hidden_size": agent.net_arch[0], "net_arch": list(agent.net_arch[1:])}
    return {name: value for name, value in options.items() if value is not None}


def network_with(weights: dict[str, Floats], algo: Algo, agent: AlgorithmConfig, env: Any) -> Any:
    with torch.random.fork_rng(devices=[]):  # first weights draw on the global generator
        network = network_class(algo)(
            env.observation_space,
            env.action_space,
            lr_schedule=lambda _: 0.0,
            **policy_options(algo, agent),
        )
    network.load_state_dict({name: torch.tensor(part) for name, part in weights.items()})
    return network


@contextmanager
def set_up_for_training() -> Iterator[None]:
    """Networks this small run fastest on one thread, and results then repeat exactly."""
    threads, checking = torch.get_num_threads(), Distribution._validate_args
    torch.set_num_threads(1)
    Distribution.set_default_validate_args(False)  # the environment refuses an action with NaN
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        Distribution.set_default_validate_args(checking)

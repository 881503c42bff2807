"""A trained policy as plain arrays. Loading one unpickles nothing, so runs are safe to share."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, Self

import numpy as np
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.errors import InputError
from evmarkets.training.agents.config import Algo, AlgorithmConfig
from evmarkets.training.agents.run import POLICY, Record, damaged
from evmarkets.training.files import replacing

CLASSES: dict[Algo, type[BaseAlgorithm]] = {"ppo": PPO, "sac": SAC, "td3": TD3, "a2c": A2C}
CLASSES["recurrent-ppo"] = RecurrentPPO
_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
OBSERVATION_CLIP = 10.0
MAX_POLICY_BYTES = 2_000_000_000


class Spaces(Protocol):
    """What a policy must fit: a market, or one agent's part in it."""

    observation_space: Any
    action_space: Any
    observation_names: list[str]
    action_names: list[str]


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


class LinearNetwork(torch.nn.Module):
    """The policy of `cma`: weight @ observation + bias, clipped to the actions' range."""

    weight: torch.Tensor
    bias: torch.Tensor

    def __init__(self, observations: int, actions: int) -> None:
        super().__init__()
        self.register_buffer("weight", torch.zeros(actions, observations, dtype=torch.float64))
        self.register_buffer("bias", torch.zeros(actions, dtype=torch.float64))

    @classmethod
    def of(cls, weight: Floats, bias: Floats) -> Self:
        network = cls(*weight.shape[::-1])
        network.load_state_dict({"weight": torch.tensor(weight), "bias": torch.tensor(bias)})
        return network

    def predict(self, observation: Any, *_: Any) -> tuple[Any, None]:
        actions = observation @ self.weight.numpy().T + self.bias.numpy()
        return actions.clip(-1, 1).astype(np.float32), None


@dataclass(frozen=True)
class TrainedPolicy:
    """A network with the observation statistics that it was trained with."""

    network: Any
    observation_mean: Floats
    observation_sd: Floats

    @property
    def memoryless(self) -> bool:
        return not hasattr(self.network, "lstm_actor")

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, Any]:
        scaled = (observation - self.observation_mean) / self.observation_sd
        scaled = np.clip(scaled, -OBSERVATION_CLIP, OBSERVATION_CLIP).astype(np.float32)
        return self.network.predict(scaled, state, episode_start, deterministic)

    def for_rows(self) -> Self:
        return self

    def save(self, folder: Path) -> None:
        arrays: dict[str, Any] = {
            name: weights.numpy() for name, weights in self.network.state_dict().items()
        }
        arrays.update(observation_mean=self.observation_mean, observation_sd=self.observation_sd)
        with replacing(folder / POLICY) as file:
            np.savez(file, **arrays)

    @classmethod
    def load(cls, folder: Path, record: Record, env: Spaces) -> "TrainedPolicy":
        path = folder / POLICY
        if not record.curve:
            raise InputError(f"{folder} stopped before its first checkpoint. Resume it first.")
        try:
            arrays = _read_arrays(path)
            mean, sd = arrays.pop("observation_mean"), arrays.pop("observation_sd")
        except Exception as error:  # a broken archive fails in many ways
            raise damaged(path, error) from None
        if mean.shape != env.observation_space.shape:
            raise InputError(
                f"{folder} was trained on {mean.size} observations, and this scenario has "
                f"{len(env.observation_names)}."
            )
        try:
            network = _blank_network(record, env)
            network.load_state_dict({name: torch.tensor(part) for name, part in arrays.items()})
        except (RuntimeError, TypeError):
            raise InputError(
                f"The weights in {path} do not fit the network of run.json with this scenario's "
                f"{len(env.action_names)} actions."
            ) from None
        return cls(network, mean, sd)


def _blank_network(record: Record, env: Spaces) -> Any:
    if record.algo == "cma":
        return LinearNetwork(len(env.observation_names), len(env.action_names))
    with torch.random.fork_rng(devices=[]):  # first weights draw on the global generator
        return network_class(record.algo)(
            env.observation_space,
            env.action_space,
            lr_schedule=lambda _: 0.0,
            **policy_options(record.algo, record.agent),
        )


def _read_arrays(path: Path) -> dict[str, Floats]:
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_POLICY_BYTES:
            raise ValueError(f"it unpacks to more than {MAX_POLICY_BYTES:,} bytes")
    with np.load(path, allow_pickle=False) as stored:
        arrays = dict(stored)
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise ValueError("it holds numbers that are not finite")
    return arrays

"""Records the storage market's optimum as a Minari dataset, clones it, and scores the clone.

It needs the extra: pip install ".[minari]"
"""

import os
import tempfile

import minari
import numpy as np
import torch

import evmarkets

with tempfile.TemporaryDirectory() as folder:
    os.environ["MINARI_DATASETS_PATH"] = folder  # leave this out to keep the dataset
    evmarkets.record(
        "StorageOperator", "stochastic-program", episodes=300, minari="storage/best-v0"
    )
    episodes = list(minari.load_dataset("storage/best-v0"))
observations = torch.tensor(np.concatenate([episode.observations[:-1] for episode in episodes]))
actions = torch.tensor(np.concatenate([episode.actions for episode in episodes]))

torch.manual_seed(0)
network = torch.nn.Sequential(
    torch.nn.Linear(observations.shape[1], 64),
    torch.nn.ReLU(),
    torch.nn.Linear(64, actions.shape[1]),
)
optimiser = torch.optim.Adam(network.parameters(), lr=0.01)
for _ in range(1000):
    optimiser.zero_grad()
    torch.nn.functional.mse_loss(network(observations), actions).backward()
    optimiser.step()


@torch.no_grad()
def clone(observation):
    return network(torch.tensor(observation)).clamp(-1, 1).numpy()


def mean_action(observation):
    """A control, which ignores the observation."""
    return actions.mean(axis=0).numpy()


for name, result in evmarkets.score("StorageOperator", clone, mean_action)["agents"].items():
    print(f"{name} scores {result['score']:.3f}, where the recorded optimum scores 1")

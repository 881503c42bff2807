"""PPO in one file of plain PyTorch, in the manner of CleanRL, on a native vector form."""

import gymnasium as gym
import torch
from torch import nn

import evmarkets

ENV_ID, SCENARIO = "evmarkets/StorageOperator-v0", "paper"
COPIES, ROLLOUT_STEPS, UPDATES, EPOCHS, CLIP, GAE_LAMBDA = 256, 12, 40, 8, 0.2, 0.95

torch.manual_seed(0)
envs = gym.make_vec(ENV_ID, COPIES, scenario=SCENARIO, autoreset_mode="SameStep")
inputs, outputs = envs.single_observation_space.shape[0], envs.single_action_space.shape[0]
actor, critic = (
    nn.Sequential(nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, size)) for size in (outputs, 1)
)
log_std = nn.Parameter(torch.full((outputs,), -1.0))
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters(), log_std], lr=3e-3)


def policy(observations):
    return torch.distributions.Normal(actor(observations), log_std.exp())


@torch.no_grad()
def rollout(observation):
    """The next observation, and each step's observation, action, advantage and value target."""
    steps = []
    for _ in range(ROLLOUT_STEPS):
        action = policy(observation).sample()
        following, reward, ended, _, _ = envs.step(action.numpy())
        steps.append((observation, action, torch.tensor(reward).float(), torch.tensor(~ended)))
        observation = torch.tensor(following)
    later, advantage, rows = critic(observation)[:, 0], 0.0, []
    for seen, action, reward, going_on in reversed(steps):  # episodes are short, so no discount
        value = critic(seen)[:, 0]
        advantage = reward + going_on * (later + GAE_LAMBDA * advantage) - value
        rows.append((seen, action, advantage, advantage + value))
        later = value
    return observation, [torch.cat(column) for column in zip(*rows, strict=True)]


observation = torch.tensor(envs.reset(seed=0)[0])
for _ in range(UPDATES):
    observation, (seen, actions, advantages, targets) = rollout(observation)
    before = policy(seen).log_prob(actions).sum(axis=1).detach()
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    for _ in range(EPOCHS):
        ratio = (policy(seen).log_prob(actions).sum(axis=1) - before).exp()
        gain = torch.minimum(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
        loss = nn.functional.mse_loss(critic(seen)[:, 0], targets) - gain.mean()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()


@torch.no_grad()
def agent(observation):
    return actor(torch.tensor(observation)).clamp(-1, 1).numpy()


print(evmarkets.score(ENV_ID, agent, scenario=SCENARIO)["agents"]["agent"]["score"])

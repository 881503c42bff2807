"""Plain Stable-Baselines3 on one environment, and then its score. More steps score higher."""

import gymnasium as gym
from stable_baselines3 import PPO

import evmarkets

env = gym.make("evmarkets/V2GStackelberg-v0")
model = PPO("MlpPolicy", env, n_steps=512, learning_rate=1e-3, seed=0, device="cpu").learn(4096)
print(evmarkets.score("V2GStackelberg", model, episodes=10)["agents"]["PPO"])

"""Plain Stable-Baselines3 for a few seconds, and then its score."""

from stable_baselines3 import PPO

import evmarkets

envs = evmarkets.make_sb3_vec_env("V2GStackelberg", n_envs=32)
model = PPO("MlpPolicy", envs, learning_rate=3e-3, n_steps=16, batch_size=256, seed=0).learn(5000)
print(evmarkets.score("V2GStackelberg", model, episodes=2)["agents"]["PPO"])

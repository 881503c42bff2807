"""A renderer shows the record of an episode, before and after its step."""

import gymnasium as gym
import pytest


@pytest.mark.parametrize(
    ("name", "decision", "before", "after"),
    [
        ("V2GStackelberg", [[0.5, 0.2, 0.35, 0.25]], "No prices yet", "Utility -2.917"),
        ("V2GContract", [[0] * 9 + [15], [0] * 9 + [7.5]], "No menu yet", "Utility 51.69"),
    ],
)
def test_text_and_picture_have_the_same_headline(name, decision, before, after):
    env = gym.make(f"evmarkets/{name}-v0", render_mode="ansi").unwrapped
    env.reset(seed=0)
    assert env.render().splitlines()[-1].startswith(before)
    env.step(env.action_for(*decision))
    headline = env.render().splitlines()[-1]
    assert headline.startswith(after)
    assert env.figure().axes[0].get_title() == headline

"""The types and the items that they take, as text and as a picture."""

from typing import TYPE_CHECKING

import numpy as np

from evmarkets.envs.contracts.screening.dynamics import NO_ITEM

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from evmarkets.envs.contracts.screening.env import V2GContractEnv


def describe(env: "V2GContractEnv") -> str:
    lot, lines = env.lot, []
    for i, theta in enumerate(env.scenario.types):
        line = f"type {theta:g} kWh, probability {lot.probabilities[i]:.3f}"
        if env.batch.ended[0]:
            item = int(lot.choices[i])
            deal = f"gives {lot.energy_kwh[item]:.2f} kWh for {np.exp(lot.log_rewards[item]):.2f}"
            line += f", EVs {lot.evs[i]:g}: {'stays out' if item == NO_ITEM else deal}"
        lines.append(line)
    return "\n".join([*lines, _headline(env), ""])


def draw(env: "V2GContractEnv") -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREEN, GREY, ORANGE, legend_beside, panels

    figure, (crowd, energy, rewards) = panels(3, height_in=5.4)
    lot, types = env.lot, env.dynamics.types
    width = 0.6 * (np.diff(types).min() if len(types) > 1 else 1.0)
    expected = env.scenario.ev_count * lot.probabilities
    crowd.bar(types, expected, width, color=GREEN, label="expected")
    energy.bar(types, types, width, color="#CCCCCC", label="can give")
    if env.batch.ended[0]:
        if env.scenario.sampled_evs:
            crowd.plot(types, lot.evs, "o", color=GREY, label="came", clip_on=False)
        served = lot.choices != NO_ITEM
        items = lot.choices[served].astype(int)
        energy.bar(types[served], lot.energy_kwh[items], 0.7 * width, color=BLUE, label="gives")
        rewards.bar(types[served], np.exp(lot.log_rewards[items]), width, color=ORANGE)
    crowd.set(ylabel="EVs", title=_headline(env))
    energy.set_ylabel("kWh")
    rewards.set(ylabel="Reward", xlabel="Type, kWh")
    for panel in (crowd, energy):
        legend_beside(panel)
    return figure


def _headline(env: "V2GContractEnv") -> str:
    if not env.batch.ended[0]:
        return "No menu yet"
    info = dict(zip(env.accounts, env.batch.accounts[0], strict=True))
    return (
        f"Utility {info['revenue'] - info['cost']:.2f}, {info['energy_kwh']:.1f} kWh "
        f"from {info['accepted']:g} of {env.scenario.ev_count} EVs"
    )

"""The types and the items that they take, as text and as a picture."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evmarkets.envs.contracts.screening.config import ScreeningScenario
from evmarkets.envs.contracts.screening.dynamics import NO_ITEM, Lot

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Episode(NamedTuple):
    scenario: ScreeningScenario
    lot: Lot  # each field is (types,)
    accounts: dict[str, float]  # of the step, and empty before it


def describe(episode: Episode) -> str:
    lot, lines = episode.lot, []
    for i, theta in enumerate(episode.scenario.types):
        line = f"type {theta:g} kWh, probability {lot.probabilities[i]:.3f}"
        if episode.accounts:
            item = int(lot.choices[i])
            deal = f"gives {lot.energy_kwh[item]:.2f} kWh for {np.exp(lot.log_rewards[item]):.2f}"
            line += f", EVs {lot.evs[i]:g}: {'stays out' if item == NO_ITEM else deal}"
        lines.append(line)
    return "\n".join([*lines, _headline(episode), ""])


def draw(episode: Episode) -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREEN, GREY, ORANGE, legend_beside, panels

    figure, (counts, energy, rewards) = panels(3, height_in=5.4)
    lot, types = episode.lot, np.array(episode.scenario.types)
    width = 0.6 * (np.diff(types).min() if len(types) > 1 else 1.0)
    expected = episode.scenario.ev_count * lot.probabilities
    counts.bar(types, expected, width, color=GREEN, label="expected")
    energy.bar(types, types, width, color="#CCCCCC", label="can give")
    if episode.accounts:
        if episode.scenario.sampled_evs:
            counts.plot(types, lot.evs, "o", color=GREY, label="came", clip_on=False)
        served = lot.choices != NO_ITEM
        items = lot.choices[served].astype(int)
        energy.bar(types[served], lot.energy_kwh[items], 0.7 * width, color=BLUE, label="gives")
        rewards.bar(types[served], np.exp(lot.log_rewards[items]), width, color=ORANGE)
    counts.set(ylabel="EVs", title=_headline(episode))
    energy.set_ylabel("kWh")
    rewards.set(ylabel="Reward", xlabel="Type, kWh")
    for panel in (counts, energy):
        legend_beside(panel)
    return figure


def _headline(episode: Episode) -> str:
    if not (accounts := episode.accounts):
        return "No menu yet"
    return (
        f"Utility {accounts['revenue'] - accounts['cost']:.2f}, {accounts['energy_kwh']:.1f} kWh "
        f"from {accounts['accepted']:g} of {episode.scenario.ev_count} EVs"
    )

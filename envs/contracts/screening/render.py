"""The types and the items that they take, as text and as a picture."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from evmarkets.envs.contracts.screening.config import ScreeningScenario
from evmarkets.envs.contracts.screening.dynamics import NO_ITEM, Lot
from evmarkets.envs.contracts.screening.season import Season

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


def describe_season(scenario: ScreeningScenario, lot: Lot, season: Season) -> str:
    counts, lines = season.record().counts, []
    for item in range(len(scenario.types) if season.day else 0):
        lines.append(
            f"item {item}: {lot.energy_kwh[item]:.2f} kWh for {np.exp(lot.log_rewards[item]):.2f}, "
            f"taken by {counts[-1, item]:g} EVs, and by {counts[:, item].sum():g} so far"
        )
    if _is_revealed(scenario, season):
        lines.append("probabilities: " + ", ".join(f"{each:.3f}" for each in lot.probabilities))
    return "\n".join([*lines, _season_headline(scenario, season), ""])


def draw_season(scenario: ScreeningScenario, lot: Lot, season: Season) -> "Figure":
    from evmarkets.envs.core.drawing import BLUE, GREEN, ORANGE, legend_beside, panels

    figure, (takers, shares, energy, rewards) = panels(4, height_in=7)
    size, days, counts = len(scenario.types), scenario.season_days, season.record().counts
    items, history = np.arange(size), np.full((days, size + 1), np.nan)
    history[: season.day] = np.roll(counts, 1, axis=1)  # those who stay out go first
    places = np.arange(-1, size)
    edges = np.arange(size + 2) - 1.5, np.arange(days + 1) + 0.5
    mesh = takers.pcolormesh(*edges, history, cmap="Blues", vmin=0, vmax=max(scenario.ev_count, 1))
    figure.colorbar(mesh, takers.inset_axes((1.03, 0, 0.025, 1)), label="EVs")
    takers.set(ylabel="Day", ylim=(days + 0.5, 0.5), title=_season_headline(scenario, season))
    takers.yaxis.get_major_locator().set_params(integer=True)
    so_far = np.nansum(history, axis=0) / max(counts.sum(), 1)
    shares.bar(places, so_far, 0.6, color=BLUE, label="took the item")
    if _is_revealed(scenario, season):
        shares.plot(items, lot.probabilities, "o", color=GREEN, label="are of its type")
    shares.set_ylabel("Share of EVs")
    energy.bar(items, scenario.types, 0.6, color="#CCCCCC", label="its type can give")
    if season.day:
        energy.bar(items, lot.energy_kwh, 0.4, color=BLUE, label="last asked")
        rewards.bar(items, np.exp(lot.log_rewards), 0.6, color=ORANGE)
    energy.set_ylabel("kWh")
    ticks = places[:: size // 20 + 1]
    rewards.set_xticks(ticks, ["none", *map(str, ticks[1:])])
    rewards.set(ylabel="Last reward", xlabel="Item")
    for panel in (shares, energy):
        legend_beside(panel)
    return figure


def _is_revealed(scenario: ScreeningScenario, season: Season) -> bool:
    return not scenario.hidden_probabilities or season.day == scenario.season_days


def _season_headline(scenario: ScreeningScenario, season: Season) -> str:
    if not season.day:
        return "No menu yet"
    counts = season.record().counts
    return (
        f"After day {season.day} of {scenario.season_days}, {counts[:, :-1].sum():g} of "
        f"{counts.sum():g} EVs have signed"
    )


def _headline(episode: Episode) -> str:
    if not (accounts := episode.accounts):
        return "No menu yet"
    return (
        f"Utility {accounts['revenue'] - accounts['cost']:.2f}, {accounts['energy_kwh']:.1f} kWh "
        f"from {accounts['accepted']:g} of {episode.scenario.ev_count} EVs"
    )

"""What a charging log and a solar file mean for the station."""

import numpy as np

from evmarkets.envs.arrays import Floats
from evmarkets.envs.errors import InputError
from evmarkets.envs.feeds.hourly import HOURS, Hourly
from evmarkets.envs.feeds.log import Log
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.splits import Split

MAX_ARRIVALS_PER_DAY = 200 * HOURS  # as `arrivals_per_hour` allows
MAX_SOLAR_KW = 1e6


def arrival_rates(scenario: PricingScenario, log: Log) -> dict[Split, Floats]:
    """Each split's mean arrivals in each clock hour."""
    counts = {split: sessions.per_clock_hour() for split, sessions in log.sessions.items()}
    days, scale = log.day_counts(), scenario.charging_scale
    log.tell_if_few()
    if scale is None:
        total, own = sum(scenario.arrivals_per_hour), counts["training"].sum() / days["training"]
        log.tell(
            f"Its {own:.4g} arrivals a training day are scaled to the {total:.4g} of "
            "arrivals_per_hour. Set charging_scale=1 for the log's own number."
        )
        return {split: total * hourly / hourly.sum() for split, hourly in counts.items()}
    if quiet := log.quiet_days():
        log.tell(
            f"Nobody arrives on {len(quiet):,} of its days, first on {quiet[0]}. They count as "
            "quiet days and not as gaps, and so lower the mean."
        )
    rates = {split: scale * hourly / days[split] for split, hourly in counts.items()}
    if (most := max(hourly.sum() for hourly in rates.values())) > MAX_ARRIVALS_PER_DAY:
        raise InputError(
            f"{log.path} gives {most:,.0f} arrivals a day, and the limit is "
            f"{MAX_ARRIVALS_PER_DAY:,}. Lower charging_scale."
        )
    return rates


def with_fitted_drivers(scenario: PricingScenario, log: Log) -> PricingScenario:
    """Drivers' types are the station's prior, so training days give them for every split."""
    _, stay_hours, energy_kwh = log.sessions["training"]
    low, high = scenario.desired_min_kwh, scenario.desired_max_kwh
    log.tell_share(
        (log.every.energy_kwh < low) | (log.every.energy_kwh > high),
        f"take an energy outside {low:g} to {high:g} kWh, where desired_min_kwh and "
        "desired_max_kwh cut the drivers' distribution",
    )
    log.tell_share(log.every.stay_hours > HOURS, "last over 24 hours, and count as 24")
    fitted = {}
    for name, value, least, most in (
        ("desired_mean_kwh", energy_kwh.mean(), 0.01, 200.0),
        ("desired_sd_kwh", energy_kwh.std(), 0.01, 200.0),
        ("preferred_stay_mean_hours", np.minimum(stay_hours, HOURS).mean(), 0.1, HOURS),
    ):
        fitted[name] = float(np.clip(value, least, most))
        if fitted[name] != value:
            log.tell(f"It gives {name} = {value:.4g}, which is cut to {fitted[name]:g}.")
    if (stay := fitted["preferred_stay_mean_hours"]) < 1:
        log.tell(f"Its mean stay is {stay:.2g} hours and a contract lasts 1 or more, so few sign.")
    return scenario.model_copy(update=fitted)


def fit_solar(scenario: PricingScenario, solar: Hourly) -> None:
    """Scale the file's plant to the station's."""
    scale = scenario.solar_scale
    if scale is None:
        scale = scenario.solar_mean_kwh / float(solar.training_values().mean())
        solar.tell(
            f"Output is multiplied by {scale:.4g}, so that training days average solar_mean_kwh. "
            "Set solar_scale=1 for the file's own kW."
        )
    solar.rescale(scale)
    if solar.largest > MAX_SOLAR_KW:
        raise InputError(
            f"{solar.path} gives {solar.largest:,.0f} kW, and the limit is {MAX_SOLAR_KW:,.0f}. "
            "Lower solar_scale."
        )
    if solar.largest > scenario.battery_power_kw:
        solar.tell(
            f"Solar reaches {solar.largest:.4g} kW and passes through the battery, so "
            "battery_power_kw curtails it."
        )
    solar.tell_clock_changes()

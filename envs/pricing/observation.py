"""What the pricing agent sees, scaled to order one."""

from math import asinh

from evmarkets.envs.pricing.config import MAX_PRICE_PER_KWH, PricingScenario
from evmarkets.envs.pricing.drivers import Driver
from evmarkets.envs.pricing.station import Station

# Prices pass through asinh: linear around this value, and still finite and distinct in a spike.
USUAL_PRICE_PER_KWH = 0.25
_SHARE, _LOAD = (0.0, 1.0), (0.0, 10.0)


def observation_ranges(scenario: PricingScenario) -> dict[str, tuple[float, float]]:
    top = asinh(MAX_PRICE_PER_KWH / USUAL_PRICE_PER_KWH)
    return {
        "time_of_day": _SHARE,
        "hour_left": _SHARE,
        "arrival_rate": _SHARE,
        "next_arrival_rate": _SHARE,
        "ev_level": _SHARE,
        "parked": _LOAD,
        "parked_next_hour": _LOAD,
        "energy_due_now": _LOAD,
        "energy_owed": _LOAD,
        "spare_throughput": _LOAD,
        "battery_level": _SHARE,
        "solar": _LOAD,
        **{f"price_{ahead}": (-top, top) for ahead in range(scenario.max_stay_hours)},
    }


def observe(station: Station, driver: Driver | None) -> list[float]:
    scenario, day, state = station.scenario, station.day, station.plan.state
    time = driver.arrival_hours if driver else day.hours
    hour = int(time)
    peak_rate = day.units.peak_rate or 1.0
    # Load is measured against the spots, or against two peak hours of arrivals if that is fewer.
    size = min(scenario.spots or float("inf"), max(2 * (day.units.usual_peak_rate or 1.0), 1.0))
    power_kw = scenario.ev_power_kw
    longest_charge_kwh = size * power_kw * scenario.max_stay_hours

    staying, due_kwh, owed_kwh, spare_kwh = _load(station)
    level_kwh = driver.level_kwh if driver else scenario.ev_min_kwh
    prices = day.prices_per_kwh[hour : hour + scenario.max_stay_hours].tolist()
    return [
        time / day.hours,
        hour + 1 - time,
        day.arrival_rates[hour] / peak_rate,
        day.arrival_rates[min(hour + 1, day.hours)] / peak_rate,
        (level_kwh - scenario.ev_min_kwh) / (scenario.ev_max_kwh - scenario.ev_min_kwh),
        len(state.parked) / size,
        staying / size,
        due_kwh / (size * power_kw),
        owed_kwh / longest_charge_kwh,
        spare_kwh / longest_charge_kwh,
        state.battery_level_kwh / (scenario.battery_kwh or 1.0),
        day.solar_kwh[hour] / (day.units.usual_solar_kwh or 1.0),
        *(asinh(price / USUAL_PRICE_PER_KWH) for price in prices),
    ]


def in_natural_units(station: Station, driver: Driver | None) -> dict[str, float]:
    """What `observe` shows, without its scales."""
    scenario, day, state = station.scenario, station.day, station.plan.state
    time = driver.arrival_hours if driver else day.hours
    hour = int(time)
    staying, due_kwh, owed_kwh, spare_kwh = _load(station)
    prices = day.prices_per_kwh[hour : hour + scenario.max_stay_hours]
    values = {
        "time_hours": time,
        "arrivals_per_hour": day.arrival_rates[hour],
        "next_arrivals_per_hour": day.arrival_rates[min(hour + 1, day.hours)],
        "ev_level_kwh": driver.level_kwh if driver else scenario.ev_min_kwh,
        "parked_evs": len(state.parked),
        "parked_next_hour_evs": staying,
        "energy_due_now_kwh": due_kwh,
        "energy_owed_kwh": owed_kwh,
        "spare_throughput_kwh": spare_kwh,
        "battery_level_kwh": state.battery_level_kwh,
        "solar_kwh": day.solar_kwh[hour],
        **{f"price_per_kwh_{ahead}": price for ahead, price in enumerate(prices)},
    }
    return {name: float(value) for name, value in values.items()}


def _load(station: Station) -> tuple[float, float, float, float]:
    """The EVs that stay past this hour, and the kWh that are due now, owed and spare."""
    power_kw = station.scenario.ev_power_kw
    staying = due_kwh = owed_kwh = spare_kwh = 0.0
    for need_kwh, hours_left, throughput_kwh, _ in station.plan.state.parked:
        staying += hours_left > 1
        spare_kwh += throughput_kwh
        if need_kwh > 0:
            owed_kwh += need_kwh
            spare_kwh -= need_kwh
            due_kwh += max(need_kwh - power_kw * (hours_left - 1), 0.0)
    return staying, due_kwh, owed_kwh, spare_kwh

"""What the pricing agent sees, scaled to order one."""

from itertools import chain
from math import asinh, log
from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Floats, Observation
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.pricing.config import MAX_PRICE_PER_KWH, PricingScenario
from evmarkets.envs.pricing.contracts import Contract
from evmarkets.envs.pricing.day import USUAL_PRICE_PER_KWH
from evmarkets.envs.pricing.drivers import Driver, Visit
from evmarkets.envs.pricing.markup import ACTIONS, MARKUPS, MarkupScale
from evmarkets.envs.pricing.station import Station

_MOST_LOAD = 10.0
_SHARE, _SIGNED, _LOAD = (0.0, 1.0), (-1.0, 1.0), (0.0, _MOST_LOAD)


def observation_ranges(scenario: PricingScenario) -> dict[str, tuple[float, float]]:
    top, stays = asinh(MAX_PRICE_PER_KWH / USUAL_PRICE_PER_KWH), range(scenario.max_stay_hours)
    ranges = {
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
        **{f"price_{ahead}": (-top, top) for ahead in stays},
    }
    if scenario.arrival_spread > 1:
        ranges["arrival_level"] = _SIGNED
    if scenario.observe_spots:
        ranges |= {f"parked_hours_left_{ahead + 1}": _SHARE for ahead in stays}
    if scenario.observe_last_quote:
        ranges |= {f"last_{name}": _SIGNED for name in (*ACTIONS, "answer", "energy")}
        ranges |= {"last_stay": _SHARE, "last_extra_use": _SHARE}
    return ranges


class Scales(NamedTuple):
    """What a scenario's observation holds, and what each entry is measured against."""

    size: float  # the spots, or two peak hours of arrivals if that is fewer
    power_kw: float
    max_energy_kwh: int
    max_stay_hours: int
    max_extra_use_kwh: int
    ev_min_kwh: float
    ev_max_kwh: float
    battery_kwh: float
    log_arrival_spread: float
    spots_shown: float  # 0 if the EVs are not shown by their hours left
    last_quote_shown: bool

    @classmethod
    def of(cls, keys: PricingScenario, usual_peak_rate: float) -> "Scales":
        busiest = max(2 * (usual_peak_rate or 1.0), 1.0)
        size = float(min(keys.spots or float("inf"), busiest))
        menu = keys.max_energy_kwh, keys.max_stay_hours, keys.max_extra_use_kwh or 1
        batteries = keys.ev_min_kwh, keys.ev_max_kwh, keys.battery_kwh or 1.0
        spots = float(keys.spots or 2 * busiest * keys.arrival_spread) * keys.observe_spots
        extras = log(keys.arrival_spread), spots, keys.observe_last_quote
        return cls(size, keys.ev_power_kw, *menu, *batteries, *extras)


class Moment(NamedTuple):
    """The single numbers that an observation shows."""

    time_hours: float
    day_hours: float
    ev_level_kwh: float
    battery_level_kwh: float
    arrival_factor: float


def observe(
    station: Station, driver: Driver | None, last: Visit, scales: Scales, size: int
) -> Observation:
    arrays = station.day.shown, _parked(station), np.array(_last_quote(last), np.float64)
    return _observation(size, tuple(scales), tuple(_moment(station, driver)), *arrays)


def in_natural_units(
    station: Station, driver: Driver | None, last: Visit, markup_scale: MarkupScale
) -> dict[str, float]:
    """What `observe` shows, without its scales."""
    scenario, day, parked = station.scenario, station.day, _parked(station)
    time, _, level_kwh, battery_kwh, factor = _moment(station, driver)
    hour = int(time)
    staying, due_kwh, owed_kwh, spare_kwh = _load.py_func(parked, scenario.ev_power_kw)
    prices = day.prices_per_kwh[hour : hour + scenario.max_stay_hours]
    values = {
        "time_hours": time,
        "arrivals_per_hour": day.arrival_rates[hour] * factor,
        "next_arrivals_per_hour": day.arrival_rates[min(hour + 1, day.hours)] * factor,
        "ev_level_kwh": level_kwh,
        "parked_evs": len(parked),
        "parked_next_hour_evs": staying,
        "energy_due_now_kwh": due_kwh,
        "energy_owed_kwh": owed_kwh,
        "spare_throughput_kwh": spare_kwh,
        "battery_level_kwh": battery_kwh,
        "solar_kwh": day.solar_kwh[hour],
        **{f"price_per_kwh_{ahead}": price for ahead, price in enumerate(prices)},
    }
    if scenario.arrival_spread > 1:
        values["arrival_factor"] = factor
    if scenario.observe_spots:
        for left in range(1, scenario.max_stay_hours + 1):
            values[f"evs_with_hours_left_{left}"] = np.sum(parked[:, 1] == left)
    if scenario.observe_last_quote:
        quote = [*markup_scale.rates(np.array(last.action)), *_last_quote(last)[4:]]
        names = (f"last_{name}" for name in (*MARKUPS, "answer", *Contract._fields))
        values.update(zip(names, quote, strict=True))
    return {name: float(value) for name, value in values.items()}


def _moment(station: Station, driver: Driver | None) -> Moment:
    day, battery_kwh = station.day, float(station.plan.state.battery_level_kwh)
    time, level_kwh = driver[:2] if driver else (day.hours, station.scenario.ev_min_kwh)
    return Moment(float(time), float(day.hours), float(level_kwh), battery_kwh, day.arrival_factor)


def _parked(station: Station) -> Floats:
    return np.fromiter(chain.from_iterable(station.plan.state.parked), np.float64).reshape(-1, 4)


def _last_quote(visit: Visit) -> tuple[float, ...]:
    """The action, the answer (1 signed, −1 declined, 0 not asked), and the contract's terms."""
    declined = visit.driver is not None and not visit.turned_away
    return *visit.action, 1 if visit.contract else -declined, *(visit.contract or (0, 0, 0))


@kernel()
def _observation(
    size: int, scales: tuple, now: tuple, hourly: Floats, parked: Floats, last: Floats
) -> Observation:
    """Plain tuples are quicker to pass than named ones."""
    seen = np.empty(size, np.float32)
    write_observation(seen, Scales(*scales), Moment(*now), hourly, parked, last)
    return seen


@kernel(_nrt=False, error_model="numpy", forceinline=True)
def write_observation(
    seen: Observation, scales: Scales, now: Moment, hourly: Floats, parked: Floats, last: Floats
) -> None:
    """`hourly` is a day's `shown`, `parked` has the fields of `Vehicle`, and `last` a quote."""
    hour, size, stays = int(now.time_hours), scales.size, scales.max_stay_hours
    staying, due_kwh, owed_kwh, spare_kwh = _load(parked, scales.power_kw)
    longest_charge_kwh = size * scales.power_kw * stays
    usable_kwh = scales.ev_max_kwh - scales.ev_min_kwh
    seen[0] = now.time_hours / now.day_hours
    seen[1] = hour + 1 - now.time_hours
    seen[2] = hourly[hour, 0]
    seen[3] = hourly[min(hour + 1, int(now.day_hours)), 0]
    seen[4] = _cut((now.ev_level_kwh - scales.ev_min_kwh) / usable_kwh, 1.0)
    seen[5] = _cut(len(parked) / size, _MOST_LOAD)
    seen[6] = _cut(staying / size, _MOST_LOAD)
    seen[7] = _cut(due_kwh / (size * scales.power_kw), _MOST_LOAD)
    seen[8] = _cut(owed_kwh / longest_charge_kwh, _MOST_LOAD)
    seen[9] = _cut(spare_kwh / longest_charge_kwh, _MOST_LOAD)
    seen[10] = _cut(now.battery_level_kwh / scales.battery_kwh, 1.0)
    seen[11] = _cut(hourly[hour, 1], _MOST_LOAD)
    for ahead in range(stays):
        seen[12 + ahead] = hourly[hour + ahead, 2]
    at = 12 + stays
    if scales.log_arrival_spread:
        seen[at] = min(max(np.log(now.arrival_factor) / scales.log_arrival_spread, -1.0), 1.0)
        at += 1
    if scales.spots_shown:
        for left in range(1, stays + 1):
            count = 0
            for ev in range(len(parked)):
                count += parked[ev, 1] == left
            seen[at] = _cut(count / scales.spots_shown, 1.0)
            at += 1
    if scales.last_quote_shown:
        for entry in range(5):
            seen[at + entry] = last[entry]
        seen[at + 5] = last[5] / scales.max_energy_kwh
        seen[at + 6] = last[6] / stays
        seen[at + 7] = last[7] / scales.max_extra_use_kwh


@kernel(_nrt=False, forceinline=True)
def _cut(value: float, most: float) -> float:
    return min(max(value, 0.0), most)


@kernel(_nrt=False, forceinline=True)
def _load(parked: Floats, power_kw: float) -> tuple[float, float, float, float]:
    """The EVs that stay past this hour, and the kWh that are due now, owed and spare."""
    staying = due_kwh = owed_kwh = spare_kwh = 0.0
    for ev in range(len(parked)):
        need_kwh, hours_left = parked[ev, 0], parked[ev, 1]
        staying += hours_left > 1
        spare_kwh += parked[ev, 2]
        if need_kwh > 0:
            owed_kwh += need_kwh
            spare_kwh -= need_kwh
            due_kwh += max(need_kwh - power_kw * (hours_left - 1), 0.0)
    return staying, due_kwh, owed_kwh, spare_kwh

"""One day's drivers, and what they believe about their chance of a socket."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import hyp1f1

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.data.sampling.log import Sessions
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.supply import Supply

STATION = (0.5, 0.5)  # its place in the unit square


class ReservationDay(NamedTuple):
    """All that decides a day's outcome, apart from the station's prices.

    Arrays have shape (drivers,) unless noted, in order of arrival. Service starts at hour 0.
    """

    request_hours: Floats
    arrival_hours: Floats
    departure_hours: Floats
    slot: Indices  # of the arrival; its fee applies
    energy_kwh: Floats  # what the driver pays for
    drawn_kwh: Floats  # what the station buys for that
    available_kwh: Floats  # (drivers, slots): the most that the EV can draw in each slot
    advantage: Floats  # the driver's surplus here if the tariff were `rival_tariff_per_kwh`
    risk: Floats  # (drivers, sockets): 1 − (3.5), on seeing 0, 1, … sockets taken
    events: Indices  # (2 drivers,) in time order: i is a request, and drivers + i an arrival
    sockets: int
    rival_tariff_per_kwh: float
    certainty_value: float
    supply: Supply


def draw_day(
    scenario: ReservationScenario,
    supply: Supply,
    rng: np.random.Generator,
    sessions: Sessions | None = None,
) -> ReservationDay:
    """Driver models and longer stays leave the rest of the day as it is, so they compare fairly.

    With `sessions`, whose hours count from the start of service, each driver is one of those.
    """
    rivals = rng.random((scenario.rivals, 2))
    return draw_drivers(scenario, supply, rng, sessions, rivals, scenario.drivers)


def draw_drivers(
    scenario: ReservationScenario,
    supply: Supply,
    rng: np.random.Generator,
    sessions: Sessions | None,
    rivals: Floats,
    count: int,
) -> ReservationDay:
    """A day of so many independent drivers, with the rivals at these places, shape (rivals, 2)."""
    hours, stations = scenario.slots, np.vstack([STATION, rivals])
    offsets = rng.random((count, 1, 2)) - stations
    if sessions is None:
        energy = rng.uniform(scenario.energy_min_kwh, scenario.energy_max_kwh, count)
        slack, start, lead = rng.random((3, count))
        power_kw = _power_limits_kw(scenario, count, rng)
        charging = energy / (scenario.charging_efficiency * power_kw)
        stay = np.minimum(charging + slack * scenario.slack_max_hours, hours)
        arrival = start * (hours - stay)
    else:
        picks, (moment, lead) = rng.integers(len(sessions[0]), size=count), rng.random((2, count))
        arrival, stay, energy = (column[picks] for column in sessions)
        # Anywhere within its minute, so that a session drawn twice does not tie with itself.
        arrival = (np.floor(60 * arrival + 1e-6) + moment) / 60
        power_kw = _power_limits_kw(scenario, count, rng)
        arrival, stay, energy = fitted_stays(scenario, Sessions(arrival, stay, energy), power_kw)
    advantage = _advantage(scenario, np.hypot(offsets[..., 0], offsets[..., 1]), energy, rng)
    surcharges = np.resize(scenario.rival_surcharge_per_kwh, hours)
    advantage += surcharges[arrival.astype(np.int32)] * energy  # ρe(t) in (3.8)
    departure = np.minimum(arrival + stay + scenario.extra_stay_hours, hours)
    request = arrival - lead * scenario.booking_window_hours
    return day_of(scenario, supply, request, arrival, departure, energy, advantage, power_kw)


def fitted_stays(
    scenario: ReservationScenario, sessions: Sessions, power_kw: Floats | None = None
) -> Sessions:
    """Stays end with the service at the latest, and energy is at most what the EV can draw."""
    arrival, stay, energy = sessions
    stay = np.minimum(stay, scenario.slots - arrival)
    most_kwh = stay * (scenario.socket_kw if power_kw is None else power_kw)
    most_kwh *= scenario.charging_efficiency
    return Sessions(arrival, stay, np.minimum(energy, most_kwh))


def day_of(scenario: ReservationScenario, supply: Supply, *columns: Floats) -> ReservationDay:
    """A day from its drivers' request, arrival and departure times, energies, advantages and kW."""
    order = np.argsort(columns[1], kind="stable")
    request, arrival, departure, energy, advantage, power_kw = (column[order] for column in columns)
    starts, window = np.arange(scenario.slots), scenario.booking_window_hours
    parked = np.minimum(departure[:, None], starts + 1) - np.maximum(arrival[:, None], starts)
    return ReservationDay(
        request_hours=request,
        arrival_hours=arrival,
        departure_hours=departure,
        slot=arrival.astype(np.int32),
        energy_kwh=energy,
        drawn_kwh=energy / scenario.charging_efficiency,
        available_kwh=power_kw[:, None] * np.maximum(parked, 0.0),  # (3.3d)
        advantage=advantage,
        risk=walk_in_risk(
            scenario.sockets,
            scenario.expected_demand,
            (arrival - request) / window,
            (departure - arrival) / window,
        ),
        events=_in_time_order(request, arrival),
        sockets=scenario.sockets,
        rival_tariff_per_kwh=scenario.rival_tariff_per_kwh,
        certainty_value=scenario.certainty_value,
        supply=supply,
    )


def joined(parts: Sequence[tuple[ReservationDay, Flags | Indices]]) -> ReservationDay:
    """One day of the chosen drivers of several. The first gives all that is not a driver's own."""
    names = ReservationDay._fields[: ReservationDay._fields.index("events")]
    own = {
        name: np.concatenate([getattr(day, name)[chosen] for day, chosen in parts])
        for name in names
    }
    order = np.argsort(own["arrival_hours"], kind="stable")
    columns: dict[str, Any] = {name: column[order] for name, column in own.items()}
    day = parts[0][0]._replace(**columns)
    return day._replace(events=_in_time_order(day.request_hours, day.arrival_hours))


def _in_time_order(request_hours: Floats, arrival_hours: Floats) -> Indices:
    hours = np.concatenate([request_hours, arrival_hours])
    return np.argsort(hours, kind="stable").astype(np.int32)


def events_before(day: ReservationDay, hours: Sequence[int]) -> list[int]:
    """How many of `day.events` come before each of these hours."""
    event_hours = np.concatenate([day.request_hours, day.arrival_hours])[day.events]
    return event_hours.searchsorted(hours).tolist()


def walk_in_risk(sockets: int, rate: float, lead: ArrayLike, stay: ArrayLike) -> Floats:
    """1 − (3.5): the chance that Poisson demand fills the sockets, given that it is at least m.

    `lead` and `stay` are shares of the booking window. The last axis is m = 0 … sockets − 1.
    """
    lead, stay = np.asarray(lead), np.minimum(stay, 1.0)
    corners = np.maximum(stay - lead, 0) ** 2 + np.maximum(stay + lead - 1, 0) ** 2
    mean = rate * np.maximum(lead**2 + (stay**2 - corners) / 2, 0)
    # Tails themselves underflow at a large station, so this recurs on Pr(D = m | D ≥ m). Past a
    # mean of 600 that is 0 for any number of sockets allowed, and hyp1f1 would overflow.
    stops = 1 / hyp1f1(1, sockets + 1, np.minimum(mean, 600))
    risk, beyond = np.empty((*mean.shape, sockets)), np.ones_like(mean)
    for taken in reversed(range(sockets)):
        goes_on = mean / (mean + (taken + 1) * stops)
        risk[..., taken] = beyond = beyond * goes_on
        stops = (taken + 1) * stops / (mean + (taken + 1) * stops)
    return risk


def _power_limits_kw(scenario: ReservationScenario, count: int, rng: np.random.Generator) -> Floats:
    if scenario.ev_min_kw is None:
        return np.full(count, scenario.socket_kw)
    return rng.uniform(scenario.ev_min_kw, scenario.socket_kw, count)


def _advantage(
    scenario: ReservationScenario, distances: Floats, energy_kwh: Floats, rng: np.random.Generator
) -> Floats:
    """Each random model is a private taste that gives the model's choice probabilities."""
    appeal = -scenario.distance_cost * distances  # (drivers, stations), ours first
    if scenario.driver_model == "logit":  # (2.2)
        appeal += rng.gumbel(size=appeal.shape) / scenario.logit_scale
    advantage = appeal[:, 0] - appeal[:, 1:].max(axis=1)
    if scenario.driver_model == "stochastic-satisficing":  # (2.4), on the saving per kWh
        scale_per_kwh = scenario.satisficing_spread_per_kwh / np.log(9)
        advantage += energy_kwh * scale_per_kwh * rng.logistic(size=len(advantage))
    return advantage

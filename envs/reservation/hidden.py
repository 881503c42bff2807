"""A day drawn anew, given what the station has seen of it.

Given the rivals' places, drivers are independent. A driver who has not committed affects nobody,
so whether a new one would have stayed unseen depends only on the past prices and commitments.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Flags, Floats, Indices
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.data.sampling.log import Sessions
from evmarkets.envs.reservation.booking import Book, Status, highest_fee, surplus_at, would_walk_in
from evmarkets.envs.reservation.config import ReservationScenario
from evmarkets.envs.reservation.day import ReservationDay, joined
from evmarkets.envs.reservation.drivers import STATION, draw_day
from evmarkets.envs.reservation.prices import Prices
from evmarkets.envs.reservation.rivals import layouts_for

_UNSEEN = np.isin(list(Status), [Status.NOT_ASKED, Status.WENT_ELSEWHERE, Status.ON_THE_WAY])
_PROBES = 512  # drivers on whom the chance of each fate is estimated
_MOST_ROUNDS = 200  # of rejection sampling


class Past(NamedTuple):
    """All that a further driver would have met so far."""

    step_hours: Floats  # (steps + 1,) the last is the present
    tariffs_per_kwh: Floats  # (steps,)
    fees: Floats  # (steps, slots)
    commitment_hours: Floats  # (commitments,) when each was made
    arrival_hours: Floats  # (commitments,)
    departure_hours: Floats  # (commitments,)


def redrawn_day(
    scenario: ReservationScenario,
    sessions: Sessions | None,
    day: ReservationDay,
    book: Book,
    posted: Sequence[Prices],
    rng: np.random.Generator,
) -> ReservationDay:
    """The drivers whom an info has counted stay. The rivals and all other drivers are new."""
    if not posted:
        return draw_day(scenario, day.supply, rng, sessions)
    past, unseen = _past(scenario, day, book, posted), _UNSEEN[book.status]
    rivals = _likely_rivals(scenario, sessions, day, book, past, rng)
    parts: list[tuple[ReservationDay, Flags | Indices]] = [(day, ~unseen)]
    missing = int(unseen.sum())
    for _ in range(_MOST_ROUNDS):
        if not missing:
            break
        drawn = draw_day(scenario, day.supply, rng, sessions, rivals, 2 * scenario.drivers + 32)
        fitting = np.flatnonzero(_UNSEEN[_fates(drawn, drawn.advantage[:, None], past)[:, 0]])
        chosen = rng.permutation(fitting)[:missing]  # a day is sorted by arrival
        parts.append((drawn, chosen))
        missing -= len(chosen)
    # Where almost nobody could have stayed unseen, real drivers fill the places that are left.
    return joined([*parts, (day, rng.permutation(np.flatnonzero(unseen))[:missing])])


def _past(
    scenario: ReservationScenario, day: ReservationDay, book: Book, posted: Sequence[Prices]
) -> Past:
    made = np.where(book.status == Status.RESERVED, day.request_hours, day.arrival_hours)
    return Past(
        np.array(scenario.step_hours[: len(posted) + 1], np.float64),
        np.array([prices.tariff_per_kwh for prices in posted]),
        np.array([prices.fees for prices in posted]),
        *(hours[book.served] for hours in (made, day.arrival_hours, day.departure_hours)),
    )


def _likely_rivals(
    scenario: ReservationScenario,
    sessions: Sessions | None,
    day: ReservationDay,
    book: Book,
    past: Past,
    rng: np.random.Generator,
) -> Floats:
    """Places for the rivals, by Bayes' rule. Many keen customers mean that no rival is near.

    Finding the station full does not depend on the rivals, so those drivers do not count.
    """
    layouts = layouts_for(scenario)
    if layouts is None:
        return rng.random((scenario.rivals, 2))
    # With its only rival next door, a driver's advantage lacks just the part due to places.
    probes = draw_day(scenario, day.supply, rng, sessions, np.array([STATION]), _PROBES)
    low, width = layouts.edges[:-1], np.diff(layouts.edges)
    pulls = low + width * rng.random((_PROBES, len(low)))
    fates = _fates(probes, probes.advantage[:, None] + pulls, past)
    unseen, turned_away = _UNSEEN[fates].mean(axis=0), (fates == Status.TURNED_AWAY).mean(axis=0)
    densities = layouts.densities(scenario, day, book.served)
    counts = [_UNSEEN[book.status].sum(), (book.status == Status.TURNED_AWAY).sum()]
    chances = np.vstack([unseen, turned_away, densities])
    return layouts.draw(chances, np.append(counts, np.ones(len(densities))), rng)


@kernel()
def _fates(day: ReservationDay, advantages: Floats, past: Past) -> Indices:
    """The status by now of each driver, had it alone been added, with each of its advantages."""
    fates, now = np.full(advantages.shape, Status.NOT_ASKED.value, np.int32), past.step_hours[-1]
    for driver, request in enumerate(day.request_hours):
        if request >= now:
            continue
        arrival, departure = day.arrival_hours[driver], day.departure_hours[driver]
        taken = taken_on_arrival = step = 0
        for other, made in enumerate(past.commitment_hours):
            if past.arrival_hours[other] < departure and arrival < past.departure_hours[other]:
                taken += made < request
                taken_on_arrival += made < arrival
        if taken >= day.sockets:
            fates[driver] = Status.FOUND_FULL.value
            continue
        while past.step_hours[step + 1] <= request:
            step += 1
        walking = Status.TURNED_AWAY if taken_on_arrival >= day.sockets else Status.WALKED_IN
        walking = walking if arrival < now else Status.ON_THE_WAY
        saving = surplus_at(day, driver, past.tariffs_per_kwh[step]) - day.advantage[driver]
        fee, risk = past.fees[step, day.slot[driver]], day.risk[driver, taken]
        for case in range(advantages.shape[1]):
            surplus = saving + advantages[driver, case]
            if fee <= highest_fee(surplus, risk, day.certainty_value):
                fate = Status.RESERVED
            else:
                fate = walking if would_walk_in(surplus) else Status.WENT_ELSEWHERE
            fates[driver, case] = fate.value
    return fates

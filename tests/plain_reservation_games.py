"""The Poisson games, played driver by driver, and the thesis's formulas, summed term by term."""

import itertools
import math
from collections import Counter


def printed_formulas(servers, rates, needs, thresholds, kind):
    """(A.2), (A.3) and the paying drivers of (A.14). `needs[type][slot]` is S_m."""

    def asked(means, slot):
        chances = Counter()
        for counts in itertools.product(range(17), repeat=len(means)):
            chances[sum(n * need[slot] for n, need in zip(counts, needs, strict=True))] += (
                math.prod(
                    math.exp(-m) * m**n / math.factorial(n)
                    for m, n in zip(means, counts, strict=True)
                )
            )
        return chances.items()

    reserving, walking, paying = 1.0, None, rates[kind] * (1 - thresholds[kind])
    for slot, own in enumerate(needs[kind]):
        if not own:
            continue
        booked = asked(rates * (1 - thresholds), slot)
        room = sum(p for k, p in booked if k <= servers - own)
        reserving *= room
        paying *= sum(p * min(servers / (k + own), 1) for k, p in booked)
        if walking is None:
            walking = sum(
                p
                * q
                * (1 if j < servers - k - own else math.perm(servers - k, own) / (j + 1) ** own)
                for j, q in asked(rates * thresholds, slot)
                for k, p in booked
                if k <= servers - own
            )
        else:
            walking *= room
    return reserving, walking, paying


def play_types(servers, types, thresholds, rng, probe=None):
    """One round of a game without waiting. A type is (rate, servers, slots).

    `probe` is one more driver, (type, reserves), whose lead is the type's threshold. Returns
    whether that driver is served, and how many of each type reserve and are served.
    """
    drivers = [
        (lead, kind, lead > thresholds[kind])
        for kind, (rate, _, _) in enumerate(types)
        for lead in rng.random(rng.poisson(rate)).tolist()
    ]
    if probe:
        drivers.append((thresholds[probe[0]], *probe))
    booked = sorted((d for d in range(len(drivers)) if drivers[d][2]), key=lambda d: -drivers[d][0])
    reserving, walking = (
        [d for d in group for _ in range(types[drivers[d][1]][1])]
        for group in (booked, [d for d in range(len(drivers)) if not drivers[d][2]])
    )
    rng.shuffle(walking)
    first = (reserving + walking)[:servers]
    second = [d for d in first if types[drivers[d][1]][2] == 2][:servers]
    served = {
        d
        for d in first
        if all(
            slot.count(d) == types[drivers[d][1]][1]
            for slot in (first, second)[: types[drivers[d][1]][2]]
        )
    }
    paying = [drivers[d][1] for d in served if drivers[d][2]]
    return len(drivers) - 1 in served, [paying.count(kind) for kind in range(len(types))]


def play_two_slots(servers, rates, slot_length, thresholds, rng, probe=None):
    """The same with waiting. Returns the probe's slot of service or None, and the same counts."""
    drivers = [
        (slot * slot_length - lead, slot, lead > thresholds[slot])
        for slot in (0, 1)
        for lead in rng.random(rng.poisson(rates[slot])).tolist()
    ]
    if probe:
        drivers.append((probe[0] * slot_length - thresholds[probe[0]], *probe))
    served = {}
    for now in (0, 1):
        waiting = [d for d in range(len(drivers)) if drivers[d][1] <= now and d not in served]
        rng.shuffle(waiting)
        waiting.sort(key=lambda d: (0, drivers[d][0]) if drivers[d][2] else (1, drivers[d][1]))
        served |= dict.fromkeys(waiting[:servers], now)
    paying = [drivers[d][1] for d in served if drivers[d][2]]
    return served.get(len(drivers) - 1), [paying.count(0), paying.count(1)]

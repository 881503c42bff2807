"""What the rest of a day is worth to a station, given how long each of its spots stays taken.

Within an hour the value V of a state follows −dV/dt = arrival rate × gain, where the gain is the
most that one arrival adds in expectation. A stay forgoes V less the V with one more spot taken for
that long. At the hour's end every stay has one hour less to run, and at midnight V is 0.
"""

from collections.abc import Callable, Iterable
from itertools import combinations_with_replacement
from math import ceil, comb

import numpy as np
from numpy.polynomial.legendre import leggauss

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.sampler import MAX_ARRIVALS_PER_DAY

FACTOR_NODES = 12  # of Gauss and Legendre, over the logarithm of the day's arrival factor
STEPS_PER_ARRIVAL, LEAST_STEPS = 4, 8  # of the classical Runge-Kutta method, in each hour
MAX_STATES, MAX_WORK = 5_000, 50_000_000

# From an hour and what each stay forgoes, (cases, stays), to each case's gain.
Gain = Callable[[int, Floats], Floats]


def too_large(scenario: PricingScenario) -> str | None:
    """Why the states cannot be listed, if they cannot."""
    stays, spread = scenario.max_stay_hours, scenario.arrival_spread
    states = comb((scenario.spots or 0) + stays, stays)
    if states > MAX_STATES:
        return f"spots and max_stay_hours give over {MAX_STATES:,} ways for the spots to be taken."
    logged = scenario.charging_file is not None and scenario.charging_scale is not None
    arrivals = MAX_ARRIVALS_PER_DAY if logged else sum(scenario.arrivals_per_hour) * spread
    steps = (STEPS_PER_ARRIVAL * arrivals + 24 * LEAST_STEPS) * (FACTOR_NODES if spread > 1 else 1)
    if states * stays * steps > MAX_WORK:
        return "spots and max_stay_hours give too many states for so many arrivals_per_hour."
    return None


class States:
    """The ways in which the spots can be taken. The empty one is first, and full ones are last.

    Attributes:
        after: Shape (states with a free spot, stays): the state once such a stay is sold.
        aged: Shape (states,): the state an hour later.
    """

    def __init__(self, scenario: PricingScenario) -> None:
        self._limited = scenario.spots is not None
        spots, stays = scenario.spots or 0, range(1, scenario.max_stay_hours + 1)
        states = [s for k in range(spots + 1) for s in combinations_with_replacement(stays, k)]
        self._places = {state: place for place, state in enumerate(states)}
        self.aged = np.array([self.place(left - 1 for left in s if left > 1) for s in states])
        free = [state for state in states if len(state) < spots or not self._limited]
        after = [[self.place((*state, stay)) for stay in stays] for state in free]
        self.after = np.array(after, np.intp).reshape(len(free), len(stays))

    def place(self, hours_left: Iterable[int]) -> int:
        """That of the state in which the parked EVs have these hours left."""
        return self._places[tuple(sorted(hours_left))] if self._limited else 0


class SpotValues:
    """V at every time, state and arrival factor.

    Args:
        scenario: Gives the spots, the longest stay and the spread of the factor.
        rates: Mean arrivals in each hour, before the factor.
        gain: What an arrival at a free spot adds.

    Attributes:
        of_a_day: V at midnight with every spot free, as a mean over the factor.
    """

    def __init__(self, scenario: PricingScenario, rates: Floats, gain: Gain) -> None:
        self._states, self._spread = States(scenario), scenario.arrival_spread
        aged = self._states.aged
        self._nodes, weights = leggauss(FACTOR_NODES if self._spread > 1 else 1)
        self._latest = np.nan, weights  # a factor, which holds all day, and its shares
        self._hours: list[Floats] = []  # each (steps + 1, factors, states), from the hour's end
        values = np.zeros((len(weights), len(aged)))
        for hour in reversed(range(len(rates))):
            self._hours.insert(0, self._through(hour, rates[hour], values[:, aged], gain))
            values = self._hours[0][-1]
        self.of_a_day = float(weights @ values[:, 0] / 2)

    def forgone(self, time_hours: float, hours_left: Iterable[int], factor: float) -> Floats:
        """What each stay would cost later sales. A spot must be free."""
        hour = min(int(time_hours), len(self._hours) - 1)  # a day of 25 hours ends like the others
        table, place = self._hours[hour], self._states.place(hours_left)
        back = (int(time_hours) + 1 - time_hours) * (len(table) - 1)
        step = min(int(back), len(table) - 2)
        later, earlier = self._shares_at(factor) @ table[step : step + 2]
        values = later + (back - step) * (earlier - later)
        return np.maximum(values[place] - values[self._states.after[place]], 0.0)

    def _through(self, hour: int, rate: float, values: Floats, gain: Gain) -> Floats:
        """Integrate back from the hour's end."""
        steps = max(ceil(STEPS_PER_ARRIVAL * rate * self._spread), LEAST_STEPS)
        arrivals = rate * self._spread ** self._nodes[:, None] / steps
        after = self._states.after
        free, stays = after.shape

        def rise(values: Floats) -> Floats:
            forgone = (values[:, :free, None] - values[:, after]).reshape(-1, stays)
            change = np.zeros_like(values)
            change[:, :free] = arrivals * gain(hour, forgone).reshape(len(values), free)
            return change

        table = [values]
        for _ in range(steps):
            first = rise(values)
            second = rise(values + first / 2)
            third = rise(values + second / 2)
            values = values + (first + 2 * (second + third) + rise(values + third)) / 6
            table.append(values)
        return np.array(table)

    def _shares_at(self, factor: float) -> Floats:
        """Each node's share in the polynomial through all of them."""
        known = self._latest
        if factor != known[0]:
            nodes, others = self._nodes, ~np.eye(len(self._nodes), dtype=np.bool_)
            place = np.log(factor) / (np.log(self._spread) or 1.0)
            above = np.where(others, place - nodes, 1.0).prod(axis=1)
            self._latest = known = factor, above / (nodes[:, None] - nodes).prod(1, where=others)
        return known[1]

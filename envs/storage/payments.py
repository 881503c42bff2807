"""What an EV is paid: the VCG payment (10) and the settlement (16)."""

from typing import Any, NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.core.statistics import standard_error
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.fleet import Outcomes
from evmarkets.envs.storage.program import best_dispatch
from evmarkets.envs.storage.schedule import best_schedules
from evmarkets.envs.storage.system import System
from evmarkets.envs.storage.valuation import own_value


class Prospect(NamedTuple):
    """A dispatch, and what one EV can expect under it for each deadline that it reports.

    The arrays have an entry per slot, or a row of them for each of several dispatches.
    """

    dispatch_kwh: Floats
    system_cost: Floats  # (5)
    energy_value: Floats


class Participant:
    """One EV among others whose reports are given. `tiers_kwh` is its battery, by tier."""

    def __init__(
        self, system: System, others: Outcomes, tiers_kwh: Floats, start_kwh: Floats | None = None
    ) -> None:
        self.system, self.others, self.tiers_kwh = system, others, tiers_kwh
        self.plan_without = best_dispatch(system, others, start_kwh)

    def prospect(self, dispatch_kwh: Floats) -> Prospect:
        costs, values = self._by_outcome(dispatch_kwh) @ self.others.probabilities
        return Prospect(dispatch_kwh, costs, values)

    def day_ahead(self, prospect: Prospect, report: Floats) -> tuple[Floats, Floats]:
        """The payment (10), and the energy value that the report leads one to expect."""
        expected_value = (report * prospect.energy_value).sum(axis=-1)
        others_cost = (report * prospect.system_cost).sum(axis=-1) + expected_value
        return self.plan_without.cost - others_cost, expected_value

    def payment_error(self, dispatch_kwh: Floats, report: Floats) -> float:
        """The standard error of (10) that comes of sampling the others, for given dispatches."""
        if not self.others.sampled:
            return 0.0
        alone = best_schedules(self.system, self.plan_without.dispatch_kwh, self.others.leaving_kwh)
        payments = alone.costs - report @ self._by_outcome(dispatch_kwh).sum(axis=0)
        return standard_error(payments) or 0.0

    def _by_outcome(self, dispatch_kwh: Floats) -> Floats:
        """The cost (5) and the EV's energy value, each by its deadline and the others' outcome."""
        slots, others_kwh = len(dispatch_kwh), self.others.leaving_kwh
        costs, values = both = np.zeros((2, slots, len(others_kwh)))
        for deadline in range(slots):
            leaving_kwh = others_kwh.copy()
            leaving_kwh[:, :, deadline] += self.tiers_kwh
            schedules = best_schedules(self.system, dispatch_kwh, leaving_kwh)
            costs[deadline] = schedules.costs
            values[deadline] = own_values(
                schedules.taken_kwh, deadline, leaving_kwh, self.system.tier_values, self.tiers_kwh
            )
        return both


@kernel()
def own_values(
    taken_kwh: Floats, slot: int, leaving_kwh: Floats, tier_values: Floats, own_kwh: Floats
) -> Floats:
    """`own_value` in each outcome."""
    values = np.empty(len(taken_kwh))
    for row in range(len(values)):
        values[row] = own_value(taken_kwh[row, slot], slot, leaving_kwh[row], tier_values, own_kwh)
    return values


def windows_and_fines(scenario: BidderScenario) -> tuple[Floats, Floats]:
    """The window (14) and the fine J_p on each day. A day without fines has an infinite window."""
    days = np.arange(1.0, scenario.season_days + 1)
    fined = (days >= scenario.first_fine_day) & (scenario.payments == "full")
    fines = scenario.fine_scale * days**scenario.fine_exponent * fined
    windows = np.sqrt(scenario.window_exponent * np.log(days) / days)
    return np.where(fines > 0, windows, np.inf), fines


@kernel(error_model="numpy", forceinline=True)
def strays(count: Any, day: int, reported: Any, window: float) -> Any:
    """(11) and (12) for one slot: whether its frequency has left the window."""
    return np.abs(count / day - reported) >= window

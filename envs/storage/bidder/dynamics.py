"""The bidder's season: a step to report a distribution, then a step a day to report a deadline."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numpy.lib.stride_tricks import as_strided

from evmarkets.envs.core.arrays import Flags, Floats, Indices, Observation
from evmarkets.envs.core.dynamics import Batch, Dynamics
from evmarkets.envs.core.splits import Split
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.fleet import Fleet, drawn_deadline
from evmarkets.envs.storage.payments import strays, windows_and_fines
from evmarkets.envs.storage.reports import Answers, answers_for
from evmarkets.envs.storage.sampler import EpisodeSampler
from evmarkets.envs.storage.schedule import TAKEN, Day, schedule, workspace
from evmarkets.envs.storage.system import KWH_PER_MWH
from evmarkets.envs.storage.valuation import own_value

# The entries of each part of `Seasons`. A record ends with every EV's true deadline.
STEPS, PAYMENT, EXPECTED_VALUE, GENERATOR_COST, _TOTALS = range(5)
REPORT, COUNTS, NET_DEMAND, _BLOCKS = range(4)
REPORTED, UTILITY, FINE, DEADLINES = range(4)

NO_WEIGHT = -0.5  # an action at or below this gives a slot no probability
ON_TIME = 0.5  # an action within this of zero reports the true deadline
# An observation has these entries, and then a block with an entry per slot for each further name.
_NOW = ("reporting", "season_done", "window")
_PER_SLOT = ("true_probability", "reported_probability", "deadline", "frequency_gap")
_REPORTING, _SEASON_DONE, _WINDOW = range(len(_NOW))
_TRUTH, _REPORT, _DEADLINE, _GAP = range(len(_PER_SLOT))


class Seasons(NamedTuple):
    """Views of a batch's state."""

    totals: Floats  # (copies, 4), STEPS to GENERATOR_COST
    blocks: Floats  # (copies, 3, slots), REPORT to NET_DEMAND
    records: Floats  # (copies, days, DEADLINES + EVs)


class Terms(NamedTuple):
    """What is the same on every day of every season."""

    prices: Floats  # (slots,) of the reserves, per MWh
    tiers_kwh: Floats  # (EVs, tiers)
    tier_values: Floats  # (tiers,) per MWh
    windows: Floats  # (days,) r of (14)
    fines: Floats  # (days,) J_p
    step_kwh: float
    late_cost: float  # J_m
    bidder: int
    settled: bool  # whether (16) is paid
    work: Floats  # for `schedule`


class BidderDynamics(Dynamics[BidderScenario]):
    accounts = (
        *("revenue", "cost", "day_ahead_payment", "settlement", "energy_value"),
        *("fine", "missed_deadline_cost", "system_cost"),
    )

    def __init__(
        self, scenario: BidderScenario, split: Split = "training", answers: Answers | None = None
    ) -> None:
        # One dispatch and one payment serve a whole season, so it has the split's mean costs.
        calendar = EpisodeSampler(scenario)
        super().__init__(scenario := calendar.profile(split))
        self.caveats += calendar.caveats
        self.fleet, self.answers = Fleet.of(scenario), answers or answers_for(scenario)
        self.windows, self.fines = windows_and_fines(scenario)
        slots, system = range(1, scenario.slots + 1), self.answers.system
        self.action_names = [*(f"weight_{slot}" for slot in slots), "departure"]
        self.observation_ranges = dict.fromkeys(_NOW, (0, 1)) | {
            f"{name}_{slot}": (-1 if name == "frequency_gap" else 0, 1)
            for name in _PER_SLOT
            for slot in slots
        }
        self.draws = scenario.season_days * scenario.fleet_size
        self.shape = scenario.slots, scenario.season_days
        records = scenario.season_days * DEADLINES + self.draws
        self.state_size = _TOTALS + _BLOCKS * scenario.slots + records
        terms = Terms(
            prices=system.reserve_cost,
            tiers_kwh=self.fleet.tiers_kwh,
            tier_values=system.tier_values,
            windows=self.windows,
            fines=self.fines,
            step_kwh=system.step_kwh,
            late_cost=scenario.missed_deadline_cost,
            bidder=scenario.bidder,
            settled=scenario.payments == "full",
            work=workspace(scenario.slots, self.fleet.tiers_kwh.sum(), system.step_kwh),
        )
        self._terms = tuple(terms)  # numba takes loose arguments from Python faster than named ones
        if self.answers.ev.others.sampled:
            count = len(self.answers.ev.others.probabilities)
            self.caveats.append(
                f"Dispatch and payments rest on {count:,} samples of the other EVs' deadlines."
            )

    def start(self, batch: Batch, copies: Indices, uniforms: Floats, split: Split) -> None:
        fleet, bidder = self.fleet, self.scenario.bidder
        _start(batch.state, batch.observations, copies, uniforms, fleet.distributions, bidder)

    def advance(self, batch: Batch, copies: Indices, actions: Floats) -> None:
        if _advance(*batch, copies, actions, *self._terms):
            self._answer(batch, copies[(batch.state[copies, STEPS] == 1) & ~batch.ended[copies]])

    def seasons(self, batch: Batch) -> Seasons:
        return Seasons(*_views(batch.state, *self.shape))

    def _answer(self, batch: Batch, copies: Indices) -> None:
        """Fix the season's dispatch and payment for copies that have just reported."""
        (totals, blocks, _), system = self.seasons(batch), self.answers.system
        reports = blocks[:, REPORT][copies]
        prospect = self.answers.to(reports)
        payment, totals[copies, EXPECTED_VALUE] = self.answers.ev.day_ahead(prospect, reports)
        totals[copies, PAYMENT] = 0.0 if self.scenario.payments == "none" else payment
        bills = prospect.dispatch_kwh * system.generator_cost / KWH_PER_MWH
        totals[copies, GENERATOR_COST] = bills.sum(axis=1)
        blocks[:, NET_DEMAND][copies] = system.demand_kwh - prospect.dispatch_kwh


@njit(cache=True, inline="always")
def _tables(rows: Any, first: int, height: int, width: int) -> Any:
    """A view of each row from entry `first` on as a table. numba cannot reshape such a slice."""
    across, along = rows.strides
    return as_strided(rows[:, first:], (len(rows), height, width), (across, width * along, along))


@njit(cache=True, forceinline=True)
def _views(state: Floats, slots: int, days: int) -> tuple[Floats, Floats, Floats]:
    """The parts of `Seasons`, which lie one after the other in a copy's state."""
    first_record = _TOTALS + _BLOCKS * slots
    records = _tables(state, first_record, days, (state.shape[1] - first_record) // days)
    return state[:, :_TOTALS], _tables(state, _TOTALS, _BLOCKS, slots), records


@njit(cache=True, error_model="numpy", forceinline=True)
def read_report(action: Floats, report: Floats) -> bool:
    """Fill in the distribution that an action reports. False means that the EV stays out."""
    total = 0.0
    for slot in range(len(report)):
        report[slot] = max(action[slot] - NO_WEIGHT, 0.0)
        total += report[slot]
    for slot in range(len(report)):
        report[slot] /= total or 1.0
    return total > 0


@njit(cache=True)
def deadline_today(state: Floats, bidder: int, slots: int, days: int) -> int:
    """The first copy's. Policies ask for it at every step, which is too often to return views."""
    totals, _, records = _views(state, slots, days)
    return int(records[0, min(int(totals[0, STEPS]), days) - 1, DEADLINES + bidder])


@njit(cache=True, forceinline=True)
def read_departure(action: float, deadline: int, slots: int) -> int:
    """The earlier and the later slots each share one end of the range evenly."""
    beyond = (abs(action) - ON_TIME) / (1 - ON_TIME)
    if beyond <= 0:
        return deadline
    if action < 0:
        return deadline - int(np.ceil(beyond * deadline))
    return deadline + int(np.ceil(beyond * (slots - 1 - deadline)))


@njit(cache=True, forceinline=True)
def daily_accounts(
    payment: float, expected_value: float, value: float, late: bool, late_cost: float, settled: bool
) -> tuple[float, float, float, float]:
    """(2), (16) and (17) but for the fine: revenue, settlement, energy value, and cost of delay."""
    settlement = expected_value - value if settled else 0.0
    enjoyed = 0.0 if late else value
    return payment + settlement + enjoyed, settlement, enjoyed, late_cost if late else 0.0


@njit(cache=True, error_model="numpy")
def _start(
    state: Floats,
    observations: Observation,
    copies: Indices,
    uniforms: Floats,
    distributions: Floats,
    bidder: int,
) -> None:
    evs, slots = distributions.shape
    days = uniforms.shape[1] // evs
    records = Seasons(*_views(state, slots, days)).records
    per_slot = _tables(observations, len(_NOW), len(_PER_SLOT), slots)
    for index, copy in enumerate(copies):
        state[copy], observations[copy] = 0.0, 0.0
        for ev in range(evs):
            distribution, deadlines = distributions[ev], records[copy, :, DEADLINES + ev]
            for day, number in enumerate(uniforms[index, ev::evs]):
                deadlines[day] = drawn_deadline(distribution, number)
        observations[copy, _REPORTING] = observations[copy, _WINDOW] = 1.0
        for slot in range(slots):
            per_slot[copy, _TRUTH, slot] = distributions[bidder, slot]


@njit(cache=True, error_model="numpy")
def _advance(
    state: Floats,
    observations: Observation,
    accounts: Floats,
    ended: Flags,
    copies: Indices,
    actions: Floats,
    *loose_terms: Any,
) -> int:
    """Returns the number of copies that have just reported a distribution."""
    terms = Terms(*loose_terms)
    (evs, tiers), slots, days = terms.tiers_kwh.shape, len(terms.prices), len(terms.fines)
    totals, blocks, records = _views(state, slots, days)
    per_slot = _tables(observations, len(_NOW), len(_PER_SLOT), slots)
    net_kwh, leaving_kwh, plan = np.zeros(slots), np.zeros((tiers, slots)), np.zeros((3, slots))
    today = Day(net_kwh, terms.prices, leaving_kwh, terms.tier_values, terms.step_kwh)
    own_kwh, reports = terms.tiers_kwh[terms.bidder], 0
    for signed in copies:
        copy = np.uintp(signed)  # spares each index a check for counting from the end
        day = int(totals[copy, STEPS])  # counted from 1
        totals[copy, STEPS] += 1
        if day == 0:
            takes_part = read_report(actions[copy], blocks[copy, REPORT])
            accounts[copy], ended[copy], reports = 0.0, not takes_part, reports + takes_part
        else:
            record = records[copy, day - 1]
            deadline = int(record[DEADLINES + terms.bidder])
            reported = read_departure(actions[copy, slots], deadline, slots)
            blocks[copy, COUNTS, reported] += 1
            fine, window = 0.0, terms.windows[day - 1]
            for slot in range(slots):
                net_kwh[slot] = blocks[copy, NET_DEMAND, slot]
                if strays(blocks[copy, COUNTS, slot], day, blocks[copy, REPORT, slot], window):
                    fine = terms.fines[day - 1]
            for tier in range(tiers):
                for slot in range(slots):
                    leaving_kwh[tier, slot] = 0.0
                for ev in range(evs):
                    slot = reported if ev == terms.bidder else int(record[DEADLINES + ev])
                    leaving_kwh[tier, slot] += terms.tiers_kwh[ev, tier]
            cost = schedule(today, terms.work, plan) + totals[copy, GENERATOR_COST]
            taken_kwh, late = plan[TAKEN, reported], reported > deadline
            value = own_value(taken_kwh, reported, leaving_kwh, terms.tier_values, own_kwh)
            payment, expected_value = totals[copy, PAYMENT], totals[copy, EXPECTED_VALUE]
            revenue, settlement, enjoyed, delay = daily_accounts(
                payment, expected_value, value, late, terms.late_cost, terms.settled
            )
            paid = revenue, fine + delay, payment, settlement, enjoyed, fine, delay, cost
            for account, amount in enumerate(paid):
                accounts[copy, account] = amount
            record[REPORTED], record[FINE] = reported, fine
            record[UTILITY], ended[copy] = revenue - (fine + delay), day == days

        over = ended[copy]
        coming = -1 if over else records[copy, day, DEADLINES + terms.bidder]
        observations[copy, _REPORTING], observations[copy, _SEASON_DONE] = 0.0, day / days
        observations[copy, _WINDOW] = 1.0 if over else min(terms.windows[day], 1.0)
        for slot in range(slots):
            probability, count = blocks[copy, REPORT, slot], blocks[copy, COUNTS, slot]
            per_slot[copy, _REPORT, slot] = probability
            per_slot[copy, _DEADLINE, slot] = slot == coming
            per_slot[copy, _GAP, slot] = count / day - probability if day else 0.0
    return reports

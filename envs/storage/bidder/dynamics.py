"""The bidder's season: a step to report a distribution, then a step a day to report a deadline."""

from typing import Any, NamedTuple

import numpy as np

from evmarkets.envs.core.arrays import Floats, Indices, Observation
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.core.dynamics import Batch, Dynamics
from evmarkets.envs.core.splits import Split
from evmarkets.envs.storage.bidder.config import BidderScenario
from evmarkets.envs.storage.fleet import Fleet, drawn_deadline
from evmarkets.envs.storage.payments import strays, windows_and_fines
from evmarkets.envs.storage.reports import Answers, answers_for
from evmarkets.envs.storage.sampler import EpisodeSampler
from evmarkets.envs.storage.schedule import TAKEN, ScheduleProblem, schedule, workspace
from evmarkets.envs.storage.system import KWH_PER_MWH
from evmarkets.envs.storage.valuation import own_value
from evmarkets.envs.storage.views import as_tables

NO_WEIGHT = -0.5  # an action at or below this gives a slot no probability
ON_TIME = 0.5  # an action within this of zero reports the true deadline


class SeasonState(NamedTuple):
    """Views of `Batch.state`. Each shape is one copy's, and a batch has a first axis of copies."""

    steps: Floats  # () so far, which is the day that waits for a report, counted from 1
    payment: Floats  # () a day, (10)
    expected_value: Floats  # () of a day's energy, given the report
    generator_cost: Floats  # () a day
    report: Floats  # (slots,) the reported distribution; zeros if there is none
    counts: Floats  # (slots,) how often each slot has been reported as the deadline
    net_demand_kwh: Floats  # (slots,) demand less dispatch
    departures: Floats  # (days,) the reported deadlines
    utilities: Floats  # (days,)
    fines: Floats  # (days,)
    deadlines: Floats  # (days, EVs) the true ones
    truth: Floats  # (slots,) the bidder's true distribution, which is its type

    def of_copy(self, copy: int) -> "SeasonState":
        return SeasonState._make(part[copy] for part in self)


_TOTALS, _BY_SLOT, _BY_DAY = 4, 4, 3  # its fields of shape (), (slots,) and (days,)


class Seen(NamedTuple):
    """Views of `Batch.observations`, whose entries have these names."""

    reporting: Observation  # (copies,)
    season_done: Observation  # (copies,)
    window: Observation  # (copies,)
    true_probability: Observation  # (copies, slots)
    reported_probability: Observation  # (copies, slots)
    deadline: Observation  # (copies, slots)
    frequency_gap: Observation  # (copies, slots)


_NOW, _PER_SLOT = Seen._fields[:3], Seen._fields[3:]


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
        self.sampler = sampler = EpisodeSampler(scenario)
        super().__init__(scenario := sampler.profile(split))
        self.caveats += sampler.caveats
        self.fleet, self.answers = Fleet.of(scenario), answers or answers_for(scenario)
        self.windows, self.fines = windows_and_fines(scenario)
        slots, system = range(1, scenario.slots + 1), self.answers.system
        self.action_names = [*(f"weight_{slot}" for slot in slots), "departure"]
        self.observation_ranges = dict.fromkeys(_NOW, (0, 1)) | {
            f"{name}_{slot}": (-1 if name == "frequency_gap" else 0, 1)
            for name in _PER_SLOT
            for slot in slots
        }
        deadlines = scenario.season_days * scenario.fleet_size
        self.draws = deadlines + scenario.slots * (scenario.type_spread > 0)
        self.shape = _, days = scenario.slots, scenario.season_days
        self.state_size = _TOTALS + _BY_SLOT * scenario.slots + _BY_DAY * days + deadlines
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
        self._terms = tuple(terms)  # numba takes a plain tuple from Python faster than a named one
        if self.answers.ev.others.sampled:
            count = len(self.answers.ev.others.probabilities)
            self.caveats.append(
                f"Dispatch and payments rest on {count:,} samples of the other EVs' deadlines."
            )

    def start(self, batch: Batch, copies: Indices, uniforms: Floats, split: Split) -> None:
        bidder, spread = self.scenario.bidder, self.scenario.type_spread
        _start(batch[:], copies, uniforms, self.fleet.distributions, bidder, spread)

    def advance(self, batch: Batch, copies: Indices, actions: Floats) -> None:
        if _advance(batch[:], copies, actions, self._terms):
            state = self.state_of(batch)
            self._answer(state, copies[(state.steps[copies] == 1) & ~batch.ended[copies]])

    def state_of(self, batch: Batch) -> SeasonState:
        return _state_of(batch.state, *self.shape)

    def _answer(self, state: SeasonState, copies: Indices) -> None:
        """Fix the season's dispatch and payment for copies that have just reported."""
        reports, system = state.report[copies], self.answers.system
        prospect = self.answers.to(reports)
        payment, state.expected_value[copies] = self.answers.ev.day_ahead(prospect, reports)
        state.payment[copies] = 0.0 if self.scenario.payments == "none" else payment
        bills = prospect.dispatch_kwh * system.generator_cost / KWH_PER_MWH
        state.generator_cost[copies] = bills.sum(axis=1)
        state.net_demand_kwh[copies] = system.demand_kwh - prospect.dispatch_kwh


@kernel(forceinline=True)
def _state_of(rows: Floats, slots: int, days: int) -> SeasonState:
    """The state is one array, since each further array would slow every call from Python."""
    by_slot = as_tables(rows[:, _TOTALS:], _BY_SLOT, slots)
    rest = rows[:, _TOTALS + _BY_SLOT * slots :]
    by_day = as_tables(rest, days, rest.shape[1] // days)
    totals = rows[:, 0], rows[:, 1], rows[:, 2], rows[:, 3]
    slotwise = by_slot[:, 0], by_slot[:, 1], by_slot[:, 2]
    daily = by_day[:, :, 0], by_day[:, :, 1], by_day[:, :, 2], by_day[:, :, _BY_DAY:]
    return SeasonState(*totals, *slotwise, *daily, by_slot[:, 3])


@kernel(forceinline=True)
def seen_in(rows: Any) -> Seen:
    """Name the entries of observations, which have a row each."""
    rest = rows[:, len(_NOW) :]
    by_slot = as_tables(rest, len(_PER_SLOT), rest.shape[1] // len(_PER_SLOT))
    blocks = by_slot[:, 0], by_slot[:, 1], by_slot[:, 2], by_slot[:, 3]
    return Seen(rows[:, 0], rows[:, 1], rows[:, 2], *blocks)


@kernel(error_model="numpy", forceinline=True)
def read_report(action: Floats, report: Floats) -> bool:
    """Fill in the distribution that an action reports. False means that the EV stays out."""
    total = 0.0
    for slot in range(len(report)):
        report[slot] = max(action[slot] - NO_WEIGHT, 0.0)
        total += report[slot]
    for slot in range(len(report)):
        report[slot] /= total or 1.0
    return total > 0


@kernel()
def day_and_deadline(rows: Floats, copy: int, ev: int, slots: int, days: int) -> tuple[int, int]:
    """Policies ask for these at every step, which is too often to hand views to Python."""
    state = _state_of(rows, slots, days)
    day = int(state.steps[copy])
    return day, int(state.deadlines[copy, min(day, days) - 1, ev])


@kernel(forceinline=True)
def read_departure(action: float, deadline: int, slots: int) -> int:
    """The earlier and the later slots each share one end of the range evenly."""
    beyond = (abs(action) - ON_TIME) / (1 - ON_TIME)
    if beyond <= 0:
        return deadline
    if action < 0:
        return deadline - int(np.ceil(beyond * deadline))
    return deadline + int(np.ceil(beyond * (slots - 1 - deadline)))


@kernel(forceinline=True)
def daily_accounts(
    payment: float, expected_value: float, value: float, late: bool, late_cost: float, settled: bool
) -> tuple[float, float, float, float]:
    """(2), (16) and (17) but for the fine: revenue, settlement, energy value, and cost of delay."""
    settlement = expected_value - value if settled else 0.0
    enjoyed = 0.0 if late else value
    return payment + settlement + enjoyed, settlement, enjoyed, late_cost if late else 0.0


@kernel(error_model="numpy")
def _start(
    arrays: Any, copies: Indices, uniforms: Floats, listed: Floats, bidder: int, spread: float
) -> None:
    """`listed` is each EV's distribution in the keys, as (EVs, slots).

    A copy's uniforms are one per day and EV, and then one per slot if the bidder's type is drawn.
    """
    batch, (evs, slots), truths = Batch(*arrays), listed.shape, listed.copy()
    days = (uniforms.shape[1] - slots * (spread > 0)) // evs
    state, seen = _state_of(batch.state, slots, days), seen_in(batch.observations)
    for index, copy in enumerate(copies):
        batch.state[copy], batch.observations[copy] = 0.0, 0.0
        if spread:  # exponential weights, once normalised, are uniform on the simplex
            weights = 1e-300 - np.log(1 - uniforms[index, -slots:])
            truths[bidder] = (1 - spread) * listed[bidder] + spread * weights / weights.sum()
        draw_deadlines(truths, uniforms[index], state.deadlines[copy])
        seen.reporting[copy] = seen.window[copy] = 1.0
        for slot in range(slots):
            seen.true_probability[copy, slot] = state.truth[copy, slot] = truths[bidder, slot]


@kernel(forceinline=True)
def draw_deadlines(truths: Floats, uniforms: Floats, deadlines: Floats) -> None:
    """Fill in `deadlines`, of shape (days, EVs), from each EV's distribution."""
    days, evs = deadlines.shape
    for ev in range(evs):
        truth = truths[ev]
        for day in range(days):
            deadlines[day, ev] = drawn_deadline(truth, uniforms[day * evs + ev])


@kernel(error_model="numpy")
def _advance(arrays: Any, copies: Indices, actions: Floats, constants: Any) -> int:
    """Returns the number of copies that have just reported a distribution."""
    (rows, observations, accounts, ended), terms = arrays, Terms(*constants)
    (evs, tiers), slots, days = terms.tiers_kwh.shape, len(terms.prices), len(terms.fines)
    state, seen = _state_of(rows, slots, days), seen_in(observations)
    net_kwh, leaving_kwh, plan = np.zeros(slots), np.zeros((tiers, slots)), np.zeros((3, slots))
    today = ScheduleProblem(net_kwh, terms.prices, leaving_kwh, terms.tier_values, terms.step_kwh)
    own_kwh, reports = terms.tiers_kwh[terms.bidder], 0
    for signed in copies:
        copy = np.uintp(signed)  # spares each index a check for counting from the end
        day = int(state.steps[copy])  # counted from 1
        state.steps[copy] += 1
        if day == 0:
            takes_part = read_report(actions[copy], state.report[copy])
            accounts[copy], ended[copy], reports = 0.0, not takes_part, reports + takes_part
        else:
            deadline = int(state.deadlines[copy, day - 1, terms.bidder])
            reported = read_departure(actions[copy, slots], deadline, slots)
            state.counts[copy, reported] += 1
            fine, window = 0.0, terms.windows[day - 1]
            for slot in range(slots):
                net_kwh[slot] = state.net_demand_kwh[copy, slot]
                if strays(state.counts[copy, slot], day, state.report[copy, slot], window):
                    fine = terms.fines[day - 1]
            for tier in range(tiers):
                for slot in range(slots):
                    leaving_kwh[tier, slot] = 0.0
                for ev in range(evs):
                    leaves = reported if ev == terms.bidder else state.deadlines[copy, day - 1, ev]
                    leaving_kwh[tier, int(leaves)] += terms.tiers_kwh[ev, tier]
            cost = schedule(today, terms.work, plan) + state.generator_cost[copy]
            taken_kwh, late = plan[TAKEN, reported], reported > deadline
            value = own_value(taken_kwh, reported, leaving_kwh, terms.tier_values, own_kwh)
            payment, expected_value = state.payment[copy], state.expected_value[copy]
            revenue, settlement, enjoyed, delay = daily_accounts(
                payment, expected_value, value, late, terms.late_cost, terms.settled
            )
            paid = revenue, fine + delay, payment, settlement, enjoyed, fine, delay, cost
            for account, amount in enumerate(paid):
                accounts[copy, account] = amount
            state.departures[copy, day - 1], state.fines[copy, day - 1] = reported, fine
            state.utilities[copy, day - 1], ended[copy] = revenue - (fine + delay), day == days

        coming = -1 if ended[copy] else state.deadlines[copy, day, terms.bidder]
        seen.reporting[copy], seen.season_done[copy] = 0.0, day / days
        seen.window[copy] = 1.0 if ended[copy] else min(terms.windows[day], 1.0)
        for slot in range(slots):
            probability, count = state.report[copy, slot], state.counts[copy, slot]
            seen.reported_probability[copy, slot] = probability
            seen.deadline[copy, slot] = slot == coming
            seen.frequency_gap[copy, slot] = count / day - probability if day else 0.0
    return reports

"""The bidder's season: a step to report a distribution, then a step a day to report a deadline."""

import numpy as np
from numba import njit

from evmarkets.envs.arrays import Flags, Floats, Indices, Observation
from evmarkets.envs.batched import Batch, Rules
from evmarkets.envs.splits import Split
from evmarkets.envs.storage.bidder_config import BidderScenario
from evmarkets.envs.storage.calendar import Calendar
from evmarkets.envs.storage.fleet import Fleet, drawn_deadline
from evmarkets.envs.storage.payments import own_share_kwh, strays, windows_and_fines
from evmarkets.envs.storage.reports import Answers, answers_for
from evmarkets.envs.storage.schedule import TAKEN, schedule, workspace
from evmarkets.envs.storage.system import KWH_PER_MWH

# A copy's state has these numbers, then these blocks with an entry per slot, then a record for each
# day. A record holds what the bidder reported, earned and was fined, and every EV's true deadline.
STEPS, PAYMENT, EXPECTED_VALUE, GENERATOR_COST, BLOCKS = range(5)
REPORT, COUNTS, NET_DEMAND, RECORDS = range(4)
REPORTED, UTILITY, FINE, DEADLINES = range(4)

NO_WEIGHT = -0.5  # an action at or below this gives a slot no probability
ON_TIME = 0.5  # an action within this of zero reports the true deadline
_NOW = ("reporting", "season_done", "window")
_PER_SLOT = ("true_probability", "reported_probability", "deadline", "frequency_gap")
_FIRST_BLOCK = len(_NOW)


class BidderRules(Rules[BidderScenario]):
    accounts = (
        *("revenue", "cost", "day_ahead_payment", "settlement", "energy_value"),
        *("fine", "missed_deadline_cost", "system_cost"),
    )

    def __init__(
        self, scenario: BidderScenario, split: Split = "training", answers: Answers | None = None
    ) -> None:
        # One dispatch and one payment serve a whole season, so it has the split's mean costs.
        calendar = Calendar(scenario)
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
        self.first_record = BLOCKS + RECORDS * scenario.slots
        self.state_size = self.first_record + scenario.season_days * DEADLINES + self.draws
        self._terms = (
            *(system.reserve_cost, self.fleet.capacities_kwh, self.windows, self.fines),
            *(system.step_kwh, system.ev_value, scenario.missed_deadline_cost),
            *(scenario.bidder, scenario.payments == "full"),
            workspace(scenario.slots, self.fleet.capacities_kwh.sum(), system.step_kwh),
        )
        if self.answers.ev.others.sampled:
            count = len(self.answers.ev.others.probabilities)
            self.caveats.append(
                f"Dispatch and payments rest on {count:,} samples of the other EVs' deadlines."
            )

    def start(self, batch: Batch, copies: Indices, chance: Floats, split: Split) -> None:
        fleet, bidder = self.fleet, self.scenario.bidder
        _start(batch.state, batch.observations, copies, chance, fleet.distributions, bidder)

    def advance(self, batch: Batch, copies: Indices, actions: Floats) -> None:
        if _advance(*batch, copies, actions, *self._terms):
            self._answer(batch, copies[(batch.state[copies, STEPS] == 1) & ~batch.ended[copies]])

    def _answer(self, batch: Batch, copies: Indices) -> None:
        """Fix the season's dispatch and payment for copies that have just reported."""
        state, slots, system = batch.state, self.scenario.slots, self.answers.system
        reports = state[copies, BLOCKS : BLOCKS + slots]
        prospect = self.answers.to(reports)
        payment, state[copies, EXPECTED_VALUE] = self.answers.ev.day_ahead(prospect, reports)
        state[copies, PAYMENT] = 0.0 if self.scenario.payments == "none" else payment
        bills = prospect.dispatch_kwh * system.generator_cost / KWH_PER_MWH
        state[copies, GENERATOR_COST] = bills.sum(axis=1)
        net_kwh = system.demand_kwh - prospect.dispatch_kwh
        state[copies, BLOCKS + NET_DEMAND * slots : self.first_record] = net_kwh


@njit(cache=True)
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
def read_departure(action: float, deadline: int, slots: int) -> int:
    """The earlier and the later slots each share one end of the range evenly."""
    beyond = (abs(action) - ON_TIME) / (1 - ON_TIME)
    if beyond <= 0:
        return deadline
    if action < 0:
        return deadline - int(np.ceil(beyond * deadline))
    return deadline + int(np.ceil(beyond * (slots - 1 - deadline)))


@njit(cache=True)
def daily_accounts(
    payment: float, expected_value: float, value: float, late: bool, late_cost: float, settled: bool
) -> tuple[float, float, float, float]:
    """(2), (16) and (17) but for the fine: revenue, settlement, energy value, and cost of delay."""
    settlement = expected_value - value if settled else 0.0
    enjoyed = 0.0 if late else value
    return payment + settlement + enjoyed, settlement, enjoyed, late_cost if late else 0.0


@njit(cache=True)
def _start(
    state: Floats,
    observations: Observation,
    copies: Indices,
    chance: Floats,
    distributions: Floats,
    bidder: int,
) -> None:
    evs, slots = distributions.shape
    for index, copy in enumerate(copies):
        state[copy], observations[copy] = 0.0, 0.0
        for ev in range(evs):
            distribution = distributions[ev]
            for day in range(chance.shape[1] // evs):
                record = BLOCKS + RECORDS * slots + day * (DEADLINES + evs)
                deadline = drawn_deadline(distribution, chance[index, day * evs + ev])
                state[copy, record + DEADLINES + ev] = deadline
        observations[copy, 0] = observations[copy, 2] = 1.0
        for slot in range(slots):
            observations[copy, _FIRST_BLOCK + slot] = distributions[bidder, slot]


@njit(cache=True)
def _advance(
    state: Floats,
    observations: Observation,
    accounts: Floats,
    ended: Flags,
    copies: Indices,
    actions: Floats,
    prices: Floats,
    capacities_kwh: Floats,
    windows: Floats,
    fines: Floats,
    step_kwh: float,
    ev_value: float,
    late_cost: float,
    bidder: int,
    settled: bool,
    work: Floats,
) -> int:
    """Returns the number of copies that have just reported a distribution."""
    slots, evs, reports = len(prices), len(capacities_kwh), 0
    leaving_kwh, net_kwh, plan = np.zeros(slots), np.zeros(slots), np.zeros((3, slots))
    counts, width = BLOCKS + COUNTS * slots, DEADLINES + evs
    for copy in copies:
        own, day = state[copy], int(state[copy, STEPS])
        own[STEPS] += 1
        record = BLOCKS + RECORDS * slots + (day - 1) * width
        if day == 0:
            takes_part = read_report(actions[copy], own[BLOCKS:counts])
            accounts[copy], ended[copy], reports = 0.0, not takes_part, reports + takes_part
        else:
            deadline = int(own[record + DEADLINES + bidder])
            reported = read_departure(actions[copy, slots], deadline, slots)
            own[counts + reported] += 1
            fine = 0.0
            for slot in range(slots):
                leaving_kwh[slot], net_kwh[slot] = 0.0, own[BLOCKS + NET_DEMAND * slots + slot]
                if strays(own[counts + slot], day, own[BLOCKS + slot], windows[day - 1]):
                    fine = fines[day - 1]
            for ev in range(evs):
                slot = reported if ev == bidder else int(own[record + DEADLINES + ev])
                leaving_kwh[slot] += capacities_kwh[ev]
            cost = schedule(net_kwh, prices, leaving_kwh, step_kwh, ev_value, work, plan)
            kwh = own_share_kwh(
                plan[TAKEN, reported], capacities_kwh[bidder], leaving_kwh[reported]
            )
            value, late = ev_value * kwh / KWH_PER_MWH, reported > deadline
            revenue, settlement, enjoyed, delay = daily_accounts(
                own[PAYMENT], own[EXPECTED_VALUE], value, late, late_cost, settled
            )
            cost += own[GENERATOR_COST]
            paid = revenue, fine + delay, own[PAYMENT], settlement, enjoyed, fine, delay, cost
            for account, amount in enumerate(paid):
                accounts[copy, account] = amount
            own[record + REPORTED], own[record + FINE] = reported, fine
            own[record + UTILITY], ended[copy] = revenue - (fine + delay), day == len(fines)

        seen, over = observations[copy], ended[copy]
        coming = -1 if over else own[record + width + DEADLINES + bidder]
        seen[0], seen[1], seen[2] = 0.0, day / len(fines), 1.0 if over else min(windows[day], 1.0)
        for slot in range(slots):
            entry, probability = _FIRST_BLOCK + slots + slot, own[BLOCKS + slot]
            seen[entry], seen[entry + slots] = probability, slot == coming
            seen[entry + 2 * slots] = own[counts + slot] / day - probability if day else 0.0
    return reports

"""Section IV-A: the day at 10% penetration, with Table I and Figures 2 and 3."""

from collections.abc import Iterator

import numpy as np

from evmarkets.baselines.papers.bidding.figures import figures
from evmarkets.baselines.papers.bidding.optimum import TIMING, Optimum, printed, quantities
from evmarkets.baselines.papers.bidding.responses import responses
from evmarkets.baselines.papers.claims import Cause, Claim, Findings, Setup, self_check, statement
from evmarkets.envs.bidding.auction import SOLD_MW
from evmarkets.envs.core.arrays import Floats

TABLE_I_BUSES = (2, 4, 19, 29)
TABLE_I = {
    "mean offer, ¢/kWh": "21.6 28.6 26.6 32.7",
    "mean bid, $/MWh": "24.4 23.2 23.8 21.7",
    "charged at stations, MWh": "37.2 24.1 30.1 7.6",
    "charged at home, MWh": "31.6 0 0 0",
}
# The paper counts hours from 1.
MORNING, NOON, EVENING = range(6, 10), range(10, 14), range(16, 21)
IDLE_BIDS = (
    "A segment that buys nothing may bid anything in its range, and we give it the middle. How "
    "many segments buy depends on how a bus's sales are spread over hours and stations."
)
IDLE_OFFERS = (
    "An offer that sells nothing does not affect the profit, so (7) leaves it open. Ours stay as "
    "near the price that a fleet pays as their ranges allow."
)
INFERRED = ", from which station_limit_mw is inferred"
OURS: Cause = "our-assumption"


def base_case(setup: Setup) -> Findings:
    day = Optimum(setup)
    parts = _totals(day), _table(day), _offers(day), responses(day, setup), _timing(day)
    return Findings([claim for part in parts for claim in part], figures(day))


def _totals(day: Optimum) -> Iterator[Claim]:
    ours, profits = quantities(day), day.against("55621")
    for name, published, reason in (
        ("revenue, $", "60596", profits),
        ("cost, $", "4974", TIMING),
        ("profit, $", "55621", profits),
    ):
        yield printed(f"Section IV-A, the stations' {name}", published, ours[name], reason)
    bill, without = day.accounts["owners_bill"], day.without_accounts["owners_bill"]
    yield printed("Section IV-A, the owners' bill with stations, $", "81697", bill, profits)
    yield printed(
        "Section IV-A, the owners' bill without stations, $",
        "88030",
        without,
        "Ours is the minimum of (3) on the authors' data, and no plan of the stations enters it. "
        "We have not found the cause.",
    )
    yield statement(
        "Section IV-A, who gains",
        "Stations make a profit, and owners pay less than without them",
        f"profit ${day.solved.value:z,.0f}, owners save ${without - bill:z,.0f}",
        min(day.solved.value, without - bill) >= 1,
        rule="both are at least $1",
    )


def _table(day: Optimum) -> Iterator[Claim]:
    outcome, offers, bids = day.outcome, day.offers.mean(axis=(0, 2)), day.bids.mean(axis=(0, 2))
    ours: tuple[tuple[Floats, str, Cause], ...] = (
        (offers / 10, IDLE_OFFERS, OURS),
        (bids, IDLE_BIDS, OURS),
        (outcome.station_mw.sum(axis=(0, 2)), "", "unexplained"),
        (outcome.home_mw.sum(axis=0), "", "unexplained"),
    )
    for (row, cells), (values, reason, cause) in zip(TABLE_I.items(), ours, strict=True):
        by_bus = dict(zip(day.env.fleet_buses, values, strict=True))
        for bus, cell in zip(TABLE_I_BUSES, cells.split(), strict=True):
            why = reason if bus in by_bus else "This bus has no fleet."
            inferred = (bus, row) == (2, "charged at stations, MWh")
            name = f"Table I, bus {bus}: {row}" + inferred * INFERRED
            claim = printed(name, cell, by_bus.get(bus, np.nan), why, cause)
            yield self_check(claim) if inferred else claim
    yield _correlation(
        "Table I, offers and bids across buses",
        "Where stations offer lower prices, they bid higher",
        offers,
        bids,
        -1,
        IDLE_OFFERS,
    )


def _offers(day: Optimum) -> Iterator[Claim]:
    offers, sold_mw = day.offers.mean(axis=(1, 2)), day.outcome.station_mw.sum(axis=(1, 2))
    highest = offers.max() / 10
    yield printed("Figure 2a, the highest mean offer, ¢/kWh", "45.3", highest, IDLE_OFFERS, OURS)
    highest_paid = float(np.fmax.reduce(day.outcome.per_mwh_sold(day.outcome.revenue)))
    yield printed("Figure 2a, the highest price paid, ¢/kWh", "22.5", highest_paid / 10, TIMING)
    yield _correlation(
        "Figure 2a, offers and charging across hours",
        "Fleets charge less when offers are high",
        offers,
        sold_mw,
        -1,
        IDLE_OFFERS,
    )
    follow_sales = _correlation(
        "Figure 2b, bids and charging across hours",
        "Stations bid higher when they sell more",
        day.bids.mean(axis=(1, 2)),
        sold_mw,
        1,
        IDLE_BIDS,
    )
    yield self_check(follow_sales)  # implied bids are worked out from the sales
    outcome = day.outcome
    tied = (day.offers == day.env.day.tariff[:, None, None]) & (day.on_sale_mw(outcome) > SOLD_MW)
    tied = (tied.any(axis=2) & (outcome.fleet_mw > SOLD_MW))[MORNING]
    chose_stations = (outcome.station_mw.sum(axis=2) > SOLD_MW)[MORNING][tied]
    ties = statement(
        "Figure 2c and d, hours 7 to 10",
        "Offers equal the tariff, and fleets still choose the stations",
        f"They do in {chose_stations.sum()} of {tied.sum()} such hours of a fleet"
        if tied.any()
        else "no value",
        bool(chose_stations.all()) if tied.any() else None,
        rule="in every such hour",
        reason="The tie does not arise under this plan.",
    )
    yield self_check(ties)  # our rule for ties assumes what the paper observes
    by_station = day.offers.mean(axis=(0, 1))
    profits = (outcome.revenue - outcome.cost).sum(axis=(0, 1))
    dearer = by_station[:, None] > by_station
    yield statement(
        "Figure 2c and d, the stations' profits",
        "A station with higher offers earns no more",
        ", ".join(
            f"${p:z,.0f} at {o / 10:.1f} ¢" for p, o in zip(profits, by_station, strict=True)
        ),
        bool((profits[:, None] <= profits + 1)[dearer].all()) if dearer.any() else None,
        rule="for every pair of stations, to $1",
    )


def _timing(day: Optimum) -> Iterator[Claim]:
    env, lmp, fleet_mw = day.env, day.outcome.cleared.lmp, day.outcome.fleet_mw
    for bus in sorted({24, 29}.intersection(env.fleet_buses)):
        prices = lmp[:, env.buses.index(bus)]
        yield _extreme(f"Figure 3a, LMP at bus {bus}", "highest", prices, EVENING)
        evening_mw = fleet_mw[EVENING, env.fleet_buses.index(bus)]
        dearest = prices[EVENING].max(where=evening_mw > SOLD_MW, initial=0)
        yield printed(
            f"Figure 3b, charging at bus {bus} in hours 17 to 21, MWh",
            "0",
            evening_mw.sum(),
            "Our plan charges there only while the LMP is at most "
            f"{dearest:.1f}, and the day's highest is {prices.max():.1f}.",
        )
    yield _extreme(
        "Figure 3a, mean LMP at the fleets",
        "lowest",
        lmp[:, env.network.fleet_bus].mean(axis=1),
        NOON,
    )
    yield _extreme("Figure 3b, all fleets' charging", "highest", fleet_mw.sum(axis=1), NOON)


def _extreme(claim: str, end: str, hourly: Floats, hours: range) -> Claim:
    signed = hourly if end == "highest" else -hourly
    peak = int(signed.argmax())
    return statement(
        claim,
        f"It is {end} in hours {hours.start + 1} to {hours.stop}",
        f"{hourly[peak]:z.1f} in hour {peak + 1}",
        bool(signed[hours].max() >= signed.max() - 1e-6) if np.ptp(hourly) > 1e-6 else None,
        rule=f"the day's {end} value is reached in those hours",
        reason=TIMING,
    )


def _correlation(
    claim: str, published: str, first: Floats, second: Floats, sign: int, reason: str
) -> Claim:
    rule = f"a {'positive' if sign > 0 else 'negative'} correlation"
    if not (np.ptp(first) > 1e-6 and np.ptp(second) > 1e-6):
        return statement(claim, published, "no variation", None, rule=rule, reason=reason)
    found = float(np.corrcoef(first, second)[0, 1])
    holds = sign * found > 0
    return statement(claim, published, f"{found:.2f}", holds, rule=rule, reason=reason, cause=OURS)

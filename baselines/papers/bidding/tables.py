"""Tables II and III, cell by cell, and what the text concludes from them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from evmarkets.baselines.papers.bidding.optimum import (
    TIMING,
    Optimum,
    papers_scenario,
    printed,
    quantities,
    ratio,
)
from evmarkets.baselines.papers.claims import Cause, Claim, Findings, Setup, self_check, statement

PENETRATIONS_PERCENT = (10, 15, 20, 25)
TABLE_II = {
    "revenue, $": "60.6k 93.1k 132.6k 171.4k",
    "cost, $": "4.9k 8.3k 14.4k 94.68k",
    "profit, $": "55.6k 84.8k 118.2k 76.7k",
    "profit margin over cost, %": "1135 1022 821 81",
    "retail price, ¢/kWh": "20.6 20.6 20.7 20.3",
    "purchase price, $/MWh": "16.7 18.4 22.5 122.2",
    "highest LMP, $/MWh": "39.3 138.8 140.23 13219.0",
    "lowest LMP, $/MWh": "0 0 0 -183.9",
}
SOLAR_MW = (0, 160, 320)
TABLE_III = {
    "revenue, $": "59.5k 60.6k 60.0k",
    "cost, $": "5.71k 4.9k 3.36k",
    "profit, $": "53.7k 55.6k 56.7k",
    "profit margin over cost, %": "940 1135 1688",
    "retail price, ¢/kWh": "20.6 20.7 20.6",
    "purchase price, $/MWh": "19.8 16.7 11.5",
    "solar used, MWh": "0 1113.8 1518.1",
    "solar curtailed, %": "0 0.4 32.1",
    "highest LMP, $/MWh": "38.7 39.3 38.8",
    "lowest LMP, $/MWh": "12.3 0 0",
}
GUESS = (
    "The paper does not say how the limit (3f) grows with the fleets. We scale it with the "
    "penetration, which is a guess."
)
BURST = (
    "At 25% the published plan pays $122/MWh. Ours avoids such prices, and we have not found what "
    "keeps the paper's stations from doing so. We cap LMPs at the value of lost load."
)
_FROM_SALES = ("revenue, $", "profit, $", "retail price, ¢/kWh")


def penetration(setup: Setup) -> Findings:
    # The scenario's fleets stand for 10%. A share p of all demand is p / (1 − p) of the rest.
    base = papers_scenario(setup)
    days = [
        Optimum(
            setup,
            evs_per_mwh=base.evs_per_mwh * 9 * p / (100 - p),
            station_limit_mw=base.station_limit_mw * p / 10,
        )
        for p in PENETRATIONS_PERCENT
    ]
    profit, paid = _row(days, "profit, $"), _row(days, "purchase price, $/MWh")
    highest = _row(days, "highest LMP, $/MWh")
    trends = [
        _trend(
            "Table II, profit",
            "More EVs need not bring more profit",
            profit,
            bool((np.diff(profit) < 0).any()),
            "it falls at some step",
            BURST,
        ),
        replace(_steady_retail_price("Table II", days), reason=GUESS, cause="our-assumption"),
        _steady(
            "Table II, revenue per MWh that the fleets need",
            "Revenue grows in proportion to the fleets",
            [ratio(day.accounts["revenue"], day.need_mwh) for day in days],
            0.10,
        ),
        _monotone(
            "Table II, purchase price", "It rises with the fleets, so cost outgrows revenue", paid
        ),
        _trend(
            "Table II, highest LMP",
            "It bursts as the fleets grow",
            highest,
            highest[-1] >= 10 * highest[0],
            "it grows at least tenfold",
            BURST,
        ),
    ]
    columns = [f"{percent}% penetration" for percent in PENETRATIONS_PERCENT]
    guess: tuple[str, Cause] = GUESS, "our-assumption"
    reasons = [None, guess, guess, (f"{BURST} {GUESS}", "unexplained")]
    return Findings([*_cells("Table II", TABLE_II, columns, days, reasons), *trends])


def solar(setup: Setup) -> Findings:
    plant_mw = papers_scenario(setup).pv_mw  # the middle column's
    days = [Optimum(setup, pv_mw=plant_mw * mw / SOLAR_MW[1]) for mw in SOLAR_MW]
    profit, paid = _row(days, "profit, $"), _row(days, "purchase price, $/MWh")
    trends = [
        _monotone("Table III, profit", "More solar brings more profit", profit),
        _monotone("Table III, purchase price", "More solar lowers it", paid, rises=False),
        printed(
            "Section IV-C, fall of the purchase price from no solar to 320 MW, %",
            "42",
            100 * (1 - ratio(paid[-1], paid[0])),
            TIMING,
        ),
        # Solar enters neither the fleets' problem nor, at these margins, the choice of an offer.
        self_check(_steady_retail_price("Table III", days)),
    ]
    columns = [f"{mw} MW of solar" for mw in SOLAR_MW]
    return Findings([*_cells("Table III", TABLE_III, columns, days, [None] * 3), *trends])


def _cells(
    name: str,
    table: Mapping[str, str],
    columns: Sequence[str],
    days: Sequence[Optimum],
    reasons: Sequence[tuple[str, Cause] | None],
) -> Iterator[Claim]:
    """`reasons` holds what sets a whole column apart, if anything does."""
    for at, (column, day) in enumerate(zip(columns, days, strict=True)):
        profits = day.against(table["profit, $"].split()[at])
        for row, cells in table.items():
            reason, cause = reasons[at] or (TIMING * (row not in _FROM_SALES), "unexplained")
            reason = f"{reason} {profits}".strip() if row in _FROM_SALES else reason
            cell = cells.split()[at]
            yield printed(f"{name}, {column}: {row}", cell, quantities(day)[row], reason, cause)


def _row(days: Sequence[Optimum], name: str) -> list[float]:
    return [quantities(day)[name] for day in days]


def _trend(
    claim: str, published: str, row: Sequence[float], holds: bool, rule: str, reason: str = ""
) -> Claim:
    if np.isnan(row).any():
        return statement(claim, published, "no value", None, rule=rule, reason="Nothing is sold.")
    computed = ", ".join(f"{value:z,.2f}" for value in row)
    return statement(claim, published, computed, holds, rule=rule, reason=reason)


def _monotone(claim: str, published: str, row: Sequence[float], rises: bool = True) -> Claim:
    holds = bool((np.sign(np.diff(row)) == (1 if rises else -1)).all())
    return _trend(claim, published, row, holds, f"it {'rises' if rises else 'falls'} at every step")


def _steady_retail_price(table: str, days: Sequence[Optimum]) -> Claim:
    row = _row(days, "retail price, ¢/kWh")
    return _steady(f"{table}, retail price", "It stays about the same", row, 0.02)


def _steady(claim: str, published: str, row: Sequence[float], share: float) -> Claim:
    holds = bool(np.ptp(row) <= share * abs(np.mean(row)))
    return _trend(claim, published, row, holds, f"a range of at most {share:.0%}")

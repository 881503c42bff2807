"""The proved plans that ship: for the `paper` day, and for `known-drivers`' evaluation days."""

import hashlib
import tomllib
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from evmarkets.baselines.reservation.proof import TOLERANCE, Proof
from evmarkets.baselines.reservation.search import Plan, plan_of
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.prices import Prices, PriceSteps

PATH = Path(__file__).with_name("paper.toml")
COMMAND = "python -m evmarkets.baselines.reservation.remake"
FORMAT_VERSION = 1
DAYS_PATH = Path(__file__).with_name("known-drivers.toml")
DAYS_FORMAT_VERSION = 1
MARKET_VERSION = 0  # raise it with the environment's version
_KEY_DIGITS = 20  # of a fingerprint, as the key of one day among many


def fingerprint(day: ReservationDay, price_steps: PriceSteps) -> str:
    """A hash of the numbers that a proof depends on, and not of the keys that gave them."""
    digest, fees = hashlib.sha256(), (price_steps.fee_step, price_steps.fee_steps)
    for part in _leaves((MARKET_VERSION, day, price_steps.tariffs, fees)):
        # Rounded, as the last bit of a sine or a logarithm differs between machines.
        digest.update(repr((np.round(np.asarray(part, dtype=float), 8) + 0.0).tolist()).encode())
    return digest.hexdigest()


def load(day: ReservationDay, price_steps: PriceSteps) -> Proof | None:
    """The stored proof, if it is for this very day and its plan still earns what it says."""
    record = _read(PATH)
    if (
        record.get("format_version") != FORMAT_VERSION
        or record["drivers"] != len(day.slot)
        or record["fingerprint"] != fingerprint(day, price_steps)
    ):
        return None
    plan = plan_of(day, Prices(record["tariff_per_kwh"], np.array(record["fees"])))
    if abs(plan.profit - record["profit"]) > TOLERANCE:
        return None
    return Proof(plan, np.array([bound for _, bound in record["bounds"]]))


def save(day: ReservationDay, price_steps: PriceSteps, proof: Proof) -> None:
    prices = proof.plan.prices
    bounds = zip(price_steps.tariffs.round(12).tolist(), proof.bounds.tolist(), strict=True)
    lines = [
        "# The best prices for the day of the `paper` scenario. A fee of inf closes its slot.",
        f"format_version = {FORMAT_VERSION}",
        f'command = "{COMMAND}"',
        f'fingerprint = "{fingerprint(day, price_steps)}"',
        f"drivers = {len(day.slot)}",
        f"tariff_per_kwh = {prices.tariff_per_kwh!r}",
        f"fees = {prices.fees.tolist()}",
        f"profit = {proof.plan.profit!r}",
        "# Each tariff, and a proven limit on its profit, tightened only down to the plan's.",
        "bounds = [",
        *(f"    {list(pair)}," for pair in bounds),
        "]\n",
    ]
    _write(PATH, lines)


def load_plan(day: ReservationDay, price_steps: PriceSteps) -> Plan | None:
    """The optimum of this very day, if it is among the many and still earns what it says."""
    record = _read(DAYS_PATH)
    if record.get("format_version") != DAYS_FORMAT_VERSION:
        return None
    if not (row := record["days"].get(fingerprint(day, price_steps)[:_KEY_DIGITS])):
        return None
    profit, tariff_per_kwh, *fees = row
    plan = plan_of(day, Prices(tariff_per_kwh, price_steps.nearest(np.array(fees))))
    return plan if abs(plan.profit - profit) <= TOLERANCE else None


def save_plans(price_steps: PriceSteps, plans: Iterable[tuple[ReservationDay, Plan]]) -> None:
    lines = [
        "# The proved optimum of each evaluation day of `known-drivers`, in the seeds' order.",
        f"format_version = {DAYS_FORMAT_VERSION}",
        f'command = "{COMMAND} known-drivers"',
        "",
        "# A day's fingerprint = [profit, tariff, fees...]. A fee of inf closes its slot.",
        "[days]",
    ]
    for day, (profit, (tariff_per_kwh, fees)) in plans:
        row = [round(profit, 8), tariff_per_kwh, *fees.round(12).tolist()]
        lines.append(f"{fingerprint(day, price_steps)[:_KEY_DIGITS]} = {row}")
    _write(DAYS_PATH, [*lines, ""])


def _write(path: Path, lines: list[str]) -> None:
    partial = path.with_suffix(".partial")
    partial.write_text("\n".join(lines), "utf-8")
    partial.replace(path)
    _read.cache_clear()


@cache
def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text("utf-8")) if path.exists() else {}


def _leaves(parts: tuple[Any, ...]) -> Iterator[Any]:
    for part in parts:
        yield from _leaves(part) if isinstance(part, tuple) else [part]

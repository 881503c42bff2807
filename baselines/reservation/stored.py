"""The plan and proof that ship for the `paper` day."""

import hashlib
import tomllib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from evmarkets.baselines.reservation.proof import TOLERANCE, Proof
from evmarkets.baselines.reservation.search import plan_of
from evmarkets.envs.reservation.day import ReservationDay
from evmarkets.envs.reservation.prices import Prices, PriceSteps

PATH = Path(__file__).with_name("paper.toml")
COMMAND = "python -m evmarkets.baselines.reservation.remake"
FORMAT_VERSION = 1
MARKET_VERSION = 0  # raise it with the environment's version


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
    partial = PATH.with_suffix(".partial")
    partial.write_text("\n".join(lines), "utf-8")
    partial.replace(PATH)
    _read.cache_clear()


@cache
def _read(path: Path) -> dict[str, Any]:
    return tomllib.loads(path.read_text("utf-8")) if path.exists() else {}


def _leaves(parts: tuple[Any, ...]) -> Iterator[Any]:
    for part in parts:
        yield from _leaves(part) if isinstance(part, tuple) else [part]

"""The unit of a column of power or energy."""

import re

from evmarkets.envs.data.readers.tables.patterns import UNNAMED
from evmarkets.envs.data.readers.tables.table import Table

KW = {"W": 0.001, "kW": 1.0, "MW": 1000.0, "GW": 1e6}
KWH = {f"{unit}h": factor for unit, factor in KW.items()}

# "kwhTotal" counts, but not "W/m2", "EUR/kWh", "WhPerMile", "kWp" or the W in "WS10m".
_UNIT = re.compile(
    r"(?<![/a-z])(?<!per.)([kmg]?wh?)(?![a-z0-9])(?! ?(/|per|_per) ?_?(?!kwp))(?![ _.]?m.?[2²])"
    r"|(?<!/)(?<!per)(?<!per.)(kwh)(?! ?/|.?per|.?price|.?cost)",
    re.I,
)


def unit_in(text: str) -> str | None:
    """The one unit of power or energy that a header names."""
    if re.search(r"(?<![A-Za-z])mWh?\b", text):  # Milliwatts, or a slip for megawatts.
        return None
    text = re.sub(r"(?<=[a-z]{2})(?=[KM]?Wh?$|kWh?$)", " ", text)
    text = re.sub(r"(?i)(?<![a-z])([kmg])[ _.-](wh?)(?![a-z])", r"\1\2", text)  # "Energy K Wh"
    found = {(match[1] or match[3]).lower() for match in _UNIT.finditer(text)}
    units = [unit for unit in KW | KWH if unit.lower() in found]
    return units[0] if len(units) == 1 else None


def stated_unit(
    table: Table, column: str, chosen: str | None, units: dict[str, float]
) -> str | None:
    """One of `units`: as `chosen`, or from the header, its legend or a column of units."""
    if chosen:
        unit = next((unit for unit in units if unit.lower() == chosen.strip().lower()), None)
        if not unit:
            raise table.error(f"Unknown unit {chosen!r}. Choose from: {', '.join(units)}.")
        return unit
    names = [
        name
        for name, cells in table.samples.items()
        if name.lower() == "unit" or (UNNAMED.match(name) and cells and set(cells) <= set(units))
    ]
    table.ledger.consulted.update(names)
    labels = [" ".join(table.samples[name]) for name in names]
    if any(" " in text and not unit_in(text) for text in labels):
        raise table.error(
            f"The rows differ in their unit: {labels[0]}. Pass the reader option where."
        )
    unit = next(filter(None, map(unit_in, [column, table.legend(column), *labels])), None)
    if unit and unit not in units:
        raise table.error(
            f"{column!r} is in {unit}, which is none of {', '.join(units)}. "
            "Pass the reader option value_column, or unit if the header is wrong."
        )
    return unit

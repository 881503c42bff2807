"""From a charging log to its valid sessions. docs/files.md is the manual."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from evmarkets.envs.arrays import Floats
from evmarkets.envs.data.load import once, read_table
from evmarkets.envs.data.logcolumns import LogColumns, find_log_columns
from evmarkets.envs.data.logtimes import read_stays
from evmarkets.envs.data.options import ChargingOptions
from evmarkets.envs.data.quantities import KWH, stated_unit
from evmarkets.envs.data.reshape import with_dates
from evmarkets.envs.data.table import Table, listed

NO_TIME = "time missing or unreadable"
NO_STAY = "departure not after arrival"
NO_ENERGY = "energy missing or <= 0"
# The median session of any real log lies between these, which are less than 1,000 times apart.
_USUAL_KWH = (0.5, 400)
_LONG_STAY_HOURS = 30 * 24


@dataclass(frozen=True, eq=False)
class Charging:
    """The valid sessions of a log, sorted by arrival, and how the file was understood."""

    arrival: NDArray[np.datetime64]
    """On the local clock, in seconds."""
    stay_hours: Floats
    energy_kwh: Floats
    rows: int
    """Data rows, after the option `where`."""
    invalid: Mapping[str, int]
    """The rows left out, by the first reason that applies."""
    timezone: str
    notes: tuple[str, ...]
    """What the reader inferred or doubts, in sentences that the user must see."""
    arrival_columns: tuple[str, ...]
    departure_columns: tuple[str, ...]
    energy_column: str
    file_unit: str


def read_charging(path: str | Path, options: ChargingOptions | None = None) -> Charging:
    """Read a charging log, once per process while it stays unchanged. Raises `InputError`."""
    return once(_read, Path(path), options or ChargingOptions.checked({}))


def _read(path: Path, options: ChargingOptions) -> Charging:
    found: list[LogColumns] = []

    def needed(sample: Table) -> set[str]:
        found.append(find_log_columns(with_dates(sample, options.decimal), options))
        return {*found[0].names, "unit"}

    table = with_dates(read_table(path, options.where, needed), options.decimal)
    columns = found[0]
    energy = table.numbers(columns.energy, options.decimal, strict=False)
    arrival, stay_hours, zone_name = read_stays(table, columns, options)
    faults = {NO_TIME: stay_hours.isna(), NO_STAY: stay_hours <= 0, NO_ENERGY: ~(energy > 0)}
    valid, invalid, examples = pd.Series(True, energy.index), {}, []
    for reason, faulty in faults.items():
        if count := int((valid & faulty).sum()):
            invalid[reason] = count
            examples.append(
                f"{reason} ({count:,}, first on {table.place((valid & faulty).idxmax())})"
            )
        valid &= ~faulty
    if not valid.any():
        first = listed(table.cells[sorted(columns.names)].iloc[0])
        raise table.error(
            f"No row is a valid session: {'; '.join(examples)}. The first has {first}."
        )
    if invalid:
        table.note(f"Rows left out: {'; '.join(examples)}.")

    unit = _find_unit(table, columns.energy, options.unit, energy[valid].median())
    sessions = pd.DataFrame({"arrival": arrival, "stay": stay_hours, "kwh": energy * KWH[unit]})
    sessions = sessions[valid]
    _note_doubts(table, sessions)
    # Ties are sorted too, so that the order of the rows changes nothing.
    arrays = [
        sessions["arrival"].to_numpy("datetime64[s]"),
        *sessions[["stay", "kwh"]].to_numpy().T,
    ]
    order = np.lexsort(arrays[::-1])
    arrays = [array[order] for array in arrays]
    for array in arrays:
        array.flags.writeable = False
    return Charging(
        arrival=arrays[0],
        stay_hours=arrays[1],
        energy_kwh=arrays[2],
        rows=len(valid),
        invalid=invalid,
        timezone=zone_name,
        notes=tuple(table.notes),
        arrival_columns=columns.arrival,
        departure_columns=(columns.stay,) if columns.stay else columns.departure,
        energy_column=columns.energy,
        file_unit=unit,
    )


def _find_unit(table: Table, column: str, chosen: str | None, median: float) -> str:
    low, high = _USUAL_KWH
    fitting = [unit for unit in ("kWh", "Wh") if low <= median * KWH[unit] <= high]
    if unit := stated_unit(table, column, chosen, KWH):
        if not low <= median * KWH[unit] <= high:
            table.note(
                f"The median session takes {median * KWH[unit]:,.3g} kWh. "
                "Check the reader options unit and decimal."
            )
        return unit
    if not fitting:
        raise table.error(
            f"{column!r} states no unit. Pass the reader option unit with one of: {listed(KWH)}."
        )
    table.note(
        f"{column!r} states no unit. Its median of {median:,.4g} fits only {fitting[0]}, so it is "
        "read as that. The reader option unit overrides this."
    )
    return fitting[0]


def _note_doubts(table: Table, sessions: pd.DataFrame) -> None:
    doubts = {
        "repeat the arrival, stay and energy of an earlier row": sessions.duplicated(),
        f"last more than {_LONG_STAY_HOURS // 24} days": sessions["stay"] > _LONG_STAY_HOURS,
    }
    for doubt, rows in doubts.items():
        if rows.any():
            first = table.place(rows.idxmax())
            table.note(f"Sessions that {doubt} are kept ({rows.sum():,}, first on {first}).")

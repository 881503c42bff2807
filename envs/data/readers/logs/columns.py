"""Finds the columns of a charging log: arrival, departure or length of stay, and energy."""

import re
from dataclasses import dataclass

from evmarkets.envs.data.readers.options import ChargingOptions
from evmarkets.envs.data.readers.quantities import KW, KWH, unit_in
from evmarkets.envs.data.readers.tables.patterns import NUMBER_LIKE, TIME, TIME_OF_DAY, phrase
from evmarkets.envs.data.readers.tables.table import Table, listed
from evmarkets.envs.data.readers.timestamps.columns import has_clock
from evmarkets.envs.data.readers.timestamps.zones import zone_columns, zone_mentioned

# For each role, the words for the car's stay come before those that may mean its charging.
_ARRIVAL = (
    r"^(?!.*(end|stop))(.*(arriv|(?<!dis)connect(?!or)|plug(ged)? ?in|ankunft))",
    r"start|begin|d.but|d.marr|inicio|\b(from|von)\b",
    "creat",
)
_DEPARTURE = (
    r"depart|disconnect|plug(ged)? ?out|unplug|abfahrt",
    r"\bend|end(ed|time|date)?\b|stop|finish|\b(fin|to|bis)\b",
)
_STAY = (r"(connect|park|plug|total|session|stay|dwell).*(time|dur|hour)", r"duration|dauer|\bstay")
_ENERGY = re.compile(r"energ|consum|verbrauch|volume")
_NOT_ACTUAL = re.compile(
    r"request|estimat|expect|planned|done|modif|max|capacity|batter|cost|price|fee|saving|idle"
)
_READING = re.compile(r"\b(start|stop|end|initial|final|reading|register)\b|meter(start|stop|end)")
_DAYS_AND_TIME = re.compile(r"\d+ days?,? \d")


@dataclass(frozen=True)
class LogColumns:
    """A time is one column, or one of dates and one of times of day."""

    arrival: tuple[str, ...]
    departure: tuple[str, ...]
    stay: str | None
    """Lengths of stay, in a log that has no departures."""
    energy: str
    zones: tuple[str, ...]
    """The columns that name the zone of the arrival and of the departure, if any."""

    @property
    def names(self) -> set[str]:
        """All of them."""
        return {*self.arrival, *self.departure, self.stay or self.energy, self.energy, *self.zones}


def find_log_columns(table: Table, options: ChargingOptions) -> LogColumns:
    """Choose by the headers among the columns whose cells fit. The options come first."""
    times = _times(table)
    arrival = _choose(table, times, options.time_column, _ARRIVAL, "arrivals", "time_column")
    times = [time for time in times if time != arrival]
    lengths = [name for name in table.matching(NUMBER_LIKE) if name not in table.matching(TIME)]
    lengths += table.matching(_DAYS_AND_TIME)
    stay, departure = None, tuple[str, ...]()
    if options.departure_column:
        chosen = table.column(options.departure_column)
        stay = chosen if chosen in lengths and not any(chosen in time for time in times) else None
    elif not _named(times, _DEPARTURE) and (stays := _named([(n,) for n in lengths], _STAY)):
        stay = table.only([name for (name,) in stays], "lengths of stay", "departure_column")
    if not stay:
        option = options.departure_column
        # A log may give each time twice, in UTC and on the local clock.
        alike = [time for time in times if zone_mentioned(time[-1]) == zone_mentioned(arrival[-1])]
        if not option and len(_named(times, _DEPARTURE)) > len(_named(alike, _DEPARTURE)) == 1:
            times = alike
        if not times and not option:
            raise table.error(
                "No column holds departures with a date and a time of day. Pass the reader option "
                "departure_column if one holds the lengths of stay. The columns are "
                f"{listed(table.names)}.",
                departure_column=next(iter(lengths), None),
            )
        departure = _choose(table, times, option, _DEPARTURE, "departures", "departure_column")

    zones = zone_columns(table)
    of_departure = [name for (name,) in _named([(name,) for name in zones], _DEPARTURE)]
    of_arrival = [name for name in zones if name not in of_departure] or zones
    pair = (of_arrival[0], (of_departure or of_arrival)[0]) if zones else ()
    return LogColumns(arrival, departure, stay, _energy(table, options, lengths), pair)


def _role(name: str) -> tuple[bool, ...]:
    return tuple(bool(_named([(name,)], patterns)) for patterns in (_ARRIVAL, _DEPARTURE))


def _times(table: Table) -> list[tuple[str, ...]]:
    """Every column of stamps, and every column of times of day with its column of dates."""
    dated, names = table.matching(TIME), table.names
    days = [name for name in dated if not has_clock(table, name, past_midnight=True)]
    pairs: list[tuple[str, ...]] = []
    for clock in table.matching(TIME_OF_DAY):
        if re.search("dur|dauer", clock, re.I):
            continue
        before = [day for day in days if names.index(day) < names.index(clock)]
        if any(_role(clock)):
            fitting = [day for day in days if _role(day) == _role(clock)][:1] or before or days
        else:
            fitting = [day for day in before if names.index(day) + 1 == names.index(clock)]
        pairs += [(day, clock) for day in fitting[-1:]]
    paired = {day for day, _ in pairs}
    timed = [name for name in dated if name not in paired and has_clock(table, name, False)]
    return [*((name,) for name in timed), *pairs]


def _named(times: list[tuple[str, ...]], patterns: tuple[str, ...]) -> list[tuple[str, ...]]:
    """The times whose headers have the first of these patterns that any of them has."""
    for pattern in patterns:
        found = [
            time
            for time in times
            if re.search(
                pattern, phrase(time[-1] if time[1:] and any(_role(time[-1])) else time[0])
            )
            and not _NOT_ACTUAL.search(phrase(time[-1]))
        ]
        if found:
            return found
    return []


def _choose(
    table: Table,
    times: list[tuple[str, ...]],
    chosen: str | None,
    patterns: tuple[str, ...],
    kind: str,
    option: str,
) -> tuple[str, ...]:
    if chosen:
        name = table.column(chosen)
        found = [time for time in times if name in time]
        if not found and name in table.matching(TIME):
            raise table.error(f"{name!r} holds dates without a time of day.")
        return (_named(found, patterns) or found or [(name,)])[0]
    found = _named(times, patterns)
    if not times:
        raise table.error(
            f"No column holds {kind} with a date and a time of day. "
            f"The columns are {listed(table.names)}."
        )
    if len(found) != 1:
        raise table.error(
            f"The headers do not show which column holds the {kind}. Pass the reader option "
            f"{option} with one of: {listed(time[-1] for time in found or times)}.",
            None,
            **{option: (found or times)[0][-1]},
        )
    return found[0]


def _energy(table: Table, options: ChargingOptions, numeric: list[str]) -> str:
    if options.value_column:
        return table.column(options.value_column)
    found = [
        name
        for name in table.names
        if (unit_in(name) in KWH or (_ENERGY.search(name.lower()) and unit_in(name) not in KW))
        and not _NOT_ACTUAL.search(phrase(name))
    ]
    readings = [name for name in found if _READING.search(phrase(name))]
    found, numeric = (
        [name for name in names if name not in readings] for names in (found, numeric)
    )
    if readings and not numeric:
        raise table.error(
            f"{listed(readings)} may be a meter's readings. Add a column of each session's energy, "
            "or pass the reader option value_column if there is one."
        )
    found = [name for name in found if name in numeric] or found
    found = [name for name in found if re.search("deliver|charged", name, re.I)] or found
    if not found and numeric:
        raise table.error(
            "No header names the energy delivered. Pass the reader option value_column "
            f"with one of: {listed(numeric)}.",
            value_column=numeric[0],
        )
    return table.only(found, "energy delivered", "value_column")

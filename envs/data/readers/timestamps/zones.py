"""Time zones as options, headers and stamps name them."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import pandas as pd

from evmarkets.envs.data.readers.tables.patterns import BOOKKEEPING, words
from evmarkets.envs.data.readers.tables.table import Table

PASS_TIMEZONE = 'Pass the reader option timezone with an IANA name, such as "Europe/Berlin"'

_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_OFFSET_HOURS |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3}
_OFFSET_HOURS |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8}
_OFFSET_HOURS |= {"pdt": -7, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
# In a header, CET means the clock with its summer time: ENTSO-E long wrote just "MTU (CET)".
_HEADER_ZONES = {
    "Europe/Berlin": {"cet", "cest", "mez", "mesz"},
    "Europe/Helsinki": {"eet", "eest"},
    "Europe/Lisbon": {"wet"},
    "Europe/London": {"bst"},
}


def offset_minutes(text: str, zone: tzinfo | None = None) -> int | None:
    """The offset that "CEST", "+02:00" or "UTC+2" stands for. In China's `zone`, CST is +8."""
    for moment in (datetime(2024, month, 1, tzinfo=zone) for month in (1, 7) if zone):
        if text.upper() == moment.tzname():
            return (moment.utcoffset() or timedelta()) // timedelta(minutes=1)
    if text.lower() in _OFFSET_HOURS:
        return 60 * _OFFSET_HOURS[text.lower()]
    found = re.fullmatch(r"(?:utc|gmt)? ?([-+])(0?\d|1[0-4])(?::?([0-5]\d))?", text, re.I)
    if not found:
        return None
    return int(f"{found[1]}1") * (60 * int(found[2]) + int(found[3] or 0))


def zone_named(name: str) -> tzinfo | None:
    """The zone with this IANA name or this offset, such as "UTC+10"."""
    if name.lower() in _iana_names():
        return ZoneInfo(_iana_names()[name.lower()])
    minutes = offset_minutes(name)
    return None if minutes is None else timezone(timedelta(minutes=minutes))


def zone_mentioned(text: str) -> tzinfo | None:
    """The zone that a header such as "MTU (CET/CEST)" states."""
    for name in re.findall(r"[a-z]+/[\w/-]+", text, re.I):
        if zone := zone_named(name):
            return zone
    found = set(words(text))
    for name, abbreviations in _HEADER_ZONES.items():
        if found & abbreviations:
            return ZoneInfo(name)
    if offsets := set(re.findall(r"(?:utc|gmt) ?[-+][\d:]+", text.lower())):
        # Windows names a zone with summer time by its winter offset: "(UTC+01:00) Amsterdam".
        changes = len(offsets) > 1 or re.search(r"[-+]\d\d:\d\d\) [^\W\d]", text)
        return None if changes else zone_named(offsets.pop())
    # Without capitals, the words of "HourUTC" and "UTCTransactionStart" run together.
    joined = re.search("(?<![a-z])utc|utc(?![a-z])", text, re.I)
    return UTC if joined or found & {"utc", "gmt"} else None


def chosen_zone(table: Table, name: str | None) -> tzinfo | None:
    """The zone of the option timezone."""
    zone = zone_named(name) if name else None
    if name and not zone:
        raise table.error(f"Unknown time zone {name!r}. {PASS_TIMEZONE}.")
    return zone


def zone_columns(table: Table) -> list[str]:
    """The columns that name each row's zone."""
    return [name for name in table.names if re.search("time.?zone|zeitzone|^tz$", name, re.I)]


def stated_zone(table: Table, columns: list[str]) -> tzinfo | None:
    """The zone that the file states for these columns of times."""
    # "Exported at 12:00 UTC" in a title says nothing about the rows.
    lines = (line for line in table.title.split("\n") if not _is_bookkeeping(line))
    title = re.sub(r"\d:\d\d ?\(?[A-Za-z]\S*", "", "\n".join(lines))
    labels = [" ".join(table.cells[name].unique()) for name in zone_columns(table)]
    table.ledger.consulted.update(name for name in zone_columns(table) if zone_mentioned(labels[0]))
    texts = [*columns, *map(table.legend, columns), *labels]
    stated = next(filter(None, map(zone_mentioned, texts)), None)
    if not stated and (stated := zone_mentioned(title)):
        table.note(f"The times are taken to be in {stated}, which the text above the table names.")
    # PVGIS states its zone only in its manual. Its stamps are like no other's.
    if not stated and re.fullmatch(r"\d{8}:\d{4}", table.cells[columns[0]].iloc[0]):
        table.note("Stamps such as 20230101:0010 are those of PVGIS, which are in UTC.")
        return UTC
    return stated


def _is_bookkeeping(line: str) -> bool:
    about_rows = re.search(r"\b(times|hours|stamps|timestamps|time ?zone)\b", line, re.I)
    return bool(
        BOOKKEEPING.search(line) and re.search(r"\d[-/.]\d+[-/.]\d", line) and not about_rows
    )


def offsets_name(offsets: pd.Series) -> str:
    """A name for a clock known by its offsets alone, such as "UTC+1/UTC+2"."""
    hours = sorted(offsets.drop_duplicates().dropna().dt.total_seconds() / 3600)
    return "/".join(f"UTC{hour:+g}" if hour else "UTC" for hour in hours)


@cache
def _iana_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}

"""Time zones as options, headers and stamps name them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from evmarkets.envs.data.spelling import words

_OFFSET_HOURS = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2}
_OFFSET_HOURS |= {"mez": 1, "mesz": 2, "eet": 2, "eest": 3}
# In a header, CET means the clock with its summer time: ENTSO-E long wrote just "MTU (CET)".
_HEADER_ZONES = {
    "Europe/Berlin": {"cet", "cest", "mez", "mesz"},
    "Europe/Helsinki": {"eet", "eest"},
    "Europe/Lisbon": {"wet"},
    "Europe/London": {"bst"},
}


def offset_minutes(text: str) -> int | None:
    """The offset that "CEST", "+02:00" or "UTC+2" stands for."""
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
    if offset := re.search(r"(?:utc|gmt) ?[-+][\d:]+", text, re.I):
        return zone_named(offset[0])
    return UTC if found & {"utc", "gmt"} else None


@cache
def _iana_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones() - {"localtime"}}

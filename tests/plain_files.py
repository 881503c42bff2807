"""Helpers for writing small data files."""

from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo


def instants(day, zone="Europe/Berlin", minutes=60, days=1):
    """The starts of the intervals of some local days."""
    start, end = (
        datetime.combine(day + timedelta(after), time(), ZoneInfo(zone)).astimezone(UTC)
        for after in (0, days)
    )
    step = timedelta(minutes=minutes)
    return [(start + at * step).astimezone(ZoneInfo(zone)) for at in range((end - start) // step)]


def lines(header, rows):
    return "\n".join([header, *rows]) + "\n"

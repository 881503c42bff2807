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


def reading(folder, read_file, options_class):
    """A function that saves text or bytes as a new file in `folder` and reads it with options."""

    def read(content, **options):
        path = folder / f"data{len(list(folder.iterdir()))}.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_file(path, options_class.checked(options))

    return read

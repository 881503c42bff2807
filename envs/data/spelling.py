"""How dates, times and numbers are written in a cell. All patterns ignore letter case."""

import re

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8}(?=[T ]\d)"
    r"|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?[/.]\d\d?[/.]\d\d"
    rf"|\d\d?[-. ]+{_MONTH}[-, ]+(?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}"
)
CLOCK = re.compile(
    r"(?P<hour>\d\d?)[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?"
    r" ?(?P<half>[ap]m)? ?\(?(?P<zone>[a-z]{1,4}|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)?\)?",
    re.I,
)
_UNNAMED_CLOCK = re.sub(r"\?P<\w+>", "?:", CLOCK.pattern)
_STAMP = rf"({_DATE})(?:(?:T|,? +)({_UNNAMED_CLOCK}))?"
# One stamp or "start - end". The groups are date, clock, end date and end clock.
TIME = re.compile(rf"^{_STAMP}(?: *[-–] *{_STAMP})?$", re.I)

# Loose on purpose: "12,50 €" belongs to a column of numbers, which is then read strictly.
NUMBER_LIKE = re.compile(r"^\W*\d[\d\W]*(?:e[-+]?\d+)?$", re.I)
NO_VALUE = frozenset({"", "-", "--", "–", "—", "n/a", "n/e", "na", "nan", "null", "none", "#n/a"})


def number_pattern(decimal: str) -> str:
    """A number with this decimal mark, and perhaps with its thousands grouped."""
    group = "," if decimal == "." else "."
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    return rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def words(header: str) -> list[str]:
    """The lower-case words of a header, be it "Hour (UTC)", "hour_utc" or "HourUTC"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())

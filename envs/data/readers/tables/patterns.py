"""How dates, times and numbers are written in a cell. All patterns ignore letter case."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

TYPICAL_YEAR = 2001
TYPICAL_YEAR_NOTE = f"The dates have no year, so they are placed in {TYPICAL_YEAR}."

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d{8}(?=[T :]\d)"
    r"|\d\d?[-/.]\d\d?[-/.]\d{4}|\d\d?[/.]\d\d?[/.]\d\d"
    rf"|\d\d?[-. ]+{_MONTH}[-, ]+(?:\d{{4}}|\d\d)|{_MONTH} \d\d?(?:,? \d{{4}}|(?=, \d\d?:))"
)
_CLOCK = (
    r"(?=\d[\d:.]|\d ?[ap]m)"  # A lone digit is what is left of a cut-off row.
    r"(?P<hour>\d\d?)(?:[:.]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d)(?:[.,](?P<part>\d+))?)?)?"
    r" ?(?P<half>[ap]m)? ?\(?(?P<zone>[a-z]{1,4}|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?)?\)?"
    r"(?:\*|(?<=[-+]\d{4}) \([a-z ]+\))?"  # A repeated hour's star, or an offset's name.
)
_STAMP = rf"{_WEEKDAY}(?P<date>{_DATE})(?:(?:[T:]|,? +){_CLOCK})?"
# One stamp or "start - end". The groups of the second stamp are end_date, end_hour and so on.
_END = _STAMP.replace("?P<", "?P<end_")
TIME = re.compile(rf"^{_STAMP}(?:(?: *[-–] *| to ){_END})?$", re.I | re.A)
TIME_OF_DAY = re.compile(rf"^(?=\d\d?:\d\d){_CLOCK}$", re.I | re.A)

_LABEL = re.compile(
    r"(?:(?:hour|hr|he|h|stunde|hora|ora|heure|uur|period|sp)[ _]?(?:ending|beginning)?[ _]?)?"
    r"(?P<number>\d{1,3})(?:[.,](?P<fraction>00?|25|50?|75)|[:h](?P<minute>[0-5]\d)(?::00)?)?"
    r" ?(?P<half>[ap]m)?"
    r"(?: ?[-–] ?(?P<end>\d\d?)(?:[:h](?P<end_minute>[0-5]\d)(?::00)?)?)?"
    r" ?(?P<mark>[abx*]|dst)? ?(?:q(?P<quarter>[1-4]))?(?: ?[(\[].*)?(?: column \d+)?",
    re.I | re.A,
)

# Loose on purpose: "12,50 €" belongs to a column of numbers, which is then read strictly.
NUMBER_LIKE = re.compile(r"^\W*\d[\d\W]*(?:e[-+]?\d+)?$", re.I)
BOOKKEEPING = re.compile(r"creat|updat|publi|modif|export|generated|download", re.I)
TIME_HEADER = re.compile(
    r"time|dat[aeu]|day|zeit|fecha|start|end|stop|arriv|depart|connect|hour|mtu|epoch|unix|from"
    r"|^to$|^ts$|^column 1$",
    re.I,
)
UNNAMED = re.compile(r"column \d+$")
NO_VALUE = frozenset({"", "-", "--", "–", "—", "n/a", "n/e", "na", "nan", "null", "none", "#n/a"})


def number_pattern(decimal: str) -> str:
    """A number with this decimal mark, and perhaps with its thousands grouped."""
    group = "," if decimal == "." else "."
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’][0-9]{{3}})+)"
    return rf"[-+]?(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?"


def words(header: str) -> list[str]:
    """The lower-case words of a header, be it "Hour (UTC)", "HourUTC" or "UTCHour"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", header)
    return re.findall(r"[^\W\d_]+", spaced.lower())


def phrase(header: str) -> str:
    """Its words with a space between them, for a pattern to search."""
    return " ".join(words(header))


def shapes(cells: np.ndarray, keep_leading_zero: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's number among the distinct shapes, and those: cells with every digit as a 1.

    A million cells have few shapes, and a pattern need be tried only once on each.
    """
    text = "\0".join(cells)
    if keep_leading_zero:
        text = re.sub("0(?<![0-9]0)", "\1", text.replace("\1", "?"))
    ones = text.encode().translate(bytes.maketrans(b"\x010123456789", b"01111111111")).decode()
    first = ones.partition("\0")[0]
    if len(ones) == (len(first) + 1) * len(cells) - 1 and ones == "\0".join([first] * len(cells)):
        return np.zeros(len(cells), np.intp), np.array([first], object)
    return pd.factorize(np.array(ones.split("\0")[: len(cells)], object))


class Label(NamedTuple):
    """A part of a day that is named without its date: "7", "7.5", "HE 3B", "13:15" or "13 - 14"."""

    number: float
    """NaN for a clock reading or a range."""
    minutes: float
    end_minutes: float
    quarter: float
    repeated: bool


def label(text: str) -> Label | None:
    """What a cell or a header says as a part of a day, if it is one."""
    found = _LABEL.fullmatch(text)
    if not found:
        return None
    hour, quarter = int(found["number"]), float(found["quarter"] or "nan")
    repeated = (found["mark"] or "a").lower() != "a"
    fraction = float(f"0.{found['fraction'] or 0}")
    if not (found["minute"] or found["half"] or found["end"]):
        fits = hour <= (23 if fraction else 300)
        return Label(hour + fraction, np.nan, np.nan, quarter, repeated) if fits else None
    if fraction:
        return None
    if found["half"]:
        hour = hour % 12 + 12 * (found["half"].lower() == "pm")
    end = 60 * float(found["end"] or "nan") + int(found["end_minute"] or 0)
    minutes = 60 * hour + int(found["minute"] or 0)
    fits = minutes <= 24 * 60 or minutes < end <= 25 * 60  # A long day may run to 25:00.
    return Label(np.nan, minutes, end, quarter, repeated) if fits else None


def day_headers(headers: list[str]) -> list[str]:
    """The headers that divide a day between them, as in a table with a column per hour."""
    labels = {name: found for name in headers if (found := label(name))}
    places = [np.fmax(found.number, found.minutes) for found in labels.values()]
    # The last may be the next midnight. Whole prices in a row of data do not rise like this.
    steps = np.diff(places[:-1])
    rising = len(set(places)) >= 23 and places[0] <= 60 and (steps >= 0).mean() > 0.9
    return list(labels) if rising else []


def says_end(header: str) -> bool:
    """Whether a header names the ends of intervals."""
    text = phrase(re.sub(r"\((?!.*end|he\)).*\)", "", header, flags=re.I))
    end = r"\b(end|ending|ends|ende|fin|he)\b|end(time|date|ing)|\b(to|until|bis)( utc| gmt)?$"
    return bool(re.search(end, text)) and not says_start(text)


def says_start(header: str) -> bool:
    """Whether a header names the starts of intervals."""
    return bool(re.search(r"start|begin|anfang|\b(from|von)\b", phrase(header)))

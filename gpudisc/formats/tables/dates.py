"""Dates in their common spellings."""

import datetime
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from ...backends.array_types import Array
from ...errors import warn

_MONTHS = [
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
]
_ISO = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?)?", re.ASCII)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?"
_TIME = (
    r"(?:(?:,? |t|,? at )(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)? ?(?P<half>[ap]m)?"
    r" ?(?:z|utc|gmt)?(?:(?P<east>[-+]\d\d):?(?P<east_minutes>\d\d)?)?)?"
)
_YEAR = r"(?P<year>\d{4}|\d\d)"
_NAME = r"(?P<name>[a-z]{3,9})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_SPELLINGS = [
    re.compile(_WEEKDAY + date + _TIME, re.ASCII)
    for date in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>\d{4})[-/](?P<month>\d\d)",
        rf"(?P<one>\d\d?)[-/](?P<other>\d\d?)[-/]{_YEAR}",
        r"(?P<day>\d\d?)\. ?(?P<month>\d\d?)\. ?(?P<year>\d{4})",
        r"(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>\d\d)",
        rf"{_DAY}[-/ ]?{_NAME},?[-/ ]?{_YEAR}",
        rf"{_NAME}[-/ ]{_DAY},?[-/ ]{_YEAR}",
        rf"(?P<year>\d{{4}})[-/ ]{_NAME}[-/ ]{_DAY}",
        rf"{_NAME}[- ](?P<year>\d{{4}})",
    )
]


def is_date(cell: str) -> bool:
    return _parts_of(cell) is not None


def dates_of(cells: Sequence[str], field: str) -> Array | None:
    """To the second, or None unless all are dates. One order of day and month must suit them all."""
    if all(map(_ISO.fullmatch, cells)):
        with suppress(ValueError):
            return np.array(cells, "datetime64[s]")
    found = []
    for cell in cells:
        if (parts := _parts_of(cell)) is None:
            return None
        found.append(parts)
    readings = []
    for order in ("month", "day"), ("day", "month"):
        with suppress(ValueError, OverflowError):
            readings.append([_moment(parts, order) for parts in found])
    if len(readings) == 2 and readings[0] != readings[1]:
        warn(
            f"dates in {field!r} may begin with the day, but were read month first; to settle it, write "
            f"the year first"
        )
    return np.array(readings[0], "datetime64[s]") if readings else None


def _parts_of(cell: str) -> dict[str, str] | None:
    for spelling in _SPELLINGS if len(cell) < 60 else ():
        if match := spelling.fullmatch(cell.lower()):
            parts = {name: text for name, text in match.groupdict().items() if text}
            if "name" not in parts:
                return parts
            if months := [k for k, month in enumerate(_MONTHS, 1) if month.startswith(parts["name"])]:
                return parts | {"month": str(months[0])}
    return None


def _moment(parts: dict[str, str], order: tuple[str, str]) -> datetime.datetime:
    """In UTC, if it has an offset. Years of two digits run from 1969, as in POSIX."""
    if "one" in parts:
        parts = parts | {order[0]: parts["one"], order[1]: parts["other"]}
    year, hour = int(parts["year"]), int(parts.get("hour", 0))
    if len(parts["year"]) == 2:
        year += 1900 if year >= 69 else 2000
    if "half" in parts:
        hour = hour % 12 + 12 * (parts["half"] == "pm")
    day = datetime.datetime(year, int(parts["month"]), int(parts.get("day", 1)))
    east = parts.get("east", "+0")
    minutes = int(parts.get("minute", 0)) - 60 * int(east) - int(east[0] + parts.get("east_minutes", "0"))
    return day + datetime.timedelta(hours=hour, minutes=minutes, seconds=int(parts.get("second", 0)))

"""Reads the dates that taggers write in other forms than ID3v2 prescribes, where only one reading is possible."""

import re
from typing import NamedTuple

_YEAR = "(?P<year>[12][0-9]{3})"
_TIME = r"(?:[T ]+(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}))?"
# Fractions of a second and a time zone.
_REST = r"(?P<rest>(?:[.,][0-9]+)? ?(?:Z|UTC|GMT|[+-][0-9]{2}(?::?[0-9]{2})?)?))?"
_COMPACT_TIME = "(?:T?(?P<hour>[0-9]{2})(?P<minute>[0-9]{2})(?P<second>[0-9]{2})?(?P<rest>Z?))?"
_YEAR_FIRST = (
    f"{_YEAR}(?:[-/.: ](?P<month>[0-9]{{1,2}})(?:[-/.: ](?P<day>[0-9]{{1,2}}){_TIME}{_REST})?)?",
    f"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}}){_TIME}{_REST}",
    f"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}}){_COMPACT_TIME}",
)
_YEAR_LAST = f"([0-9]{{1,2}})[-/.]([0-9]{{1,2}})[-/.]{_YEAR}"
_PARTS = ("year", "month", "day", "hour", "minute", "second")
_RANGES = (range(1000, 3000), range(1, 13), range(1, 32), range(24), range(60), range(60))
_SEPARATORS = ("", "-", "-", "T", ":", ":")


class Date(NamedTuple):
    # The year, and as many of month, day, hour, minute and second as it has.
    parts: tuple[int, ...]
    # What ID3v2 has no place for, such as a time zone.
    rest: str = ""

    def time_stamp(self) -> str:
        """In the form of ID3v2.4."""
        return "".join(
            f"{separator}{part:02}" for separator, part in zip(_SEPARATORS, self.parts, strict=False)
        )


def read_date(text: str) -> Date | None:
    """None unless all of the text is a date. 03/04/2005 is none, as it may be in March or in April."""
    text = text.strip()
    for pattern in _YEAR_FIRST:
        if found := re.fullmatch(pattern, text):
            parts = tuple(int(found[name]) for name in _PARTS if found[name])
            return _checked(Date(parts, (found["rest"] or "").strip()))
    if found := re.fullmatch(_YEAR_LAST, text):
        first, second, year = map(int, found.groups())
        readings = {_checked(Date((year, first, second))), _checked(Date((year, second, first)))} - {None}
        return readings.pop() if len(readings) == 1 else None
    return None


def _checked(date: Date) -> Date | None:
    is_possible = all(part in allowed for part, allowed in zip(date.parts, _RANGES, strict=False))
    return date if is_possible else None


def has_its_day(year: int, month: int, day: int) -> bool:
    """Whether a month has so many days."""
    is_leap_year = year % 4 == 0 and (year % 100 != 0 or year % 400 == 0)
    if month == 2:
        return day <= 28 + is_leap_year
    return day <= (30 if month in (4, 6, 9, 11) else 31)

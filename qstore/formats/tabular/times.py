"""Dates and times in their common spellings, read as UTC without a time zone attached."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qstore.arguments import argument
from qstore.arrays import Bools
from qstore.errors import InputError
from qstore.formats.rows import quoted_value
from qstore.formats.tabular.masks import is_true
from qstore.formats.tabular.text_columns import Faults, as_codes, parse_distinct

TIMES = pa.timestamp("us")

# Cells are put in lower case before they are compared with anything below.
_MONTHS = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
]
NO_TIME = ("na", "n/a", "nat", "nan", "null", "none", "-", "--")

_DATES = (
    # 2005-01-31
    r"(?P<year>\d{4})(?P<mark>[-/., _])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)(?!\d)",
    # 2005-031
    r"(?P<year>\d{4})[-/.,: _](?P<day_of_year>\d{3})(?!\d)",
    # 31/01/2005 or 01/31/2005
    r"(?P<left>\d\d?)(?P<mark>[-/.]) ?(?P<middle>\d\d?)(?P=mark) ?(?P<year>\d{4})(?!\d)",
    # 2005031
    r"(?P<year>\d{4})(?P<day_of_year>\d{3})(?!\d)",
    # 20050131, which 1230 or 123000 may follow at once
    r"(?P<year>\d{4})(?P<month>\d\d)(?P<day>\d\d)(?=(?:\d{4}|\d{6})?(?!\d))",
    # Monday, 31st January 2005
    r"(?:[a-z]+,? )?(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[- ]?(?P<month_name>[a-z]{3,9})[.,]?[- ]?(?P<year>\d{4})(?!\d)",
    # Monday, January 31st, 2005
    r"(?:[a-z]+,? )?(?P<month_name>[a-z]{3,9})\.? (?P<day>\d\d?)(?:st|nd|rd|th)?,? (?P<year>\d{4})(?!\d)",
    # 2005-Jan-31
    r"(?P<year>\d{4})[-/ ](?P<month_name>[a-z]{3,9})[-/ ](?P<day>\d\d?)(?!\d)",
)

# A minute or a second needs two digits where no separator comes before it.
_ONE_OR_TWO_DIGITS = r"(?:(?<=\d)\d\d|(?<!\d)\d\d?)"
_HOUR = r"(?:[t_:.-]|,? ?)(?P<hour>\d\d?)"
_MINUTE = rf"[:. _h-]?(?P<minute>{_ONE_OR_TWO_DIGITS})"
_SECOND = rf"[:. _m-]?(?P<second>{_ONE_OR_TWO_DIGITS}(?:[.,]\d*)?)s?"
_AM_OR_PM = r" ?(?P<am_or_pm>[ap]m)?"
_ZONE = r" ?(?:z|utc|gmt)? ?(?:(?P<zone_sign>[+-])(?P<zone_hour>\d\d)(?::?(?P<zone_minute>\d\d))?)?"
_TIME_OF_DAY = f"{_HOUR}(?:{_MINUTE}(?:{_SECOND})?)?{_AM_OR_PM}{_ZONE}"

_DATES_WITH_OPTIONAL_TIME = [re.compile(f"{date}(?:{_TIME_OF_DAY})?", re.ASCII) for date in _DATES]
_DATE_WITH_YEAR_LAST = re.compile(r"(\d\d?)[-/] ?(\d\d?)[-/] ?\d{4}", re.ASCII)
_ENDS_IN_ZONE = r"(z|utc|gmt|\+\d\d(:?\d\d)?|:\d\d([.,]\d*)? ?-\d\d(:?\d\d)?)\s*$"
_NUMBERS_WITH_YEAR_LAST = r"^\d\d?[-/.] ?\d\d?[-/.] ?\d{4}"


class AmbiguousDate(Exception):
    """Raised for a date such as 03/04/2005, whose day and month could be either way round."""

    def __init__(self, cell: str) -> None:
        super().__init__(cell)
        self.cell = cell


def parse_time(cell: str, date_order: str | None = None) -> datetime | None:
    """Return the instant in one cell, in UTC, or None if the cell says that there is none.

    `date_order`, "dmy" or "mdy", is for dates with the year last. The message of the ValueError completes
    "origin_time is '<cell>', ...".
    """
    text = " ".join(cell.lower().split())
    if text in NO_TIME:
        return None

    attempts = (pattern.fullmatch(text) for pattern in _DATES_WITH_OPTIONAL_TIME)
    match = next(filter(None, attempts), None)
    if match is None:
        raise ValueError("not a date with a four-digit year. Write it as 2005-01-31T12:30:00.")

    parts = {name: part for name, part in match.groupdict().items() if part}
    if "left" in parts:
        if _is_month_first(cell, parts, date_order):
            parts |= {"month": parts["left"], "day": parts["middle"]}
        else:
            parts |= {"day": parts["left"], "month": parts["middle"]}

    try:
        return _midnight(parts) + _time_after_midnight_utc(parts)
    except (ValueError, OverflowError):
        raise ValueError("a date or time that does not exist.") from None


def _is_month_first(cell: str, parts: dict[str, str], date_order: str | None) -> bool:
    """Return whether a date with the year last begins with its month. It does so only if `date_order` says so."""
    if date_order:
        return date_order == "mdy"

    # A date with points, as 03.04.2005, has the day first by custom.
    left = int(parts["left"])
    middle = int(parts["middle"])
    if parts["mark"] != "." and left != middle and max(left, middle) <= 12:
        raise AmbiguousDate(cell)
    return False


def _midnight(parts: dict[str, str]) -> datetime:
    """Return the start of the day that the matched parts name, or raise ValueError if there is no such day."""
    year = int(parts["year"])
    if "day_of_year" in parts:
        date = datetime(year, 1, 1) + timedelta(days=int(parts["day_of_year"]) - 1)
        if date.year != year:
            raise ValueError
        return date

    if "month_name" in parts:
        is_this_month = [name.startswith(parts["month_name"]) for name in _MONTHS]
        month = is_this_month.index(True) + 1
    else:
        month = int(parts["month"])
    return datetime(year, month, int(parts["day"]))


def _time_after_midnight_utc(parts: dict[str, str]) -> timedelta:
    """Return the time of day that the matched parts name, less the offset of its zone, or raise ValueError."""
    hour = int(parts.get("hour", 0))
    minute = int(parts.get("minute", 0))
    second = float(parts.get("second", "0").replace(",", "."))
    zone_hour = int(parts.get("zone_hour", 0))
    zone_minute = int(parts.get("zone_minute", 0))

    # Event lists round up to second 60, and ISO 8601 allows 24:00:00.
    if (hour, minute, second) > (24, 0, 0) or minute > 59 or second >= 61 or zone_hour > 14:
        raise ValueError

    if "am_or_pm" in parts:
        hour %= 12
        if parts["am_or_pm"] == "pm":
            hour += 12

    zone_offset = timedelta(hours=zone_hour, minutes=zone_minute)
    if parts.get("zone_sign") == "-":
        zone_offset = -zone_offset
    return timedelta(hours=hour, minutes=minute, seconds=second) - zone_offset


def check_date_order(date_order: str | None) -> None:
    """Raise an InputError unless the user's option is "dmy", "mdy" or absent."""
    if date_order not in (None, "dmy", "mdy"):
        raise InputError(f"{argument('date_order')} is {quoted_value(date_order)}. Give dmy or mdy.")


def lacks_zone(column: pa.Array) -> Bools:
    """Return where a column of times, as timestamps or as codes, does not say in which time zone they are."""
    if pa.types.is_temporal(column.type):
        return np.full(len(column), getattr(column.type, "tz", None) is None)
    return ~is_true(pc.match_substring_regex(column.dictionary, _ENDS_IN_ZONE, ignore_case=True).take(column.indices))


class TimeReader:
    """Reads the time columns of one file, whose dates all have day and month in the same order.

    Unless that order is given, it is learnt from a date that shows it, such as 31/01/2005, and kept for later blocks.
    """

    def __init__(self, date_order: str | None, may_be_local: bool = False) -> None:
        """`may_be_local` says that the file's format does not settle the time zone, as a user's own table does not."""
        check_date_order(date_order)
        self.may_be_local = may_be_local
        self.date_order = date_order
        self._order_was_given = date_order is not None
        self.assumption: str | None = None  # for the user, once an order that they did not give has been relied on

    def read(self, column: pa.Array) -> tuple[pa.Array, Faults]:
        """Return timestamps, null where a cell is empty or unreadable, and the fault of each unreadable cell."""
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            return column.cast(TIMES, safe=False), {}

        # Arrow converts a column that is wholly ISO 8601.
        codes = as_codes(column)
        with suppress(pa.ArrowInvalid):
            distinct_times = pc.utf8_rtrim(codes.dictionary, "Z").cast(TIMES)
            return distinct_times.take(codes.indices), {}

        if self.date_order is None:
            self.date_order = _infer_date_order(codes.dictionary.to_pylist())
        if not self._order_was_given and pc.match_substring_regex(codes.dictionary, _NUMBERS_WITH_YEAR_LAST).true_count:
            first = "month" if self.date_order == "mdy" else "day"
            self.assumption = f"dates are taken to have the {first} first. Say otherwise with {argument('date_order')}"
        return parse_distinct(codes, lambda cell: parse_time(cell, self.date_order), TIMES)


def _infer_date_order(cells: list[str]) -> str | None:
    """Return "dmy" or "mdy" if a day above 12 shows the order, and otherwise None. Signs of both are ambiguous."""
    dates = [match for match in map(_DATE_WITH_YEAR_LAST.match, cells) if match]
    some_have_day_first = any(int(date[1]) > 12 >= int(date[2]) for date in dates)
    some_have_month_first = any(int(date[2]) > 12 >= int(date[1]) for date in dates)

    if some_have_day_first and some_have_month_first:
        raise AmbiguousDate(dates[0].string)
    if some_have_day_first:
        return "dmy"
    if some_have_month_first:
        return "mdy"
    return None

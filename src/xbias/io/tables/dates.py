"""Dates as people spell them, and the calendar that they imply."""

import re

import numpy as np

from xbias.cf.calendars import Dates, format_date
from xbias.errors import XbiasError
from xbias.io.tables.table import Table

# fmt: off
DATE_NAMES = ("date", "dates", "datetime", "date_time", "date/time", "timestamp", "valid_time",
              "datum", "mess_datum", "dato", "fecha", "yyyymmdd", "time")
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september",
           "october", "november", "december")
# fmt: on
PART_NAMES = (("year", "yr", "yyyy"), ("month", "mon", "mo", "mm"), ("day", "dy", "dd"))
_CLOCK = re.compile(
    r"(?:^|[\sT_,]+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?"
    r"\s*(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ]+(\d\d?)(?:[-/. ]+(\d\d?)\.?)?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)?")
_YEAR_LAST = re.compile(r"(?:(\d\d?)[-/. ]+)?(\d\d?)[-/. ]+(\d{4})")
_SHORT_YEAR = re.compile(r"\d\d?[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d\d")

#: Year, month, day and second; and whether the month and day could be the other way round.
Reading = tuple[int, int, int, int, bool]


def looks_like_date(text: str) -> bool:
    """Tell a date from a title or a station's number."""
    found = _read(text)
    is_date = found is not None and not (text.isdigit() and not 1 <= found[1] <= 12)
    return is_date or bool(_SHORT_YEAR.fullmatch(text.lower()))


def date_columns(table: Table) -> list[int]:
    """Find the one column of dates, or those of year, month and perhaps day."""
    named = table.find(DATE_NAMES)
    parts = [table.find(names) for names in PART_NAMES]
    if named is not None and (None in parts[:2] or looks_like_date(_first(table, named))):
        return [named]
    if None not in parts[:2]:
        return [column for column in parts if column is not None]
    columns = range(len(table.header))
    return [next((column for column in columns if looks_like_date(_first(table, column))), 0)]


def _first(table: Table, column: int) -> str:
    return table.texts[table.cells[0, column]]


def read_dates(table: Table, columns: list[int], date_order: str | None) -> np.ndarray:
    """Return a row of (year, month, day, second) for each row of the table."""
    if len(columns) > 1:
        fields = np.tile([0, 1, 1, 0], (len(table.lines), 1))
        for part, column in enumerate(columns):
            fields[:, part] = _whole_numbers(table, column)
    else:
        fields = _from_text(table, columns[0], date_order)
    wrong = (fields[:, 1:3] < 1).any(axis=1) | (fields[:, 1:3] > [12, 31]).any(axis=1)
    if wrong.any():
        row = wrong.argmax()
        order = f" in the order {date_order!r}" if date_order else ""
        raise XbiasError(
            f"{table.path}, line {table.lines[row]}: "
            f"{' '.join(table.texts[table.cells[row, columns]])!r} is not a date{order}."
        )
    return fields


def _whole_numbers(table: Table, column: int) -> np.ndarray:
    texts, index = table.distinct(column)
    numbers = []
    for text in texts:
        found = re.fullmatch(r"(\d{1,4})(?:[.,]0*)?", text)
        number = int(found[1]) if found else _month_number(text.lower())
        if number is None:
            raise XbiasError(f"{table.place(text, column)}: {text!r} is not part of a date.")
        numbers.append(number)
    return np.array(numbers)[index]


def _from_text(table: Table, column: int, date_order: str | None) -> np.ndarray:
    texts, index = table.distinct(column)
    readings = []
    for text in texts:
        reading = _read(text)
        if reading is None:
            cause = "is not a date. Remove the line, or write dates like 1961-01-31"
            if _SHORT_YEAR.fullmatch(text.lower()):
                cause = "has no century. Save the dates with four-digit years"
            elif re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
                cause = "looks like a spreadsheet's count of days. Format the column as dates"
            raise XbiasError(f"{table.place(text, column)}: {text[:40]!r} {cause}.")
        readings.append(reading)
    fields = np.array(readings)
    open_order = fields[:, 4] == 1
    if date_order is None and open_order.any():
        month, day = fields[:, 1], fields[:, 2]
        proofs = {"dmy": open_order & (day > 12), "mdy": open_order & (month > 12)}
        shown = {order: texts[proof.argmax()] for order, proof in proofs.items() if proof.any()}
        unclear = open_order & (day != month)
        if len(shown) == 2:
            raise XbiasError(
                f"{table.place(shown['dmy'], column)} has the day first ({shown['dmy']!r}), but "
                f"{table.place(shown['mdy'], column)} the month ({shown['mdy']!r}). Write all "
                "dates like 1961-01-31."
            )
        if not shown and unclear.any():
            text = texts[unclear.argmax()]
            raise XbiasError(
                f"{table.place(text, column)}: {text!r} could have the day or the month first. "
                "Give date_order='dmy' or 'mdy' (--date-order)."
            )
        date_order = next(iter(shown), "dmy")
    if date_order == "mdy":
        fields[open_order, 1:3] = fields[open_order][:, [2, 1]]
    return fields[index, :4]


def _read(text: str) -> Reading | None:
    """Read a date; one with the year last is taken to have the day first."""
    second = 0
    if clock := _CLOCK.search(text):
        hour = int(clock[1])
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].lower() == "pm")
        # 24:00 closes the day that it is written with.
        second = min(hour * 3600 + int(clock[2]) * 60 + int(clock[3] or 0), 86_399)
        text = text[: clock.start()]
    if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
        return int(found[1]), int(found[2]), int(found[3] or 1), second, False
    if found := _YEAR_LAST.fullmatch(text):
        return int(found[3]), int(found[2]), int(found[1] or 1), second, found[1] is not None
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b|\bof\b", "", _WEEKDAY.sub("", text.lower()))
    words, numbers = re.findall(r"[^\W\d_]+", text), sorted(re.findall(r"\d+", text), key=len)
    month = _month_number(words[0]) if len(words) == 1 else None
    if month and [len(number) for number in numbers] in ([4], [1, 4], [2, 4]):
        return int(numbers[-1]), month, int(numbers[0]) if numbers[1:] else 1, second, False
    return None


def _month_number(word: str) -> int | None:
    found = [n for n, name in enumerate(_MONTHS, 1) if len(word) >= 3 and name.startswith(word)]
    return found[0] if found else None


def infer_calendar(fields: np.ndarray, source: str) -> str:
    """Name the calendar that holds these dates: 30 February means 360 days, and so on."""
    dates = Dates("standard", *fields.T)
    keys, month_day = np.unique(dates.key), dates.key % 10_000
    impossible = dates.day > dates.days_in_month
    if (month_day == 230).any():
        if (dates.day == 31).any():
            raise XbiasError(
                f"{source} has both {format_date(dates.key[month_day == 230][0])}, as in a 360-day "
                f"calendar, and {format_date(dates.key[dates.day == 31][0])}. Remove the rows of "
                "days that do not exist."
            )
        return "360_day"
    # The years in which the record runs through the end of February.
    years = np.intersect1d(*(keys[keys % 10_000 == day] // 10_000 for day in (228, 301)))
    has_29th = np.isin(years * 10_000 + 229, keys)
    if impossible.any():
        if (month_day[impossible] == 229).all() and has_29th.size > 1 and has_29th.all():
            return "all_leap"
        raise XbiasError(
            f"{source} has the date {format_date(dates.key[impossible][0])}, which does not exist. "
            "Mend or remove its row."
        )
    is_leap = (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))
    if is_leap.any() and not (month_day == 229).any():
        return "noleap"
    return "standard" if dates.year.min() > 1582 else "proleptic_gregorian"

"""Dates as people spell them, and the calendar that they imply."""

import re
from collections.abc import Sequence

import numpy as np

from xbias.cf.calendars import Dates, format_date
from xbias.errors import XbiasError, warn
from xbias.io.tables import vocabulary
from xbias.io.tables.table import Table
from xbias.io.tables.vocabulary import column_key, folded

_PART_NAMES = (vocabulary.YEAR_NAMES, vocabulary.MONTH_NAMES, vocabulary.DAY_NAMES)
_CLOCK = re.compile(
    r"(?:^|[\sT_,]+)(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)?\s*([ap]m)?"
    r"\s*(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?)?$",
    re.IGNORECASE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ]+(\d\d?)(?:[-/. ]+(\d\d?)\.?)?")
_COMPACT = re.compile(r"(\d{4})(\d\d)(\d\d)?(?:\.0)?")
_COMPACT_CLOCK = re.compile(r"(\d{8})[T_: ]?([01]\d|2[0-4])(?::?([0-5]\d)(?::?([0-5]\d))?)?Z?")
_COMPACT_YEAR_LAST = re.compile(r"([0-3]\d)([0-3]\d)((?:1[89]|2[01])\d\d)")
_ORDINAL = re.compile(r"([12]\d{3})-?([0-3]\d\d)")
_WITH_HOUR = re.compile(r"(\d{4}-\d\d-\d\d)[T ](\d\d)Z?")
#: A heading such as "Date (dd/mm/yyyy)" gives the order.
_ORDERS = {"dmy": r"(?:dd|jj|tt)\W?mm\W?[yaj]{2}", "mdy": r"mm\W?dd\W?yy"}
_YEAR_LAST = re.compile(r"(?:(\d\d?)[-/. ]+)?(\d\d?)[-/. ]+(\d{4})")
_SHORT_YEAR = re.compile(r"\d\d?[-/. ](?:\d\d?|[a-z]{3,9})[-/. ]\d\d")

#: Year, month, day and second; and whether the month and day could be the other way round.
Reading = tuple[int, int, int, int, bool]


def looks_like_date(text: str) -> bool:
    """Tell a date from a title or a station's number."""
    found = _read(text)
    is_date = found is not None and not (text.isdigit() and not 1 <= found[1] <= 12)
    return is_date or _has_short_year(text)


def _has_short_year(text: str) -> bool:
    return bool(_SHORT_YEAR.fullmatch(_CLOCK.sub("", text).lower()))


def named_date_columns(header: Sequence[str], *, loosely: bool = True) -> list[list[int]]:
    """List the ways in which a header names dates, the best first.

    Each is one column of dates, or the columns of the year and of the parts that follow it.
    """
    keys = {column_key(name): at for at, name in reversed(list(enumerate(header)))}

    def among(names: Sequence[str]) -> list[int]:
        return [keys[name] for name in names if name in keys]

    year, month, day = (among(names)[:1] for names in _PART_NAMES)
    ordinal = among(vocabulary.DAY_OF_YEAR_NAMES)[:1]
    rest = month + day if month and day else ordinal or month or day
    parts = [year + rest] if year and rest else []
    whole = [[at] for at in among(vocabulary.DATE_NAMES)]
    loose = [[at] for at in among(vocabulary.LOOSE_DATE_NAMES if loosely else ["time"])]
    return whole + parts + loose if day or ordinal else whole + loose + parts


def holds_date(row: Sequence[str], columns: list[int]) -> bool:
    """Tell whether a row has a date in the columns that are to hold one."""
    if len(row) <= max(columns):
        return False
    first = row[columns[0]]
    return bool(re.fullmatch(r"\d{4}(?:[.,]0*)?", first)) if columns[1:] else looks_like_date(first)


def date_columns(table: Table) -> list[int]:
    """Find the one column of dates, or those of the year and the parts that follow it."""
    first = table.texts[table.cells[0]]
    named = named_date_columns(table.header)
    if found := next((columns for columns in named if holds_date(first, columns)), None):
        return found
    dated = [at for at, cell in enumerate(first) if looks_like_date(cell)]
    sure = named_date_columns(table.header, loosely=False)
    if sure and not (dated and column_key(table.header[sure[0][0]]) == "time"):
        return sure[0]
    # A station's number may look like a date, but is the same in the next row.
    changes = table.cells[0] != table.cells[min(1, len(table.lines) - 1)]
    return [next((at for at in dated if changes[at]), dated[0] if dated else 0)]


def repeats_dates(table: Table, column: int, dates: np.ndarray) -> bool:
    """Tell whether a column only says again when a value was measured."""
    key, first = column_key(table.header[column]), table.texts[table.cells[0, column]]
    if key in (*vocabulary.TIME_NAMES, *vocabulary.DAY_OF_YEAR_NAMES[:6]):
        return True
    for names, part in zip(_PART_NAMES, dates.T, strict=False):
        if key in names and first.isdecimal() and int(first) == part[0]:
            return bool(
                (np.char.lstrip(table.column(column).astype(str), "0") == part.astype(str)).all()
            )
    return len(first) >= 8 and looks_like_date(first) and str(dates[0, 0])[:3] in first


def read_dates(table: Table, columns: list[int], date_order: str | None) -> np.ndarray:
    """Return a row of (year, month, day, second) for each row of the table."""
    if len(columns) > 1:
        fields = np.tile([0, 1, 1, 0], (len(table.lines), 1))
        for part, column in enumerate(columns):
            fields[:, part] = whole_numbers(table, column)
        if fields[:, 0].max() < 100:
            warn(
                f"{table.path} has two-digit years in {table.header[columns[0]]!r}, which are read "
                "as years of the first century. Save them with four digits."
            )
        if column_key(table.header[columns[1]]) not in vocabulary.MONTH_NAMES:
            fields[:, 1:3] = _month_and_day(fields[:, 0], fields[:, 1])
    else:
        heading = table.header[columns[0]].lower()
        stated = (order for order, pattern in _ORDERS.items() if re.search(pattern, heading))
        fields = _from_text(table, columns[0], date_order or next(stated, None))
    wrong = (fields[:, 1:3] < 1).any(axis=1) | (fields[:, 1:3] > [12, 31]).any(axis=1)
    if wrong.any():
        row = wrong.argmax()
        order = f" in the order {date_order!r}" if date_order else ""
        raise XbiasError(
            f"{table.path}, line {table.lines[row]}: "
            f"{' '.join(table.texts[table.cells[row, columns]])!r} is not a date{order}."
        )
    return fields


def _month_and_day(year: np.ndarray, ordinal: np.ndarray) -> np.ndarray:
    """Convert days of the year. One that its year does not have gets the month 0."""
    if ordinal.max() == 360 and len(np.unique(year[ordinal == 360])) > 1:
        return np.column_stack(np.divmod(ordinal - 1, 30)) + 1
    years = (year - 1970).astype("M8[Y]")
    days = years.astype("M8[D]") + (ordinal - 1)
    months = days.astype("M8[M]")
    month = np.where(days.astype("M8[Y]") == years, months.astype(int) % 12 + 1, 0)
    return np.column_stack([month, (days - months).astype(int) + 1])


def whole_numbers(table: Table, column: int) -> np.ndarray:
    """Read a column of years, months or days."""
    texts, index = table.distinct(column)
    numbers = []
    for text in texts:
        found = re.fullmatch(r"(\d{1,4})(?:[.,]0*)?", text)
        number = int(found[1]) if found else month_number(folded(text).rstrip("."))
        if number is None:
            raise XbiasError(f"{table.place(text, column)}: {text!r} is not part of a date.")
        numbers.append(number)
    return np.array(numbers)[index]


def _from_text(table: Table, column: int, date_order: str | None) -> np.ndarray:
    texts, index = table.distinct(column)
    readings = []
    for text in texts:
        year_last = _COMPACT_YEAR_LAST.fullmatch(text)
        reading = _read(".".join(year_last.groups()) if year_last else text)
        if reading is None:
            cause = "is not a date. Remove the line, or write dates like 1961-01-31"
            if _has_short_year(text):
                cause = (
                    "has a two-digit year, and so no century. Save the dates with four-digit years"
                )
            elif re.fullmatch(r"\d{5}(?:[.,]\d+)?", text):
                cause = (
                    "is a spreadsheet's count of days, or a two-digit year and its day. Save the "
                    "column as dates with four-digit years"
                )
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
    if not text.isascii():
        text = re.sub("[日일]", "", text.translate(vocabulary.NARROW))
        text = re.sub(r"\s*[年月년월]\s*", "-", text).strip("- ")
    if text[1:2] == "." and (scientific := re.fullmatch(r"(\d)\.(\d{7})0*[eE]\+?0?7", text)):
        text = scientific[1] + scientific[2]
    if hourly := _COMPACT_CLOCK.fullmatch(text) or _WITH_HOUR.fullmatch(text):
        day, *parts = hourly.groups("00")
        text = f"{day} {':'.join([*parts, '00'][:3])}"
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
    if found := _ORDINAL.fullmatch(text):
        month, day = _month_and_day(np.array([int(found[1])]), np.array([int(found[2])]))[0]
        return int(found[1]), month, day, second, False
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b", "", _WEEKDAY.sub("", folded(text)))
    words, numbers = re.findall(r"[^\W\d_]+", text), sorted(re.findall(r"\d+", text), key=len)
    month = month_number(words[0]) if len(words) == 1 else None
    if month and [len(number) for number in numbers] in ([4], [1, 4], [2, 4]):
        return int(numbers[-1]), month, int(numbers[0]) if numbers[1:] else 1, second, False
    return None


def month_number(word: str) -> int | None:
    """The month whose name begins with ``word``, which is spelt as by ``folded``."""
    months = enumerate(vocabulary.MONTHS, 1)
    found = [number for number, names in months if any(name.startswith(word) for name in names)]
    return found[0] if len(found) == 1 and len(word) >= 3 else None


def infer_calendar(fields: np.ndarray, source: str) -> str:
    """Name the calendar that holds these dates: 30 February means 360 days, and so on."""
    dates = Dates("standard", *fields.T)
    keys, month_day = np.unique(dates.key), dates.key % 10_000
    impossible = dates.day > dates.last_of_month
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
            "Fix or remove its row."
        )
    is_leap = (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))
    if is_leap.any() and not (month_day == 229).any():
        return "noleap"
    return "standard" if dates.year.min() > 1582 else "proleptic_gregorian"

"""Global mean temperatures from a table: a row for each year or month."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from xbias.cf.labels import listing
from xbias.errors import XbiasError
from xbias.io.tables.numbers import is_text, read_numbers
from xbias.io.tables.table import Header, Table, find_column, split_table
from xbias.io.tables.text import read_text
from xbias.warming.records import DAYS_IN_YEAR, facets_among, records, run_in_heading

_YEARS = ("years?|yr", "time|date")
_VALUES = ("tas|gsat|gmst|globaltas|world|global", r"(?:temperature|temp|anomaly|warming|value)\w*")
_DATE = re.compile(r"(\d{4})(?:[.,]0+|[-/](\d\d)(?:[-/]\d\d(?:[ T].*)?)?)?")
_DAYS_IN_MONTH = np.array([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


def read_table(path: Path) -> pd.DataFrame:
    return records_of_text(read_text(path, None), path)


def records_of_text(text: str, path: Path) -> pd.DataFrame:
    """Read a column of values beside columns that name the run, or a column for each run."""
    table = split_table(path, text, [_header])
    if table is None:
        raise XbiasError(
            f"{path} has no column 'year'. Global temperatures need that and 'tas', and for "
            "several runs 'model', 'experiment' and 'member'."
        )
    if repeated := [name for name in table.header if name and table.header.count(name) > 1]:
        raise XbiasError(f"{path} has two columns called {repeated[0]!r}. Rename or remove one.")
    year, month = table.find(_YEARS), table.find(["month"])
    assert year is not None
    facets = {part: table.header.index(name) for part, name in facets_among(table.header).items()}
    labels = {part: table.column(column) for part, column in facets.items()}
    dates, days = _dates(table, year, month)
    taken = (year, month, *facets.values())
    others = [at for at, name in enumerate(table.header) if name and at not in taken]
    others = [at for at in others if not is_text(table, at)] or others
    if not others:
        raise XbiasError(f"{path} has no temperatures beside {listing(table.header)}. Add 'tas'.")
    runs = {at: run_in_heading(table.header[at]) for at in others}
    names_runs = any(run["experiment"] or run["member"] for run in runs.values())
    named = [at for at in others if find_column([table.header[at]], _VALUES) is not None]
    if not names_runs and len(named or others) == 1:
        runs = {(named or others)[0]: {}}
    values = read_numbers(table, list(runs)).T
    parts = zip(values, runs.values(), strict=True)
    return pd.concat(records(dates, days, own, **run | labels) for own, run in parts)


def _header(rows: list[list[str]]) -> Header | None:
    for at, row in enumerate(rows):
        if len(row) > 1 and (year := find_column(row, _YEARS)) is not None:
            below = ("".join(each[year : year + 1]) for each in rows[at + 1 : at + 3])
            # A row of units may stand between the names and the data.
            for start, cell in enumerate(below, at + 1):
                if any(map(str.isdigit, cell)):
                    return Header(row, at, start)
    return None


def _dates(table: Table, year: int, month: int | None) -> tuple[np.ndarray, np.ndarray | int]:
    """Give each row's date as yyyymmdd, and the days that it stands for."""
    texts, index = table.distinct(year)
    parts = []
    for text in texts:
        if not (found := _DATE.fullmatch(text)):
            raise XbiasError(
                f"{table.place(text, year)}: {text[:40]!r} is not a year. Write it as 1850, or a "
                "month as 1850-01."
            )
        parts.append((int(found[1]), int(found[2] or 1)))
    years, months = np.array(parts)[index].T
    if month is not None:
        months = np.nan_to_num(read_numbers(table, [month])[:, 0]).astype(int)
    if (wrong := (months < 1) | (months > 12)).any():
        raise XbiasError(f"{table.path}, line {table.lines[wrong][0]} has no month from 1 to 12.")
    # Yearly values may be dated in any month, which differs between calendars.
    if month is None and np.unique(months).size <= 2:
        return years * 10_000, DAYS_IN_YEAR
    return years * 10_000 + months * 100, _DAYS_IN_MONTH[months]

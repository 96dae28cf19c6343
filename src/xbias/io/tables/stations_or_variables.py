"""Whether the columns of a table are variables or stations."""

import re

import numpy as np

from xbias.cf.labels import listing
from xbias.cf.presets import find_preset
from xbias.errors import XbiasError, option
from xbias.io.tables.meanings import Column, Evidence, converts, suits, usual_variable, variable_of
from xbias.io.tables.numbers import read_numbers
from xbias.io.tables.table import Table
from xbias.io.tables.vocabulary import VALUE_NAMES, column_key

#: Fewer days than this do not show what kind of weather a column holds.
_FEWEST_DAYS = 30
_ROWS_COMPARED = 2000
_TOWN = "[A-Z][a-z]+"


def why_variables(
    table: Table, columns: list[Column], wanted: list[str], is_daily: bool
) -> str | None:
    """Say why the columns of a table without a station column are variables.

    Give None if they are stations, and refuse a table that leaves it open.
    """
    asked = {name.lower() for name in wanted}
    known = [
        each
        for each in columns
        if _is_plainly_values(each, asked)
        or (each.meaning.evidence >= Evidence.ALL_WORDS and not _is_numbered(each, columns))
    ]
    hinted = {each.meaning.variable for each in columns if each.meaning.evidence} - {None}
    known += [c for c in columns if not c.meaning.evidence and c not in known and variable_of(c)]
    variables = set(map(variable_of, known)) - {None}
    # "Clearwater" and "High Point" are made of the words of weather, but are no variable.
    if not variables and not {"max", "min"} <= {each.name.lower() for each in known}:
        known = [each for each in known if each.units or _is_plainly_values(each, asked)]
    # "rain_obs" and "rain_sat" are two series of one variable, and so may a legend say.
    is_one_variable = len(columns) > 1 and all(each.meaning.variable in hinted for each in columns)
    is_labelled = len(known) < len(columns) or any(each.legend for each in columns)
    has_usual_name = any(usual_variable(each.name) for each in columns)
    if is_one_variable and len(hinted) == 1 and is_labelled and not has_usual_name:
        return None
    # One of two headings settles it only if it cannot be the name of a town.
    is_sure = any(_is_plainly_values(each, asked) or not _could_be_town(each) for each in known)
    if 2 * len(known) + is_sure > len(columns) or len(variables) > 2:
        return "their headings name variables"
    if len(columns) == 1 and hinted and (columns[0].units or columns[0].legend):
        return "its heading names a variable"
    if any(each.legend and each.meaning.variable for each in columns) and len(hinted) > 1:
        return "the legend describes them"
    # "Moss (N)" is a name, though the newton is a unit.
    units = {u for each in columns if (u := each.units) and (u[1:] or u == "%") and suits(u, None)}
    if not all(converts(each, min(units)) for each in units):
        return "their units differ"
    odd = _unlike(table, columns, wanted, is_daily)
    if known and odd:
        return "their headings and values differ"
    # Rain is a town, and among many codes of stations one may well be "PRE".
    is_chance = len(known) == 1 and (
        len(columns) >= 8
        or (
            re.fullmatch(_TOWN, known[0].heading)
            and len(columns) > 2
            and not _holds(known[0], wanted)
        )
    )
    if odd:
        doubt = odd
    elif known and not is_chance:
        doubt = f"{known[0].heading!r} reads as a variable"
    elif len(hinted) > 1 and all(each.meaning.variable for each in columns):
        doubt = "they speak of different variables"
    else:
        return None
    raise XbiasError(
        f"The columns of {table.path} could be stations or variables ({doubt}): "
        f"{listing([each.heading for each in columns], 12)}. If they are variables, ask for one by "
        f"its heading (var=, {option('var ref_var')}) or give layout='variables'; if they are "
        "stations, give layout='stations' (--layout)."
    )


def _could_be_town(column: Column) -> bool:
    is_usual = usual_variable(column.name) not in (None, "rain")
    return bool(re.fullmatch(_TOWN, column.heading)) and not is_usual


def _is_plainly_values(column: Column, asked: set[str]) -> bool:
    return column_key(column.name) in VALUE_NAMES or column.name.lower() in asked


def _is_numbered(column: Column, columns: list[Column]) -> bool:
    """Tell "rain_1" beside "rain_2", which are gauges, from the names of variables."""
    stem = column.name.rstrip("0123456789")
    others = (each.name for each in columns[:50] if each is not column)
    is_plain = stem == column.name or column.meaning.evidence == Evidence.NAME
    return not is_plain and any(name.rstrip("0123456789") == stem for name in others)


def _holds(column: Column, wanted: list[str]) -> bool:
    return any(usual_variable(name) == column.meaning.variable for name in wanted)


def _unlike(table: Table, columns: list[Column], wanted: list[str], is_daily: bool) -> str | None:
    """Say why the values cannot all be of one variable, if they cannot."""
    some = table.rows(np.arange(0, len(table.lines), 1 + len(table.lines) // _ROWS_COMPARED))
    try:
        values = read_numbers(some, [each.at for each in columns], _no_words)
    except XbiasError:
        return None
    kinds: dict[str, str] = {}
    for column, series in zip(columns, values.T, strict=True):
        series = series[series > -98]
        distinct = np.unique(series)
        if (
            len(series) > 4
            and len(distinct) == 1
            and distinct[0] > 100
            and set(f"{distinct[0]:.0f}") != {"9"}
        ):
            kinds["constant"] = column.heading
        elif len(series) < _FEWEST_DAYS or len(distinct) < 5:
            continue
        elif (distinct < -1).sum() > 4:
            kinds["signed"] = column.heading
        elif distinct[0] == 0 and (series == 0).mean() > 0.25:
            kinds["rain"] = column.heading
        elif distinct[0] > 1 and is_daily:
            kinds["never dry"] = column.heading
    preset = find_preset(wanted[0], {}) if wanted else None
    asked = preset.name if preset else None
    if "constant" in kinds and len(kinds) + (len(columns) > 1) > 1 and _varies(values):
        return f"{kinds['constant']!r} never changes"
    if "rain" in kinds and (asked == "temperature" or "signed" in kinds):
        return f"{kinds['rain']!r} looks like precipitation, and not all others do"
    if asked == "precipitation" and "rain" in kinds and "never dry" in kinds:
        return f"{kinds['never dry']!r} has no dry day"
    return None


def _varies(values: np.ndarray) -> bool:
    return bool((np.fmax.reduce(values) > np.fmin.reduce(values)).any())


def _no_words(text: str) -> float | None:
    return np.nan if text[:1].isalpha() else None

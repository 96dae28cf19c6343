"""Whether columns are variables or stations, and which of them was asked for."""

import re

import numpy as np

from xbias.cf.labels import listing
from xbias.cf.presets import find_basic_preset, find_preset, synonyms
from xbias.errors import XbiasError
from xbias.io.tables.meanings import DESCRIBED, Column, Evidence, converts, suits, usual_variable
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
    known += [c for c in columns if not c.meaning.evidence and c not in known and _variable_of(c)]
    variables = set(map(_variable_of, known)) - {None}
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
        "its heading (var=, --var, --ref-var) or give layout='variables'; if they are stations, "
        "give layout='stations' (--layout)."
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


def named_exactly(wanted: str, columns: list[Column]) -> list[Column]:
    """The columns whose heading is ``wanted``, with or without its units."""
    found = [each for each in columns if each.heading == wanted]
    return found or [each for each in columns if each.name == wanted]


def choose(wanted: str, columns: list[Column], is_only_wish: bool) -> tuple[list[Column], str]:
    """List the columns that have the best claim to be ``wanted``, and say what it is."""
    if found := named_exactly(wanted, columns):
        return found, "asked for by its heading"
    lower = wanted.lower()
    found = [c for c in columns if lower in (c.name.lower(), c.heading.lower()) and not c.misleads]
    if found:
        return found, "asked for by its heading"
    variable = synonyms(wanted)[0]
    # Rain is all the precipitation that a table knows of, unless it has a total too.
    for each in (variable, "rain") if variable == "pr" else (variable,):
        if found := [column for column in columns if _variable_of(column) == each]:
            best = max(map(_claim, found))
            found = [column for column in found if _claim(column) == best]
            return found, found[0].meaning.why
    if len(columns) == 1 and is_only_wish and not _is_something_else(columns[0], variable):
        return columns, "the only column of values"
    if is_only_wish and not any(each.meaning.variable for each in columns):
        found = [each for each in columns if column_key(each.name) in VALUE_NAMES]
        return [c for c in found if not _is_something_else(c, variable)], "headed as the values"
    return [], ""


def _variable_of(column: Column) -> str | None:
    if column.meaning.variable is None and find_basic_preset(column.name, {}):
        return synonyms(column.name)[0]
    return column.meaning.variable


def _claim(column: Column) -> tuple[Evidence, bool]:
    return column.meaning.evidence, usual_variable(column.name) == column.meaning.variable


def _is_something_else(column: Column, variable: str) -> bool:
    meaning = column.meaning
    if usual_variable(column.name):
        return True
    if variable not in DESCRIBED:
        return False
    if not suits(column.units, variable) and suits(column.units, None):
        return True
    # "Air temperature" may be the maximum; "Mean temperature" may not.
    if meaning.senses == {"temperature"} and variable in ("tasmax", "tasmin"):
        return False
    is_told = meaning.evidence >= Evidence.ALL_WORDS and meaning.senses - {"max", "min", "mean"}
    return meaning.variable is not None or bool(is_told)

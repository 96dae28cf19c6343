"""What the columns of a station table mean: wide, long, or one of GHCN-Daily's forms."""

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from xbias.cf.axes import USUAL_NAMES
from xbias.cf.labels import listing
from xbias.cf.presets import find_preset
from xbias.cf.units import is_unit
from xbias.errors import XbiasError, warn
from xbias.io.tables.dates import DATE_NAMES, PART_NAMES, date_columns, looks_like_date, read_dates
from xbias.io.tables.numbers import is_text, read_numbers
from xbias.io.tables.table import Table, column_key, read_table
from xbias.io.variables import find_variable

NAME_COLUMNS = ("station_name", "site_name", "name")
ID_COLUMNS = (*USUAL_NAMES["station"], "stations_id", "stationid", "station_code", "code")
_PLACE_COLUMNS = {role: USUAL_NAMES[role] for role in ("lat", "lon", "elevation")}
_VARIABLE_COLUMNS = ("variable", "element", "parameter", "var")
_VALUE_COLUMNS = ("value", "values", "data_value")
_TIME_COLUMNS = (*DATE_NAMES, "year", "month", "day", "hour", "doy")
_WITH_UNITS = re.compile(r"(.+?)\s*[(\[]([^()\[\]]+)[)\]]")

_GHCN_ID = re.compile(r"[A-Z]{2}[A-Z0-9]{9}")
_GHCN_BY_STATION = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME"]
_GHCN_ACCESS = ["STATION", "DATE", "LATITUDE", "LONGITUDE", "ELEVATION", "NAME"]
#: What the archive's whole numbers are divided by, and the units that this gives.
_GHCN_UNITS = {
    **dict.fromkeys(["TMAX", "TMIN", "TAVG", "TOBS"], (10, "degC")),
    **dict.fromkeys(["PRCP", "EVAP"], (10, "mm/day")),
    **dict.fromkeys(["SNOW", "SNWD"], (1, "mm")),
    "AWND": (10, "m s-1"),
}


@dataclass
class Block:
    """Values of one variable as (row, column), and the station of each."""

    name: str
    rows: np.ndarray
    station: np.ndarray
    values: np.ndarray
    units: str | None


@dataclass
class Records:
    """One file's content. A table without stations has the one station ""."""

    path: Path
    lines: np.ndarray
    dates: np.ndarray
    stations: list[str] = field(default_factory=lambda: [""])
    #: "lat", "lon", "elevation" and "station_name", where the file gives them, by station.
    places: dict[str, np.ndarray] = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    #: Every variable of the file, asked for or not.
    offered: list[str] = field(default_factory=list)


def read_records(
    path: Path, wanted: list[str] | None, date_order: str | None, encoding: str | None
) -> Records:
    """Read the ``wanted`` variables of one file, or all of them."""
    table = read_table(path, _find_header, "a header row and a column of dates", encoding)
    dated = date_columns(table)
    records = Records(path, table.lines, read_dates(table, dated, date_order))
    columns = _other_columns(table, dated)
    id_column = table.find(ID_COLUMNS)
    station = np.zeros((1, 1), int)
    if id_column is not None:
        records.stations, index = _stations(table, id_column)
        station = index[:, None]
        records.places, described = read_places(table, np.unique(index, return_index=True)[1])
        columns = [c for c in columns if c not in (id_column, *described)]
    elif table.find(_PLACE_COLUMNS["lat"]) is not None:
        records.places, described = read_places(table, np.array([0]))
        columns = [c for c in columns if c not in described]
        if any(len(table.distinct(column)[0]) > 1 for column in described):
            raise XbiasError(f"{path} has several places but no 'station' column. Add one.")
    if not columns:
        raise XbiasError(f"{path} has dates but no column of values.")
    variable, value = table.find(_VARIABLE_COLUMNS), table.find(_VALUE_COLUMNS)
    if variable is not None and value is not None:
        _read_stacked(table, records, station, variable, value, wanted)
    elif id_column is not None or records.places or _are_variables(table, columns, wanted):
        _read_long(table, records, station, columns, wanted)
    else:
        _read_wide(table, records, columns, wanted)
    return records


def read_places(table: Table, rows: np.ndarray) -> tuple[dict[str, np.ndarray], list[int]]:
    """Read the position and name at ``rows``, and list the columns that hold them."""
    places, columns = {}, []
    for role, names in _PLACE_COLUMNS.items():
        if (column := table.find(names)) is not None:
            places[role] = read_numbers(table, [column], degrees=role != "elevation")[rows, 0]
            columns.append(column)
    for role, limit in (("lat", 90), ("lon", 360)):
        beyond = np.abs(places.get(role, 0)) > limit
        if beyond.any():
            raise XbiasError(
                f"{table.path}, line {table.lines[rows[beyond.argmax()]]}: {role} is "
                f"{places[role][beyond.argmax()]:g}. Give it in decimal degrees."
            )
    column = table.find(NAME_COLUMNS)
    if column is not None and column != table.find(ID_COLUMNS):
        places["station_name"] = table.texts[table.cells[rows, column]]
        columns.append(column)
    return places, columns


def _find_header(rows: list[list[str]]) -> tuple[list[str], int] | None:
    if rows and len(rows[0]) == 8 and _GHCN_ID.fullmatch(rows[0][0]) and rows[0][1].isdigit():
        return _GHCN_BY_STATION, 0
    filled = [(at, row) for at, row in enumerate(rows) if sum(map(bool, row)) > 1]
    named = [(at, row) for at, row in filled if _names_dates(row)]
    if named:
        # A title may have a line such as "Date: 1 May 2020"; the header is the last such line.
        at, header = next((at, row) for at, row in named if row == named[-1][1])
        return _with_units_row(header, rows[at + 1 : at + 2], at + 1)
    dated = [any(looks_like_date(cell) for cell in row[:3] if len(cell) > 6) for row in rows]
    for at in range(len(rows) - 1):
        starts = not dated[at] and all(dated[at + 1 : at + 4])
        if starts and any(rows[at][1:]) and len(rows[at]) >= len(rows[at + 1]) > 1:
            return rows[at], at + 1
    return None


def _with_units_row(header: list[str], below: list[list[str]], start: int) -> tuple[list[str], int]:
    """Fold a row of units under the header into the names."""
    if not below or len(below[0]) != len(header) or any(map(looks_like_date, below[0])):
        return header, start
    units = [cell.strip("()[]") for cell in below[0]]
    known = [any(map(str.isalpha, cell.replace("%", "p"))) and is_unit(cell) for cell in units]
    if not any(cell.strip("-") for cell in units):
        return header, start + 1
    if not any(known) or any(re.fullmatch(r"[-+\d.,]*\d", cell) for cell in units):
        return header, start
    named = zip(header, units, known, strict=True)
    return [f"{name} [{unit}]" if is_known else name for name, unit, is_known in named], start + 1


def _names_dates(row: list[str]) -> bool:
    keys = {column_key(cell) for cell in row}
    has_parts = all(keys.intersection(names) for names in PART_NAMES[:2])
    return has_parts or not keys.isdisjoint(DATE_NAMES)


def _other_columns(table: Table, dated: list[int]) -> list[int]:
    columns = []
    for column, name in enumerate(table.header):
        if column in dated or column_key(name) in _TIME_COLUMNS:
            continue
        if name and not re.fullmatch(r"Unnamed: \d+", name):
            columns.append(column)
        # R and pandas write the row numbers first, under no name.
        elif column > 0 and any(table.distinct(column)[0]):
            raise XbiasError(
                f"Column {column + 1} of {table.path} has values but no name. Name it."
            )
    names = [table.header[column] for column in columns]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise XbiasError(f"{table.path} has two columns called {twice!r}. Rename or remove one.")
    return columns


def _stations(table: Table, column: int) -> tuple[list[str], np.ndarray]:
    texts, index = table.distinct(column)
    if "" in texts:
        raise XbiasError(f"{table.place('', column)} names no station. Fill it in.")
    stations = list(dict.fromkeys(texts[at] for at in dict.fromkeys(index.tolist())))
    position = {station: at for at, station in enumerate(stations)}
    return stations, np.array([position[text] for text in texts])[index]


def _name_and_units(header: str) -> tuple[str, str | None]:
    found = _WITH_UNITS.fullmatch(header)
    return (found[1], found[2].strip()) if found and is_unit(found[2]) else (header, None)


def _are_variables(table: Table, columns: list[int], wanted: list[str] | None) -> bool:
    """Without a station column, tell the variables of one station from the stations of one."""
    names = [_name_and_units(table.header[column])[0] for column in columns]
    known = [
        name.lower() in (*_VALUE_COLUMNS, *(each.lower() for each in wanted or []))
        or find_preset(name, {}) is not None
        for name in names
    ]
    return 2 * sum(known) >= len(names) or any(name in (wanted or []) for name in names)


def _choose(names: list[str], wanted: list[str] | None, path: Path) -> dict[str, int]:
    """Map the name that each variable is to have to its position among ``names``."""
    if wanted is None:
        return {name: at for at, name in enumerate(names)}
    found = {each: find_variable(each, {name: {} for name in names}, str(path)) for each in wanted}
    if len(names) == len(wanted) == 1 and find_preset(names[0], {}) is None:
        return {wanted[0]: 0}
    return {each: names.index(str(name)) for each, name in found.items() if name is not None}


def _read_wide(
    table: Table, records: Records, columns: list[int], wanted: list[str] | None
) -> None:
    if wanted is not None and len(wanted) > 1:
        raise XbiasError(
            f"{table.path} has a column for each station, so it holds one variable and not "
            f"{listing(wanted)}. Ask for one."
        )
    name = wanted[0] if wanted else "value"
    remarks = [column for column in columns if is_text(table, column)]
    if 0 < len(remarks) < len(columns):
        columns = [column for column in columns if column not in remarks]
        left_out = listing([table.header[column] for column in remarks])
        warn(f"{table.path}: columns that hold no numbers are left out: {left_out}.")
    headers = [table.header[column] for column in columns]
    stations, units = zip(*map(_name_and_units, headers), strict=True)
    # "Moss (N)" is a name; units are what every column has in brackets.
    if None in units or (len(units) == 1 and "[" not in headers[0] and len(str(units[0])) == 1):
        stations, units = tuple(headers), (None,)
    if len(set(units)) > 1:
        raise XbiasError(
            f"The columns of {table.path} are in different units ({listing(sorted(set(units)))}). "
            "If they are variables, ask for one by its name; if stations, use one unit."
        )
    records.stations, records.offered = list(stations), [name]
    rows, station = np.arange(len(table.lines)), np.arange(len(columns))[None]
    records.blocks.append(Block(name, rows, station, read_numbers(table, columns), units[0]))


def _read_long(
    table: Table,
    records: Records,
    station: np.ndarray,
    columns: list[int],
    wanted: list[str] | None,
) -> None:
    columns = [
        c for c in columns if not table.header[c].endswith("_ATTRIBUTES") and not is_text(table, c)
    ] or columns
    described = [_name_and_units(table.header[column]) for column in columns]
    records.offered = [name for name, _ in described]
    for name, at in _choose(records.offered, wanted, table.path).items():
        element, units = described[at]
        block = Block(
            name, np.arange(len(table.lines)), station, read_numbers(table, [columns[at]]), units
        )
        flags = table.find([f"{element.lower()}_attributes"])
        # NOAA's monthly summaries have the same columns, with other things in the attributes.
        if flags is not None and records.dates[:, 2].max() > 1:
            texts, index = table.distinct(flags)
            failed = np.array([bool([*text.split(","), ""][1].strip()) for text in texts])
            _drop_failed(block, failed[index], table)
        is_whole = not any(re.search("[.,]", text) for text in table.distinct(columns[at])[0])
        if table.header[:6] == _GHCN_ACCESS and is_whole:
            _scale_ghcn(block, element)
        records.blocks.append(block)


def _read_stacked(
    table: Table,
    records: Records,
    station: np.ndarray,
    variable: int,
    value: int,
    wanted: list[str] | None,
) -> None:
    """Read a table that names the variable in each row."""
    texts, index = table.distinct(variable)
    records.offered = list(dict.fromkeys(texts))
    values, units_column = read_numbers(table, [value]), table.find(("units", "unit"))
    for name, at in _choose(records.offered, wanted, table.path).items():
        element = records.offered[at]
        rows = np.flatnonzero(np.array([text == element for text in texts])[index])
        units = {""} if units_column is None else set(table.texts[table.cells[rows, units_column]])
        if len(units) > 1:
            raise XbiasError(
                f"{element!r} is in {listing(sorted(units))} in {table.path}. Use one."
            )
        stations = np.broadcast_to(station, values.shape)[rows]
        block = Block(name, rows, stations, values[rows], units.pop() or None)
        if table.header == _GHCN_BY_STATION:
            _drop_failed(block, table.texts[table.cells[rows, 5]] != "", table)
            _scale_ghcn(block, element)
        records.blocks.append(block)


def _drop_failed(block: Block, failed: np.ndarray, table: Table) -> None:
    if failed.any():
        block.values[failed] = np.nan
        warn(
            f"{table.path}: {failed.sum():,} of the values of {block.name!r} failed GHCN's quality "
            "checks and are treated as missing."
        )


def _scale_ghcn(block: Block, element: str) -> None:
    if element in _GHCN_UNITS:
        divisor, block.units = _GHCN_UNITS[element]
        block.values = block.values / divisor

"""One file's table as records: a column a variable, a column a station, or a row a value."""

import re
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from xbias.cf.labels import listing
from xbias.errors import XbiasError, warn
from xbias.io.tables import vocabulary
from xbias.io.tables.choosing import choose, named_exactly, why_variables
from xbias.io.tables.dates import date_columns, read_dates, repeats_dates
from xbias.io.tables.flags import Flags, apply_flags, find_flags
from xbias.io.tables.legend import legend_of
from xbias.io.tables.meanings import (
    Column,
    Evidence,
    Meaning,
    describe_column,
    spelt_units,
    usual_variable,
)
from xbias.io.tables.numbers import is_text
from xbias.io.tables.places import (
    Places,
    distinct_stations,
    place_columns,
    read_places,
    stated_above,
)
from xbias.io.tables.services import Service, find_service
from xbias.io.tables.table import Table
from xbias.io.tables.unfolding import a_row_a_day
from xbias.io.tables.values import Reading, read_values


@dataclass
class Block:
    """Values of one variable as (row, column), and the station of each."""

    name: str
    rows: np.ndarray
    station: np.ndarray
    values: np.ndarray
    reading: Reading


@dataclass
class Records:
    """One file's content. A table without stations has the one station ""."""

    path: Path
    lines: np.ndarray
    dates: np.ndarray
    stations: list[str] = field(default_factory=lambda: [""])
    places: Places = field(default_factory=dict)
    blocks: list[Block] = field(default_factory=list)
    #: Every variable of the file, asked for or not.
    offered: list[str] = field(default_factory=list)
    #: What the title of a plain table says of its station. It only tells files apart.
    title: Places = field(default_factory=dict)
    #: How the table was understood, for ``xbias inspect``.
    notes: list[str] = field(default_factory=list)


def read_records(
    table: Table, wanted: list[str] | None, date_order: str | None, layout: str | None
) -> Records:
    """Read the ``wanted`` variables of one table, or all of them."""
    table = a_row_a_day(table)
    service = find_service(table.header)
    if service.superseded and (column := table.find(service.superseded[:1])) is not None:
        current = table.column(column) != service.superseded[1]
        table = table.rows(np.flatnonzero(current)) if current.any() else table
    dated = date_columns(table)
    records = Records(table.path, table.lines, read_dates(table, dated, date_order))
    records.notes.append(f"dates from {listing([table.header[at] for at in dated])}")
    if service.name:
        records.notes.append(f"the header is that of {service.name}")
    _Reader(table, records, service, wanted or []).read(dated, layout)
    return records


@dataclass
class _Reader:
    """Fills the records of one table."""

    table: Table
    records: Records
    service: Service
    wanted: list[str]
    flags: Flags = field(default_factory=Flags)
    #: The station of each row, or of all.
    station: np.ndarray = field(default_factory=lambda: np.zeros((1, 1), int))

    def read(self, dated: list[int], layout: str | None) -> None:
        table, records = self.table, self.records
        where = self._read_stations()
        rest = [
            at
            for at in range(len(table.header))
            if at not in (*dated, *where) and not repeats_dates(table, at, records.dates)
        ]
        every = [self._describe(at, table.header[at]) for at in rest if _is_named(table.header[at])]
        columns = self._of_values(every)
        if not columns:
            raise XbiasError(f"{table.path} has dates but no column of values.")
        variable, value = table.find(vocabulary.VARIABLE_NAMES), table.find(vocabulary.VALUE_NAMES)
        if variable is not None and value is not None:
            self._read_stacked(variable, value)
        elif why := self._why_variables(columns, every, bool(where), layout):
            records.notes.append(f"the columns are variables: {why}")
            self._read_variables(columns, every)
        else:
            records.notes.append("the columns are stations")
            self._refuse_unnamed(rest)
            self._read_wide(columns, every)
            return
        above = stated_above(table, records.stations)
        is_export = self.service.name or any(each.legend for each in columns)
        is_plain = not is_export and 2 * sum(bool(usual_variable(c.name)) for c in columns) >= len(
            columns
        )
        # A place would change the random numbers of a lone series, and the cells that it serves.
        if is_plain and records.stations == [""]:
            records.title = above
        else:
            records.places = above | records.places

    def _describe(self, at: int, heading: str) -> Column:
        legend = legend_of(self.table, heading.lstrip("# "))
        return describe_column(at, heading, legend, self.service)

    def _read_stations(self) -> list[int]:
        """Read the stations and their places from the columns that give them, and list those."""
        table, records = self.table, self.records
        columns = place_columns(table)
        first = np.array([0])
        if "station" in columns:
            texts, index = table.distinct(columns["station"])
            if "" in texts:
                place = table.place("", columns["station"])
                raise XbiasError(f"{place} names no station. Fill it in.")
            order = list(dict.fromkeys(index.tolist()))
            # A spreadsheet turns the number 901 into 901.0.
            spelt = [re.sub(r"^(\d+)\.0$", r"\1", texts[at]) for at in order]
            records.stations, positions = distinct_stations(spelt)
            position = np.zeros(len(texts), int)
            position[order] = positions
            self.station = position[index, None]
            first = np.unique(self.station, return_index=True)[1]
            records.notes.append(f"stations from {table.header[columns['station']]!r}")
        elif "lat" not in columns:
            return []
        elif any(len(table.distinct(column)[0]) > 1 for column in columns.values()):
            raise XbiasError(f"{table.path} has several places but no 'station' column. Add one.")
        for roles in (("station_id", "station_name"), ("lat", "lon"), ("elevation",)):
            try:
                own: dict[str, int] = {role: columns[role] for role in roles if role in columns}
                records.places |= read_places(table.rows(first), own)
            except XbiasError as error:
                warn(f"{error} The stations are read without their {' and '.join(roles)}.")
        return list(columns.values())

    def _of_values(self, columns: list[Column]) -> list[Column]:
        """Find the flags, and leave them out with the remarks and the bookkeeping."""
        table = self.table
        numeric = [
            each
            for each in columns
            if not re.fullmatch(self.service.bookkeeping, each.heading, re.IGNORECASE)
            and not each.heading.endswith(("_ATTRIBUTES", ":"))
            and (each.meaning.evidence == Evidence.NAME or not is_text(table, each.at))
        ]
        self.flags = find_flags(table, [c.at for c in columns], [c.at for c in numeric])
        return [each for each in numeric if each.at not in self.flags.columns] or columns

    def _why_variables(
        self, columns: list[Column], every: list[Column], has_places: bool, layout: str | None
    ) -> str | None:
        if has_places:
            return "other columns say where"
        if any(named_exactly(name, every) for name in self.wanted):
            return "one was asked for by its heading"
        if layout is not None:
            return "the layout was given" if layout == "variables" else None
        if self.service.codes and any(self.service.code(each.name) for each in columns):
            return f"they have the codes of {self.service.name}"
        is_daily = bool(self.records.dates[:, 2].max() > self.records.dates[:, 2].min() + 3)
        return why_variables(self.table, columns, self.wanted, is_daily)

    def _refuse_unnamed(self, columns: list[int]) -> None:
        for at in columns:
            # R and pandas write the row numbers first, under no name.
            is_unnamed = (
                at > 0 and self.table.header[at] != "-" and not _is_named(self.table.header[at])
            )
            if is_unnamed and any(self.table.distinct(at)[0]):
                raise XbiasError(
                    f"Column {at + 1} of {self.table.path} has values but no name. Name it."
                )

    def _pick(self, columns: list[Column], every: list[Column]) -> list[tuple[str, Column, str]]:
        """List the variables to read: the name that each is to have, its column, and why."""
        if not self.wanted:
            names = [_own_name(each, columns) for each in columns]
            picked = [(name, c, c.meaning.why) for name, c in zip(names, columns, strict=True)]
            for name, column, _ in picked:
                if names.count(name) > 1 and column.meaning.variable:
                    raise self._twice(column.heading)
            if repeated := sorted({name for name in names if names.count(name) > 1}):
                warn(f"{self.table.path}: columns of one name are left out: {listing(repeated)}.")
            return [each for each in picked if each[0] not in repeated]
        picked = []
        for name in self.wanted:
            # A column of flags or remarks is read if it is asked for.
            among = every if named_exactly(name, every) else columns
            found, why = choose(name, among, len(self.wanted) == 1)
            if len(found) > 1 and found[0].heading == found[1].heading:
                raise self._twice(found[0].heading)
            if len(found) > 1:
                raise XbiasError(
                    f"Any of {listing([each.heading for each in found])} in {self.table.path} "
                    f"could be {name!r}. Ask for one by its name (var=, --var, --ref-var)."
                )
            picked += [(name, each, why) for each in found]
            is_rain = (
                found and found[0].meaning.variable == "rain" and not named_exactly(name, found)
            )
            if (
                is_rain
                and name.lower() == "pr"
                and any(c.meaning.senses == {"snow"} for c in columns)
            ):
                warn(
                    f"{self.table.path} has no total of precipitation, so {found[0].heading!r} is "
                    "taken for it. It may leave out the snow, which has a column too."
                )
        return picked

    def _twice(self, heading: str) -> XbiasError:
        return XbiasError(
            f"{self.table.path} has two columns called {heading!r}. Rename or remove one."
        )

    def _read_variables(self, columns: list[Column], every: list[Column]) -> None:
        records = self.records
        records.offered = list(dict.fromkeys(_offer(each) for each in columns))
        rows, errors = np.arange(len(records.lines)), []
        for station, own in self._by_station(columns):
            for name, column, why in self._pick(own, own if own is not columns else every):
                try:
                    self._add(name, column, f"column {column.heading!r}", why, rows, station)
                except XbiasError as error:
                    if self.wanted:
                        raise
                    errors.append(error)
        if errors and not records.blocks:
            raise errors[0]
        for problem in errors:
            warn(f"{problem} The column is left out.")

    def _by_station(self, columns: list[Column]) -> list[tuple[np.ndarray, list[Column]]]:
        """Group the columns by the stations in a row above the header, if they repeat for each."""
        above = self.table.stations
        labels = list(dict.fromkeys(above[each.at] for each in columns)) if above else []
        groups = [[each for each in columns if above[each.at] == label] for label in labels]
        if self.records.stations == [""] and len(labels) == 1 and len(columns) < len(above) - 1:
            self.records.places["station_name"] = np.array(labels, object)
        if len(labels) < 2 or "" in labels or self.records.stations != [""]:
            return [(self.station, columns)]
        if len({each.heading for each in columns}) == len(columns):
            return [(self.station, columns)]
        self.records.stations = labels
        return [(np.array([[at]]), group) for at, group in enumerate(groups)]

    def _add(
        self, name: str, column: Column, what: str, why: str, rows: np.ndarray, station: np.ndarray
    ) -> None:
        table = self.table if len(rows) == len(self.table.lines) else self.table.rows(rows)
        values, reading = read_values(table, [column.at], column, name, self.service)
        reading.notes[:0] = [f"{what}: {why}" if why else what, reading.units_note]
        reading.notes += self._apply_flags(table, column.at, values[:, 0], name)
        self.records.blocks.append(Block(name, rows, station, values, reading))

    def _apply_flags(self, table: Table, at: int, values: np.ndarray, name: str) -> list[str]:
        flags = self.flags.of.get(at, [])
        # NOAA's monthly summaries have the same columns, with other things in the attributes.
        if flags and self.records.dates[:, 2].max() == 1:
            flags = [each for each in flags if not table.header[each].endswith("_ATTRIBUTES")]
        return apply_flags(table, flags, values, name, self.service)

    def _read_stacked(self, variable: int, value: int) -> None:
        """Read a table that names the variable in each row."""
        table, records = self.table, self.records
        records.notes.append(f"each row names its variable in {table.header[variable]!r}")
        names = dict.fromkeys(table.distinct(variable)[0])
        elements = [self._describe(value, name) for name in names]
        records.offered = [_offer(each) for each in elements]
        self.flags.of[value] = sorted({at for each in self.flags.of.values() for at in each})
        units_column = table.find(vocabulary.UNITS_NAMES)
        for name, element, why in self._pick(elements, elements):
            rows = np.flatnonzero(table.where(variable, element.heading.__eq__))
            units = set() if units_column is None else set(table.rows(rows).column(units_column))
            if len(units) > 1:
                raise XbiasError(
                    f"{element.name!r} is in {listing(sorted(units))} in {table.path}. Use one."
                )
            if any(units):
                (unit,) = units
                element = replace(
                    element, units=spelt_units(unit) or unit, units_from="column of units"
                )
            station = np.broadcast_to(self.station, (len(table.lines), 1))[rows]
            self._add(name, element, f"rows of {element.heading!r}", why, rows, station)

    def _read_wide(self, columns: list[Column], every: list[Column]) -> None:
        table, records = self.table, self.records
        if len(self.wanted) > 1:
            raise XbiasError(
                f"{table.path} has a column for each station, so it holds one variable and not "
                f"{listing(self.wanted)}. Ask for one."
            )
        name = self.wanted[0] if self.wanted else "value"
        kept = {each.at for each in columns} | {
            at for each in self.flags.of.values() for at in each
        }
        if remarks := [each.heading for each in every if each.at not in kept]:
            warn(f"{table.path}: columns that hold no numbers are left out: {listing(remarks)}.")
        headings = [each.heading for each in columns]
        if len(set(headings)) < len(headings):
            raise self._twice(next(each for each in headings if headings.count(each) > 1))
        units = {each.units for each in columns}
        # "Moss (N)" is a name; units are what every column has in brackets.
        are_letters = "[" not in headings[0] and all(len(str(each)) == 1 for each in units)
        is_name = are_letters and (len(columns) == 1 or len(units) > 1)
        if None in units or is_name:
            records.stations, described = headings, replace(columns[0], units=None)
        elif len(units) > 1:
            found = listing(sorted(map(str, units)))
            raise XbiasError(
                f"The columns of {table.path} are in different units ({found}). "
                "If they are variables, ask for one by its name; if stations, use one unit."
            )
        else:
            records.stations, described = [each.name for each in columns], columns[0]
        records.offered = [name]
        described = replace(described, name=name, meaning=Meaning())
        values, reading = read_values(table, [c.at for c in columns], described, name, self.service)
        reading.notes.insert(0, reading.units_note)
        for each, series in zip(columns, values.T, strict=True):
            reading.notes += self._apply_flags(table, each.at, series, name)
        rows, station = np.arange(len(table.lines)), np.arange(len(columns))[None]
        records.blocks.append(Block(name, rows, station, values, reading))


def _is_named(heading: str) -> bool:
    return not re.fullmatch(r"-?|Unnamed: \d+", heading)


def _own_name(column: Column, columns: list[Column]) -> str:
    """Keep the file's name for a variable, unless it would be taken for another variable."""
    if not column.misleads:
        is_shared = any(c.name == column.name and c.heading != column.heading for c in columns)
        return column.heading if is_shared else column.name
    variable = column.meaning.variable
    if variable and all(each.name != variable for each in columns):
        return variable
    return f"{column.name} [{column.units or 'see legend'}]"


def _offer(column: Column) -> str:
    """Name a column for the message that lists what a file has."""
    return f"{column.name} ({column.meaning.why})" if column.misleads else column.name

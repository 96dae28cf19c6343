"""``xbias.open``: any ordinary file, or set of files, as one tidy Dataset."""

import glob
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.cf.axes import holds_dates
from xbias.cf.calendars import dates_of, format_years
from xbias.cf.labels import listing
from xbias.cf.runs import run_of
from xbias.cf.tidy import set_coordinates, tidy
from xbias.errors import XbiasError, suggestion, warn
from xbias.io.joining import Part, join, only
from xbias.io.stores import close_all, format_of, in_chunks, open_store
from xbias.io.tables.read import Account, read_tables
from xbias.io.tables.review import review
from xbias.io.tables.sources import TableOptions
from xbias.io.tables.values import give_units
from xbias.io.tables.workbook import is_workbook
from xbias.io.variables import find_variable, no_such_variable
from xbias.publish import PathLike
from xbias.remote.fetching import address_of, fetched
from xbias.remote.urls import url_of

_WITH_GROUPS = {"netcdf4", "zarr"}


def open(
    paths: PathLike | Iterable[PathLike],
    *,
    var: str | Sequence[str] | None = None,
    units: str | Mapping[str, str] | None = None,
    group: str | None = None,
    stations: PathLike | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    columns: str | Sequence[str] | None = None,
    layout: str | None = None,
    sheet: str | None = None,
    rows: str | Sequence[str] | Mapping[str, object] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Open NetCDF files, Zarr stores or station tables as one Dataset.

    Files are joined along time in date order, whatever order they are given in. NetCDF and Zarr
    are read lazily. A station table is a CSV file, the text export of a weather service, or an
    Excel workbook; tables of several stations give a ``station`` dimension.

    Parameters
    ----------
    paths
        A path or URL, a pattern such as ``"pr_day_*.nc"``, or a list of either.
    var
        The variable or variables to keep; all by default. A usual name finds its synonyms
        (``"pr"`` finds ``tp`` or ``precip``), and the variable is named as asked. In a table it
        also finds a description such as "Total Precip (mm)", and a column's exact heading always
        works. For a table with a column a station, this names the values.
    units
        Sets or overrides the units: one string, or a mapping by variable. They say what the
        numbers in the file are in, and convert nothing but a table's tenths. Units that contradict
        a table's own give a warning.
    group
        The group of a NetCDF-4 file or Zarr store to read, such as ``"model/historical"``. By
        default it is the root or, if that has no variables, the only group that has.
    stations
        For tables: a table with the columns id, lat, lon and, if known, elevation and name.
    date_order
        For tables: ``"dmy"`` or ``"mdy"``, where the dates leave it open.
    encoding
        For tables: the code page of a file that is not Unicode, such as ``"cp1250"``.
    columns
        For a table without a header: the names of its columns, as a list or as
        ``"year,month,day,pr"``. A column named ``"-"`` is skipped.
    layout
        For a table without a station column: whether its columns are ``"stations"`` or
        ``"variables"``, where their headings leave it open.
    sheet
        For a workbook in which several sheets hold a table: the name of the one to read.
    rows
        For tables: read only the rows that have a value in a column, as ``"ob_hour_count=24"``, a
        list of such, or a mapping. Of several values for one column, any will do.
    storage_options
        For URLs: the options of their fsspec file system, such as ``{"anon": True}``. Those under
        the start of a URL, as ``{"s3://archive": {"anon": True}}``, apply only there.

    Returns
    -------
    xarray.Dataset
        The variables, with decoded values and dates, and with their places as coordinates.

    Raises
    ------
    XbiasError
        If a file cannot be read, lacks a variable, or could be understood in several ways.
    """
    options = TableOptions(date_order, encoding, columns, layout, sheet, rows)
    files = expand_paths(paths, storage_options)
    wanted = [var] if isinstance(var, str) else list(dict.fromkeys(var or [])) or None
    source = address_of(files[0]) + " and the other files" * (len(files) > 1)
    forms = {path: "csv" if is_workbook(path) else format_of(path) for path in files}
    tables = [path for path in files if forms[path] == "csv"]
    if group is not None and not (isinstance(group, str) and set(forms.values()) <= _WITH_GROUPS):
        raise XbiasError(
            f"group={group!r} must name a group of a NetCDF-4 file or Zarr store. Leave it out for "
            f"{source}, if that has no groups."
        )
    parts, stores, offered = [], [], {}
    account = Account([], {})
    if tables:
        table = None if stations is None else _existing(Path(stations).expanduser())
        data, account = read_tables(tables, wanted, table, options)
        parts.append(Part(tables[0], data))
        files += [table] if table else []
    for path, form in forms.items():
        if form != "csv":
            stores.append(open_store(path, form, group))
            named = Path(address_of(path))
            # Coordinates are set first, so that they are read directly and not through dask.
            data = tidy(in_chunks(set_coordinates(stores[-1]), path), str(named))
            offered.update(dict.fromkeys(data.data_vars))
            if not data.data_vars:
                raise XbiasError(f"There are no variables in {named}. Download or write it again.")
            parts.append(Part(named, _pick(data, wanted, named)))
    parts = [part for part in parts if part.data.data_vars]
    names = list(dict.fromkeys(name for part in parts for name in part.data.data_vars))
    for name in wanted or []:
        if name not in names:
            raise no_such_variable(name, offered, source)
    for held, unit in _units_by_variable(units, names, parts, source).items():
        for part in parts:
            if held in account.readings and part.path in tables:
                subject = f"{held!r} in {source}"
                give_units(part.data.variables[held], account.readings[str(held)], unit, subject)
            elif held in part.data.data_vars:
                part.data.variables[held].attrs["units"] = unit
    if tables:
        review(parts[0].data, account.readings, source, is_asked=bool(wanted))
    data = join(parts)
    _check_time(data, source)
    sources = [str(path.absolute()) for path in files]
    data.encoding["sources"] = sources
    if tables:
        data.encoding["account"] = account.lines()
    for held, variable in data.variables.items():
        if held in data.coords:
            variable.load()
        else:
            variable.encoding |= {"sources": sources, "run": run_of(data)}
    data.set_close(partial(close_all, stores))
    return data


def expand_paths(
    paths: PathLike | Iterable[PathLike], storage_options: Mapping[str, Any] | None = None
) -> list[Path]:
    """List the files that paths and patterns name, each once."""
    given = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    if not given:
        raise XbiasError("No file was given to open.")
    found: dict[Path, Path] = {}
    for each in given:
        if not isinstance(each, str | os.PathLike):
            raise XbiasError(f"xbias.open takes paths, not a {type(each).__name__}.")
        path = Path(each).expanduser()
        matches = [path]
        if (url := url_of(each)) and not os.path.exists(path):  # noqa: PTH110
            matches = fetched(url, storage_options)
        elif not path.exists() and any(sign in str(path) for sign in "*?["):
            matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
            if not matches:
                raise XbiasError(f"No file matches {str(each)!r}. Check the folder and pattern.")
        for match in matches:
            found.setdefault(_existing(match).resolve(), match)
    return list(found.values())


def _existing(path: Path) -> Path:
    if not path.exists():
        beside = [each.name for each in path.parent.iterdir()] if path.parent.is_dir() else []
        raise XbiasError(f"There is no file {path}.{suggestion(path.name, beside)}")
    return path


def _pick(data: xr.Dataset, wanted: list[str] | None, path: Path) -> xr.Dataset:
    if wanted is None:
        return data
    held = {name: each.attrs for name, each in data.data_vars.items()}
    found = {name: find_variable(name, held, str(path)) for name in wanted}
    names = {old: new for new, old in found.items() if old is not None}
    return only(data, list(names)).rename_vars(names)


def _units_by_variable(
    units: str | Mapping[str, str] | None, names: list[Hashable], parts: list[Part], source: str
) -> dict[Hashable, str]:
    if isinstance(units, str):
        # Beside a record, a mask or an elevation field is not what the units are meant for.
        ranks = {n: p.data[n].ndim for p in parts for n in p.data.data_vars}
        main = [name for name in names if ranks[name] == max(ranks.values())]
        if len(main) > 1:
            raise XbiasError(
                f"units={units!r} could be meant for any of {listing(main)} in {source}. Choose "
                f"one (var=, --var), or give units by variable, as {{{main[0]!r}: {units!r}}}."
            )
        return {main[0]: units}
    found = {}
    described = {n: each.attrs for part in parts for n, each in part.data.data_vars.items()}
    for name, unit in (units or {}).items():
        held = find_variable(name, described, source)
        if held is None:
            raise no_such_variable(name, names, source)
        found[held] = unit
    return found


def _check_time(data: xr.Dataset, source: str) -> None:
    empty = [dim for held in data.data_vars.values() for dim in held.dims if not data.sizes[dim]]
    if empty:
        raise XbiasError(f"{source} holds no data: {empty[0]!r} has length 0. Write it again.")
    if sum(dim in data.coords and holds_dates(data[dim]) for dim in data.dims) == 1:
        dates = dates_of(data, source)
        if dates.missing_years:
            warn(
                f"There is no time step in {format_years(dates.missing_years)} in {source} "
                f"({dates.span}). Check whether a file is missing."
            )

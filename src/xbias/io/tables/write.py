"""Station data as CSV, in a form that ``xbias.open`` and spreadsheets both read."""

import csv
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes, time_dim
from xbias.cf.calendars import dates_of, format_date
from xbias.cf.labels import listing
from xbias.cf.tidy import tidy
from xbias.errors import XbiasError
from xbias.io.tables.table import FORMULA

_VALUES_AT_A_TIME = 200_000
_SOURCE = "the data to write"


def write_csv(ds: xr.Dataset, path: Path) -> None:
    """Write a column a station for one variable, else a row a date and station.

    Missing values are empty, and numbers have the fewest digits that read back exactly.
    """
    ds = tidy(ds, _SOURCE)
    time = time_dim(ds, _SOURCE)
    names = [name for name, held in ds.data_vars.items() if time in held.dims]
    others = list(dict.fromkeys(dim for name in names for dim in ds[name].dims if dim != time))
    if len(others) > 1 or not names:
        raise XbiasError(
            f"A CSV file holds dates and stations, but the data has the dimensions "
            f"{listing(list(ds.sizes))}. Write NetCDF (.nc) or Zarr (.zarr), or select points."
        )
    stations, dates = _stations(ds, others), _dates(ds)
    loaded = ds[names].reset_coords(drop=True).compute()
    sizes = {dim: ds.sizes[dim] for dim in (time, *others)}
    arrays = [
        loaded[name].variable.set_dims(sizes).values.reshape(len(dates), -1) for name in names
    ]
    is_long = len(names) > 1 and stations is not None
    header = [str(name) for name in names] if is_long or stations is None else stations
    with csv_writer(path) as writer:
        writer.writerow(["date", *["station"] * is_long, *map(inert_text, header)])
        height = max(1, _VALUES_AT_A_TIME // (arrays[0].shape[1] * len(names)))
        for start in range(0, len(dates), height):
            rows = slice(start, start + height)
            texts = [_numbers(array[rows]) for array in arrays]
            if is_long and stations is not None:
                keys = [np.repeat(dates[rows], len(stations))]
                keys.append(np.tile([inert_text(each) for each in stations], len(texts[0])))
                columns = keys + [each.ravel() for each in texts]
            else:
                columns = [dates[rows], *texts]
            writer.writerows(np.column_stack(columns).tolist())


@contextmanager
def csv_writer(path: Path) -> Iterator[Any]:
    """Give a writer of UTF-8 rows that end in a line feed, and that no cell can break."""
    with path.open("w", newline="", encoding="utf-8") as file:
        # Python 3.11 quotes a carriage return only if it is part of the line's ending.
        rows = SimpleNamespace(write=lambda row: file.write(row.removesuffix("\r\n") + "\n"))
        yield csv.writer(rows, lineterminator="\r\n")


def _stations(ds: xr.Dataset, others: list[Hashable]) -> list[str] | None:
    axes = find_axes(ds, _SOURCE)
    for name in (*axes.labels, *others):
        if name in ds.coords and list(ds[name].dims) == others:
            labels = ds[name].values.ravel().tolist()
            # An id that is stored as 1234.0 is written 1234.
            whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in labels]
            if len(set(whole)) == len(whole):
                return [str(label) for label in whole]
    if not others:
        return None
    if axes.lat is not None and axes.lon is not None and list(axes.dims) == others:
        lat, lon = (each.values for each in xr.broadcast(ds[axes.lat], ds[axes.lon]))
        names = [f"lat {north:g} lon {east:g}" for north, east in zip(lat, lon, strict=True)]
        if len(set(names)) == len(names):
            return names
    return [str(position) for position in range(ds.sizes[others[0]])]


def _dates(ds: xr.Dataset) -> np.ndarray:
    dates = dates_of(ds, _SOURCE)
    texts = [format_date(key) for key in dates.key.tolist()]
    if len(set(texts)) < len(texts):
        clocks = (f" {s // 3600:02d}:{s // 60 % 60:02d}:{s % 60:02d}" for s in dates.second)
        texts = [text + clock for text, clock in zip(texts, clocks, strict=True)]
    return np.array(texts)


def _numbers(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "fiub":
        return np.vectorize(lambda value: inert_text(str(value)), otypes=[str])(values)
    return np.where(np.isnan(values), "", values.astype(str))


def inert_text(text: str) -> str:
    """Guard what a spreadsheet would run as a formula with the apostrophe that marks text."""
    return f"'{text}" if FORMULA.match(text.lstrip(" ")) else text

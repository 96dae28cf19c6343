"""Data without dates, such as indices, as CSV with a row for each value."""

from collections.abc import Hashable, Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes
from xbias.cf.provenance import NOTE
from xbias.io.tables.write import csv_writer, inert_text

_ROWS_AT_A_TIME = 20_000


def write_undated_csv(ds: xr.Dataset, path: Path) -> None:
    """Write the columns name, the place, the other dimensions, value and units.

    A column is empty for a variable without that dimension. A missing value has no row. If a
    variable has a note, that is a last column.
    """
    axes = find_axes(ds)
    place = [name for name in (*axes.labels, axes.y, axes.x, axes.lat, axes.lon) if name]
    labelled = {dim for name in place for dim in ds[name].dims}
    others = [dim for each in ds.data_vars.values() for dim in each.dims if dim not in labelled]
    names = list(dict.fromkeys([*place, *others]))
    has_notes = any(NOTE in each.attrs for each in ds.values())
    about = {"units": "units"} | ({"note": NOTE} if has_notes else {})
    with csv_writer(path) as writer:
        writer.writerow(["name", *(inert_text(str(name)) for name in names), "value", *about])
        labels = [_texts(ds[name].variable) for name in names]
        writer.writerows(_rows(ds, labels, list(about.values())))


def _rows(ds: xr.Dataset, labels: list[xr.Variable], attrs: list[str]) -> Iterator[list[str]]:
    for name, variable in ds.data_vars.items():
        values = np.atleast_1d(variable.values)
        held = np.flatnonzero(np.atleast_1d(variable.notnull().values))
        ends = [
            inert_text(str(each)) for each in (name, *(variable.attrs.get(a, "") for a in attrs))
        ]
        for start in range(0, len(held), _ROWS_AT_A_TIME):
            rows = held[start : start + _ROWS_AT_A_TIME]
            at = dict(zip(variable.dims, np.unravel_index(rows, values.shape), strict=False))
            found = _texts(xr.Variable("row", values.flat[rows])).values
            columns = (ends[0], *(_column(each, at) for each in labels), found, *ends[1:])
            yield from np.column_stack(np.broadcast_arrays(*columns)).tolist()


def _texts(variable: xr.Variable) -> xr.Variable:
    texts = variable.values.astype(str)
    if variable.dtype.kind not in "fiub":
        texts = np.vectorize(inert_text, otypes=[str])(texts)
    return xr.Variable(variable.dims, texts)


def _column(label: xr.Variable, at: dict[Hashable, np.ndarray]) -> np.ndarray | str:
    if not set(label.dims) <= set(at):
        return ""
    return label.values[tuple(at[dim] for dim in label.dims)]

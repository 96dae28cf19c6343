"""An output's indices, from the corrected series that the scratch store still holds."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import time_dim
from xbias.cf.calendars import dates_of
from xbias.errors import XbiasError
from xbias.io.indices.tiles import CellTile, tiles_of
from xbias.jobs.requests import Output, Request
from xbias.jobs.staging.routes import series_numbers
from xbias.jobs.staging.scratch import Piece, ScratchTable
from xbias.jobs.staging.staged_plan import StagedPlan
from xbias.publish import remove

_MOST_TILE = 150_000_000
#: Computing the indices of a value, as a share of correcting it.
COST = 2.0


def indices_path(output: Output) -> Path:
    return output.path.with_name(f"{output.stem}_indices{output.path.suffix}".lstrip("_"))


@dataclass(frozen=True)
class _CorrectedSeries:
    """One variable's corrected runs, of which each gives the ``steps`` before the last begins."""

    sizes: dict[Hashable, int]
    runs: Sequence[tuple[ScratchTable, np.ndarray]]

    def read(self, tile: CellTile) -> np.ndarray:
        ids = series_numbers(self.sizes).isel(tile).values
        found = [table.read(ids.ravel(), steps) for table, steps in self.runs]
        return np.concatenate(found, axis=1).reshape(*ids.shape, -1)


def _steps(plans: Sequence[StagedPlan]) -> list[np.ndarray]:
    begins = dates_of(plans[-1].labels).key.min()
    return [np.flatnonzero((dates_of(p.labels).key < begins) | (p is plans[-1])) for p in plans]


def labels_of(output: Output, plans: Mapping[Request, StagedPlan]) -> xr.Dataset:
    """Lay out the series whose indices are wanted, without their values."""
    import dask.array

    parts = []
    for name, request in output.variables.items():
        runs = [plans[each] for each in output.indexed[request]]
        last, labelled = runs[-1], runs[-1].labelled()
        time, sizes = time_dim(labelled), {**last.frame.cells, **last.frame.others}
        stamps = [
            run.labels[time_dim(run.labels)].values[steps]
            for run, steps in zip(runs, _steps(runs), strict=True)
            if steps.size
        ]
        units = {run.labels[name].attrs.get("units") for run in runs}
        alike = all(run.frame == last.frame for run in runs) and len(units) == 1
        if runs[1:] and last.first.sim.role != "sim":
            raise XbiasError("The delta method corrects no past. Leave out indices_baseline.")
        if not alike or len({type(each[0]) for each in stamps}) > 1:
            raise XbiasError(
                "hist and sim differ in their cells, members, units or calendars, so their indices "
                "cannot be joined. Leave out indices_baseline."
            )
        grid = labelled.drop_dims([time]).assign_coords({time: np.concatenate(stamps)})
        shape = (*sizes.values(), grid.sizes[time])
        template = dask.array.empty(shape, chunks=-1, dtype=labelled[name].dtype)
        parts.append(grid.assign({name: ((*sizes, time), template, labelled[name].attrs)}))
    return xr.merge(parts, compat="override", join="exact", combine_attrs="override")


def _options(output: Output, plans: Mapping[Request, StagedPlan]) -> dict[str, Any]:
    """Leave out the years that were corrected only to complete a winter or a spell."""
    options, request = dict(output.index_options), output.requests[0]
    *past, last = output.indexed[request]
    if not last.margin:
        return options
    own, *earlier = (np.unique(dates_of(plans[each].labels).year) for each in (request, *past))
    before = [year for years in earlier for year in years[years < own[0]].tolist()]
    return options | {"years": before + own.tolist()}


def check(output: Output, plans: Mapping[Request, StagedPlan]) -> None:
    """Refuse years that the series lack, before any of them is corrected."""
    from xbias.io.indices.write import check_indices

    check_indices(labels_of(output, plans), _options(output, plans))


def task_of(
    output: Output,
    plans: Mapping[Request, StagedPlan],
    pieces: Mapping[Request, Sequence[Piece]],
    path: Path,
    room: int,
) -> tuple[Any, ...]:
    """Give the function and arguments that write the indices at ``path``."""
    labels, series = labels_of(output, plans), {}
    for name, request in output.variables.items():
        runs, frame = output.indexed[request], plans[request].frame
        tables = [ScratchTable.of(pieces[each], name, labels[name].dtype) for each in runs]
        held = zip(tables, _steps([plans[each] for each in runs]), strict=True)
        sizes = {**frame.cells, **frame.others}
        series[name] = _CorrectedSeries(sizes, [each for each in held if each[1].size])
    # One tile is computed while another is written, and the worker may have drawn a report.
    tiles = tiles_of(labels, min(room // 4, _MOST_TILE))
    form = output.path.suffix.lower(), _options(output, plans), output.form.zarr_format
    return _write, labels, tiles, series, path, *form


def _write(
    labels: xr.Dataset,
    tiles: list[CellTile],
    series: Mapping[str, _CorrectedSeries],
    path: Path,
    suffix: str,
    options: Mapping[str, Any],
    zarr_format: int,
) -> None:
    from xbias.io.indices.write import write_indices

    def read(name: str, tile: CellTile) -> np.ndarray:
        return series[name].read(tile)

    # A task is run again if its worker is lost.
    remove(path)
    write_indices(labels, tiles, read, path, suffix, options, zarr_format=zarr_format)

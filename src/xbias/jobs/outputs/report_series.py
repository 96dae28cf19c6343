"""ref, the raw model and the result on the cells of a report, read from the scratch store."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import dates_of
from xbias.cf.units import Conversion
from xbias.compute.executor import Executor
from xbias.compute.results import StoredVariable, ToKeep
from xbias.compute.sea import blank_outside
from xbias.correction.plan.adjustment import Adjustment
from xbias.correction.plan.sources import Source
from xbias.correction.plan.variables import Result
from xbias.digest import digest
from xbias.errors import XbiasError
from xbias.jobs.outputs.indices import in_sequence
from xbias.jobs.running.correcting import Finished
from xbias.jobs.running.planning import Correction

MOST_CELLS = 2000
_SERIES_IN_CHUNK = 100

#: Some rows and columns of the grid.
Cut = Mapping[Hashable, slice]
#: ref, raw and the result.
Inputs = tuple[xr.Dataset, xr.Dataset, xr.Dataset]


def land_of(result: Finished, name: str) -> xr.Variable:
    stored, correction = result.variables[name], result.correction
    series = xr.Variable([d for d in stored.dims if d != correction.time], stored.array.has_data())
    return series.any([dim for dim in series.dims if dim not in correction.cells])


def thinned(land: xr.Variable, series_in_cell: int) -> tuple[Cut, int]:
    """Give every n-th row and column of the land, so that about ``MOST_CELLS`` are left; and n."""
    if not land.any():
        raise XbiasError("No cell has data.")
    if not land.dims:
        return {}, 1
    stride = ceil((int(land.sum()) * series_in_cell / MOST_CELLS) ** (1 / land.ndim))
    # A margin of sea keeps a single row of land a grid.
    return {
        dim: slice(max(int(at.min()) - stride, 0), int(at.max()) + stride + 1, stride)
        for dim, at in zip(land.dims, np.nonzero(land.values), strict=True)
    }, stride


@dataclass(frozen=True, eq=False)
class ReportedVariable:
    name: str
    #: The corrected past, if sim lacks observed years, and then sim.
    runs: Sequence[Finished]

    def __post_init__(self) -> None:
        last, ref = self._last, _ref_of(self._adjustments(self._last)[0])
        if last.first.sim.as_read.role != "sim":
            raise XbiasError("The delta method's result has no raw counterpart.")
        corrections = [each.correction for each in self.runs]
        forms = {
            (*each.cells.items(), each.series_in_cell, each.labels[self.name].attrs.get("units"))
            for each in corrections
        }
        if len(forms) > 1 or not last.cells.items() <= ref.data.sizes.items():
            raise XbiasError("ref, hist and sim differ in their cells, members or units.")
        if (
            len({type(each.labels[each.time].values[0]) for each, _ in in_sequence(corrections)})
            > 1
        ):
            raise XbiasError("hist and sim differ in their calendars.")

    @property
    def _last(self) -> Correction:
        return self.runs[-1].correction

    @property
    def _mix(self) -> Result:
        result = self._last.plan.variables.results[self.name]
        # A variable that is a part itself is read as it is, and not put in order with the others.
        return Result(result.parts) if result.part_conversions else result

    def _adjustments(self, correction: Correction) -> list[Adjustment]:
        return [correction.plan.adjustments[part] for part in self._mix.parts]

    async def on(self, executor: Executor, cut: Cut, *, observed_only: bool = False) -> Inputs:
        """Store ref and raw on the cells of a cut, and give them with the result."""
        last, results = self._last, {each.correction: each for each in self.runs}
        ref, land = _ref_of(self._adjustments(last)[0]), land_of(self.runs[-1], self.name).isel(cut)
        runs = in_sequence(list(results))
        runs = _until(runs, ref.dates.year.max()) if observed_only else runs
        lazy = [self._ref(), *(self._raw(each, steps) for each, steps in runs)]
        token = digest(
            "report", self.name, cut, [(each.request.key, steps) for each, steps in runs]
        )
        variables = {f"{token} {n}": _on_land(each.isel(cut), land) for n, each in enumerate(lazy)}
        wanted = [ToKeep(last.request.key, {n: each}, last.time) for n, each in variables.items()]
        kept = await executor.keep(wanted, last.request.training_key)
        observed, *raw = (each.variables[name] for each, name in zip(kept, variables, strict=True))
        adjusted = [
            results[each].variables[self.name].isel({**cut, each.time: steps})
            for each, steps in runs
        ]

        attrs = last.labels[self.name].attrs
        plain = {k: v for k, v in attrs.items() if k in ("units", "standard_name", "grid_mapping")}
        ref_attrs = plain | ({"units": ref.quantity.units} if ref.quantity.units else {})
        stamps = np.concatenate([each.labels[each.time].values[steps] for each, steps in runs])
        return (
            self._dataset(cut, [observed], ref.data[ref.time].values, ref_attrs),
            self._dataset(cut, raw, stamps, plain),
            self._dataset(cut, adjusted, stamps, attrs),
        )

    def _ref(self) -> xr.Variable:
        last, sources = self._last, map(_ref_of, self._adjustments(self._last))
        parts = [
            each.data.variable.isel(
                dict.fromkeys(set(each.data.dims) - {*last.cells, each.time}, 0)
            )
            .transpose(*last.cells, each.time)
            .data
            for each in sources
        ]
        variables = [xr.Variable((*last.cells, last.time), each) for each in parts]
        return _mixed(replace(self._mix, conversion=Conversion()), variables)

    def _raw(self, correction: Correction, steps: slice) -> xr.Variable:
        parts = [each.sim.data.variable for each in self._adjustments(correction)]
        time = correction.time
        return _mixed(self._mix, parts).isel({time: correction.plan.kept}).isel({time: steps})

    def _dataset(
        self, cut: Cut, runs: Sequence[StoredVariable], stamps: np.ndarray, attrs: Mapping[Any, Any]
    ) -> xr.Dataset:
        cells, time = self._last.cells, self._last.time
        side = (_SERIES_IN_CHUNK / self._last.series_in_cell) ** (1 / max(len(cells), 1))
        parts = [each.lazy(dict.fromkeys(cells, max(int(side), 1))) for each in runs]
        values = xr.Variable.concat(parts, time).chunk({time: -1}).transpose(*cells, ..., time)
        grid = self._last.labels[self.name].isel(cut).coords.to_dataset()
        grid = grid.drop_dims({time, *grid.dims} - {*values.dims} | {time})
        return grid.assign_coords({time: stamps}).assign(
            {self.name: (values.dims, values.data, attrs)}
        )


def _until(runs: Sequence[tuple[Correction, slice]], year: int) -> list[tuple[Correction, slice]]:
    ends = (np.count_nonzero(dates_of(each.labels).year[steps] <= year) for each, steps in runs)
    return [(each, slice(0, end)) for (each, _), end in zip(runs, ends, strict=True) if end]


def _ref_of(adjustment: Adjustment) -> Source:
    return (adjustment.series or adjustment.training.series or ())[0]


def _mixed(mix: Result, parts: Sequence[xr.Variable]) -> xr.Variable:
    """Make a variable from its parts, such as tasmax from tasmin and the daily range."""
    dtype = np.result_type(np.float32, *(each.dtype for each in parts))
    if mix.joint is None:
        return parts[0].astype(dtype)
    join = partial(_joined, mix, dtype)
    return xr.apply_ufunc(join, *parts, dask="parallelized", output_dtypes=[dtype])


def _joined(mix: Result, dtype: np.dtype, *parts: np.ndarray) -> np.ndarray:
    arrays = (each.astype(dtype, copy=False) for each in parts)
    return mix.values(dict(zip(mix.parts, arrays, strict=True)))


def _on_land(variable: xr.Variable, land: xr.Variable) -> xr.Variable:
    return variable.copy(
        data=blank_outside(variable.where(land).data, land.set_dims(variable.dims).values)
    )

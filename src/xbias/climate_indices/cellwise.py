"""Running a numpy function of whole series over the cells of several inputs, lazily if they are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import inf, prod
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import Dates
from xbias.cf.screening import FillRule, fill_rule
from xbias.cf.units import DAYS_IN_MEAN_MONTH, per_month
from xbias.compute.packing import Packed
from xbias.core.seasons import Steps
from xbias.correction.execute.arrays import InputBlock, Layout, batches
from xbias.correction.execute.operands import chunked, on_own_time
from xbias.correction.plan.sources import Source

#: Results by name: the dimensions that follow the cells, and an array of (cells, ...).
Results = dict[str, tuple[tuple[str, ...], np.ndarray]]
PACKED = "__packed"


@dataclass(frozen=True, eq=False)
class SeriesReader:
    """A source, and how its numbers become float64 series in date order and common units."""

    source: Source
    layout: Layout

    @classmethod
    def of(cls, source: Source, units: str | None, *, screen: bool = True) -> "SeriesReader":
        """Without ``screen`` no value is taken for a fill value, however absurd."""
        quantity, steps = source.quantity, Steps.of(source.dates, None, 1)
        found = quantity.conversion_to(units)
        scale: np.ndarray | float = found.scale
        if per_month(quantity.units or "") and not per_month(units or ""):
            scale = scale * DAYS_IN_MEAN_MONTH / steps.dated.days_in_month
        fills = fill_rule(quantity) if screen else FillRule(-inf, inf)
        return cls(source, Layout(source.role, quantity, steps, fills, scale, found.offset))

    @property
    def dates(self) -> Dates:
        return self.layout.steps.dated


@dataclass(frozen=True, eq=False)
class PackedResults:
    """Every result of every cell along one dimension, so that a chunk of cells is one task."""

    variable: xr.Variable
    shapes: dict[str, dict[str, int]]

    def astype(self, dtype: type) -> "PackedResults":
        return PackedResults(self.variable.astype(dtype), self.shapes)

    def unpack(self, labels: Mapping[str, Any], group: str = "") -> xr.Dataset:
        """Give the results whose names start with ``group``, with the ``labels`` that they use."""
        variables, start = {}, 0
        cells, data = self.variable.dims[:-1], self.variable.data
        for name, sizes in self.shapes.items():
            stop = start + prod(sizes.values())
            if name.startswith(group):
                part = data[..., start:stop].reshape((*data.shape[:-1], *sizes.values()))
                variables[name.removeprefix(group)] = xr.Variable((*cells, *sizes), part)
            start = stop
        dataset = xr.Dataset(variables)
        return dataset.assign_coords({d: each for d, each in labels.items() if d in dataset.dims})


def over_cells(
    function: Callable[..., Results], readings: Sequence[SeriesReader], *, needed: int
) -> PackedResults:
    """Call ``function`` with (cells, steps) of each reading, where the first ``needed`` exist."""
    layouts = [reading.layout for reading in readings]
    with np.errstate(all="ignore"):
        trial = function(*(np.full((1, len(layout.steps)), np.nan) for layout in layouts))
    shapes = {
        name: dict(zip(dims, array.shape[1:], strict=True)) for name, (dims, array) in trial.items()
    }
    size = sum(array.size for _, array in trial.values())
    operands = [on_own_time(reading.source, number) for number, reading in enumerate(readings)]
    packed = xr.apply_ufunc(
        partial(_block, Packed((function, layouts)), needed, size),
        *chunked(operands, 8 * size),
        input_core_dims=[operand.core for operand in operands],
        output_core_dims=[[PACKED]],
        dask="parallelized",
        dask_gufunc_kwargs={"output_sizes": {PACKED: size}, "meta": np.empty(0)},
    )
    return PackedResults(packed, shapes)


def _block(
    shared: Packed[tuple[Callable[..., Results], list[Layout]]],
    needed: int,
    size: int,
    *arrays: np.ndarray,
) -> np.ndarray:
    function, layouts = shared.value
    shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    no_keys = np.zeros(1, np.uint64)
    blocks = [
        InputBlock(array[..., None, :], no_keys, layout, shape)
        for array, layout in zip(arrays, layouts, strict=True)
    ]
    out = np.full((prod(shape), size), np.nan)
    wanted = np.all([block.has_data for block in blocks[:needed]], axis=0)
    for cells in batches(np.flatnonzero(wanted), *blocks):
        with np.errstate(all="ignore"):
            results = function(*(block.read(cells).values for block in blocks))
        out[cells] = np.hstack([array.reshape(len(cells), -1) for _, array in results.values()])
    return out.reshape(*shape, size)

"""Lazy arrays whose series are each made from a few whole series of other arrays."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbias.compute.gathering import gathered
from xbias.compute.stored import boxes_of
from xbias.space.chunked_cells import CellsInChunks

#: The size of a block. A cell's hours are 24 times its days, so blocks of hours have few cells.
BLOCK_BYTES = 32 * 2**20


class Rows(NamedTuple):
    """An array whose last axis is whole, and the numbers of the series that each cell needs.

    Series are numbered in C order. In a task, ``series`` is a 2-D array of only those that the
    block needs, and ``numbers`` has one entry or row for each of the block's cells.
    """

    series: Any
    numbers: np.ndarray

    def of(self, cells: Any) -> np.ndarray:
        return self.series[self.numbers[cells]]

    def by_time(self) -> np.ndarray:
        """Give all cells' series as (time, cells)."""
        is_in_order = np.array_equal(self.numbers, np.arange(len(self.series)))
        return np.ascontiguousarray((self.series if is_in_order else self.of(slice(None))).T)


def whole_series(variable: xr.Variable, time: Hashable) -> Any:
    """Give a dask array with time last and whole, in blocks of bounded size."""
    cells = [dim for dim in variable.dims if dim != time]
    own = tuple(max(variable.chunksizes.get(dim, [variable.sizes[dim]])) for dim in cells)
    shape = tuple(variable.sizes[dim] for dim in cells)
    chunks = _cell_chunks(shape, variable.sizes[time] * variable.dtype.itemsize, own)
    wanted = {**dict(zip(cells, chunks, strict=True)), time: -1}
    return gathered(variable, wanted, [time]).transpose(*cells, time).data


def map_series(
    function: Callable[..., np.ndarray],
    inputs: Sequence[Rows],
    shape: tuple[int, ...],
    length: int,
    dtype: Any,
    *,
    one_by_one: bool = False,
) -> Any:
    """Make a dask array of ``(*shape, length)``. ``function`` gives a block as (cells, length)."""
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    arrays = [dask.array.asarray(each.series) for each in inputs]
    # A task holds for each cell its own series of each input, at worst.
    read = (
        a.shape[-1] * a.itemsize * each.numbers.size for a, each in zip(arrays, inputs, strict=True)
    )
    longest = max(length * np.dtype(dtype).itemsize, max(read) // prod(shape))
    chunks = _cell_chunks(shape, BLOCK_BYTES if one_by_one else longest, shape)
    label = getattr(function, "func", function).__name__.strip("_")
    name = f"{label}-{tokenize(function, arrays, [each.numbers for each in inputs], chunks)}"
    layer: dict[Any, Any] = {}
    for block, region in boxes_of(chunks).items():
        keys, numbers = [], []
        for array, each in zip(arrays, inputs, strict=True):
            wanted = np.asarray(each.numbers[region])
            picks, found = _picks(array, wanted.reshape(-1, *wanted.shape[len(shape) :]))
            # Tasks of their own, so that the blocks which they read need not be held together.
            keys.append([(f"gather-{name}", len(layer) + at) for at in range(len(picks))])
            layer.update(zip(keys[-1], picks, strict=True))
            numbers.append(found)
        size = (*(each.stop - each.start for each in region), length)
        layer[name, *block, 0] = (partial(_run, function, numbers, size, dtype), *keys)
    graph = HighLevelGraph.from_collections(name, layer, dependencies=arrays)
    meta = np.empty((0,) * (len(shape) + 1), dtype)
    return dask.array.Array(graph, name, (*chunks, (length,)), meta=meta)


def _cell_chunks(shape: tuple[int, ...], cell_bytes: int, largest: tuple[int, ...]) -> Any:
    """Halve the longest side of ``largest`` until a block is small enough."""
    from dask.array.core import normalize_chunks

    sides = list(largest)
    while prod(sides) > max(BLOCK_BYTES // cell_bytes, 1):
        sides[np.argmax(sides)] = -(-max(sides) // 2)
    return normalize_chunks(tuple(sides), shape) if shape else ()


def _picks(array: Any, numbers: np.ndarray) -> tuple[list[Any], np.ndarray]:
    """List the tasks that take series out of their blocks, and renumber the series to match."""
    distinct, inverse = np.unique(numbers, return_inverse=True)
    cells = CellsInChunks.of(distinct, array.chunks[:-1])
    tasks = [(pick, (array.name, *chunk, 0)) for chunk, pick in cells.picks().items()]
    position = np.argsort(np.argsort(cells.holders, kind="stable"))
    return tasks, position[inverse].reshape(numbers.shape)


def _run(
    function: Callable[..., np.ndarray],
    numbers: list[np.ndarray],
    size: tuple[int, ...],
    dtype: Any,
    *picked: list[np.ndarray],
) -> np.ndarray:
    series = (parts[0] if len(parts) == 1 else np.concatenate(parts) for parts in picked)
    return np.asarray(function(*map(Rows, series, numbers)), dtype).reshape(size)

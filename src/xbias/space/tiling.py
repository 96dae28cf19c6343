"""Carrying out a plan on a whole array: at once, or lazily, a tile of the target at a time."""

import itertools
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
import xarray as xr

from xbias.compute.picking import Pick
from xbias.compute.stored import boxes_of
from xbias.space.chunked_cells import CellsInChunks, Chunks
from xbias.space.plan import RegridPlan, Stencil, result_dtype

CHUNK_BYTES = 64 * 2**20
Check = Callable[[np.ndarray], None]

#: The series in a tile of a large grid. A small grid has smaller tiles, for all cores to share.
_CELLS_IN_COMMON_TILE, _FEWEST_IN_TILE, _TILES_OF_SMALL_GRID = 256, 49, 16
#: All runs of a model have the same stencils, which are most of the memory that a graph takes.
_STENCILS: WeakValueDictionary[Any, Stencil] = WeakValueDictionary()
_CHECK: ContextVar[Check | None] = ContextVar("check", default=None)


@contextmanager
def for_a_correction(check: Check) -> Iterator[None]:
    """Regrid lazy data in the same tiles whatever its length, so that hist need not wait for sim.

    ``check`` sees what each tile reads, before fill values are blanked.
    """
    token = _CHECK.set(check)
    try:
        yield
    finally:
        _CHECK.reset(token)


def common_tiles(shape: tuple[int, ...], series_in_cell: int) -> Chunks:
    shared_out = max(prod(shape) // _TILES_OF_SMALL_GRID, _FEWEST_IN_TILE)
    return square_tiles(shape, min(shared_out, _CELLS_IN_COMMON_TILE / series_in_cell))


def square_tiles(shape: tuple[int, ...], cells: float) -> Chunks:
    """Cut tiles of about so many ``cells``, all alike but the last, as a Zarr store takes them."""
    side = max(round(cells ** (1 / max(len(shape), 1))), 1)
    return tuple(tuple(np.diff([*range(0, size, side), size]).tolist()) for size in shape)


def apply_plan(
    plan: RegridPlan, data: xr.Variable, target_chunks: Mapping[Hashable, tuple[int, ...]]
) -> xr.Variable:
    """Regrid ``data``. The target's dimensions stand where the first horizontal one stood."""
    others = [dim for dim in data.dims if dim not in plan.source.dims]
    array = data.transpose(*plan.source.dims, *others).data
    if data.chunks is None:
        stencil = plan.computed().stencil(np.arange(plan.target.size))
        cells = CellsInChunks.of(stencil.source_cells, tuple((n,) for n in plan.source.shape))
        piece = Pick(cells.positions)(array)
        shape = plan.target.shape + array.shape[len(plan.source.dims) :]
        result = stencil(piece).reshape(shape)
    else:
        result = _lazily(plan, array, [target_chunks.get(dim) for dim in plan.target.dims])
    return xr.Variable((*plan.target.dims, *others), result).transpose(*_order(plan, data.dims))


def _order(plan: RegridPlan, dims: tuple[Hashable, ...]) -> list[Hashable]:
    old, new = plan.source.dims, plan.target.dims
    if len(old) == len(new):
        return [new[old.index(dim)] if dim in old else dim for dim in dims]
    first = min((dims.index(dim) for dim in old), default=len(dims))
    return [*dims[:first], *new, *(dim for dim in dims[first:] if dim not in old)]


def _lazily(plan: RegridPlan, array: Any, wanted: list[tuple[int, ...] | None]) -> Any:
    """Build the graph by hand: slicing once for each of thousands of tiles takes many seconds."""
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    ndim, dtype = len(plan.source.dims), result_dtype(array.dtype)
    other_chunks = array.chunks[ndim:]
    cell_bytes = dtype.itemsize * prod(max(*sizes, 1) for sizes in other_chunks)
    check = _CHECK.get()
    if check is not None and wanted and not any(wanted):
        _, *members = sorted(map(max, other_chunks), reverse=True) or [1]
        wanted = list(common_tiles(plan.target.shape, prod(members)))
    tiles = tile_chunks(plan.target.shape, wanted, max(CHUNK_BYTES // cell_bytes, 1))
    relief = plan.relief and vars(plan.relief)
    token = tokenize(plan.links.key, plan.fills, relief, plan.lapse_rate, tiles)
    name = "regrid-" + tokenize(array, token, check)
    lazy_rate: list[Any] = (
        [plan.lapse_rate] if isinstance(plan.lapse_rate, dask.array.Array) else []
    )
    rate = (lazy_rate[0].name,) if lazy_rate else None

    graph: dict[Any, Any] = {}
    numbers = np.arange(plan.target.size).reshape(plan.target.shape)
    for tile, box in boxes_of(tiles).items():
        cells = numbers[box]
        stencil = _STENCILS[token, tile] = _STENCILS.get((token, tile)) or plan.stencil(cells)
        read = CellsInChunks.of(stencil.source_cells, array.chunks[:ndim])
        picks = read.picks()
        for other in np.ndindex(*map(len, other_chunks)):
            pieces = []
            for block, pick in picks.items():
                pieces.append((f"gather-{name}", *tile, *block, *other))
                graph[pieces[-1]] = (pick, (array.name, *block, *other))
            shape = cells.shape + tuple(s[n] for s, n in zip(other_chunks, other, strict=True))
            task = partial(_regrid_tile, stencil, read.holders, shape, dtype, check)
            graph[(name, *tile, *other)] = (task, rate, *pieces)
    layers = HighLevelGraph.from_collections(name, graph, dependencies=[array, *lazy_rate])
    meta = np.empty((0,) * (len(tiles) + len(other_chunks)), dtype)
    return dask.array.Array(layers, name, (*tiles, *other_chunks), meta=meta)


def tile_chunks(shape: tuple[int, ...], wanted: list[tuple[int, ...] | None], cells: int) -> Chunks:
    """Keep the ``wanted`` chunks unless they are twice too large; else cut them near square."""
    chunks = [sizes or (size,) for sizes, size in zip(wanted, shape, strict=True)]
    largest = [max(sizes) for sizes in chunks]
    if prod(largest) <= cells * (2 if any(wanted) else 1):
        return tuple(chunks)
    for done, axis in enumerate(np.argsort(largest)):
        side = max(int(cells ** (1 / (len(shape) - done))), 1)
        cut = (np.array_split(np.arange(size), -(-size // side)) for size in chunks[axis])
        chunks[axis] = tuple(part.size for part in itertools.chain(*cut))
        cells //= max(chunks[axis])
    return tuple(chunks)


def _regrid_tile(
    stencil: Stencil,
    holders: np.ndarray,
    shape: tuple[int, ...],
    dtype: np.dtype,
    check: Check | None,
    lapse_rate: Any,
    *pieces: np.ndarray,
) -> np.ndarray:
    """``holders`` tells which of the ``pieces`` has each of the stencil's source cells."""
    if not pieces:
        return np.full(shape, np.nan, dtype)
    if lapse_rate is not None:
        stencil = replace(stencil, lapse_rate=float(lapse_rate))
    values = pieces[0]
    if pieces[1:]:
        values = np.empty((stencil.source_cells.size, values.shape[1]), values.dtype)
        for number, piece in enumerate(pieces):
            values[holders == number] = piece
    if check is not None:
        check(values)
    return stencil(values).reshape(shape)

"""Weighted sums over the cells of each region, a chunk at a time.

A region's mean is ``sum(w * x) / sum(w)`` over the cells that have a value. Both sums can be taken
in each chunk and then added up, so no task needs a whole map.
"""

from collections import defaultdict
from itertools import pairwise, product
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from xbias.cf.screening import FillRule

_VALUES_AT_A_TIME = 2_000_000


class _ChunkSums(NamedTuple):
    #: The ascending numbers of the regions that touch the chunk.
    regions: np.ndarray
    #: A dask array of (..., those regions, 2).
    sums: Any

    def of(self, regions: list[int]) -> Any:
        return self.sums[..., np.searchsorted(self.regions, regions), :]


def weighted_sums(values: Any, weights: sparse.csr_array, fills: FillRule) -> Any:
    """Reduce (..., y, x) to (..., regions, 2): the sum of weight times value, and that of weight.

    ``weights`` is (regions, cells), with the cells numbered row by row. Missing values count in
    neither sum. Of a dask array, only the regions' chunks are read.
    """
    if isinstance(values, np.ndarray):
        return _sums(values, weights, fills)
    import dask.array

    chunks = _sums_by_chunk(values, weights, fills)
    # Regions that touch the same chunks are summed together, which keeps the graph small.
    groups = _regions_by_chunks_touched(chunks, weights.shape[0])
    totals = []
    for touched, regions in groups.items():
        parts = [chunks[number].of(regions) for number in touched]
        totals.append(dask.array.stack(parts).sum(axis=0) if parts else _zeros(values, regions))
    joined = dask.array.concatenate(totals, axis=-2).rechunk({values.ndim - 2: -1})
    in_given_order = np.argsort(np.concatenate(list(groups.values())))
    return joined[..., in_given_order, :]


def _sums_by_chunk(values: Any, weights: sparse.csr_array, fills: FillRule) -> list[_ChunkSums]:
    """Give the lazy sums within each chunk of the map that a region touches."""
    by_cell, width = weights.tocsc(), values.shape[-1]
    rows, columns = (list(pairwise(np.cumsum([0, *sizes]))) for sizes in values.chunks[-2:])
    found = []
    for (top, bottom), (left, right) in product(rows, columns):
        cells = np.arange(top, bottom)[:, None] * width + np.arange(left, right)
        in_chunk = by_cell[:, cells.ravel()]
        if (regions := np.unique(in_chunk.indices)).size:
            block = values[..., top:bottom, left:right]
            found.append(_ChunkSums(regions, _lazy_sums(block, in_chunk.tocsr()[regions], fills)))
    return found


def _regions_by_chunks_touched(
    chunks: list[_ChunkSums], region_count: int
) -> dict[tuple[int, ...], list[int]]:
    """Group the regions under the positions in ``chunks`` of those that they touch."""
    touched_by = [list[int]() for _ in range(region_count)]
    for number, chunk in enumerate(chunks):
        for region in chunk.regions:
            touched_by[region].append(number)
    groups = defaultdict(list)
    for region, touched in enumerate(touched_by):
        groups[tuple(touched)].append(region)
    return groups


def _zeros(values: Any, regions: list[int]) -> Any:
    """Give the sums of regions that hold no cell."""
    import dask.array

    shape = (*values.shape[:-2], len(regions), 2)
    return dask.array.zeros(shape, chunks=(*values.chunks[:-2], -1, -1))


def _lazy_sums(block: Any, weights: sparse.csr_array, fills: FillRule) -> Any:
    chunks = (*block.chunks[:-2], (weights.shape[0],), (2,))
    meta = np.empty((0,) * block.ndim)
    return block.map_blocks(_sums, weights=weights, fills=fills, chunks=chunks, meta=meta)


def _sums(values: np.ndarray, weights: sparse.csr_array, fills: FillRule) -> np.ndarray:
    cells = np.unique(weights.indices)
    weights, (rows, columns) = weights[:, cells], np.divmod(cells, values.shape[-1])
    maps = values.reshape(-1, *values.shape[-2:])
    out = np.empty((len(maps), weights.shape[0], 2))
    count = max(_VALUES_AT_A_TIME // max(cells.size, 1), 1)
    for first in range(0, len(maps), count):
        some = slice(first, first + count)
        found = fills(maps[some, rows, columns]).T.astype(np.float64, order="C")
        known = ~np.isnan(found)
        found[~known] = 0
        out[some] = np.stack([weights @ found, weights @ known]).T
    return out.reshape(*values.shape[:-2], *out.shape[1:])

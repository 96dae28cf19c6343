"""Weighted sums over the cells of each region, a chunk at a time."""

from collections import defaultdict
from itertools import pairwise, product
from typing import Any

import numpy as np
from scipy import sparse

from xbias.cf.screening import FillRule

_VALUES_AT_A_TIME = 2_000_000


def weighted_sums(values: Any, weights: sparse.csr_array, fills: FillRule) -> Any:
    """Reduce (..., y, x) to (..., regions, 2): the sum of weight times value, and that of weight.

    Missing values count in neither. Of a dask array, only the regions' chunks are read.
    """
    if isinstance(values, np.ndarray):
        return _sums(values, weights, fills)
    import dask.array

    by_cell, width = weights.tocsc(), values.shape[-1]
    edges = [list(pairwise(np.cumsum([0, *sizes]))) for sizes in values.chunks[-2:]]
    sums: list[tuple[np.ndarray, Any]] = []
    chunks_of = [list[int]() for _ in range(weights.shape[0])]
    for (top, bottom), (left, right) in product(*edges):
        own = by_cell[:, (np.arange(top, bottom)[:, None] * width + np.arange(left, right)).ravel()]
        if (regions := np.unique(own.indices)).size:
            for region in regions:
                chunks_of[region].append(len(sums))
            block = values[..., top:bottom, left:right]
            sums.append((regions, _lazy_sums(block, own.tocsr()[regions], fills)))

    # Regions that touch the same chunks are summed together, which keeps the graph small.
    groups = defaultdict(list)
    for region, chunks in enumerate(chunks_of):
        groups[tuple(chunks)].append(region)
    totals = []
    for chunks_used, members in groups.items():
        parts = [sums[at][1][..., np.searchsorted(sums[at][0], members), :] for at in chunks_used]
        nothing = dask.array.zeros(
            (*values.shape[:-2], len(members), 2), chunks=(*values.chunks[:-2], -1, -1)
        )
        totals.append(dask.array.stack(parts).sum(axis=0) if parts else nothing)
    joined = dask.array.concatenate(totals, axis=-2).rechunk({values.ndim - 2: -1})
    return joined[..., np.argsort(np.concatenate(list(groups.values()))), :]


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

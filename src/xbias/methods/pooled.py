"""The graph that trains a pooled fit: tally each chunk, merge the tallies, train each pool."""

from collections.abc import Sequence
from functools import partial
from operator import getitem
from typing import Any

import numpy as np
import xarray as xr

from xbias.methods import bridge
from xbias.methods.blocks import Layout
from xbias.methods.bridge import Operand
from xbias.methods.inputs import Source
from xbias.methods.pipeline import Pipeline
from xbias.methods.pooling import Pooler, Tally, choose_keys, merge_pairs
from xbias.methods.tables import BORROWED, TableSpec

_MERGED_AT_ONCE = 4


def train_pools(
    pipeline: Pipeline, ref: Source, hist: Source, pool: xr.Variable, distances: np.ndarray
) -> dict[str, xr.Variable]:
    """Train one row of tables for each pool. They are lazy if ref or hist is."""
    layouts, pairs = zip(*(bridge.operands_of(s, pipeline) for s in (hist, ref)), strict=True)
    operands = [*pairs[0], *pairs[1], Operand(pool, ())]
    cells = list(dict.fromkeys(d for o in operands for d in o.variable.dims if d not in o.core))
    arrays = [
        variable.set_dims((*cells, *operand.core)).data
        for variable, operand in zip(bridge.chunked(operands), operands, strict=True)
    ]
    keys = choose_keys(pipeline, max(ref.data.size, hist.data.size))
    pooler = Pooler(bridge.for_tasks(pipeline), keys, distances)
    specs = pipeline.specs | {"borrowed": BORROWED}
    if isinstance(arrays[0], np.ndarray):
        tables: Any = pooler.train(_tally(pooler, layouts, False, *arrays), layouts[0].steps)
    else:
        tables = _lazy_tables(pooler, layouts, arrays, len(cells), specs)
    return {name: xr.Variable(("pool", *spec.dims), tables[name]) for name, spec in specs.items()}


def _tally(
    pooler: Pooler, layouts: Sequence[Layout], check: bool, *arrays: np.ndarray
) -> tuple[Tally, Tally]:
    hist, ref = bridge.blocks_of(layouts, arrays[:-1], check)
    return pooler.tally(ref, hist, arrays[-1])


def _lazy_tables(
    pooler: Pooler,
    layouts: Sequence[Layout],
    arrays: list[Any],
    cell_dims: int,
    specs: dict[str, TableSpec],
) -> dict[str, Any]:
    import dask
    import dask.array

    chunks = np.broadcast_arrays(
        *(
            array.to_delayed(optimize_graph=False).reshape(array.numblocks[:cell_dims])
            for array in arrays
        )
    )
    tally = dask.delayed(partial(_tally, pooler, layouts, True))
    parts = [tally(*chunk) for chunk in zip(*(each.flat for each in chunks), strict=True)]
    while len(parts) > 1:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [dask.delayed(merge_pairs)(*parts[i : i + _MERGED_AT_ONCE]) for i in starts]
    tables = dask.delayed(partial(pooler.train, steps=layouts[0].steps))(parts[0])
    sizes = {dim: len(labels) for dim, labels in pooler.pipeline.method._coordinates().items()}
    return {
        name: dask.array.from_delayed(
            dask.delayed(getitem)(tables, name),
            (len(pooler.distances), *(sizes[dim] for dim in spec.dims)),
            pooler.pipeline.dtype(spec),
        )
        for name, spec in specs.items()
    }

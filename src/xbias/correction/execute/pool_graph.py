"""The graph that trains a pooled fit: tally each chunk, merge the tallies, train each pool."""

from functools import partial
from operator import getitem
from typing import Any

import numpy as np
import xarray as xr

from xbias.compute.findings import announcing
from xbias.compute.packing import Packed
from xbias.correction.execute.operands import Operand, chunked, is_lazy, keyed_operands
from xbias.correction.execute.pool_samples import Pooler, Tally, merge_pairs, pools_of
from xbias.correction.plan.training import Training

_MERGED_AT_ONCE = 4


def train_pools(training: Training, *, compares: bool) -> dict[str, xr.Variable]:
    """Train one row of tables for each pool. They are lazy if ref or hist is."""
    assert training.series is not None
    pipeline = training.record.pipeline
    operands = [each for s in training.series[::-1] for each in keyed_operands(s, pipeline)]
    operands.append(Operand(pools_of(training), ()))
    cells = list(dict.fromkeys(d for o in operands for d in o.variable.dims if d not in o.core))
    arrays = [
        variable.set_dims((*cells, *operand.core)).data
        for variable, operand in zip(chunked(operands), operands, strict=True)
    ]
    pooler = Pooler.of(training, compares=compares and is_lazy(operands))
    if is_lazy(operands):
        tables = _lazy_tables(pooler, arrays, len(cells))
    else:
        tables = pooler.train(_tally(Packed(pooler), *arrays))
    return {n: xr.Variable(("pool", *spec.dims), tables[n]) for n, spec in pipeline.specs.items()}


def _tally(pooler: Packed[Pooler], *arrays: Any) -> tuple[Tally, Tally]:
    with announcing(whole=False):
        return pooler.value.tally([arrays[2:4], arrays[:2]], arrays[4])


def _lazy_tables(pooler: Pooler, arrays: list[Any], cell_dims: int) -> dict[str, Any]:
    import dask
    import dask.array

    chunks = np.broadcast_arrays(
        *(
            array.to_delayed(optimize_graph=False).reshape(array.numblocks[:cell_dims])
            for array in arrays
        )
    )
    tally = dask.delayed(partial(_tally, Packed(pooler)), pure=True)
    parts = [tally(*chunk) for chunk in zip(*(each.flat for each in chunks), strict=True)]
    merge = dask.delayed(merge_pairs, pure=True)
    while len(parts) > 1:
        starts = range(0, len(parts), _MERGED_AT_ONCE)
        parts = [merge(*parts[i : i + _MERGED_AT_ONCE]) for i in starts]
    tables = dask.delayed(pooler.train, pure=True)(parts[0])
    return {
        name: dask.array.from_delayed(
            dask.delayed(getitem, pure=True)(tables, name),
            (len(pooler.distances), *pooler.pipeline.sizes(spec).values()),
            pooler.pipeline.dtype(spec),
        )
        for name, spec in pooler.pipeline.specs.items()
    }

"""Counting the inversions between variables that a job corrects apart."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.compute.executor import Executor
from xbias.compute.results import ToKeep
from xbias.correction.execute.inversions import Pair, corrected_apart, warn_of_inversions
from xbias.digest import digest
from xbias.jobs.running.correcting import Finished


async def warn_of_inverted(
    executor: Executor, results: Mapping[Any, Finished], experiment: str | None
) -> None:
    """``results`` has the correction of each variable of one experiment."""
    labels = {name: each.correction.labels[name] for name, each in results.items()}
    made = {name: each.correction.plan.variables.results[name] for name, each in results.items()}
    for pairs in corrected_apart(made, labels):
        counts = [await _count(executor, pair, [results[n] for n in pair[:2]]) for pair in pairs]
        warn_of_inversions(pairs, counts, experiment or "the result")


async def _count(executor: Executor, pair: Pair, results: Sequence[Finished]) -> int:
    low, high = (each.series(name) for each, name in zip(results, pair[:2], strict=True))
    high = high.transpose(*low.dims).chunk(low.chunksizes)
    one_each = (1,) * low.ndim
    in_tiles = low.data.map_blocks(
        partial(_in_tile, pair), high.data, chunks=one_each, meta=np.empty(one_each, np.int64)
    )
    entry, other = (each.correction.request.key for each in results)
    name = digest("inversions", pair.low, pair.high, other)
    (kept,) = await executor.keep([ToKeep(entry, {name: xr.Variable(low.dims, in_tiles)})], entry)
    return int(kept.variables[name].loaded().sum())


def _in_tile(pair: Pair, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    is_sea = not any(low.strides)
    return np.full((1,) * low.ndim, 0 if is_sea else pair.count_inversions(low, high))

"""Training one set of tables on many cells, in bounded memory.

A pool's sample is kept as distinct values with their counts. Counts are whole numbers, so the
order in which blocks are merged changes nothing.
"""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xbias.core.seasons import Steps
from xbias.core.series import Series
from xbias.core.tables import SUMMARY, Tables
from xbias.correction.execute.arrays import InputBlock, Keyed, Layout, batches
from xbias.correction.execute.block_checks import check_block
from xbias.correction.execute.blocks import empty_tables, training_blocks
from xbias.correction.execute.plausibility.inputs import Summariser
from xbias.correction.execute.plausibility.summary import empty_summaries, merge_into, merged
from xbias.correction.plan.training import Training
from xbias.space.pools import Pool
from xbias.stages.dry_days import SSR
from xbias.stages.pipeline import Pipeline
from xbias.stages.tails import FOLDS, fold_of

#: Up to this many values in an input, each is kept exactly.
EXACT_UP_TO = 4_000_000
_MANTISSA_BITS = 23
#: Bins of 2**-10 of the value: the middle of one is off by under 0.05 %.
_RELATIVE_BITS = 10
#: For variables far from zero, such as kelvin, 2**15 bins over the range of weather.
_LINEAR_BITS = 15
_KEYS_BEFORE_MERGE = 2_000_000


class Tally(NamedTuple):
    """Ascending distinct keys, each of a slot and a value, and how often each occurred."""

    keys: np.ndarray
    counts: np.ndarray
    #: Of a finished tally: each pool's summary, for the check of the results.
    summary: Any = None


def merge(*tallies: Tally) -> Tally:
    keys = np.concatenate([each.keys for each in tallies])
    counts = np.concatenate([each.counts for each in tallies])
    if keys.size == 0:
        return Tally(keys, counts)
    order = np.argsort(keys, kind="stable")
    keys, counts = keys[order], counts[order]
    firsts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
    return Tally(keys[firsts], np.add.reduceat(counts, firsts))


def merge_pairs(*pairs: tuple[Tally, Tally]) -> tuple[Tally, Tally]:
    ref, hist = (
        merge(*tallies)._replace(summary=merged([each.summary for each in tallies]))
        for tallies in zip(*pairs, strict=True)
    )
    return ref, hist


class Exact:
    """Keys that hold each value whole. numpy sorts complex numbers by their real part first."""

    def encode(self, slots: np.ndarray, values: np.ndarray) -> np.ndarray:
        return slots + 1j * values

    def decode(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return keys.real.astype(np.int64), keys.imag.copy()


@dataclass(frozen=True)
class Binned:
    """Keys that hold the leading bits of the float32 ``(value - origin) / unit``."""

    origin: float = 0.0
    unit: float = 1.0
    bits: int = _RELATIVE_BITS

    def encode(self, slots: np.ndarray, values: np.ndarray) -> np.ndarray:
        scaled = ((values - self.origin) / self.unit + 0.0).astype(np.float32)
        return slots << 32 | scaled.view(np.uint32) >> np.uint32(_MANTISSA_BITS - self.bits)

    def decode(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bins, dropped = keys.astype(np.uint32), _MANTISSA_BITS - self.bits
        middle = (bins << np.uint32(dropped)) | np.uint32(1 << (dropped - 1))
        scaled = np.where(bins == 0, 0.0, middle.view(np.float32).astype(np.float64))
        return keys >> 32, scaled * self.unit + self.origin


def choose_keys(pipeline: Pipeline, size: int) -> Exact | Binned:
    """Choose from the size of the input alone, so that its chunks make no difference."""
    quantity, step = pipeline.context.quantity, pipeline.occurrence
    if size <= EXACT_UP_TO:
        return Exact()
    if step:
        # The threshold is then the edge of a bin, so no day changes from wet to dry.
        return Binned(unit=step._limit(pipeline.context))
    if quantity.units and quantity.preset and quantity.preset.weather[0] > 0:
        low, high = (quantity.from_preset(end) for end in quantity.preset.weather)
        return Binned(origin=2 * low - high, unit=high - low, bits=_LINEAR_BITS)
    return Binned()


def pools_of(training: Training) -> xr.Variable:
    """Give the pool of each training cell."""
    return training.tables.get("pool_of_cell", xr.DataArray(np.int32(0))).variable


@dataclass(frozen=True, eq=False)
class Pooler:
    """Tallies blocks of cells by pool, and trains on the merged tallies."""

    pipeline: Pipeline
    keys: Exact | Binned
    #: (pools, pools): how unlike two pools are; infinite where one may not stand in for the other.
    distances: np.ndarray
    #: Of ref and hist, and whether their levels are to be compared in each block.
    layouts: tuple[Layout, ...]
    compares: bool

    @classmethod
    def of(cls, training: Training, *, compares: bool) -> "Pooler":
        pipeline, pool = training.record.pipeline, training.record.method.pool
        assert training.series is not None and isinstance(pool, Pool)
        keys = choose_keys(pipeline, max(each.data.size for each in training.series))
        layouts = tuple(Layout.of(each, pipeline) for each in training.series)
        return cls(pipeline.for_tasks(), keys, pool._distances(), layouts, compares)

    @property
    def _folds(self) -> int:
        tail = getattr(self.pipeline.method, "tail", None)
        return FOLDS if tail is not None and tail.tau == "cv" else 1

    def tally(self, arrays: Sequence[Keyed], pool: np.ndarray) -> tuple[Tally, Tally]:
        """Count the cells in which both ref and hist have data."""
        ref, hist = training_blocks(self.layouts, arrays)
        check_block([ref, hist], self.pipeline, {}, compares=self.compares)
        pools = np.broadcast_to(pool, ref.shape).ravel()
        cells = np.flatnonzero((pools >= 0) & ref.has_data & hist.has_data)
        return self._tally(ref, cells, pools), self._tally(hist, cells, pools)

    def _tally(self, block: InputBlock, cells: np.ndarray, pools: np.ndarray) -> Tally:
        steps, folds = block.layout.steps, self._folds
        slot = steps.group * folds + (fold_of(steps) if folds > 1 else 0)
        nothing = np.empty(0, np.int64)
        total, waiting = Tally(self.keys.encode(nothing, nothing), nothing), []
        summary, summariser = empty_summaries(len(self.distances)), Summariser(self.pipeline)
        for batch in batches(cells, block):
            series = block.read(batch)
            merge_into(summary, pools[batch], summariser.of_series(series, block.layout))
            values = self.pipeline.screen(series).values
            slots = pools[batch, None].astype(np.int64) * steps.group_count * folds + slot
            waiting.append(self.keys.encode(slots, values)[~np.isnan(values)])
            if sum(map(len, waiting)) > _KEYS_BEFORE_MERGE or batch[-1] == cells[-1]:
                total = merge(total, Tally(*np.unique(np.concatenate(waiting), return_counts=True)))
                waiting = []
        return total._replace(summary=summary)

    def train(self, tallies: tuple[Tally, Tally]) -> Tables:
        """Train each pool, then let those with too few values borrow from the nearest."""
        tables = empty_tables(self.pipeline, len(self.distances))
        for pool in range(len(self.distances)):
            ref, hist = (
                self._series(tally, pool, self.layouts[1].steps, role)
                for tally, role in zip(tallies, ("ref", "hist"), strict=True)
            )
            if len(ref.steps) and len(hist.steps):
                for name, table in self.pipeline.train_screened(ref, hist).items():
                    tables[name][pool] = table[0]
        trained = tables["samples"] >= self.pipeline.method.min_samples
        distance = np.where(trained[None], self.distances[..., None], np.inf)
        borrowed = ~trained & np.isfinite(distance.min(axis=1))
        pools, groups = np.nonzero(borrowed)
        donors = distance.argmin(axis=1)[borrowed]
        for name, spec in self.pipeline.specs.items():
            if spec.dims[:1] == ("group",):
                tables[name][pools, groups] = tables[name][donors, groups]
        summary = np.stack([each.summary for each in tallies], axis=1)
        return tables | {"borrowed": borrowed.astype(np.float64), SUMMARY: summary}

    def _series(self, tally: Tally, pool: int, like: Steps, role: str) -> Series:
        per_pool = like.group_count * self._folds

        def slot_of(key: np.generic) -> int:
            return int(self.keys.decode(np.array([key]))[0][0])

        first, stop = (bisect_left(tally.keys, n * per_pool, key=slot_of) for n in (pool, pool + 1))
        part = slice(first, stop)
        slots, values = self.keys.decode(tally.keys[part])
        group, fold = np.divmod(slots % per_pool, self._folds)
        values = values[None]
        steps = Steps(group, fold, like.group_count, like.half)
        series = Series(values, steps, role, weights=tally.counts[part])
        if isinstance(step := self.pipeline.occurrence, SSR):
            return replace(series, dry=np.full_like(values, step._limit(self.pipeline.context)))
        return series

"""Lining up one variable as the in-memory call does, but for tiles and without a dask graph."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.batch.feeds import Feed, Frame, marked, unmarked
from xbias.cf.calendars import Period
from xbias.methods import bridge
from xbias.methods.blocks import Layout
from xbias.methods.inputs import Source
from xbias.methods.method import Method
from xbias.methods.pipeline import Pipeline
from xbias.methods.pooling import Pooler, choose_keys
from xbias.methods.tables import Tables
from xbias.methods.trained import (
    Destination,
    Observed,
    PerCell,
    Pooled,
    Trained,
    refuse_destination,
)
from xbias.methods.training import Record, Training, prepare
from xbias.space.pools import Pool
from xbias.space.regrid import Regrid


@dataclass(frozen=True, eq=False)
class PoolTraining:
    """ref and hist on the training cells, which need not be those of the result."""

    pooler: Pooler
    feeds: tuple[Feed, Feed]
    pools: np.ndarray


@dataclass(eq=False)
class Part:
    """One variable's correction. Its tables come from ``training``, ``pooled`` or ``saved``."""

    pipeline: Pipeline
    frame: Frame
    sim: Feed
    result: Layout
    dtype: np.dtype
    #: The result's coordinates and attributes, round values that are never computed.
    labelled: xr.Dataset
    #: ref and hist, to train each cell on.
    training: tuple[Feed, ...] = ()
    pooled: PoolTraining | Tables | None = None
    pools: np.ndarray | None = None
    #: The lazy tables of a fit, on the result's cells.
    saved: dict[str, xr.Variable] = field(default_factory=dict)
    #: While a lapse rate is yet to be estimated: the regridding, and one step of raw hist.
    unknown_rate: tuple[Regrid, xr.DataArray] | None = None

    @property
    def learning(self) -> tuple[Feed, ...]:
        return self.pooled.feeds if isinstance(self.pooled, PoolTraining) else self.training

    @property
    def feeds(self) -> tuple[Feed, ...]:
        return (*self.learning, self.sim)

    def set_lapse_rate(self, rate: float) -> None:
        for feed in self.feeds:
            feed.plan = feed.plan and replace(feed.plan, lapse_rate=rate)
        self.unknown_rate = None


def line_up(
    method: Method, sources: Mapping[str, Source], train: Period | None, target: Any
) -> Part:
    """Plan what ``methods.one_step.correct`` does with one variable's sources."""
    raw = {role: marked(source, method.members) for role, source in sources.items()}
    training = prepare(replace(method, flags=True), raw, train)
    raw.setdefault("hist", raw["sim"])
    kind, destination = Trained.kind_for(method), Destination(target)
    sim = raw["sim"] if target is not None else training.place_sim(raw["sim"])
    if kind is Pooled:
        part = _pooled(training, raw, sim, destination)
    else:
        refuse_destination(destination)
        part = (_delta if kind is Observed else _per_cell)(training, raw, sim)
    plans = [feed.plan for feed in part.feeds if feed.plan and feed.plan.relief]
    if any(not isinstance(plan.lapse_rate, float) for plan in plans):
        assert isinstance(method.regrid, Regrid)
        step = sources.get("hist", sources["sim"])
        part.unknown_rate = method.regrid, step.data.isel({step.time: 0}, drop=True)
    return part


def line_up_fit(trained: Trained, source: Source, destination: Destination) -> Part:
    """Plan what ``Fit.adjust`` does with one variable of a fit of quantiles or pools."""
    record = trained.record
    raw = marked(source, record.method.members)
    if isinstance(trained, Pooled):
        part = _with_pools(trained, raw, raw, destination)
        part.pooled = {name: table.values for name, table in trained.pool_tables.items()}
        return part
    refuse_destination(destination)
    assert isinstance(trained, PerCell)
    sim, tables = trained.line_up(raw)
    part = _adjusting(record, raw, sim, trained.regrid, trained.tables.coords.to_dataset())
    part.saved = tables
    return part


def _adjusting(record: Record, raw: Source, sim: Source, regrid: Regrid | None, grid: Any) -> Part:
    record.check_sim(sim)
    frame, pipeline = Frame.of(sim), record.pipeline
    feed = Feed.of(raw, sim, frame, pipeline, regrid, grid)
    dtype = bridge.result_dtype(sim)
    labelled = _labelled(record, sim, dtype)
    return Part(bridge.for_tasks(pipeline), frame, feed, feed.layout, dtype, labelled)


def _labelled(record: Record, sim: Source, dtype: np.dtype) -> xr.Dataset:
    import dask.array

    values, flags = (
        xr.Variable(sim.data.dims, dask.array.empty(sim.data.shape, chunks=-1, dtype=each))
        for each in (dtype, np.uint8)
    )
    return unmarked(record.label(sim, (values, flags)))


def _per_cell(training: Training, raw: Mapping[str, Source], sim: Source) -> Part:
    record, grid = training.record, training.ref.grid
    part = _adjusting(record, raw["sim"], sim, training.regrid, grid)
    part.training = tuple(
        Feed.of(raw[each.role], each, part.frame, record.pipeline, training.regrid, grid)
        for each in training.for_sim(sim)
    )
    return part


def _pooled(
    training: Training, raw: Mapping[str, Source], sim: Source, destination: Destination
) -> Part:
    record, ref, hist = training.record, training.ref, training.hist
    pipeline, pool = record.pipeline, record.method.pool
    assert isinstance(pool, Pool)
    # One step gives the checks and the pool of each cell. The tables are never computed.
    ref_step, hist_step = (each.select(np.arange(len(each.dates)) == 0) for each in (ref, hist))
    trained = Pooled.of(replace(training, ref=ref_step, hist=hist_step))
    assert isinstance(trained, Pooled)
    part = _with_pools(trained, raw["sim"], sim, destination, ref.grid)
    frame = Frame.of(hist, record.method.members)
    feed = partial(Feed.of, frame=frame, pipeline=pipeline, regrid=training.regrid, target=ref.grid)
    keys = choose_keys(pipeline, max(ref.data.size, hist.data.size))
    part.pooled = PoolTraining(
        Pooler(part.pipeline, keys, pool._distances()),
        (feed(raw["ref"], ref), feed(raw["hist"], hist)),
        frame.flat(trained.tables.get("pool_of_cell", xr.DataArray(0)).variable),
    )
    return part


def _with_pools(
    trained: Pooled, raw: Source, sim: Source, destination: Destination, grid: Any = None
) -> Part:
    sim, numbers, target = trained.line_up(sim, destination)
    grid = grid if target is None else target
    grid = trained.tables.coords.to_dataset() if grid is None else grid
    part = _adjusting(trained.record, raw, sim, trained.regrid, grid)
    part.pools = part.frame.flat(numbers)
    return part


def _delta(training: Training, raw: Mapping[str, Source], sim: Source) -> Part:
    """Here sim stands in for ref in training, and ref is what is adjusted."""
    trained, record = Observed.of(training), training.record
    record.check_sim(sim)
    assert isinstance(trained, Observed)
    pipeline, (sim, past, changed, result) = record.pipeline, trained.swap_roles(sim)
    frame, dtype = Frame.of(changed), bridge.result_dtype(sim)
    feed = partial(
        Feed.of, frame=frame, pipeline=pipeline, regrid=training.regrid, target=training.ref.grid
    )
    return Part(
        bridge.for_tasks(pipeline),
        frame,
        feed(raw["ref"], changed),
        bridge.layout_of(replace(changed, quantity=sim.quantity), pipeline),
        dtype,
        _labelled(record, result, dtype),
        training=(feed(raw["sim"], sim.as_role("ref")), feed(raw["hist"], past)),
    )

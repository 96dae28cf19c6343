"""Running a plan on one block of cells. Every way in ends here, so all get the same."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from xbias.compute.threads import own_share
from xbias.core.dependence import DEPENDENCE
from xbias.core.tables import SUMMARY, Tables
from xbias.correction.execute.arrays import (
    InputBlock,
    Keyed,
    Layout,
    OutputBlock,
    batches,
    served_cells,
)
from xbias.correction.execute.block_checks import check_block
from xbias.correction.execute.plausibility.check import Allowance, Check
from xbias.correction.execute.plausibility.inputs import Summariser
from xbias.correction.execute.plausibility.results import checked_results
from xbias.correction.execute.plausibility.summary import empty_summaries
from xbias.correction.plan.adjustment import Adjustment
from xbias.correction.plan.plan import Plan
from xbias.correction.plan.variables import Result
from xbias.dependence.running import Reordering
from xbias.stages.pipeline import Pipeline


@dataclass(frozen=True)
class PartTask:
    """What all blocks share of an adjustment."""

    pipeline: Pipeline
    sim: Layout
    #: Of ref and hist, if each cell is trained.
    series: tuple[Layout, ...]
    result: Layout
    dtype: np.dtype

    @classmethod
    def of(cls, adjustment: Adjustment) -> "PartTask":
        pipeline = adjustment.pipeline
        sim, *series = (Layout.of(each, pipeline) for each in (adjustment.sim, *adjustment.series))
        result = (
            sim if adjustment.result is adjustment.sim else Layout.of(adjustment.result, pipeline)
        )
        return cls(pipeline.for_tasks(), sim, tuple(series), result, adjustment.dtype)


@dataclass(frozen=True)
class Task:
    """A plan without its data, light enough to send to every worker."""

    parts: Mapping[str, PartTask]
    results: Mapping[Hashable, Result]
    #: Whether a block's levels are to be compared: the plan has not seen them, and has not warned.
    compares: bool
    reordering: Reordering | None = None
    #: Those of sim that the results have.
    steps: slice | np.ndarray = field(kw_only=True)
    checks: Mapping[str, Check] = field(kw_only=True)

    @classmethod
    def of(cls, plan: Plan, *, seen: bool) -> "Task":
        parts = {name: PartTask.of(each) for name, each in plan.adjustments.items()}
        sources = {n: (a.pipeline, (a.sim, *a.series)) for n, a in plan.adjustments.items()}
        compares = not (seen or plan.already_warned)
        checks = {
            name: Check(
                parts[name].pipeline,
                each.pipeline.method._name,
                each.result.quantity,
                each.result.dates[plan.kept],
            )
            for name, each in plan.adjustments.items()
        }
        results, reordering = plan.variables.results, Reordering.of(sources)
        return cls(parts, results, compares, reordering, steps=plan.kept, checks=checks)


@dataclass(frozen=True)
class PartArrays:
    """One block of an adjustment's arrays."""

    sim: Keyed
    series: Sequence[Keyed] = ()
    tables: Tables = field(default_factory=dict)
    pools: np.ndarray | None = None
    #: Of each cell, if the sun limits the result.
    latitude: np.ndarray | None = None


def run_block(
    task: Task, read: Callable[[str], PartArrays]
) -> dict[Hashable, tuple[np.ndarray, np.ndarray | None]]:
    """Give the values and flags of each result. ``read`` brings the arrays of a part."""
    values, flags, kept = {}, dict[str, np.ndarray](), {}
    expected = dict[str, Allowance]()
    for name, part in task.parts.items():
        arrays = read(name)
        if part.pipeline.dependence:
            kept[name] = arrays
            own = {table: each for table, each in arrays.tables.items() if table != DEPENDENCE}
            # If the tables were trained apart, the series are only for the dependence.
            arrays = replace(arrays, tables=own, series=() if own else arrays.series)
        values[name], found, summaries = _adjusted(part, arrays, compares=task.compares)
        flags |= {} if found is None else {name: found}
        expected[name] = task.checks[name].expect(summaries, arrays.latitude)
        del arrays
    if task.reordering:
        names = task.reordering.parts
        task.reordering.apply(
            [kept[name].sim for name in names],
            [kept[name].series for name in names],
            [kept[name].tables[DEPENDENCE] for name in names if not kept[name].series],
            [values[name] for name in names],
            [flags[name] for name in names if flags],
        )
        expected = {name: each.after_reordering() for name, each in expected.items()}
    values, flags = ({n: a[..., task.steps] for n, a in each.items()} for each in (values, flags))
    return checked_results(task.results, values, flags, task.checks, expected)


def _adjusted(
    part: PartTask, arrays: PartArrays, *, compares: bool
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Give the values and flags, and each series' summaries of ref, hist, sim and the result."""
    pipeline, tables, summariser = part.pipeline, arrays.tables, Summariser(part.pipeline)
    series = training_blocks(part.series, arrays.series) if arrays.series else []
    sim = InputBlock(*arrays.sim, part.sim, arrays.sim[0].shape[:-2])
    check_block([*series, sim], pipeline, tables, compares=compares)
    summaries = empty_summaries(prod(sim.shape), 4)

    def adjust(cells: np.ndarray, tables: Tables, rows: np.ndarray | None = None) -> None:
        raw = sim.read(cells)
        summaries[cells, 2] = summariser.of_series(raw, part.sim)
        values, flags = pipeline.adjust(raw, tables, rows)
        summaries[cells, 3] = summariser.of_result(values, part.result.months)
        out.write(cells, values, flags)

    if arrays.pools is not None:
        tables = {name: np.array(table, np.float64, order="C") for name, table in tables.items()}
        rows = np.broadcast_to(arrays.pools, sim.shape).ravel().astype(np.int64)
        wanted = np.flatnonzero((rows >= 0) & sim.has_data)
        out = OutputBlock(sim, part.result, part.dtype, pipeline, whole=len(wanted) == len(rows))

        def look_up(cells: np.ndarray) -> None:
            summaries[cells, :2] = tables[SUMMARY][rows[cells]]
            adjust(cells, tables, rows[cells])

        for cells in own_share(batches(wanted, sim), look_up):
            look_up(cells)
        return *out.arrays(), summaries

    # Batch by batch, so that tables are used while they are in the cache, and then dropped.
    shape = series[0].shape if series else tables["samples"].shape[:-1]
    served = served_cells(shape, sim.shape)
    trained = series[0].has_data & series[1].has_data if series else _trained(tables)
    wanted = np.flatnonzero(trained & sim.has_data[served].any(axis=1))
    out = OutputBlock(sim, part.result, part.dtype, pipeline, whole=len(wanted) == len(served))

    def correct(cells: np.ndarray) -> None:
        if series:
            batch, summary = _trained_on(series, cells, summariser)
        else:
            index = np.unravel_index(cells, shape) if shape else np.newaxis
            batch = {
                n: np.array(table[index], np.float64, order="C") for n, table in tables.items()
            }
            summary = batch[SUMMARY]
        for members in served[cells].T:
            summaries[members, :2] = summary
            adjust(members, batch)

    for cells in own_share(batches(wanted, *series, sim), correct):
        correct(cells)
    return *out.arrays(), summaries


def _trained_on(
    series: Sequence[InputBlock], cells: np.ndarray, summariser: Summariser
) -> tuple[Tables, np.ndarray]:
    """Give the tables of some cells of ref and hist, and their summary."""
    read = [(each.read(cells), each.layout) for each in series]
    summary = np.stack([summariser.of_series(*each) for each in read], axis=1)
    return summariser.pipeline.train(*(values for values, _ in read)), summary


def _trained(tables: Tables) -> np.ndarray:
    return (tables["samples"] > 0).any(axis=-1).ravel()


def training_blocks(layouts: Sequence[Layout], arrays: Sequence[Keyed]) -> list[InputBlock]:
    """Wrap ref and hist, broadcast to the same cells."""
    shape = np.broadcast_shapes(*(values.shape[:-2] for values, _ in arrays))
    return [
        InputBlock(*keyed, layout, shape) for keyed, layout in zip(arrays, layouts, strict=True)
    ]


def train_block(
    pipeline: Pipeline, layouts: Sequence[Layout], arrays: Sequence[Keyed], *, compares: bool
) -> Tables:
    """Train each cell of a block, for a fit or for several sims."""
    ref, hist = training_blocks(layouts, arrays)
    check_block([ref, hist], pipeline, {}, compares=compares)
    tables, summariser = empty_tables(pipeline, prod(ref.shape)), Summariser(pipeline)

    def train(cells: np.ndarray) -> None:
        learnt, tables[SUMMARY][cells] = _trained_on([ref, hist], cells, summariser)
        for name, table in learnt.items():
            tables[name][cells] = table

    for cells in own_share(batches(np.flatnonzero(ref.has_data & hist.has_data), ref, hist), train):
        train(cells)
    return {name: table.reshape(ref.shape + table.shape[1:]) for name, table in tables.items()}


def empty_tables(pipeline: Pipeline, rows: int) -> Tables:
    tables = {
        name: np.full((rows, *pipeline.sizes(spec).values()), np.nan, pipeline.dtype(spec))
        for name, spec in pipeline.own_specs.items()
    }
    tables["samples"][:] = 0
    return tables

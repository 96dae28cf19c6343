"""Running plans on xarray objects: at once if they are in memory, and else lazily."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.compute.findings import announcing
from xbias.compute.packing import Packed
from xbias.compute.sea import blank_without, rearranged
from xbias.compute.threads import on_every_core
from xbias.core.tables import TableSpec
from xbias.correction.execute.arrays import Layout
from xbias.correction.execute.blocks import PartArrays, Task, run_block, train_block
from xbias.correction.execute.inversions import corrected_apart, watch
from xbias.correction.execute.mapping_blocks import Output, map_blocks
from xbias.correction.execute.operands import Operand, chunked, is_lazy, keyed_operands
from xbias.correction.execute.pool_graph import train_pools
from xbias.correction.plan.adjustment import Adjustment
from xbias.correction.plan.labels import Corrected, assembled, labelled
from xbias.correction.plan.plan import Plan
from xbias.correction.plan.sources import Source
from xbias.correction.plan.training import Training
from xbias.dependence.running import Reordering
from xbias.digest import digest
from xbias.downscaling.running import downscaled
from xbias.stages.pipeline import Pipeline

#: For each part: how many training series it has, and the names of its tables and of its maps.
_Arguments = dict[str, tuple[int, list[str], list[str]]]


_LEARNT: ContextVar[dict[str, dict[str, xr.Variable]] | None] = ContextVar("learnt", default=None)


@contextmanager
def sharing_training() -> Iterator[None]:
    """Have the lazy results and fits that are made inside train once for the same ref and hist."""
    token = _LEARNT.set({})
    try:
        yield
    finally:
        _LEARNT.reset(token)


def run_plans(plans: Sequence[Plan], sim: Data) -> Data:
    """Give the labelled results of ``plans`` as one object like ``sim``."""
    with announcing():
        result = assembled(sim, [labelled(plan, run_plan(plan)) for plan in plans])
    if isinstance(result, xr.Dataset):
        results = {name: each for plan in plans for name, each in plan.variables.results.items()}
        for pairs in corrected_apart(results, result):
            watch(result, pairs)
    return result


def run_plan(plan: Plan) -> dict[Hashable, Corrected]:
    """Give the values and flags of each result. All parts of a cell go through one task."""
    if (coarse := plan.coarse) is not None:
        return downscaled(plan, run_plan(coarse))
    operands: list[Operand] = []
    arguments: _Arguments = {}
    given, warned = plan.adjustments, plan.already_warned
    adjustments = {name: _with_tables(each, already_warned=warned) for name, each in given.items()}
    for name, each in adjustments.items():
        maps = {"pools": each.pools, "latitude": each.latitude}
        held = {key: Operand(found, ()) for key, found in maps.items() if found is not None}
        operands += [*_operands(name, each), *held.values()]
        arguments[name] = len(each.series), list(each.tables), list(held)
    task = Task.of(replace(plan, adjustments=adjustments), seen=not is_lazy(operands))
    likes = {name: plan.adjustments[each.parts[0]] for name, each in task.results.items()}
    outputs = [
        ({"__result_time": len(like.sim.dates[plan.kept])}, np.dtype(dtype))
        for like in likes.values()
        for dtype in ((like.dtype, np.uint8) if like.pipeline.method.flags else (like.dtype,))
    ]
    needs = {name: (each.sim, *each.series) for name, each in given.items()}
    found = iter(_apply_by_cell(partial(_run, Packed(task), arguments), operands, outputs, needs))

    def take(like: Adjustment) -> xr.Variable:
        result, sim = next(found), like.sim
        return rearranged(result.data, (*result.dims[:-1], sim.time), sim.data.dims)

    return {n: (take(a), take(a) if a.pipeline.method.flags else None) for n, a in likes.items()}


def _with_tables(adjustment: Adjustment, *, already_warned: bool) -> Adjustment:
    """Train apart from adjusting where the tables serve more: a pool, or several sims."""
    training = adjustment.training
    if adjustment.trains_pools:
        return replace(adjustment, tables=learn_tables(training, already_warned=already_warned))
    pipeline = adjustment.pipeline
    if _LEARNT.get() is None or pipeline.method._keeps_series or not adjustment.series:
        return adjustment
    ref, hist = adjustment.series
    tables = learn_tables(replace(training, series=(ref, hist)), already_warned=already_warned)
    return replace(
        adjustment, series=adjustment.series if pipeline.dependence else (), tables=tables
    )


def _operands(part: str, adjustment: Adjustment) -> Iterator[Operand]:
    for source in (adjustment.sim, *reversed(adjustment.series)):
        # sim comes first and then hist, so that the model's chunks lead.
        yield from keyed_operands(source, adjustment.pipeline, part)
    for name, table in adjustment.tables.items():
        own = ("pool",) * (adjustment.pools is not None) + adjustment.pipeline.specs[name].dims
        dims = [f"__{part}_{dim}" if dim in own else dim for dim in table.dims]
        yield Operand(xr.Variable(dims, table.data), tuple(f"__{part}_{dim}" for dim in own))


def _run(task: Packed[Task], arguments: _Arguments, *arrays: np.ndarray) -> Any:
    given, parts = iter(arrays), {}
    for name, (count, tables, maps) in arguments.items():
        sim, *series = ((next(given), next(given)) for _ in range(1 + count))
        held = {table: next(given) for table in tables}
        parts[name] = PartArrays(sim, series[::-1], held, **{key: next(given) for key in maps})
    results = run_block(task.value, parts.__getitem__).values()
    return _only_or_all([each for pair in results for each in pair if each is not None])


def learn_tables(training: Training, *, already_warned: bool) -> dict[str, xr.Variable]:
    """Train each cell or pool. The tables are lazy if ref or hist is."""
    if (learnt := _LEARNT.get()) is None:
        return _learn_tables(training, already_warned=already_warned)
    method, arrays = training.record.method, (each.data.data for each in training.series or ())
    names = [getattr(each, "name", id(each)) for each in arrays]
    # A job always makes flags, and a fit may not. They change no table.
    key = digest(method._settings() | {"flags": None}, names)
    if key not in learnt:
        learnt[key] = _learn_tables(training, already_warned=already_warned)
    return {name: table.copy(deep=False) for name, table in learnt[key].items()}


def _learn_tables(training: Training, *, already_warned: bool) -> dict[str, xr.Variable]:
    assert training.series is not None
    pipeline = training.record.pipeline
    if pipeline.pooled:
        return train_pools(training, compares=not already_warned)
    operands = [each for s in training.series[::-1] for each in keyed_operands(s, pipeline)]
    outputs = [_output(pipeline, spec) for spec in pipeline.own_specs.values()]
    layouts = [Layout.of(source, pipeline) for source in training.series]
    compares = is_lazy(operands) and not already_warned
    task = partial(_train, Packed((pipeline.for_tasks(), layouts)), compares)
    tables = _apply_by_cell(task, operands, outputs)
    specs = pipeline.own_specs.items()
    return {name: _named(table, spec) for (name, spec), table in zip(specs, tables, strict=True)}


def learn_dependence(trainings: Mapping[str, Training]) -> dict[str, xr.Variable]:
    """Train the stage for dependence, if there is one, and give each part its table."""
    parts = {name: (each.record.pipeline, each.series or ()) for name, each in trainings.items()}
    if (reordering := Reordering.of(parts)) is None:
        return {}
    names, spec = reordering.parts, reordering.stage._spec()
    operands = [
        each for n in names for s in parts[n][1][::-1] for each in keyed_operands(s, parts[n][0], n)
    ]
    outputs = [(_output(parts[name][0], spec)[0], np.dtype(np.float32)) for name in names]
    tables = _apply_by_cell(partial(_train_dependence, reordering), operands, outputs)
    return {name: _named(table, spec) for name, table in zip(names, tables, strict=True)}


def _train_dependence(reordering: Reordering, *arrays: Any) -> tuple[np.ndarray, ...]:
    starts = range(0, len(arrays), 4)
    return tuple(reordering.train([(arrays[n + 2 : n + 4], arrays[n : n + 2]) for n in starts]))


def _output(pipeline: Pipeline, spec: TableSpec) -> Output:
    sizes = {f"__{dim}": size for dim, size in pipeline.sizes(spec).items()}
    return sizes, np.dtype(pipeline.dtype(spec))


def _named(table: xr.Variable, spec: TableSpec) -> xr.Variable:
    return xr.Variable(table.dims[: table.ndim - len(spec.dims)] + spec.dims, table.data)


def _train(
    shared: Packed[tuple[Pipeline, list[Layout]]], compares: bool, *arrays: Any
) -> tuple[np.ndarray, ...]:
    pipeline, layouts = shared.value
    tables = train_block(pipeline, layouts, [arrays[2:], arrays[:2]], compares=compares)
    return tuple(tables[name] for name in pipeline.own_specs)


def _apply_by_cell(
    task: Callable[..., Any],
    operands: list[Operand],
    outputs: list[Output],
    needs: Mapping[str, Sequence[Source]] | None = None,
) -> list[xr.Variable]:
    """``needs`` has the sources of each part, which gives nothing in a cell where one is empty."""
    output_bytes = sum(prod(sizes.values()) * dtype.itemsize for sizes, dtype in outputs)
    variables = chunked(operands, output_bytes)
    whole = all(len(sizes) == 1 for each in variables for sizes in each.chunks or ())
    function = partial(_announcing, task, whole)
    if is_lazy(operands):
        function = partial(map_blocks, function, [len(each.core) for each in operands], outputs)
    with on_every_core(not is_lazy(operands)):
        results = xr.apply_ufunc(
            function,
            *variables,
            input_core_dims=[operand.core for operand in operands],
            output_core_dims=[list(sizes) for sizes, _ in outputs],
            dask="allowed",
        )
    # A source is gathered either here, or by a job as it is read.
    inputs = [
        [each.data for operand, each in zip(operands, variables, strict=True) if operand.part == n]
        + [each.as_read.data.data for each in sources]
        for n, sources in (needs or {}).items()
    ]
    results = results if isinstance(results, tuple) else [results]
    return [xr.Variable(each.dims, blank_without(each.data, inputs)) for each in results]


def _announcing(task: Callable[..., Any], whole: bool, *arrays: np.ndarray) -> Any:
    with announcing(whole=whole):
        return task(*arrays)


def _only_or_all(items: list[np.ndarray]) -> np.ndarray | tuple[np.ndarray, ...]:
    return items[0] if len(items) == 1 else tuple(items)

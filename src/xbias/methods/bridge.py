"""The one bridge from xarray to the blocks: layouts, chunks and ``apply_ufunc``."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.matching import cell_keys
from xbias.cf.screening import fill_rule
from xbias.cf.units import DAYS_IN_MEAN_MONTH, per_month
from xbias.methods import blocks
from xbias.methods.blocks import Block, Layout, Output
from xbias.methods.inputs import Source, check_against_training, check_chunk
from xbias.methods.pipeline import Pipeline
from xbias.methods.steps import Steps
from xbias.methods.tables import BORROWED

#: A task's inputs and outputs may be this large before the cells are cut into smaller chunks.
_LARGEST_TASK_BYTES = 256 * 2**20
_USUAL_TASK_BYTES = 64 * 2**20

Corrected = tuple[xr.Variable, xr.Variable | None]


@dataclass(frozen=True, eq=False)
class Operand:
    """An argument of ``apply_ufunc`` and the dimensions that each task needs whole."""

    variable: xr.Variable
    core: tuple[Hashable, ...]


def on_own_time(source: Source, label: Hashable) -> Operand:
    """Give a source's values a time dimension of their own, since no two need share one."""
    time = f"__{label}_time"
    dims = [time if dim == source.time else dim for dim in source.data.dims]
    return Operand(xr.Variable(dims, source.data.data), (time,))


def layout_of(source: Source, pipeline: Pipeline, members: int = 1) -> Layout:
    method, quantity = pipeline.method, source.quantity
    steps = Steps.of(source.dates, method.group, method.window or 1, members)
    found = quantity.conversion_to(pipeline.context.quantity.units)
    scale: np.ndarray | float = found.scale
    if per_month(quantity.units or ""):
        scale = scale * DAYS_IN_MEAN_MONTH / steps.dated.days_in_month
    return Layout(source.role, quantity, steps, fill_rule(quantity), scale, found.offset)


def operands_of(source: Source, pipeline: Pipeline) -> tuple[Layout, list[Operand]]:
    """Give a source's layout, its data as (..., member, time), and the keys of its series."""
    data, pooled = source.data, pipeline.method.members
    member, time = f"__{source.role}_member", f"__{source.role}_time"
    names = {source.time: time}
    if source.role != "sim" and pooled in data.dims:
        names[pooled] = member

    def renamed(variable: xr.Variable) -> xr.Variable:
        variable = xr.Variable([names.get(dim, dim) for dim in variable.dims], variable.data)
        return variable if member in variable.dims else variable.set_dims((*variable.dims, member))

    values = renamed(data.variable)
    if pipeline.occurrence:
        keys = renamed(cell_keys(data, skip=[source.time]).variable)
    else:
        keys = xr.Variable(member, np.zeros(values.sizes[member], np.uint64))
    layout = layout_of(source, pipeline, values.sizes[member])
    return layout, [Operand(values, (member, time)), Operand(keys, (member,))]


def train(pipeline: Pipeline, ref: Source, hist: Source) -> dict[str, xr.Variable]:
    """Train each cell. The tables are lazy if ref or hist is."""
    (hist_layout, first), (ref_layout, second) = (operands_of(s, pipeline) for s in (hist, ref))
    sizes = {dim: len(labels) for dim, labels in pipeline.method._coordinates().items()}
    outputs = [
        ({f"__{dim}": sizes[dim] for dim in spec.dims}, np.dtype(pipeline.dtype(spec)))
        for spec in pipeline.specs.values()
    ]
    task = partial(_train, for_tasks(pipeline), hist_layout, ref_layout, _is_lazy(first + second))
    tables = _apply(task, first + second, outputs)
    return {
        name: xr.Variable(table.dims[: table.ndim - len(spec.dims)] + spec.dims, table.data)
        for (name, spec), table in zip(pipeline.specs.items(), tables, strict=True)
    }


def correct(
    pipeline: Pipeline, ref: Source, hist: Source, sim: Source, like: Source | None = None
) -> Corrected:
    """Train and adjust in one pass. The result has the units and dtype of ``like``, or of sim."""
    layouts, operands = zip(*(operands_of(s, pipeline) for s in (sim, hist, ref)), strict=True)
    flat = [operand for pair in operands for operand in pair]
    result, dtype = layouts[0], result_dtype(like or sim)
    if like:
        result = layout_of(replace(sim, quantity=like.quantity), pipeline)
    task = partial(_correct, for_tasks(pipeline), layouts, result, dtype, _is_lazy(flat))
    return _adjusted(task, flat, pipeline, sim, dtype)


def adjust(
    pipeline: Pipeline, tables: dict[str, xr.Variable], sim: Source, pool: xr.Variable | None = None
) -> Corrected:
    """Adjust with the tables of each cell, or with those of each cell's ``pool``."""
    layout, operands = operands_of(sim, pipeline)
    specs = pipeline.specs | {"borrowed": BORROWED}
    for name, table in tables.items():
        own = ("pool", *specs[name].dims) if pool is not None else specs[name].dims
        dims = [f"__{dim}" if dim in own else dim for dim in table.dims]
        operands.append(Operand(xr.Variable(dims, table.data), tuple(f"__{dim}" for dim in own)))
    if pool is not None:
        operands.append(Operand(pool, ()))
    dtype = result_dtype(sim)
    task = partial(_adjust, for_tasks(pipeline), layout, list(tables), dtype, _is_lazy(operands))
    return _adjusted(task, operands, pipeline, sim, dtype)


def result_dtype(sim: Source) -> np.dtype:
    """Give sim's dtype, or for whole numbers the float that holds them."""
    return np.dtype(np.float32 if blocks.is_single(sim.data.dtype) else np.float64)


def for_tasks(pipeline: Pipeline) -> Pipeline:
    """Leave out the masks and terrain that tasks do not need."""
    return replace(pipeline, method=pipeline.method._for_tasks())


def _adjusted(
    task: Callable[..., Any],
    operands: list[Operand],
    pipeline: Pipeline,
    sim: Source,
    dtype: np.dtype,
) -> Corrected:
    dtypes = [dtype, np.dtype(np.uint8)] if pipeline.method.flags else [dtype]
    results = _apply(task, operands, [({"__sim_time": len(sim.dates)}, each) for each in dtypes])
    values, *flags = (
        xr.Variable((*result.dims[:-1], sim.time), result.data).transpose(*sim.data.dims)
        for result in results
    )
    return values, flags[0] if flags else None


def _is_lazy(operands: Sequence[Operand]) -> bool:
    return any(operand.variable.chunks is not None for operand in operands)


def _apply(
    task: Callable[..., Any],
    operands: list[Operand],
    outputs: list[tuple[dict[str, int], np.dtype]],
) -> list[xr.Variable]:
    output_bytes = sum(prod(sizes.values()) * dtype.itemsize for sizes, dtype in outputs)
    results = xr.apply_ufunc(
        task,
        *chunked(operands, output_bytes),
        input_core_dims=[operand.core for operand in operands],
        output_core_dims=[list(sizes) for sizes, _ in outputs],
        dask="parallelized",
        dask_gufunc_kwargs={
            "output_sizes": {dim: size for sizes, _ in outputs for dim, size in sizes.items()},
            "meta": _only_or_all([np.empty(0, dtype) for _, dtype in outputs]),
        },
    )
    return list(results) if isinstance(results, tuple) else [results]


def _only_or_all(items: list[np.ndarray]) -> np.ndarray | tuple[np.ndarray, ...]:
    return items[0] if len(items) == 1 else tuple(items)


def chunked(operands: list[Operand], output_bytes: int = 0) -> list[xr.Variable]:
    """If any operand is lazy, give all the same chunks of cells, with core dimensions whole."""
    if not _is_lazy(operands):
        return [operand.variable for operand in operands]
    from dask.array.core import normalize_chunks

    chunks: dict[Hashable, tuple[int, ...]] = {}
    cell_bytes = output_bytes
    for operand in sorted(operands, key=lambda each: each.variable.chunks is None):
        variable = operand.variable
        cells = [dim for dim in variable.dims if dim not in operand.core]
        for dim in cells:
            chunks.setdefault(dim, variable.chunksizes.get(dim, (variable.sizes[dim],)))
        if cells:
            cell_bytes += (
                prod(variable.sizes[dim] for dim in operand.core) * variable.dtype.itemsize
            )
    if chunks and cell_bytes * prod(map(max, chunks.values())) > _LARGEST_TASK_BYTES:
        smaller = normalize_chunks(
            "auto",
            tuple(map(sum, chunks.values())),
            limit=max(_USUAL_TASK_BYTES // cell_bytes, 1),
            dtype=np.uint8,
            previous_chunks=tuple(chunks.values()),
        )
        chunks = dict(zip(chunks, smaller, strict=True))
    return [
        operand.variable.chunk({dim: chunks.get(dim, -1) for dim in operand.variable.dims})
        for operand in operands
    ]


def blocks_of(layouts: Sequence[Layout], arrays: Sequence[np.ndarray], check: bool) -> list[Block]:
    """Wrap (data, keys) pairs. sim keeps its own cells; ref and hist are broadcast together."""
    data, keys = arrays[0::2], arrays[1::2]
    if check:
        check_chunk(data, [layout.quantity for layout in layouts])
    shapes = [array.shape[:-2] for array in data]
    training = np.broadcast_shapes(
        *(shape for shape, layout in zip(shapes, layouts, strict=True) if layout.role != "sim")
    )
    return [
        Block(array, key, layout, shape if layout.role == "sim" else training)
        for array, key, layout, shape in zip(data, keys, layouts, shapes, strict=True)
    ]


def _train(
    pipeline: Pipeline, hist_layout: Layout, ref_layout: Layout, check: bool, *arrays: np.ndarray
) -> tuple[np.ndarray, ...]:
    hist, ref = blocks_of((hist_layout, ref_layout), arrays, check)
    tables = blocks.train_block(pipeline, ref, hist)
    return tuple(tables[name] for name in pipeline.specs)


def _correct(
    pipeline: Pipeline,
    layouts: Sequence[Layout],
    result: Layout,
    dtype: np.dtype,
    check: bool,
    *arrays: np.ndarray,
) -> Any:
    sim, hist, ref = blocks_of(layouts, arrays, check)
    out = Output(sim, result, dtype, pipeline)
    blocks.correct_block(pipeline, ref, hist, sim, out)
    return out.arrays()


def _adjust(
    pipeline: Pipeline,
    layout: Layout,
    names: list[str],
    dtype: np.dtype,
    check: bool,
    *arrays: np.ndarray,
) -> Any:
    (sim,) = blocks_of([layout], arrays[:2], check)
    tables = dict(zip(names, arrays[2:], strict=False))
    if "hist_quantiles" in tables and not pipeline.transform:
        trained = pipeline.context.quantity
        check_against_training(arrays[0], layout.quantity, tables["hist_quantiles"], trained)
    out = Output(sim, layout, dtype, pipeline)
    if len(arrays) > 2 + len(names):
        blocks.adjust_pooled_block(pipeline, tables, arrays[-1], sim, out)
    else:
        blocks.adjust_block(pipeline, tables, sim, out)
    return out.arrays()

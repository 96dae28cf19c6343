"""The arguments of ``apply_ufunc``: their dimensions and their chunks."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import xarray as xr

from xbias.cf.keys import cell_keys
from xbias.compute.gathering import gathered
from xbias.correction.plan.sources import Source
from xbias.stages.pipeline import Pipeline

#: A task's inputs and outputs may be this large before the cells are cut into smaller chunks.
_LARGEST_TASK_BYTES = 256 * 2**20
_USUAL_TASK_BYTES = 64 * 2**20


@dataclass(frozen=True, eq=False)
class Operand:
    """An argument of ``apply_ufunc`` and the dimensions that each task needs whole."""

    variable: xr.Variable
    core: tuple[Hashable, ...]
    #: If it holds the series of ref, hist or sim: the part of the plan that they are of.
    part: str | None = None


def on_own_time(source: Source, label: Hashable) -> Operand:
    """Give a source's values a time dimension of their own, since no two need share one."""
    time = f"__{label}_time"
    dims = [time if dim == source.time else dim for dim in source.data.dims]
    return Operand(xr.Variable(dims, source.data.data), (time,))


def keyed_operands(source: Source, pipeline: Pipeline, part: str = "") -> list[Operand]:
    """Give a source's values as (..., member, time), and the keys of its series."""
    data, pooled = source.data, pipeline.method.members
    member, time = f"__{part}_{source.role}_member", f"__{part}_{source.role}_time"
    names = {source.time: time}
    if source.role != "sim" and pooled in data.dims:
        names[pooled] = member

    def renamed(variable: xr.Variable) -> xr.Variable:
        variable = xr.Variable([names.get(dim, dim) for dim in variable.dims], variable.data)
        return variable if member in variable.dims else variable.set_dims((*variable.dims, member))

    values = renamed(data.variable)
    if pipeline.occurrence or pipeline.method._draws:
        # Cells without a label count by their place, which a region must not change.
        whole, index = source.cut_from or (source, {})
        keys = renamed(cell_keys(whole.data, skip=[source.time]).variable.isel(index))
    else:
        keys = xr.Variable(member, np.zeros(values.sizes[member], np.uint64))
    return [Operand(values, (member, time), part), Operand(keys, (member,))]


def is_lazy(operands: Sequence[Operand]) -> bool:
    return any(operand.variable.chunks is not None for operand in operands)


def chunked(operands: list[Operand], output_bytes: int = 0) -> list[xr.Variable]:
    """If any operand is lazy, give all the same chunks of cells, with core dimensions whole."""
    if not is_lazy(operands):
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
        gathered(each.variable, {dim: chunks.get(dim, -1) for dim in each.variable.dims}, each.core)
        for each in operands
    ]

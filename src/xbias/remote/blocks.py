"""A variable of a remote store as a dask array, which fetches only the chunks that a result needs.

A block is one stored chunk, or a few steps of short ones. Fetching them one to a task would leave
the network idle. So when dask culls the graph, and thereby tells which blocks are needed, they are
put in batches, and the first task of a batch to run fetches all of it.
"""

import itertools
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr
from dask.array import Array
from dask.array.core import normalize_chunks
from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
from dask.task_spec import Task

from xbias.remote.servers import AT_ONCE

#: Short chunks are joined to blocks of so many steps, which is little beside any period.
_STEPS = 32
#: A variable without chunks, and without time first, is read in blocks of about so many bytes.
_ROW_BYTES = 2**16

Place = tuple[int, ...]


def in_blocks(
    variable: xr.Variable, remote: Any, name: str, time: Sequence[Hashable], label: str
) -> xr.Variable:
    """Wrap the unread variable ``name`` in dask. ``time`` lists its dimensions of dates."""
    first, *others = variable.dims
    row = {dim: variable.sizes[dim] for dim in others}
    rows = (
        1 if first in time else max(_ROW_BYTES // (prod(row.values()) * variable.dtype.itemsize), 1)
    )
    stored = variable.encoding.get("preferred_chunks") or {first: rows, **row}
    joined = {dim: max(_STEPS // stored[dim], 1) if dim in time else 1 for dim in variable.dims}
    chunks = normalize_chunks(tuple(stored[d] * joined[d] for d in variable.dims), variable.shape)
    edges = tuple(np.cumsum((0, *sizes)).tolist() for sizes in chunks)
    source = _Source(variable, remote, name, edges, batch=max(AT_ONCE // prod(joined.values()), 1))
    graph = HighLevelGraph({label: RemoteReading(_Tasks(source, label))}, {label: set()})
    meta = np.empty((0,) * variable.ndim, variable.dtype)
    lazy: Any = Array(graph, label, chunks, meta=meta)
    return variable.copy(deep=False, data=lazy)


@dataclass(eq=False)
class _Source:
    variable: xr.Variable
    remote: Any
    name: str
    #: Where the blocks begin and end, along each dimension.
    edges: tuple[list[int], ...]
    #: The blocks that are fetched together.
    batch: int

    def __post_init__(self) -> None:
        self._fetched: set[Place] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        if self.remote.server.is_in_this_process:
            self.fetch(list(self.places()))  # Another process finds it only in the cache.
        return _Source, (self.variable, self.remote, self.name, self.edges, self.batch)

    def places(self) -> Iterator[Place]:
        return itertools.product(*(range(len(each) - 1) for each in self.edges))

    def box(self, place: Place) -> list[range]:
        return [range(*each[at : at + 2]) for each, at in zip(self.edges, place, strict=True)]

    def fetch(self, places: Sequence[Place]) -> None:
        if lacking := [place for place in places if place not in self._fetched]:
            self.remote.fetch(self.name, [*map(self.box, lacking)])
            self._fetched.update(lacking)


def _read_block(source: _Source, place: Place, batch: Sequence[Place]) -> np.ndarray:
    source.fetch(batch)
    return source.variable[tuple(slice(e.start, e.stop) for e in source.box(place))].values


@dataclass(eq=False)
class _Tasks(Mapping[Any, Task]):
    """A task for each block, made when it is asked for: a global store has very many."""

    source: _Source
    label: str
    #: After culling: the blocks that are left, each with its batch.
    batches: dict[Place, Sequence[Place]] | None = None

    def __iter__(self) -> Iterator[Any]:
        places = self.source.places() if self.batches is None else self.batches
        return ((self.label, *place) for place in places)

    def __len__(self) -> int:
        counts = (len(each) - 1 for each in self.source.edges)
        return prod(counts) if self.batches is None else len(self.batches)

    def __contains__(self, key: Any) -> bool:
        edges = self.source.edges
        if not (isinstance(key, tuple) and len(key) == len(edges) + 1 and key[0] == self.label):
            return False
        if self.batches is not None:
            return key[1:] in self.batches
        return all(0 <= at < len(each) - 1 for at, each in zip(key[1:], edges, strict=True))

    def __getitem__(self, key: Any) -> Task:
        if key not in self:
            raise KeyError(key)
        place = key[1:]
        batch = [place] if self.batches is None else self.batches[place]
        return Task(key, partial(_read_block, self.source, place, batch))


class RemoteReading(MaterializedLayer):
    has_legacy_tasks = False
    mapping: _Tasks

    def only(self, keys: Iterable[Any]) -> "RemoteReading":
        """Keep the tasks among ``keys``, in batches along the first dimension."""
        source, label = self.mapping.source, self.mapping.label
        places = sorted((key[1:] for key in keys if key in self), key=lambda place: place[::-1])
        batches = (places[at : at + source.batch] for at in range(0, len(places), source.batch))
        tasks = _Tasks(source, label, {place: batch for batch in batches for place in batch})
        return RemoteReading(tasks, annotations=self.annotations)

    def cull(self, keys: set[Any], all_hlg_keys: Any) -> tuple[Any, dict[Any, set[Any]]]:
        kept = self.only(keys)
        return kept, {key: set() for key in kept}

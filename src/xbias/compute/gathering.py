"""Gathering whole series from chunks in time.

To dask, a gathering is an ordinary rechunking, which holds its whole input in memory. The executor
recognises it, and leads it through the scratch store instead.
"""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr

from xbias.compute.budget import cluster_client, size_text
from xbias.errors import warn

#: Several inputs are gathered, and each is held twice.
_COPIES, _SURELY_FITS = 4, 500_000_000


@dataclass(frozen=True)
class InputOrigin:
    """What a job knows of an input that is gathered."""

    #: Its entry of the scratch store, and what identifies its values as they are lined up here.
    key: str
    content: str
    #: For messages: its files, and each step as yyyymmdd.
    files: str
    dates: np.ndarray


@dataclass(frozen=True, eq=False)
class Gathering(Mapping[Any, Any]):
    """The tasks of a rechunking. There may be a million, so they are made only if they are run."""

    name: str
    #: A dask array, the axis of its series, and the chunks that it is to have.
    source: Any
    axis: int
    chunks: tuple[tuple[int, ...], ...]
    origin: InputOrigin | None

    @property
    def content(self) -> str:
        """Identifies the values, whatever chunks they are gathered into."""
        return self.origin.content if self.origin else self.source.name

    @cached_property
    def _tasks(self) -> dict[Any, Any]:
        source = self.source
        if _is_too_large(source.nbytes):
            # As a task, so that it speaks only if the graph is computed as it stands.
            source = source.map_blocks(partial(_warn_of_memory, size=source.nbytes), meta=source)
        result, tasks = source.rechunk(self.chunks), dict[Any, Any]()
        for name in result.dask.layers.keys() - self.source.dask.layers.keys():
            tasks |= dict(result.dask.layers[name])
        return tasks | {(self.name, *at): (result.name, *at) for at in np.ndindex(result.numblocks)}

    def __getitem__(self, key: Any) -> Any:
        return self._tasks[key]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._tasks)

    def __len__(self) -> int:
        return len(self._tasks)

    def __reduce__(self) -> tuple[Any, ...]:
        # A scheduler gets the plain tasks, which dask has chosen here to suit that cluster.
        return dict, (self._tasks,)


def gathered(
    variable: xr.Variable,
    chunks: Mapping[Hashable, Any],
    whole: Sequence[Hashable],
    origin: InputOrigin | None = None,
) -> xr.Variable:
    """Rechunk. It is a gathering if it joins chunks along ``whole``, whose last is time.

    An input with an ``origin`` is gathered however it is chunked, so that it is read only once.
    """
    if origin is None and not any(len(variable.chunksizes.get(dim, ())) > 1 for dim in whole):
        return variable.chunk(chunks)
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    source = variable.data
    wanted = tuple(chunks.get(dim, own) for dim, own in variable.chunksizes.items())
    sizes = dask.array.core.normalize_chunks(
        wanted, source.shape, dtype=source.dtype, previous_chunks=source.chunks
    )
    name = "series-" + tokenize(origin.content if origin else source, variable.dims, sizes)
    tasks = Gathering(name, source, variable.dims.index(whole[-1]), sizes, origin)
    graph = HighLevelGraph.from_collections(name, tasks, [source])
    array: Any = dask.array.Array(graph, name, sizes, meta=source)
    return variable.copy(deep=False, data=array)


def is_remote(variable: xr.Variable) -> bool:
    """Tell whether chunks of a variable have to be fetched."""
    from xbias.remote.blocks import RemoteReading

    layers = variable.data.dask.layers.values() if variable.chunks else ()
    return any(isinstance(each, RemoteReading) for each in layers)


def input_tiles(
    variable: xr.Variable, chunks: Mapping[Hashable, Any], cells: Collection[Hashable]
) -> Mapping[Hashable, Any]:
    """Part the ``chunks`` of a remote input at its own edges, so that no tile needs two of them."""
    if not is_remote(variable):
        return chunks
    from dask.array.core import normalize_chunks

    own = variable.chunksizes
    wanted = normalize_chunks(
        tuple(chunks[dim] for dim in own),
        variable.shape,
        dtype=variable.dtype,
        previous_chunks=variable.chunks,
    )
    edges = (np.union1d(np.cumsum(own[d]), np.cumsum(w)) for d, w in zip(own, wanted, strict=True))
    parted = (tuple(np.diff(each, prepend=0).tolist()) for each in edges)
    return {d: p if d in cells else chunks[d] for d, p in zip(own, parted, strict=True)}


def gathering_in(layer: Any) -> Gathering | None:
    tasks = getattr(layer, "mapping", None)
    return tasks if isinstance(tasks, Gathering) else None


def gatherings_under(array: Any) -> list[Gathering]:
    """List all that a dask array rests on."""
    return [each for each in map(gathering_in, array.dask.layers.values()) if each is not None]


def _is_too_large(size: int) -> bool:
    # A cluster leads a large rechunking over the disk by itself.
    if size < _SURELY_FITS or cluster_client() is not None:
        return False
    from distributed.system import MEMORY_LIMIT

    return _COPIES * size > MEMORY_LIMIT


def _warn_of_memory(block: np.ndarray, size: int) -> np.ndarray:
    warn(
        f"An input of {size_text(size)} is stored by time, and dask holds all of it to gather its "
        "series. That may not fit in memory. Write the result with xbias.write, which uses the "
        "disk instead, or take fewer cells with region."
    )
    return block

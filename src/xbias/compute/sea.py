"""Sparing the work for chunks at sea, which are often most of a national grid.

Once an input is gathered, the executor knows which of its chunks hold no data. Code that builds a
lazy result says which inputs it cannot do without, and such chunks of it are then never computed.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xbias.compute.stored import ChunkReader, boxes_of

#: The attribute that marks a layer of a graph. It holds plain types, which any scheduler can read.
MARK = "xbias_needs"


def blank_without(array: Any, parts: Iterable[Sequence[Any]]) -> Any:
    """Declare a chunk of ``array`` blank (NaN, or zero) if each part has an input without data.

    ``array`` is computed from all the inputs. Any of them may be in memory.
    """
    names = [[each.name for each in part if hasattr(each, "dask")] for part in parts]
    if not (hasattr(array, "dask") and names and all(names)):
        return array
    marked = array.map_blocks(np.asarray, meta=array, name=f"land-{array.name}")
    setattr(marked.dask.layers[marked.name], MARK, (names, array.chunks, array.dtype.str))
    return marked


def rearranged(array: Any, dims: Sequence[Hashable], order: Sequence[Hashable]) -> xr.Variable:
    """Transpose an array with ``dims``, so that its blank chunks are still known as such."""
    return xr.Variable(
        order, blank_without(xr.Variable(dims, array).transpose(*order).data, [[array]])
    )


def blank_outside(array: Any, land: np.ndarray) -> Any:
    """Leave out the chunks of a dask array that have no ``land``, which broadcasts to it."""
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    name, tasks = "land-" + tokenize(array, land), dict[Any, Any]()
    for at, box in boxes_of(array.chunks).items():
        own = tuple(part if n > 1 else slice(None) for part, n in zip(box, land.shape, strict=True))
        nothing = (ChunkReader.of_nothing(box, array.dtype),)
        tasks[name, *at] = (array.name, *at) if land[own].any() else nothing
    graph = HighLevelGraph.from_collections(name, tasks, [array])
    return dask.array.Array(graph, name, array.chunks, meta=array)


def reader_in(task: Any) -> ChunkReader | None:
    return task[0] if type(task) is tuple and task and isinstance(task[0], ChunkReader) else None


def is_blank(task: Any) -> bool:
    reader = reader_in(task)
    return reader is not None and not reader.chunk.segments


def blank_out(tasks: dict[Any, Any], needs: Mapping[Any, Any], marks: Mapping[str, Any]) -> None:
    """Replace the tasks of marked layers that are at sea. ``marks`` has inputs before results."""
    with_sea = {key[0] for key, task in tasks.items() if is_blank(task)}
    for name, (parts, chunks, dtype) in marks.items():
        if not all(with_sea.intersection(part) for part in parts):
            continue
        ends = with_sea.intersection(each for part in parts for each in part)
        for at, box in boxes_of(chunks).items():
            if (key := (name, *at)) in tasks:
                read = _chunks_read(key, needs, ends, marks)
                empty = {n for n, keys in read.items() if all(is_blank(tasks[k]) for k in keys)}
                if all(empty.intersection(part) for part in parts):
                    tasks[key] = (ChunkReader.of_nothing(box, np.dtype(dtype)),)
                    with_sea.add(name)


def _chunks_read(
    key: Any, needs: Mapping[Any, Any], inputs: set[str], marks: Mapping[str, Any]
) -> dict[str, list[Any]]:
    """Find the chunks of ``inputs`` that a chunk is made from, short of other marked results."""
    found, waiting, seen = dict[str, list[Any]](), [key], set[Any]()
    while waiting:
        # Keys that are no chunks are of things learnt from the whole grid, such as pools' tables.
        for each in (k for k in needs[waiting.pop()] if type(k) is tuple and k not in seen):
            seen.add(each)
            if each[0] in inputs:
                found.setdefault(each[0], []).append(each)
            elif each[0] not in marks:
                waiting.append(each)
    return found

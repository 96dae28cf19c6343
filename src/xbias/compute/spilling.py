"""Leading the gatherings of a lazy result over the disk, so that no input is ever held whole."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np

from xbias.compute import readers
from xbias.compute.checkpoints import with_checkpoints_stored
from xbias.compute.gathering import MARK
from xbias.compute.limits import budget, cluster_client, size_text, tasks_at_once
from xbias.compute.ordering import in_planned_order
from xbias.compute.progress import progress
from xbias.compute.spill_files import Spill
from xbias.errors import warn
from xbias.publish import work_folder

#: Gatherings and results of up to this share of the budget stay in memory.
_SHARE_IN_MEMORY = 0.1
#: A process that reads takes this much, and this many times its chunk.
_IDLE_READER, _DECODING_FACTOR = 200_000_000, 3


@contextmanager
def spilled(collections: Any, folder: Path | None = None) -> Iterator[Any]:
    """Give the same dask ``collections``, in any nesting, ready to be computed within the budget.

    Their large gatherings are read first, into a hidden folder in ``folder``, or else in the
    scratch folder of ``limited``. Without either, nothing changes.
    """
    import dask
    from dask.base import unpack_collections
    from dask.core import flatten
    from dask.highlevelgraph import HighLevelGraph

    found, repack = unpack_collections(collections)
    graphs = [each.__dask_graph__() for each in found]
    graph = HighLevelGraph.merge(*graphs)
    marks = _marks(graph).values()
    size = sum(prod(map(sum, old)) * np.dtype(dtype).itemsize for _, old, _, dtype in marks)
    folder = folder or dask.config.get("xbias.scratch", None)
    # Small inputs may be regridded to a large result.
    results = sum(getattr(each, "nbytes", 0) for each in found)
    if folder is None or max(size, results) <= _SHARE_IN_MEMORY * budget() or _is_held(found):
        yield collections
        return
    folder.mkdir(parents=True, exist_ok=True)
    if size > (free := shutil.disk_usage(folder).free):
        warn(f"{folder} may need {size_text(size)} for the inputs, but has {size_text(free)} free.")
    with (
        work_folder(folder, "xbias") as scratch,
        dask.config.set(num_workers=tasks_at_once()),
    ):
        keys = list(flatten([each.__dask_keys__() for each in found]))
        names = {name for each in found for name in each.__dask_layers__()}
        graph = _from_disk(graph, keys, names, scratch)
        graph = with_checkpoints_stored(graph, keys, names, scratch)
        rebuilt = [
            rebuild(graph, *rest) for rebuild, rest in (e.__dask_postpersist__() for e in found)
        ]
        with progress("Computing", lines=True), in_planned_order():
            yield repack(rebuilt)[0]


def _is_held(collections: list[Any]) -> bool:
    """Tell whether a cluster holds some of the data, which only its scheduler can bring."""
    if cluster_client() is None:
        return False
    from distributed import futures_of

    return bool(futures_of(collections))


def _marks(graph: Any) -> dict[str, Any]:
    return {name: getattr(each, MARK) for name, each in graph.layers.items() if hasattr(each, MARK)}


def _from_disk(graph: Any, keys: list[Any], names: set[str], scratch: Path) -> Any:
    """Store what ``keys``, in the layers ``names``, need. Give the graph that reads it back."""
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
    from dask.optimization import cull

    marks = _marks(graph)

    def replaced(layers: dict[str, dict[Any, Any]]) -> Any:
        new = {name: MaterializedLayer(layer) for name, layer in layers.items()}
        needs = {**graph.dependencies, **{name: set[str]() for name in new}}
        return HighLevelGraph({**graph.layers, **new}, needs).cull_layers(names)

    chunks = {n: [(n, *at) for at in np.ndindex(*map(len, mark[2]))] for n, mark in marks.items()}
    hollow = replaced({name: dict.fromkeys(each) for name, each in chunks.items()})
    used = cull(hollow.to_dict(), keys)[0].keys()
    layers, writes = dict[str, dict[Any, Any]](), dict[Any, Any]()
    for name, (source, old, new, dtype) in marks.items():
        wanted = np.reshape([key in used for key in chunks[name]], [*map(len, new)])
        spill = Spill(Path(mkdtemp(dir=scratch)), old, new, dtype, wanted)
        layers[name] = {(name, *at): (partial(spill.read, at),) for at in np.ndindex(wanted.shape)}
        for block in spill.blocks_needed():
            writes[f"spill-{name}", *block] = partial(spill.write, block), (source, *block)
    if writes:
        sources = list({source for _, source in writes.values()})
        # A source may itself rest on a gathering.
        above = graph.cull_layers(own := {source[0] for source in sources})
        above = _from_disk(above, sources, own, scratch) if _marks(above) else above
        reading = cull(above.to_dict(), sources)[0]
        largest = max(prod(map(max, m[1])) * np.dtype(m[3]).itemsize for m in marks.values())
        _run(_independent({**reading, **writes}, list(writes)), scratch, largest)
    return replaced(layers)


def _independent(graph: dict[Any, Any], keys: list[Any]) -> list[readers.Subgraph]:
    """Part a graph where its keys share no work, so that each chunk is read once."""
    from dask.core import get_dependencies, istask
    from dask.optimization import cull
    from scipy.cluster.hierarchy import DisjointSet

    linked = DisjointSet(graph)
    for key in graph:
        for other in get_dependencies(graph, key):
            # A constant, such as the handle of a file, is no work.
            if istask(graph[other]) or get_dependencies(graph, other):
                linked.merge(key, other)
    groups: dict[Any, list[Any]] = {}
    for key in keys:
        groups.setdefault(linked[key], []).append(key)
    return [(cull(graph, each)[0], each) for each in groups.values()]


def _run(tasks: list[readers.Subgraph], scratch: Path, chunk_bytes: int) -> None:
    with progress("Reading", lines=True) as show:
        if (client := cluster_client()) is None:
            count = tasks_at_once(_IDLE_READER + _DECODING_FACTOR * chunk_bytes)
            readers.run_all(tasks, Path(mkdtemp(dir=scratch)), count, show)
            return
        import cloudpickle
        from distributed import as_completed

        # As bytes, so that a worker closes each file when its task ends.
        futures = client.map(readers.run_one, list(map(cloudpickle.dumps, tasks)), pure=False)
        try:
            for done, (future, _) in enumerate(as_completed(futures, with_results=True), 1):
                future.release()
                show(done, len(futures))
        finally:
            client.cancel(futures)

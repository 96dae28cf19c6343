"""Arrays that later stages read, each tile with its neighbours, and that can wait on the disk.

In one graph, stage after stage of such tiles would keep nearly every chunk in memory at once.
"""

from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import numpy as np

from xbias.compute.ordering import in_planned_order
from xbias.compute.progress import progress

#: A checkpoint's layer of the graph has the first attribute. A layer of plain tuples that has the
#: second gets the reading inside its own tasks, so that no chunk is kept for a later one.
_MARK, READS_ITSELF = "xbias_checkpoint", "xbias_reads_itself"


def checkpoint(array: Any) -> Any:
    """Mark a lazy array, so that ``with_checkpoints_stored`` computes it ahead of its readers."""
    if isinstance(array, np.ndarray):
        return array
    marked = array.map_blocks(np.asarray, meta=array._meta, name=f"checkpoint-{array.name}")
    setattr(marked.dask.layers[marked.name], _MARK, True)
    return marked


def with_checkpoints_stored(graph: Any, keys: list[Any], names: set[str], scratch: Path) -> Any:
    """Store the checkpoints that ``keys``, in the layers ``names``, need, and give what is left."""
    import dask.threaded
    from dask.base import get_scheduler
    from dask.highlevelgraph import HighLevelGraph, MaterializedLayer
    from dask.optimization import cull, inline

    while marked := {name for name, each in graph.layers.items() if hasattr(each, _MARK)}:
        ready = {n for n in marked if marked & graph.cull_layers([n]).layers.keys() == {n}}
        tasks, folder = cull(graph.to_dict(), keys)[0], Path(mkdtemp(dir=scratch))
        chunks = [key for key in tasks if isinstance(key, tuple) and key[0] in ready]
        paths = {key: folder / f"{number}.npy" for number, key in enumerate(chunks)}
        writes = {(f"store-{k[0]}", *k[1:]): (partial(_store, paths[k]), k) for k in chunks}
        get = get_scheduler() or dask.threaded.get
        with progress("Preparing", lines=True), in_planned_order():
            shapes = get(cull(tasks | writes, list(writes))[0], list(writes))
        layers: dict[str, dict[Any, Any]] = {name: {} for name in ready}
        for key, shape in zip(chunks, shapes, strict=True):
            layers[key[0]][key] = (partial(_mapped, paths[key], shape),)
        stored = {name: MaterializedLayer(layer) for name, layer in layers.items()}
        reads = {key: task for layer in layers.values() for key, task in layer.items()}
        for name, layer in graph.layers.items():
            if hasattr(layer, READS_ITSELF) and not ready.isdisjoint(graph.dependencies[name]):
                own = inline({**reads, **layer}, list(reads), inline_constants=False)
                stored[name] = MaterializedLayer({key: own[key] for key in layer})
                setattr(stored[name], READS_ITSELF, True)
        needs = {**graph.dependencies, **{name: set[str]() for name in ready}}
        graph = HighLevelGraph({**graph.layers, **stored}, needs).cull_layers(names)
    return graph


def _store(path: Path, values: np.ndarray) -> tuple[int, ...]:
    """A chunk of sea is stored as one missing value."""
    is_sea = values.dtype.kind == "f" and np.isnan(values).all()
    np.save(path, values.ravel()[:1] if is_sea else values)
    return values.shape


def _mapped(path: Path, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(np.load(path, mmap_mode="r"), shape)

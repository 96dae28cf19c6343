"""Running a step on whole arrays: at once, or lazily, a tile at a time."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from operator import getitem
from typing import Any

import numpy as np

from xbias.compute.checkpoints import READS_ITSELF, checkpoint
from xbias.compute.threads import on_every_core, own_share
from xbias.downscaling.nesting import NestedPatch, Nesting
from xbias.downscaling.steps import AVERAGED, REF, Key, Step
from xbias.space.tiling import Chunks

#: The cells in a tile of fine or of coarse ones; and the fine cells under a tile of coarse ones.
FINE_TILE, _COARSE_TILE, _UNDER_A_TILE = 256, 64, 1024


@dataclass(frozen=True)
class _Picks:
    """For each cell of a patch: which of a task's blocks holds it, and where."""

    blocks: np.ndarray
    within: tuple[np.ndarray, ...]

    @classmethod
    def of(cls, cells: np.ndarray, chunks: Chunks) -> tuple["_Picks", list[tuple[int, ...]]]:
        """Also give the places of those blocks."""
        numbers, within = np.zeros(len(cells), np.int64), []
        index = np.unravel_index(cells, [sum(sizes) for sizes in chunks]) if chunks else ()
        for along, sizes in zip(index, chunks, strict=True):
            edges = np.cumsum((0, *sizes))
            at = np.searchsorted(edges, along, "right") - 1
            numbers = numbers * len(sizes) + at
            within.append(along - edges[at])
        used, blocks = np.unique(numbers, return_inverse=True)
        counts = [len(sizes) for sizes in chunks]
        places = [tuple(map(int, np.unravel_index(each, counts))) for each in used]
        return cls(blocks, tuple(within)), places

    def take(self, arrays: Sequence[np.ndarray], member: int, rows: slice) -> np.ndarray:
        blocks, first = self.blocks[rows], arrays[0]
        out = np.empty((len(blocks), first.shape[-1]), first.dtype)
        for number in np.unique(blocks):
            here = blocks == number
            index = (each[rows][here] for each in self.within)
            out[here] = arrays[number][*index, min(member, first.shape[-2] - 1)]
        return out


def run_step(
    step: Step, nesting: Nesting, cells: np.ndarray, arrays: Mapping[Key, Any]
) -> dict[Key, Any]:
    """Give the step's series for an array of flat ``cells``, where -1 is none.

    All series are (*cells, members, steps), and those that are lazy have the last two whole.
    """
    inputs = {key: arrays[key] for key in step.reads}
    members = max(each.shape[-2] for each in inputs.values())
    size = FINE_TILE if step.is_fine else _COARSE_TILE
    if not step.is_fine and any(kind == REF for kind, _ in inputs):
        size = min(size, _UNDER_A_TILE // nesting.most_in_cell)
    tiles = in_tiles(cells.shape, size // members)
    edges = [np.cumsum((0, *sizes)) for sizes in tiles]
    boxes = {
        tile: (*(slice(e[n], e[n + 1]) for e, n in zip(edges, tile, strict=True)), ...)
        for tile in np.ndindex(*map(len, tiles))
    }
    lazy = {key: each for key, each in inputs.items() if not isinstance(each, np.ndarray)}
    if lazy:
        return _lazily(step, nesting, cells, inputs, members, tiles, boxes)
    out = {k: np.empty((*cells.shape, members, n), dtype) for k, (n, dtype) in step.gives.items()}
    chunks = {key: tuple((n,) for n in each.shape[:-2]) for key, each in inputs.items()}

    def fill(box: Any) -> None:
        task, _ = _task(step, nesting, cells[box], chunks, members)
        for key, values in task(step, *([each] for each in inputs.values())).items():
            out[key][box] = values

    with on_every_core():
        for box in own_share(boxes.values(), fill):
            fill(box)
    return out


def _lazily(
    step: Step,
    nesting: Nesting,
    cells: np.ndarray,
    inputs: Mapping[Key, Any],
    members: int,
    tiles: Chunks,
    boxes: Mapping[tuple[int, ...], Any],
) -> dict[Key, Any]:
    import dask.array
    from dask.base import tokenize
    from dask.highlevelgraph import HighLevelGraph

    inputs = {
        key: dask.array.from_array(each, (*in_tiles(each.shape[:-2]), -1, -1))
        if isinstance(each, np.ndarray)
        else each
        for key, each in inputs.items()
    }
    chunks = {key: each.chunks[:-2] for key, each in inputs.items()}
    name = f"{type(step).__name__.lower()}-" + tokenize(step, nesting.key, cells, inputs)
    # One copy of the step serves all its tasks.
    graph: dict[Any, Any] = {f"step-{name}": (partial(getitem, [step], 0),)}
    for tile, box in boxes.items():
        task, places = _task(step, nesting, cells[box], chunks, members)
        blocks = ([(each.name, *at, 0, 0) for at in places[key]] for key, each in inputs.items())
        graph[name, *tile] = (task, f"step-{name}", *blocks)
    shared, results = HighLevelGraph.from_collections(name, graph, list(inputs.values())), {}
    setattr(shared.layers[name], READS_ITSELF, True)
    for number, (key, (length, dtype)) in enumerate(step.gives.items()):
        own = f"{number}-{name}"
        layer: Any = {(own, *tile, 0, 0): (partial(_item, key), (name, *tile)) for tile in boxes}
        whole = HighLevelGraph({**shared.layers, own: layer}, {**shared.dependencies, own: {name}})
        meta = np.empty((0,) * (len(tiles) + 2), dtype)
        array = dask.array.Array(whole, own, (*tiles, (members,), (length,)), meta=meta)
        results[key] = array if step.is_fine else checkpoint(array)
    return results


def in_tiles(shape: tuple[int, ...], cells: int | None = None) -> Chunks:
    """Cut square tiles that are all alike but the last, as a Zarr store takes them."""
    cells = FINE_TILE if cells is None else cells
    side = max(int(cells ** (1 / max(len(shape), 1)) + 1e-6), 1)
    return tuple(tuple(np.diff([*range(0, size, side), size]).tolist()) for size in shape)


def _item(key: Key, results: Mapping[Key, np.ndarray]) -> np.ndarray:
    return results[key]


def _task(
    step: Step, nesting: Nesting, cells: np.ndarray, chunks: Mapping[Key, Chunks], members: int
) -> tuple[Any, dict[Key, list[tuple[int, ...]]]]:
    """Give a function of the step and of the blocks of each input, and the places of those."""
    wanted = cells >= 0
    wanted &= (nesting.owners >= 0 if step.is_fine else nesting.with_land())[cells]
    if not wanted.any():
        return partial(_run_tile, None, wanted, {}, members), {key: [] for key in chunks}
    patch = nesting.patch(cells[wanted], fine=step.is_fine)
    found = {
        key: _Picks.of(patch.fine if key[0] == REF else patch.coarse, each)
        for key, each in chunks.items()
    }
    picks = {key: each[0] for key, each in found.items()}
    return partial(_run_tile, patch, wanted, picks, members), {k: v[1] for k, v in found.items()}


def _run_tile(
    patch: NestedPatch | None,
    wanted: np.ndarray,
    picks: Mapping[Key, _Picks],
    members: int,
    step: Step,
    *blocks: Sequence[np.ndarray],
) -> dict[Key, np.ndarray]:
    given = dict(zip(picks, blocks, strict=False))

    def fetch(key: Key, member: int, rows: slice) -> np.ndarray:
        return picks[key].take(given[key], member, rows)

    averages = (fetch(key, 0, slice(None)) for key in picks if key[0] == AVERAGED)
    is_sea = [np.isnan(each).all() for each in averages]
    found = (
        step.for_members(patch, fetch, members) if patch and not (is_sea and all(is_sea)) else {}
    )
    results = {}
    for key, (length, dtype) in step.gives.items():
        shape = (*wanted.shape, members, length)
        if found and found[key].size == prod(shape):
            results[key] = found[key].reshape(shape)
            continue
        results[key] = np.full(shape, np.nan if dtype.kind == "f" else 0, dtype)
        if found:
            results[key][wanted] = found[key]
    return results

"""Running a step of downscaling on whole arrays, a tile of cells at a time: at once, or lazily.

A tile reads a *patch*: its own cells and the coarse cells round them. Those lie in several chunks
of each input, so its task gets these chunks and picks the cells out of them.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import prod
from operator import itemgetter
from typing import Any

import numpy as np

from xbias.compute.packing import Packed
from xbias.compute.sea import blank_without
from xbias.compute.stored import Box, blank, boxes_of
from xbias.compute.threads import on_every_core, own_share
from xbias.downscaling.nesting import NestedPatch, Nesting
from xbias.downscaling.steps import AVERAGED, REF, Key, Step
from xbias.space.chunked_cells import CellsInChunks, Chunks
from xbias.space.tiling import square_tiles

#: The cells in a tile of fine or of coarse ones; and the fine cells under a tile of coarse ones.
FINE_TILE, _COARSE_TILE, _UNDER_A_TILE = 256, 100, 2048


def run_step(
    step: Step, nesting: Nesting, cells: np.ndarray, arrays: Mapping[Key, Any]
) -> dict[Key, Any]:
    """Give the step's series for an array of flat ``cells``, where -1 is none.

    All series are (*cells, members, steps), and those that are lazy have the last two whole.
    """
    inputs = {key: arrays[key] for key in step.reads}
    members = max(each.shape[-2] for each in inputs.values())
    tiles = square_tiles(cells.shape, _cells_in_tile(step, nesting) // members)
    tiling = _Tiling(step, nesting, cells, tiles, members)
    in_memory = all(isinstance(each, np.ndarray) for each in inputs.values())
    return tiling.run_now(inputs) if in_memory else tiling.run_lazily(inputs)


def _cells_in_tile(step: Step, nesting: Nesting) -> int:
    if step.is_fine:
        return FINE_TILE
    reads_fine_cells = any(kind == REF for kind, _ in step.reads)
    most = _UNDER_A_TILE // nesting.most_in_cell if reads_fine_cells else _COARSE_TILE
    return min(most, _COARSE_TILE)


@dataclass(frozen=True)
class _Tile:
    """The task of one tile."""

    #: Which of its cells get a result. If none does, there is no patch.
    wanted: np.ndarray
    patch: NestedPatch | None
    inputs: Mapping[Key, CellsInChunks]
    members: int

    def __call__(self, packed: Packed[Step], *chunks: Sequence[np.ndarray]) -> tuple[Any, ...]:
        """Run the step on the ``chunks`` of each input, and give what it ``gives``, in order."""
        step, given = packed.value, dict(zip(self.inputs, chunks, strict=True))
        tile = self._on_land(given, is_fine=step.is_fine)

        def fetch(key: Key, member: int, rows: slice) -> np.ndarray:
            return tile.inputs[key].only(rows).take(given[key], member)

        found = step.for_members(tile.patch, fetch, self.members) if tile.patch else {}
        return tuple(tile._spread(found.get(key), *form) for key, form in step.gives.items())

    def _on_land(self, chunks: Mapping[Key, Sequence[np.ndarray]], *, is_fine: bool) -> "_Tile":
        """Leave out the fine cells that ref has no data for, which changes no value."""
        observed = [key for key in self.inputs if key[0] == REF]
        if self.patch is None:
            return self
        if not observed:
            own = {k: v.only(self.patch.wanted) for k, v in self.inputs.items() if k[0] == AVERAGED}
            is_sea = [not cells.have_data(chunks[key]).any() for key, cells in own.items()]
            return replace(self, patch=None) if is_sea and all(is_sea) and not is_fine else self
        land = np.any([self.inputs[key].have_data(chunks[key]) for key in observed], axis=0)
        wanted = self.wanted.copy()
        if is_fine:
            wanted[self.wanted] = land
        inputs = {**self.inputs, **{key: self.inputs[key].only(land) for key in observed}}
        return _Tile(wanted, self.patch.only(land) if land.any() else None, inputs, self.members)

    def _spread(self, series: np.ndarray | None, steps: int, dtype: np.dtype) -> np.ndarray:
        shape = (*self.wanted.shape, self.members, steps)
        if series is not None and series.size == prod(shape):
            return series.reshape(shape)
        whole = blank(shape, dtype).copy()
        if series is not None:
            whole[self.wanted] = series
        return whole


@dataclass(frozen=True, eq=False)
class _TileToCut:
    """Stands for a tile in a graph, for the patches of a whole fine grid would fill the memory."""

    cut: Callable[[], _Tile]

    def __call__(self, *arguments: Any) -> tuple[Any, ...]:
        return self.cut()(*arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Tile, tuple(vars(self.cut()).values())


@dataclass(frozen=True, eq=False)
class _Tiling:
    step: Step
    nesting: Nesting
    cells: np.ndarray
    tiles: Chunks
    members: int

    @cached_property
    def _gets_result(self) -> np.ndarray:
        nesting = self.nesting
        has_owner = nesting.owners >= 0 if self.step.is_fine else nesting.with_land()
        return (self.cells >= 0) & has_owner[self.cells]

    def _tile(self, box: Box, chunks: Mapping[Key, Chunks]) -> _Tile:
        index: Any = (*box, ...)
        cells, wanted = self.cells[index], np.asarray(self._gets_result)[index]
        if not wanted.any():
            return _Tile(wanted, None, {}, self.members)
        patch = self.nesting.patch(cells[wanted], fine=self.step.is_fine)
        inputs = {
            key: CellsInChunks.of(patch.fine if key[0] == REF else patch.coarse, own)
            for key, own in chunks.items()
        }
        return _Tile(wanted, patch, inputs, self.members)

    def run_now(self, inputs: Mapping[Key, np.ndarray]) -> dict[Key, np.ndarray]:
        shape, step = (*self.cells.shape, self.members), Packed(self.step)
        out = {key: np.empty((*shape, n), dtype) for key, (n, dtype) in self.step.gives.items()}
        as_one_chunk = {key: tuple((n,) for n in each.shape[:-2]) for key, each in inputs.items()}

        def fill(box: Box) -> None:
            tile = self._tile(box, as_one_chunk)
            found = tile(step, *([inputs[key]] for key in tile.inputs))
            for whole, values in zip(out.values(), found, strict=True):
                whole[box] = values

        with on_every_core():
            for box in own_share(boxes_of(self.tiles).values(), fill):
                fill(box)
        return out

    def run_lazily(self, inputs: Mapping[Key, Any]) -> dict[Key, Any]:
        import dask.array
        from dask.base import tokenize
        from dask.highlevelgraph import HighLevelGraph

        arrays, step = {key: _as_lazy(each) for key, each in inputs.items()}, Packed(self.step)
        chunks = {key: each.chunks[:-2] for key, each in arrays.items()}
        token = tokenize(step, self.nesting.key, self.cells, arrays)
        name, tasks = f"{type(self.step).__name__.lower()}-{token}", dict[Any, Any]()
        for index, box in boxes_of(self.tiles).items():
            tile = _TileToCut(partial(self._tile, box, chunks))
            read = (
                [(arrays[key].name, *at, 0, 0) for at in cells.chunks]
                for key, cells in tile.cut().inputs.items()
            )
            tasks[name, *index] = (partial(tile, step), *read)
        graph = HighLevelGraph.from_collections(name, tasks, list(arrays.values()))

        # A task gives all the series of its tile, so each result is a layer that picks one.
        observed = [[each] for (kind, _), each in arrays.items() if kind == REF]
        observed = observed or [[each] for (kind, _), each in arrays.items() if kind == AVERAGED]
        results = {}
        for number, (key, (steps, dtype)) in enumerate(self.step.gives.items()):
            own = f"pick-{number}-{name}"
            picks: Any = {(own, *task[1:], 0, 0): (itemgetter(number), task) for task in tasks}
            whole = HighLevelGraph(
                {**graph.layers, own: picks}, {**graph.dependencies, own: {name}}
            )
            sizes = (*self.tiles, (self.members,), (steps,))
            array = dask.array.Array(whole, own, sizes, meta=np.empty((0,) * len(sizes), dtype))
            results[key] = blank_without(array, observed)
        return results


def _as_lazy(series: Any) -> Any:
    import dask.array

    if not isinstance(series, np.ndarray):
        return series
    return dask.array.from_array(series, (*square_tiles(series.shape[:-2], FINE_TILE), -1, -1))

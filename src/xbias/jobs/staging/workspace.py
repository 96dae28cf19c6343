"""A run's inputs: opened, staged and derived on demand, and each only once."""

import asyncio
from collections.abc import Awaitable, Callable, Hashable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xbias.compute.cluster.workers import Workers
from xbias.downscaling.steps import AVERAGED
from xbias.errors import warn
from xbias.jobs.requests import InputFiles
from xbias.jobs.staging import scratch
from xbias.jobs.staging.fine_routes import Averaged
from xbias.jobs.staging.scratch import Piece, Scratch, ScratchTable
from xbias.jobs.staging.slabs import (
    VALUES,
    Derived,
    Slab,
    Staged,
    derive,
    sample_piece,
    sample_slab,
    stage,
)
from xbias.jobs.staging.staged_plan import Supply
from xbias.jobs.summary import Meter, Summary

Value = TypeVar("Value")

#: Reading a value costs this share of correcting one.
READING_COST = 0.3
#: Opening more files than this is worth sending the result back from a worker.
_FILES_OPENED_HERE = 24
_DATASETS_KEPT = 24
_LARGEST_TILE_BYTES, _LEAST_CELLS_IN_TILE, _TILES_PER_WORKER = 192 * 2**20, 32, 4
#: A formula's temporaries, as a multiple of its ingredients.
_FORMULA_FACTOR = 5


async def all_of(awaitables: Iterable[Awaitable[Value]]) -> list[Value]:
    """Wait for all to end, even if one fails: what the others finish is kept for the next run."""
    results = await asyncio.gather(*awaitables, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results  # type: ignore[return-value]


class Workspace:
    def __init__(
        self,
        store: Scratch,
        workers: Workers,
        meter: Meter,
        summary: Summary,
        opened: Mapping[InputFiles, xr.Dataset],
    ) -> None:
        self.store, self.workers, self.meter, self.summary = store, workers, meter, summary
        self._given = opened
        #: The scratch entries that hold nothing of an earlier run.
        self.new: set[str] = set()
        self._opened: dict[InputFiles, asyncio.Future[xr.Dataset]] = {}
        self._begun: dict[str, dict[Hashable, asyncio.Future[Any]]] = {}
        self._dropping: list[asyncio.Task[None]] = []

    async def opened(self, inputs: Iterable[InputFiles]) -> dict[InputFiles, xr.Dataset]:
        wanted = {
            each: self._opened.pop(each)
            if each in self._opened
            else asyncio.ensure_future(self._open(each))
            for each in dict.fromkeys(inputs)
        }
        # The dates of a whole ensemble would fill the memory, so only the latest are kept.
        self._opened = dict([*self._opened.items(), *wanted.items()][-_DATASETS_KEPT:])
        return dict(zip(wanted, await all_of(wanted.values()), strict=True))

    async def _open(self, wanted: InputFiles) -> xr.Dataset:
        _ = wanted.key  # Taken first, so that a change while it is opened is noticed.
        if wanted in self._given:
            return self._given[wanted]
        if len(wanted.files()) > _FILES_OPENED_HERE:
            return await self.workers.run(wanted.open)
        return wanted.open()

    def once(
        self, key: str, what: Hashable, make: Callable[[], Awaitable[Value]]
    ) -> Awaitable[Value]:
        """Make something of the scratch entry ``key``, unless that is begun already."""
        begun = self._begun.setdefault(key, {})
        if what not in begun:
            begun[what] = asyncio.ensure_future(make())
        return begun[what]

    async def settle(self) -> None:
        """Wait for deletions, and for work begun ahead, whose errors are for those who need it."""
        begun = [each for entry in self._begun.values() for each in entry.values()]
        await asyncio.gather(*begun, return_exceptions=True)
        await all_of(self._dropping)

    def drop(self, key: str) -> None:
        self._begun.pop(key, None)
        # Deleting gigabytes takes seconds, in which the workers would get no tasks.
        self._dropping.append(asyncio.create_task(asyncio.to_thread(self.store.drop, key)))

    def entry(self, key: str) -> Awaitable[tuple[Path, list[Piece]]]:
        """Give the folder of a scratch entry, and the sound pieces of earlier runs."""

        async def recover() -> tuple[Path, list[Piece]]:
            folder, paths = self.store.open(key)
            if not paths:
                self.new.add(key)
            pieces: list[Piece | None] = []
            await self.workers.map(scratch.recover, ((path,) for path in paths), pieces.append)
            return folder, [piece for piece in pieces if piece]

        return self.once(key, "entry", recover)

    def tiles(self, cells: np.ndarray, bytes_in_cell: float) -> Iterator[np.ndarray]:
        """Cut cells into runs that fit a worker's memory, and that share out evenly."""
        workers = max(self.workers.count, 1)
        most = max(int(min(0.6 * self.workers.room, _LARGEST_TILE_BYTES) // bytes_in_cell), 1)
        fewest = min(_TILES_PER_WORKER * workers, len(cells) // _LEAST_CELLS_IN_TILE)
        count = max(-(-len(cells) // most), fewest)
        count += -count % workers if count > workers else 0
        runs = np.array_split(cells, min(count, len(cells))) if len(cells) else []
        if 1 < workers < len(runs) and len(runs[-1]) >= 3 * _LEAST_CELLS_IN_TILE:
            # Short tiles at the end, so that the workers finish together.
            runs[-workers:] = [part for run in runs[-workers:] for part in np.array_split(run, 3)]
        return iter(runs)

    def _piece(self, staged: Staged, slab: Slab) -> Awaitable[Piece]:
        async def make() -> Piece:
            folder, earlier = await self.entry(staged.key)
            for piece in earlier:
                if piece.label == slab.label:
                    self.meter.spare(READING_COST * slab.size)
                    return piece
            piece = await self.workers.run(
                stage, folder, staged.reading(slab), size=staged.task_bytes
            )
            self.summary.values_read += slab.size
            self.meter.advance(READING_COST * slab.size)
            return piece

        return self.once(staged.key, slab.label, make)

    def begin(self, staged: Staged, steps: range) -> list[Awaitable[Piece]]:
        return [self._piece(staged, slab) for slab in staged.slabs_for(steps)]

    def sample(
        self, staged: Staged, steps: range, *, keep: bool
    ) -> Awaitable[tuple[np.ndarray, float]]:
        """Read one slab, and give a spread of its values and the share that is not missing."""
        slabs = staged.slabs_for(steps)
        slab = slabs[len(slabs) // 2]

        async def make() -> tuple[np.ndarray, float]:
            if keep:
                piece = self._piece(staged, slab)
                if self._given:
                    # A lone output has nothing else to keep the workers busy while it is checked.
                    await asyncio.sleep(0)
                    for each in slabs[: self.workers.count + 1]:
                        self._piece(staged, each)
                sample, count = sample_piece(await piece)
            else:
                sample, count = await self.workers.run(
                    sample_slab, staged.reading(slab), size=staged.task_bytes
                )
            return sample, count / slab.size

        return self.once(staged.key, ("sample", slab.label), make)

    async def table(self, supply: Supply, name: str, steps: range) -> ScratchTable:
        """Give at least ``steps`` of a staged variable, or of the result ``name`` of a formula."""
        if isinstance(supply, Staged):
            return ScratchTable.of(await all_of(self.begin(supply, steps)), VALUES, supply.dtype)
        if isinstance(supply, Averaged):
            return ScratchTable.of(supply.pieces, AVERAGED, supply.dtype)
        pieces = await self.once(supply.key, "derived", lambda: self._derive(supply))
        return ScratchTable.of(pieces, name, supply.formula.dtype)

    async def _derive(self, derived: Derived) -> list[Piece]:
        steps, size = derived.steps, int(np.prod(derived.shape))
        tables = await all_of(self.table(each, VALUES, steps) for each in derived.ingredients)
        folder, earlier = await self.entry(derived.key)
        pieces, done = without_overlaps(earlier, size)
        left = np.flatnonzero(np.any([table.holds(size) for table in tables], axis=0) & ~done)
        cell_bytes = _FORMULA_FACTOR * len(tables) * len(steps) * derived.formula.dtype.itemsize
        calls = (
            (folder, derived.formula.bare(), tables, ids, steps, derived.constants(ids))
            for ids in self.tiles(left, cell_bytes)
        )
        await self.workers.map(derive, calls, pieces.append)
        if repaired := sum(piece.notes["repaired"] for piece in pieces):
            self.summary.note_repairs(derived.source, repaired)
            warn(f"On {repaired:,} cell-days of {derived.source}, {derived.formula.repair}.")
        return pieces


def without_overlaps(pieces: Iterable[Piece], size: int) -> tuple[list[Piece], np.ndarray]:
    """Keep pieces of distinct series, and mark those. A task that ran twice leaves two."""
    kept, done = [], np.zeros(size, bool)
    for piece in pieces:
        ids = piece.segments[0].mapped()[0]
        if not done[ids].any():
            kept.append(piece)
            done[ids] = True
    return kept, done

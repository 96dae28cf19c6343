"""Carrying out corrections that downscale: each step tile by tile, through the scratch store."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from xbias.compute.cluster.workers import Packed
from xbias.downscaling.nesting import Nesting
from xbias.downscaling.steps import AVERAGED, CORRECTED, FLAGGED, RAW, REF, Key, Step
from xbias.jobs.running import correcting, step_tasks
from xbias.jobs.running.step_tasks import StepWork, stored_as
from xbias.jobs.running.tile_tasks import Stream, Target, warn_of_found
from xbias.jobs.staging.fine_routes import Averaged, FineRoutes
from xbias.jobs.staging.routes import Cut, Route
from xbias.jobs.staging.scratch import Piece, ScratchTable
from xbias.jobs.staging.staged_plan import StagedPlan
from xbias.jobs.staging.workspace import Workspace, all_of, without_overlaps
from xbias.space.digest import digest

#: The share of the work that the correction of the coarse cells is taken for.
_COARSE_SHARE = 0.1
#: A step's temporaries as a multiple of its results; and the cells that it reads for each it gives.
_WORKING_FACTOR, _WITH_NEIGHBOURS = 3, 3
#: Tiles follow bands of coarse rows that hold about this many fine ones.
_FINE_ROWS_IN_BAND = 24


@dataclass(frozen=True)
class _Stored:
    """Where a kind of series is read from, and the way to it from the nesting's cells."""

    stream: Stream
    route: Route | None = None
    members: int = 1
    places: np.ndarray | None = None

    def cut(self, cells: np.ndarray) -> Cut:
        cells = cells if self.places is None else self.places[cells]
        if self.route is not None:
            return self.route.cut(cells)
        ids = np.add.outer(cells * self.members, np.arange(self.members))
        return Cut(ids, ids, None)


@dataclass(eq=False)
class _Chain:
    """The steps of one correction, and the series that are stored for them so far."""

    workspace: Workspace
    plan: StagedPlan
    fine: FineRoutes
    #: Without the sea.
    nesting: Nesting
    #: The cells of the result that have data.
    land: np.ndarray
    stored: dict[Key, _Stored]

    @classmethod
    async def of(cls, workspace: Workspace, plan: StagedPlan) -> "_Chain":
        fine = plan.fine
        assert fine is not None
        stored, held = {}, np.zeros(fine.nesting.fine.size, bool)
        for name, route in fine.refs.items():
            stored[REF, name] = _Stored(await correcting.stream_of(workspace, plan, route), route)
            held |= await correcting.reached(workspace, plan, [route])
        nesting = fine.nesting.only(held)
        land = (fine.cells >= 0) & (nesting.owners[fine.cells] >= 0)
        return cls(workspace, plan, fine, nesting, land, stored)

    def wanted(self) -> list[np.ndarray]:
        """List the coarse cells of the averages, and of each coarse step: each reads round it."""
        found, has_land = [], self.nesting.with_land()
        cells = self.fine.cells[self.land]
        for step in reversed(self.fine.steps):
            cells = self.nesting.round(cells, fine=step.is_fine)
            cells = cells[has_land[cells]]
            found.append(cells)
        return found[::-1]

    async def average(self) -> None:
        cells = self.wanted()[0]
        for name, route in self.fine.refs.items():
            supply = self.plan.supplies[AVERAGED, route.name]
            assert isinstance(supply, Averaged)
            stored = dict.fromkeys(supply.step.reads, self.stored[REF, name])
            make = partial(self._coarse_step, supply.step, supply.key, cells, stored, 1)
            supply.pieces = await self.workspace.once(supply.key, digest(cells), make)
            table = ScratchTable.of(supply.pieces, AVERAGED, supply.dtype)
            self.stored[AVERAGED, name] = _Stored(Stream(table, np.arange(len(route.steps))))

    async def finish(self, coarse: Sequence[Piece], cost: float, *, by_step: bool) -> list[Piece]:
        """Run the steps that follow the ``coarse`` results."""
        plan, inner, places = self.plan, self.plan.coarse, self.fine.coarse_cells
        members, meter = plan.frame.series_in_cell, self.workspace.meter
        assert inner is not None
        for name, part in inner.parts.items():
            raw = await correcting.stream_of(self.workspace, inner, part.sim)
            self.stored[RAW, name] = _Stored(raw, part.sim, places=places)
            dtypes = {CORRECTED: inner.task.parts[name].dtype, FLAGGED: np.dtype(np.uint8)}
            for kind, dtype in dtypes.items():
                table = ScratchTable.of(
                    coarse, name if kind == CORRECTED else f"{name}_flag", dtype
                )
                stream = Stream(table, np.arange(len(raw.steps)))
                self.stored[kind, name] = _Stored(stream, None, members, places)
        *steps, last = self.fine.steps
        for number, (step, cells) in enumerate(zip(steps, self.wanted()[1:], strict=True)):
            pieces = await self._coarse_step(
                step, plan.step_key(number), cells, self.stored, members
            )
            for key, (length, dtype) in step.gives.items():
                stream = Stream(ScratchTable.of(pieces, stored_as(key), dtype), np.arange(length))
                self.stored[key] = _Stored(stream, None, members)
            meter.advance(cost / len(self.fine.steps))

        folder, pieces, done = await self._earlier(plan.key, plan.frame.size, members)
        per_cell = cost / len(self.fine.steps) / max(self.land.sum(), 1)
        self.workspace.summary.cells_reused += int(done.sum())
        meter.spare(per_cell * done.sum())

        def note(piece: Piece) -> None:
            pieces.append(piece)
            count = piece.segments[0].series // members
            self.workspace.summary.cells_corrected += count
            meter.advance(count * per_cell)

        target = Target(plan.task, {}, folder, plan.request.flags, by_step)
        calls = self._calls(last, np.flatnonzero(self.land & ~done), self.stored, members, target)
        await self.workspace.workers.map(step_tasks.run_tile, calls, note)
        warn_of_found(pieces)
        return pieces

    async def _earlier(self, key: str, size: int, members: int) -> tuple[Path, list[Piece], Any]:
        folder, earlier = await self.workspace.entry(key)
        pieces, done = without_overlaps(earlier, size * members)
        return folder, pieces, done[::members]

    async def _coarse_step(
        self, step: Step, key: str, cells: np.ndarray, stored: Mapping[Key, _Stored], members: int
    ) -> list[Piece]:
        folder, pieces, done = await self._earlier(key, self.nesting.coarse.size, members)
        calls = self._calls(step, cells[~done[cells]], stored, members, folder)
        await self.workspace.workers.map(step_tasks.run_tile, calls, pieces.append)
        return pieces

    def _calls(
        self,
        step: Step,
        cells: np.ndarray,
        stored: Mapping[Key, _Stored],
        members: int,
        into: Path | Target,
    ) -> Iterator[tuple[Any, ...]]:
        """``cells`` are coarse ones, or for the last step those of the result."""
        nesting, inputs = self.nesting, {key: stored[key] for key in step.reads}
        packed = Packed(
            StepWork(step, {key: each.stream for key, each in inputs.items()}, members, into)
        )
        owners = nesting.owners[self.fine.cells[cells]] if step.is_fine else cells
        # Compact tiles have the fewest coarse cells round them.
        row, column = np.divmod(owners, (1, *nesting.coarse.shape)[-1])
        band = row // max(round(_FINE_ROWS_IN_BAND / np.sqrt(nesting.most_in_cell)), 2)
        given = sum(length * dtype.itemsize for length, dtype in step.gives.values())
        read = sum(
            len(each.stream.steps) * each.stream.table.dtype.itemsize
            for (kind, _), each in inputs.items()
            if kind != REF
        )
        coarse_share = len(np.unique(owners)) / max(len(cells), 1)
        # A coarse step adds up its fine cells in double precision.
        given *= _WORKING_FACTOR * (1 if step.is_fine else 3)
        size = members * (given + 2 * _WITH_NEIGHBOURS * coarse_share * read)
        for run in self.workspace.tiles(cells[np.lexsort((row, column, band))], size):
            run = np.sort(run)
            patch = nesting.patch(self.fine.cells[run] if step.is_fine else run, fine=step.is_fine)
            cuts = {
                k: each.cut(patch.fine if k[0] == REF else patch.coarse)
                for k, each in inputs.items()
            }
            yield packed, run, patch, cuts


async def correct(
    workspace: Workspace, group: Sequence[StagedPlan], costs: Mapping[str, float], *, by_step: bool
) -> list[list[Piece]]:
    """Give the result of each of ``group``, whose cells and training are the same."""
    chains = [await _Chain.of(workspace, each) for each in group]
    await all_of(chain.average() for chain in chains)
    inner = [
        replace(each.coarse, task=replace(each.coarse.task, compares=each.task.compares))
        for each in group
        if each.coarse
    ]
    shares = {key: _COARSE_SHARE * cost for key, cost in costs.items()}
    coarse = await correcting.correct(workspace, inner, shares, by_step=False)
    return await all_of(
        chain.finish(pieces, (1 - _COARSE_SHARE) * costs[chain.plan.key], by_step=by_step)
        for chain, pieces in zip(chains, coarse, strict=True)
    )

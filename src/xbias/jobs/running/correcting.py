"""Carrying out corrections that share their training, tile by tile."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xbias.compute.cluster.workers import Packed
from xbias.core.tables import Tables
from xbias.correction.execute.pool_samples import Tally, merge_pairs
from xbias.errors import XbiasError
from xbias.jobs.running import tile_tasks
from xbias.jobs.running.tile_tasks import Learning, Stream, Target, TilePart, Work
from xbias.jobs.staging import slabs
from xbias.jobs.staging.routes import Route, series_numbers
from xbias.jobs.staging.scratch import Piece
from xbias.jobs.staging.staged_plan import PoolTraining, StagedPart, StagedPlan, span
from xbias.jobs.staging.workspace import Workspace, all_of, without_overlaps

#: Tallying takes this many times the bytes of the values.
_TALLY_FACTOR = 4


async def stream_of(workspace: Workspace, correction: StagedPlan, route: Route) -> Stream:
    table = await workspace.table(correction.supplies[route.source], route.name, span([route]))
    return Stream(table, route.steps)


async def supply(workspace: Workspace, correction: StagedPlan) -> None:
    """Stage all that a correction reads, and settle what has to be learnt from whole inputs."""
    await all_of(stream_of(workspace, correction, route) for route in correction.routes)
    for inputs in correction.request.inputs.values():
        for each in inputs:
            if each.state() != each.key:
                raise XbiasError(f"{each} changed during the run. Run the job again.")
    for name, part in correction.parts.items():
        if part.unknown_rate:
            hist = part.learning[1]
            key, what = correction.supplies[hist.source].key, (correction.training_key(), name)
            estimate = partial(_lapse_rate, workspace, correction, part)
            part.set_lapse_rate(await workspace.once(key, what, estimate))


async def _lapse_rate(workspace: Workspace, correction: StagedPlan, part: StagedPart) -> float:
    assert part.unknown_rate is not None
    (regrid, like), hist = part.unknown_rate, part.learning[1]
    stream, means = await stream_of(workspace, correction, hist), np.full(like.size, np.nan)

    def note(found: tuple[np.ndarray, np.ndarray, np.ndarray]) -> None:
        ids, total, count = found
        means[ids] = total / np.where(count > 0, count, np.nan)

    held = np.flatnonzero(stream.table.holds(like.size))
    runs = workspace.tiles(held, _TALLY_FACTOR * len(hist.steps) * stream.table.dtype.itemsize)
    calls = ((stream.table, ids, hist.steps, hist.layout.fills) for ids in runs)
    await workspace.workers.map(slabs.totals, calls, note)
    return float(regrid.trained_on(like.copy(data=means.reshape(like.shape))).lapse_rate.value)


async def reached(
    workspace: Workspace, correction: StagedPlan, routes: Sequence[Route]
) -> np.ndarray:
    """Tell the cells in which each of ``routes`` can have data."""
    cells: Any = True
    for route in routes:
        table = (await stream_of(workspace, correction, route)).table
        cells &= route.reached(table.holds(prod(correction.supplies[route.source].shape)))
    return cells


async def land_of(workspace: Workspace, correction: StagedPlan) -> np.ndarray:
    land = np.zeros(correction.frame.size, bool)
    for part in correction.parts.values():
        cells = await reached(workspace, correction, (*part.series, part.sim))
        land |= cells if part.pools is None else cells & _in_a_pool(part.pools)
    return land


def _in_a_pool(pools: np.ndarray) -> np.ndarray:
    return pools.reshape(len(pools), -1).max(axis=1) >= 0


async def _pool_tables(workspace: Workspace, correction: StagedPlan, name: str) -> Tables:
    training = correction.parts[name].pooled
    assert isinstance(training, PoolTraining)
    folder, earlier = await workspace.entry(correction.training_key())
    for piece in earlier:
        if piece.label == name.encode().hex():
            return tile_tasks.pool_tables(piece)
    streams = tuple([await stream_of(workspace, correction, route) for route in training.routes])
    cells = await reached(workspace, correction, training.routes) & _in_a_pool(training.pools)
    if not cells.any():
        raise XbiasError(f"No cell has a pool and data of {name} in both ref and hist.")
    merged: list[tuple[Tally, Tally]] = []

    def merge(tallies: tuple[Tally, Tally]) -> None:
        merged[:] = [merge_pairs(*merged, tallies)]

    shared = Packed((replace(training.pooler, compares=correction.task.compares), streams))
    cell_bytes = _TALLY_FACTOR * sum(map(_bytes_in_cell, training.routes, streams))
    calls = (
        (shared, [route.cut(run) for route in training.routes], training.pools[run])
        for run in workspace.tiles(np.flatnonzero(cells), cell_bytes)
    )
    await workspace.workers.map(tile_tasks.tally_tile, calls, merge)
    arguments = (name.encode().hex(), training.pooler, merged[0])
    return tile_tasks.pool_tables(
        await workspace.workers.run(tile_tasks.train_pools, folder, *arguments)
    )


async def _learning(workspace: Workspace, correction: StagedPlan, name: str) -> Learning:
    part = correction.parts[name]
    pooled: Any = part.pooled
    if isinstance(pooled, PoolTraining):
        learn = partial(_pool_tables, workspace, correction, name)
        pooled = await workspace.once(correction.training_key(), ("pools", name), learn)
    saved = {
        table: (await workspace.table(staged, slabs.VALUES, range(prod(shape))), shape)
        for table, (staged, shape) in part.saved.items()
    }
    streams = [await stream_of(workspace, correction, route) for route in part.series]
    return Learning(tuple(streams), pooled, saved)


async def correct(
    workspace: Workspace, group: Sequence[StagedPlan], costs: Mapping[str, float], *, by_step: bool
) -> list[list[Piece]]:
    """Give the result of each of ``group``, whose cells and training are the same."""
    first = group[0]
    learning = {name: await _learning(workspace, first, name) for name in first.parts}
    targets, results, left, per_cell = [], [], [], []
    for each in group:
        folder, earlier = await workspace.entry(each.key)
        sims = {
            name: await stream_of(workspace, each, part.sim) for name, part in each.parts.items()
        }
        targets.append(
            Target(each.task, sims, folder, each.request.flags or each.is_coarse, by_step)
        )
        pieces, done = without_overlaps(earlier, each.frame.size * each.frame.series_in_cell)
        land, done = await land_of(workspace, each), done[:: each.frame.series_in_cell]
        results.append(pieces)
        left.append(land & ~done)
        per_cell.append(costs[each.request.key] / max(land.sum(), 1))
        workspace.summary.cells_reused += 0 if each.is_coarse else int(done.sum())
        workspace.meter.spare(per_cell[-1] * done.sum())

    # After a kill, a cell may be finished for only some of the sims.
    remaining = np.array(left)
    while remaining.any():
        wanted = remaining[:, remaining.any(axis=0).argmax()].copy()
        cells = np.flatnonzero((remaining == wanted[:, None]).all(axis=0))
        remaining[:, cells] = False
        numbers = np.flatnonzero(wanted).tolist()

        def note(pieces: list[Piece], numbers: list[int] = numbers) -> None:
            for number, piece in zip(numbers, pieces, strict=True):
                count = piece.segments[0].series // first.frame.series_in_cell
                results[number].append(piece)
                workspace.summary.cells_corrected += 0 if first.is_coarse else count
                workspace.meter.advance(count * per_cell[number])

        work = Work(learning, [targets[number] for number in numbers])
        calls = _calls(workspace, [group[number] for number in numbers], work, cells)
        await workspace.workers.map(tile_tasks.correct_tile, calls, note)
    for pieces in results:
        tile_tasks.warn_of_found(pieces)
    return results


def _calls(
    workspace: Workspace, group: Sequence[StagedPlan], work: Work, cells: np.ndarray
) -> Iterator[tuple[Any, ...]]:
    first, packed = group[0], Packed(work)
    saved = {
        name: {
            t: part.frame.flat(_series_of(staged.variable)) for t, (staged, _) in part.saved.items()
        }
        for name, part in first.parts.items()
    }
    for run in workspace.tiles(cells, _tile_bytes(group, work)):
        tile = {
            name: TilePart(
                [route.cut(run) for route in part.series],
                [each.parts[name].sim.cut(run) for each in group],
                None if part.pools is None else part.pools[run],
                None if part.latitude is None else part.latitude[run],
                {table: ids[run] for table, ids in saved[name].items()},
            )
            for name, part in first.parts.items()
        }
        yield packed, run, tile


def _series_of(table: xr.Variable) -> xr.Variable:
    return series_numbers(dict(zip(table.dims[:-1], table.shape[:-1], strict=True)))


def _bytes_in_cell(route: Route, stream: Stream) -> int:
    return route.values_in_cell * stream.table.dtype.itemsize


def _tile_bytes(group: Sequence[StagedPlan], work: Work) -> float:
    """Give the most memory that one cell takes at any moment of a tile's task."""
    first, held, passing = group[0], 0.0, 0.0
    for name, part in first.parts.items():
        pipeline, series = first.task.parts[name].pipeline, part.frame.series_in_cell
        shared = len(group) > 1 and first.task.parts[name].shares_tables
        if part.pooled is None and (shared or part.saved):
            held += series * sum(
                prod(pipeline.sizes(spec).values()) * np.dtype(pipeline.dtype(spec)).itemsize
                for spec in pipeline.specs.values()
            )
        sim = series * max(len(each.parts[name].sim.steps) for each in group)
        size = max(each.task.parts[name].dtype.itemsize for each in group)
        # The values and flags; and sim, with ref and hist or with the temporaries of counting.
        held += sim * (size + 1)
        training = sum(map(_bytes_in_cell, part.series, work.learning[name].series))
        # The stage for dependence needs the inputs of all the parts at once.
        held += sim * size + training if pipeline.dependence else 0
        passing = max(
            passing, sim * size * (3 if len(first.parts) > 1 else 1) + max(training, 2 * sim)
        )
    return held + passing

"""Carrying out corrections that share their training, tile by tile."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from math import prod
from typing import Any

import numpy as np
import xarray as xr

from xbias.batch import staging, tiles
from xbias.batch.feeds import Feed, series_numbers
from xbias.batch.parts import Part, PoolTraining
from xbias.batch.planning import Correction, span
from xbias.batch.scratch import Piece
from xbias.batch.stock import Stock, all_of, without_overlaps
from xbias.batch.tiles import Adjustment, Stream, Target, TilePart, Trainer, Work
from xbias.batch.workers import Packed
from xbias.errors import XbiasError
from xbias.methods.pooling import Tally, merge_pairs
from xbias.methods.tables import Tables

#: Tallying takes this many times the bytes of the values.
_TALLY_FACTOR = 4


async def stream_of(stock: Stock, correction: Correction, feed: Feed) -> Stream:
    table = await stock.table(correction.supplies[feed.role], feed.name, span([feed]))
    return Stream(table, feed.steps, feed.layout)


async def supply(stock: Stock, correction: Correction) -> None:
    """Stage all that a correction reads, and settle what has to be learnt from whole inputs."""
    parts = correction.parts.values()
    await all_of(stream_of(stock, correction, feed) for part in parts for feed in part.feeds)
    for inputs in correction.order.inputs.values():
        for each in inputs:
            if each.state() != each.key:
                raise XbiasError(f"{each} changed during the run. Run the job again.")
    for name, part in correction.parts.items():
        if part.unknown_rate:
            hist = part.learning[1]
            key, what = correction.supplies[hist.role].key, (correction.training_key(), name)
            estimate = partial(_lapse_rate, stock, correction, part)
            part.set_lapse_rate(await stock.once(key, what, estimate))


async def _lapse_rate(stock: Stock, correction: Correction, part: Part) -> float:
    assert part.unknown_rate is not None
    (regrid, like), hist = part.unknown_rate, part.learning[1]
    stream, means = await stream_of(stock, correction, hist), np.full(like.size, np.nan)

    def note(found: tuple[np.ndarray, np.ndarray, np.ndarray]) -> None:
        ids, total, count = found
        means[ids] = total / np.where(count > 0, count, np.nan)

    held = np.flatnonzero(stream.table.holds(like.size))
    runs = stock.tiles(held, _TALLY_FACTOR * len(hist.steps) * stream.table.dtype.itemsize)
    calls = ((stream.table, ids, hist.steps, hist.layout.fills) for ids in runs)
    await stock.workers.map(staging.totals, calls, note)
    return float(regrid.trained_on(like.copy(data=means.reshape(like.shape))).lapse_rate.value)


async def reached(stock: Stock, correction: Correction, feeds: Sequence[Feed]) -> np.ndarray:
    """Tell the cells in which each of ``feeds`` can have data."""
    cells: Any = True
    for feed in feeds:
        table = (await stream_of(stock, correction, feed)).table
        cells &= feed.reached(table.holds(prod(correction.supplies[feed.role].shape)))
    return cells


async def land_of(stock: Stock, correction: Correction) -> np.ndarray:
    land = np.zeros(correction.frame.size, bool)
    for part in correction.parts.values():
        cells = await reached(stock, correction, (*part.training, part.sim))
        land |= cells if part.pools is None else cells & _in_a_pool(part.pools)
    return land


def _in_a_pool(pools: np.ndarray) -> np.ndarray:
    return pools.reshape(len(pools), -1).max(axis=1) >= 0


async def _pool_tables(stock: Stock, correction: Correction, name: str) -> Tables:
    training = correction.parts[name].pooled
    assert isinstance(training, PoolTraining)
    folder, earlier = await stock.entry(correction.training_key())
    for piece in earlier:
        if piece.label == name.encode().hex():
            return tiles.pool_tables(piece)
    streams = tuple([await stream_of(stock, correction, feed) for feed in training.feeds])
    cells = await reached(stock, correction, training.feeds) & _in_a_pool(training.pools)
    if not cells.any():
        raise XbiasError(f"No cell has a pool and data of {name} in both ref and hist.")
    merged: list[tuple[Tally, Tally]] = []

    def merge(tallies: tuple[Tally, Tally]) -> None:
        merged[:] = [merge_pairs(*merged, tallies)]

    shared = Packed((training.pooler, streams))
    cell_bytes = _TALLY_FACTOR * sum(map(_bytes_in_cell, training.feeds, streams))
    calls = (
        (shared, [feed.cut(run) for feed in training.feeds], training.pools[run])
        for run in stock.tiles(np.flatnonzero(cells), cell_bytes)
    )
    await stock.workers.map(tiles.tally_tile, calls, merge)
    arguments = (name.encode().hex(), training.pooler, merged[0], streams[1].layout.steps)
    return tiles.pool_tables(await stock.workers.run(tiles.train_pools, folder, *arguments))


async def _trainer(stock: Stock, correction: Correction, name: str) -> Trainer:
    part = correction.parts[name]
    pooled: Any = part.pooled
    if isinstance(pooled, PoolTraining):
        learn = partial(_pool_tables, stock, correction, name)
        pooled = await stock.once(correction.training_key(), ("pools", name), learn)
    saved = {}
    for table, staged in correction.saved.items():
        shape = tuple(part.saved[table].sizes[dim] for dim in part.pipeline.specs[table].dims)
        saved[table] = await stock.table(staged, staging.VALUES, range(prod(shape))), shape
    streams = [await stream_of(stock, correction, feed) for feed in part.training]
    return Trainer(part.pipeline, tuple(streams), pooled, saved)


async def correct(
    stock: Stock, group: Sequence[Correction], costs: Mapping[str, float], *, by_step: bool
) -> list[list[Piece]]:
    """Give the result of each of ``group``, whose cells and training are the same."""
    first = group[0]
    trainers = {name: await _trainer(stock, first, name) for name in first.parts}
    targets, results, left, per_cell = [], [], [], []
    for each in group:
        folder, earlier = await stock.entry(each.order.key)
        parts = {
            name: Adjustment(await stream_of(stock, each, part.sim), part.result, part.dtype)
            for name, part in each.parts.items()
        }
        targets.append(Target(folder, parts, each.combination, each.order.flags, by_step))
        pieces, done = without_overlaps(earlier, each.frame.size * each.frame.series_in_cell)
        land, done = await land_of(stock, each), done[:: each.frame.series_in_cell]
        results.append(pieces)
        left.append(land & ~done)
        per_cell.append(costs[each.order.key] / max(land.sum(), 1))
        stock.summary.cells_reused += int(done.sum())
        stock.meter.spare(per_cell[-1] * done.sum())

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
                stock.summary.cells_corrected += count
                stock.meter.advance(count * per_cell[number])

        work = Work(trainers, [targets[number] for number in numbers])
        calls = _calls(stock, [group[number] for number in numbers], work, cells)
        await stock.workers.map(tiles.correct_tile, calls, note)
    return results


def _calls(
    stock: Stock, group: Sequence[Correction], work: Work, cells: np.ndarray
) -> Iterator[tuple[Any, ...]]:
    first, packed = group[0], Packed(work)
    saved = {
        name: first.frame.flat(_series_of(staged.variable)) for name, staged in first.saved.items()
    }
    for run in stock.tiles(cells, _tile_bytes(group, work)):
        tile = {
            name: TilePart(
                [feed.cut(run) for feed in part.training],
                [each.parts[name].sim.cut(run) for each in group],
                None if part.pools is None else part.pools[run],
                {table: ids[run] for table, ids in saved.items()},
            )
            for name, part in first.parts.items()
        }
        yield packed, run, tile


def _series_of(table: xr.Variable) -> xr.Variable:
    return series_numbers(dict(zip(table.dims[:-1], table.shape[:-1], strict=True)))


def _bytes_in_cell(feed: Feed, stream: Stream) -> int:
    return feed.values_in_cell * stream.table.dtype.itemsize


def _tile_bytes(group: Sequence[Correction], work: Work) -> float:
    """Give the most memory that one cell takes at any moment of a tile's task."""
    first, held, passing = group[0], 0.0, 0.0
    for name, part in first.parts.items():
        pipeline, series = part.pipeline, part.frame.series_in_cell
        if part.pooled is None and (len(group) > 1 or part.saved):
            sizes = {dim: len(each) for dim, each in pipeline.method._coordinates().items()}
            held += series * sum(
                prod(sizes[dim] for dim in spec.dims) * np.dtype(pipeline.dtype(spec)).itemsize
                for spec in pipeline.specs.values()
            )
        sim = series * max(len(each.parts[name].sim.steps) for each in group)
        size = max(each.parts[name].dtype.itemsize for each in group)
        # The values and flags; and sim, with ref and hist or with the temporaries of counting.
        held += sim * (size + 1)
        training = sum(map(_bytes_in_cell, part.training, work.trainers[name].training))
        passing = max(
            passing, sim * size * (3 if first.combination else 1) + max(training, 2 * sim)
        )
    return held + passing

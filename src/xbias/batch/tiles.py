"""The tasks that train and adjust one tile of cells, from the scratch store and into it."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from xbias.batch import scratch
from xbias.batch.feeds import Cut
from xbias.batch.scratch import Piece, Table
from xbias.batch.workers import Packed
from xbias.derived.temperature import Temperature
from xbias.methods import blocks, summary
from xbias.methods.blocks import Block, Layout, Output
from xbias.methods.bridge import blocks_of
from xbias.methods.pipeline import Pipeline
from xbias.methods.pooling import Pooler, Tally
from xbias.methods.steps import Steps
from xbias.methods.tables import Tables


@dataclass(frozen=True)
class Stream:
    """What all tiles share of a feed."""

    table: Table
    steps: np.ndarray
    layout: Layout


@dataclass(frozen=True)
class Adjustment:
    """One variable of one sim."""

    sim: Stream
    result: Layout
    dtype: np.dtype


@dataclass(frozen=True)
class Trainer:
    """One variable's source of tables: ref and hist, the tables of pools, or a saved fit."""

    pipeline: Pipeline
    training: tuple[Stream, ...]
    pooled: Tables | None
    #: Each with the shape of one cell's table.
    saved: Mapping[str, tuple[Table, tuple[int, ...]]]


@dataclass(frozen=True)
class Target:
    """One sim's results, and where they go."""

    folder: Path
    parts: Mapping[str, Adjustment]
    combination: Mapping[Hashable, Temperature] | None
    flags: bool
    by_step: bool


@dataclass(frozen=True)
class Work:
    trainers: Mapping[str, Trainer]
    targets: Sequence[Target]


@dataclass(frozen=True)
class TilePart:
    """One variable's share of a tile."""

    training: Sequence[Cut]
    #: For each target.
    sims: Sequence[Cut]
    pools: np.ndarray | None
    saved: Mapping[str, np.ndarray]


def correct_tile(
    work: Packed[Work], cells: np.ndarray, tile: Mapping[str, TilePart]
) -> list[Piece]:
    """Train the tile once, and adjust every target's sim with it."""
    shared = work.get()
    adjusters = {name: _adjuster(each, tile[name]) for name, each in shared.trainers.items()}
    pieces = []
    for number, target in enumerate(shared.targets):
        results = {
            name: _adjusted(shared.trainers[name], adjusters[name], each, tile[name].sims[number])
            for name, each in target.parts.items()
        }
        pieces.append(_store(target, cells, results))
        del results
    return pieces


Adjuster = Callable[[Block, Output], None]


def _blocks(streams: Sequence[Stream], cuts: Sequence[Cut]) -> list[Block]:
    arrays = [
        array
        for stream, cut in zip(streams, cuts, strict=True)
        for array in (cut.read(stream.table, stream.steps), cut.keys)
    ]
    return blocks_of([stream.layout for stream in streams], arrays, check=True)


def _adjuster(trainer: Trainer, tile: TilePart) -> Adjuster:
    pipeline = trainer.pipeline
    if (pooled := trainer.pooled) is not None:
        pools = np.asarray(tile.pools)
        return lambda sim, out: blocks.adjust_pooled_block(pipeline, pooled, pools, sim, out)
    if trainer.training and len(tile.sims) == 1:

        def in_one_pass(sim: Block, out: Output) -> None:
            ref, hist = _blocks(trainer.training, tile.training)
            blocks.correct_block(pipeline, ref, hist, sim, out)

        return in_one_pass
    if trainer.training:
        tables = blocks.train_block(pipeline, *_blocks(trainer.training, tile.training))
    else:
        tables = {
            name: table.read(tile.saved[name].ravel(), range(int(np.prod(shape)))).reshape(
                tile.saved[name].shape + shape
            )
            for name, (table, shape) in trainer.saved.items()
        }
    return lambda sim, out: blocks.adjust_block(pipeline, tables, sim, out)


def _adjusted(
    trainer: Trainer, adjust: Adjuster, adjustment: Adjustment, cut: Cut
) -> tuple[np.ndarray, np.ndarray]:
    (sim,) = _blocks([adjustment.sim], [cut])
    out = Output(sim, adjustment.result, adjustment.dtype, trainer.pipeline)
    adjust(sim, out)
    values, flags = out.arrays()
    return values.reshape(-1, values.shape[-1]), flags.reshape(-1, values.shape[-1])


def _store(
    target: Target, cells: np.ndarray, results: Mapping[str, tuple[np.ndarray, np.ndarray]]
) -> Piece:
    per_cell = len(next(iter(results.values()))[0]) // len(cells)
    ids = np.add.outer(cells * per_cell, np.arange(per_cell)).ravel()
    with scratch.writing(target.folder, str(cells[0])) as writer:
        for name in map(str, target.combination or results):
            if target.combination:
                (low, low_flags), (spread, spread_flags) = results.values()
                values = target.combination[name].values(low, spread)
                flags = target.combination[name].flags(low_flags, spread_flags)
            else:
                values, flags = results[name]
            writer.add(name, ids, [values], by_step=target.by_step)
            if target.flags:
                writer.add(f"{name}_flag", ids, [flags], by_step=target.by_step)
            writer.notes[name] = summary.tally(values, flags).sum(axis=0).tolist()
    return writer.piece


def tally_tile(
    shared: Packed[tuple[Pooler, tuple[Stream, ...]]], cuts: Sequence[Cut], pools: np.ndarray
) -> tuple[Tally, Tally]:
    pooler, streams = shared.get()
    ref, hist = _blocks(streams, cuts)
    return pooler.tally(ref, hist, pools)


def train_pools(
    folder: Path, label: str, pooler: Pooler, tallies: tuple[Tally, Tally], steps: Steps
) -> Piece:
    with scratch.writing(folder, label) as writer:
        for name, table in pooler.train(tallies, steps).items():
            writer.add(name, np.zeros(1), [table.reshape(1, -1)])
            writer.notes[name] = table.shape
    return writer.piece


def pool_tables(piece: Piece) -> Tables:
    """Read what ``train_pools`` stored."""
    return {s.name: s.mapped()[1].reshape(piece.notes[s.name]).copy() for s in piece.segments}

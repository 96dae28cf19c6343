"""The tasks that bring one tile of cells from the scratch store to the plan, and back."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from xbias.compute.cluster.workers import Packed
from xbias.compute.findings import BlockFinding, announcing, gathering, warn_of_findings
from xbias.core.tables import Tables
from xbias.correction.execute import blocks, flag_counts
from xbias.correction.execute.arrays import Keyed
from xbias.correction.execute.blocks import PartArrays, Task
from xbias.correction.execute.pool_samples import Pooler, Tally
from xbias.jobs.staging import scratch
from xbias.jobs.staging.routes import Cut
from xbias.jobs.staging.scratch import Piece, ScratchTable

#: In a piece's notes, beside the names of the variables, which cannot hold a slash.
_FINDINGS = "/findings"


@dataclass(frozen=True)
class Stream:
    """What all tiles share of a route."""

    table: ScratchTable
    steps: np.ndarray


@dataclass(frozen=True)
class Learning:
    """Where one part's tables come from: ref and hist, the pools, or a saved fit."""

    series: tuple[Stream, ...]
    pooled: Tables | None
    #: Each with the shape of one cell's table.
    saved: Mapping[str, tuple[ScratchTable, tuple[int, ...]]]


@dataclass(frozen=True)
class Target:
    """One sim's task, its series by part, and where its results go."""

    task: Task
    sims: Mapping[str, Stream]
    folder: Path
    flags: bool
    by_step: bool


@dataclass(frozen=True)
class Work:
    learning: Mapping[str, Learning]
    targets: Sequence[Target]


@dataclass(frozen=True)
class TilePart:
    """One part's share of a tile."""

    series: Sequence[Cut]
    #: For each target.
    sims: Sequence[Cut]
    pools: np.ndarray | None
    latitude: np.ndarray | None
    saved: Mapping[str, np.ndarray]


def correct_tile(
    packed: Packed[Work], cells: np.ndarray, tile: Mapping[str, TilePart]
) -> list[Piece]:
    """Train the tile once, and adjust every target's sim with it."""
    work = packed.get()
    with gathering() as in_training:
        tables = {name: _tables(work, name, part) for name, part in tile.items()}

    def read(number: int, name: str) -> PartArrays:
        part = tile[name]
        (sim,) = _read([work.targets[number].sims[name]], [part.sims[number]])
        trained = tables[name] and not work.learning[name].pooled
        series = [] if trained else _read(work.learning[name].series, part.series)
        return PartArrays(sim, series, tables[name], part.pools, part.latitude)

    def correct(number: int, target: Target) -> Piece:
        with gathering() as found:
            results = blocks.run_block(target.task, partial(read, number))
        return store(target, cells, results, [*in_training, *found])

    return [correct(*each) for each in enumerate(work.targets)]


def _read(streams: Sequence[Stream], cuts: Sequence[Cut]) -> list[Keyed]:
    return [(cut.read(s.table, s.steps), cut.keys) for s, cut in zip(streams, cuts, strict=True)]


def _tables(work: Work, name: str, tile: TilePart) -> Tables:
    """Give the tables of a tile; none, if a lone sim is better trained on the way."""
    learning, task = work.learning[name], work.targets[0].task
    part = task.parts[name]
    if learning.series and len(work.targets) > 1 and part.shares_tables:
        series = _read(learning.series, tile.series)
        return blocks.train_block(part.pipeline, part.series, series, compares=task.compares)
    return learning.pooled or {
        table: stored.read(ids.ravel(), range(prod(shape))).reshape(ids.shape + shape)
        for table, (stored, shape) in learning.saved.items()
        for ids in [tile.saved[table]]
    }


def store(
    target: Target,
    cells: np.ndarray,
    results: Mapping[Hashable, Any],
    found: Sequence[BlockFinding],
) -> Piece:
    with scratch.writing(target.folder, str(cells[0])) as writer:
        writer.notes[_FINDINGS] = found
        for name, arrays in results.items():
            values, flags = (each.reshape(-1, each.shape[-1]) for each in arrays)
            per_cell = len(values) // len(cells)
            ids = np.add.outer(cells * per_cell, np.arange(per_cell)).ravel()
            writer.add(str(name), ids, [values], by_step=target.by_step)
            if target.flags:
                writer.add(f"{name}_flag", ids, [flags], by_step=target.by_step)
            by_cell = (each.reshape(len(cells), -1) for each in (values, flags))
            writer.notes[str(name)] = flag_counts.tally(*by_cell).sum(axis=0).tolist()
    return writer.piece


def warn_of_found(pieces: Sequence[Piece]) -> None:
    """Warn once of what all the tiles of a result found, in this run or an earlier one."""
    warn_of_findings(
        BlockFinding(*each) for piece in pieces for each in piece.notes.get(_FINDINGS, ())
    )


def tally_tile(
    shared: Packed[tuple[Pooler, tuple[Stream, ...]]], cuts: Sequence[Cut], pools: np.ndarray
) -> tuple[Tally, Tally]:
    pooler, streams = shared.get()
    with announcing(whole=False):
        return pooler.tally(_read(streams, cuts), pools)


def train_pools(folder: Path, label: str, pooler: Pooler, tallies: tuple[Tally, Tally]) -> Piece:
    with scratch.writing(folder, label) as writer:
        for name, table in pooler.train(tallies).items():
            writer.add(name, np.zeros(1), [table.reshape(1, -1)])
            writer.notes[name] = table.shape
    return writer.piece


def pool_tables(piece: Piece) -> Tables:
    """Read what ``train_pools`` stored."""
    return {s.name: s.mapped()[1].reshape(piece.notes[s.name]).copy() for s in piece.segments}

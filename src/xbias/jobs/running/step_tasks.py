"""The task that brings one tile of a step of downscaling from the scratch store, and back."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from xbias.compute.cluster.workers import Packed
from xbias.compute.findings import gathering
from xbias.downscaling.nesting import NestedPatch
from xbias.downscaling.running import FLAGS, VALUES
from xbias.downscaling.steps import AVERAGED, REF, Key, Step
from xbias.jobs.running import tile_tasks
from xbias.jobs.running.tile_tasks import Stream, Target
from xbias.jobs.staging import scratch
from xbias.jobs.staging.routes import Cut
from xbias.jobs.staging.scratch import Piece

#: Batches of fine cells that are read at once, since each reading opens a file for every year.
_BATCHES_READ = 16


@dataclass(frozen=True)
class StepWork:
    step: Step
    streams: Mapping[Key, Stream]
    members: int
    #: The folder of a coarse step's series, or the target of the results.
    into: Path | Target


def stored_as(key: Key) -> str:
    """Averages serve every correction with that ref, whatever it calls the variable."""
    return AVERAGED if key[0] == AVERAGED else " ".join(key)


def run_tile(
    packed: Packed[StepWork], cells: np.ndarray, patch: NestedPatch, cuts: Mapping[Key, Cut]
) -> Piece:
    work = packed.get()
    with gathering() as findings:
        found = work.step.for_members(patch, _Fetching(work.streams, cuts), work.members)
    if isinstance(work.into, Target):
        names = [name for kind, name in found if kind == VALUES]
        results: Any = {name: (found[VALUES, name], found[FLAGS, name]) for name in names}
        return tile_tasks.store(work.into, cells, results, findings)
    ids = np.add.outer(cells * work.members, np.arange(work.members)).ravel()
    with scratch.writing(work.into, str(cells[0])) as writer:
        for key, values in found.items():
            writer.add(stored_as(key), ids, [values.reshape(len(ids), -1)])
    return writer.piece


@dataclass(frozen=True)
class _Fetching:
    """Reads each coarse series once, and ref's fine cells a run at a time."""

    streams: Mapping[Key, Stream]
    cuts: Mapping[Key, Cut]
    #: The first row that is held of each, and the values.
    held: dict[Key, tuple[int, np.ndarray]] = field(default_factory=dict)

    def __call__(self, key: Key, member: int, rows: slice) -> np.ndarray:
        stream, cut, first = self.streams[key], self.cuts[key], 0
        if key[0] == REF:
            size = (rows.stop - rows.start) * _BATCHES_READ
            first = rows.start // size * size
            cut = replace(cut, ids=cut.ids[first : first + size])
            rows = slice(rows.start - first, rows.stop - first)
        if key not in self.held or self.held[key][0] != first:
            values = cut.read(stream.table, stream.steps)
            self.held[key] = first, values.reshape(len(values), -1, len(stream.steps))
        values = self.held[key][1]
        return values[rows, min(member, values.shape[1] - 1)]

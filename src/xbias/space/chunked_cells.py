"""Finding cells in the chunks of a lazy array, and taking their series out of those."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter

import numpy as np

from xbias.compute.picking import Pick
from xbias.compute.scratch import release
from xbias.compute.stored import is_missing

Chunks = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class CellsInChunks:
    #: The index of each chunk that holds some.
    chunks: list[tuple[int, ...]]
    #: For each cell: which of those chunks holds it, and its position there along each dimension.
    holders: np.ndarray
    positions: np.ndarray

    @classmethod
    def of(cls, cells: np.ndarray, chunks: Chunks) -> "CellsInChunks":
        """Take ``cells`` that are numbered in C order."""
        flat_chunk = np.zeros(len(cells), np.int64)
        positions = np.empty((len(cells), len(chunks)), np.int64)
        index = np.unravel_index(cells, [sum(sizes) for sizes in chunks]) if chunks else ()
        for axis, (along, sizes) in enumerate(zip(index, chunks, strict=True)):
            edges = np.cumsum((0, *sizes))
            chunk = np.searchsorted(edges, along, "right") - 1
            flat_chunk = flat_chunk * len(sizes) + chunk
            positions[:, axis] = along - edges[chunk]
        used, holders = np.unique(flat_chunk, return_inverse=True)
        counts = [len(sizes) for sizes in chunks]
        indexes = [tuple(map(int, np.unravel_index(each, counts))) for each in used]
        return cls(indexes, holders, positions)

    def picks(self) -> dict[tuple[int, ...], Pick]:
        """Give the task that takes its cells out of each chunk. The cells must ascend."""
        return {at: Pick(self.positions[self.holders == n]) for n, at in enumerate(self.chunks)}

    def only(self, kept: np.ndarray | slice) -> "CellsInChunks":
        return CellsInChunks(self.chunks, self.holders[kept], self.positions[kept])

    def have_data(self, chunks: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([not is_missing(each) for each in self._series(chunks)], bool)

    def take(self, chunks: Sequence[np.ndarray], member: int) -> np.ndarray:
        """Give (cells, steps) of one member, from ``chunks`` of (*cells, members, steps)."""
        *_, members, steps = chunks[0].shape
        out = np.empty((len(self.holders), steps), chunks[0].dtype)
        for row, series in zip(out, self._series(chunks), strict=True):
            row[:] = series[member if members > 1 else 0]
        return out

    def _series(self, chunks: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
        cells = zip(self.holders.tolist(), self.positions.tolist(), strict=True)
        for holder, in_chunk in groupby(cells, itemgetter(0)):
            yield from (chunks[holder][*position] for _, position in in_chunk)
            release(chunks[holder])

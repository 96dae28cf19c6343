"""An array on the disk between two chunkings: a file for each old chunk, cut as the new ones are.

A file starts with the offset of each of its pieces. A piece that is all missing is left out.
"""

import itertools
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

Chunks = tuple[tuple[int, ...], ...]
Index = tuple[int, ...]
_LEFT_OUT = -1


@dataclass(frozen=True)
class Spill:
    folder: Path
    old: Chunks
    new: Chunks
    dtype: str
    #: Which of the new chunks will be read.
    wanted: np.ndarray

    @cached_property
    def _edges(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        old, new = ([np.cumsum((0, *sizes)) for sizes in each] for each in (self.old, self.new))
        return old, new

    def path(self, block: Index) -> Path:
        return self.folder / "-".join(map(str, block))

    def blocks_needed(self) -> list[Index]:
        return [
            block
            for block in np.ndindex(*map(len, self.old))
            if self.wanted[np.ix_(*_overlapping(block, *self._edges))].any()
        ]

    def write(self, block: Index, values: np.ndarray) -> None:
        pieces = list(_pieces(block, *self._edges))
        offsets = np.full(len(pieces), _LEFT_OUT, np.int64)
        partial = self.folder / f"{uuid.uuid4().hex}.partial"
        with partial.open("wb") as file:
            file.seek(offsets.nbytes)
            for number, (chunk, part) in enumerate(pieces):
                if self.wanted[chunk]:
                    piece = np.ascontiguousarray(values[part], self.dtype)
                    if not _is_missing(piece):
                        offsets[number] = file.tell()
                        file.write(piece.reshape(-1).view(np.uint8).data)
            file.seek(0)
            file.write(offsets.data)
        partial.replace(self.path(block))

    def read(self, chunk: Index) -> np.ndarray:
        old, new = self._edges
        out = np.empty([sizes[at] for sizes, at in zip(self.new, chunk, strict=True)], self.dtype)
        for block, part in _pieces(chunk, new, old):
            near = _overlapping(block, old, new)
            place = [at - each.start for at, each in zip(chunk, near, strict=True)]
            with self.path(block).open("rb") as file:
                file.seek(8 * int(np.ravel_multi_index(place, [*map(len, near)])))
                (offset,) = np.frombuffer(file.read(8), np.int64)
                if offset == _LEFT_OUT:
                    out[part] = np.nan
                else:
                    file.seek(offset)
                    stored = np.frombuffer(file.read(out[part].nbytes), self.dtype)
                    out[part] = stored.reshape(out[part].shape)
        return out


def _is_missing(piece: np.ndarray) -> bool:
    return piece.dtype.kind == "f" and np.isnan(piece.flat[:1]).all() and np.isnan(piece).all()


def _overlapping(index: Index, own: list[np.ndarray], other: list[np.ndarray]) -> list[range]:
    """Give the chunks of the other chunking that one chunk meets, along each dimension."""
    return [
        range(theirs.searchsorted(ours[at], "right") - 1, theirs.searchsorted(ours[at + 1]))
        for at, ours, theirs in zip(index, own, other, strict=True)
    ]


def _pieces(
    index: Index, own: list[np.ndarray], other: list[np.ndarray]
) -> Iterator[tuple[Index, tuple[slice, ...]]]:
    """Give each of the other chunks that one chunk meets, and that part of the one."""
    near = _overlapping(index, own, other)
    parts = [
        [slice(max(theirs[n] - ours[at], 0), theirs[n + 1] - ours[at]) for n in numbers]
        for at, ours, theirs, numbers in zip(index, own, other, near, strict=True)
    ]
    return zip(itertools.product(*near), itertools.product(*parts), strict=True)

"""Arrays in the scratch store, which can be read in any chunks whatever tasks wrote them."""

import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from xbias.compute.scratch import Piece, Segment

#: A part of an array, with a slice for each dimension.
Box = tuple[slice, ...]


def blank(shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
    """Give what is read where nothing is stored: NaN or else zero. It takes no memory."""
    return np.broadcast_to(np.array(np.nan if dtype.kind == "f" else 0, dtype), shape)


def is_missing(values: np.ndarray) -> bool:
    if values.dtype.kind != "f" or not values.size or not np.isnan(values.flat[0]):
        return False
    return not any(values.strides) or bool(np.isnan(values).all())


def boxes_of(chunks: Sequence[Sequence[int]]) -> dict[tuple[int, ...], Box]:
    """Give the part of a dask array that each chunk is, by the chunk's index."""
    edges = [np.cumsum((0, *sizes)).tolist() for sizes in chunks]
    return {
        index: tuple(slice(each[at], each[at + 1]) for each, at in zip(edges, index, strict=True))
        for index in np.ndindex(*map(len, chunks))
    }


@dataclass(frozen=True)
class SeriesLayout:
    """How an array is parted into series: along ``axis``, numbered in C order over the others."""

    shape: tuple[int, ...]
    axis: int

    def across(self, parts: Sequence[Any]) -> tuple[Any, ...]:
        """Leave out of a shape, box or index the axis that the series run along."""
        return (*parts[: self.axis], *parts[self.axis + 1 :])

    def numbers(self, box: Sequence[slice | range]) -> np.ndarray:
        """Give the numbers of the series in a box, in its shape."""
        numbers = np.zeros((), np.int64)
        for size, part in zip(self.across(self.shape), self.across(box), strict=True):
            numbers = numbers[..., None] * size + np.arange(part.start, part.stop, part.step)
        return numbers

    def rows(self, block: np.ndarray) -> np.ndarray:
        """Arrange a block of the array as (series, steps)."""
        return np.moveaxis(block, self.axis, -1).reshape(-1, block.shape[self.axis])


@dataclass(frozen=True)
class StoredArray:
    """One array's segments, from any number of pieces; or a ``part`` of that array."""

    segments: tuple[Segment, ...]
    layout: SeriesLayout
    dtype: np.dtype
    #: The positions that it has along each dimension of the whole array.
    index: tuple[range, ...]

    @classmethod
    def of(
        cls, pieces: Iterable[Piece], name: str, layout: SeriesLayout, dtype: np.dtype
    ) -> "StoredArray":
        segments = tuple(each for piece in pieces for each in piece.segments if each.name == name)
        return cls(segments, layout, dtype, tuple(map(range, layout.shape)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.index))

    @property
    def ndim(self) -> int:
        return len(self.index)

    def part(self, box: Box) -> "StoredArray":
        return replace(
            self, index=tuple(own[cut] for own, cut in zip(self.index, box, strict=True))
        )

    def has_data(self) -> np.ndarray:
        """Tell for each series whether any of it is stored."""
        held = np.zeros(prod(self.layout.across(self.layout.shape)), bool)
        for segment in self.segments:
            held[segment.mapped()[0]] = True
        return held[self.layout.numbers(self.index)]

    def lazy(self, chunks: Sequence[Any]) -> Any:
        import dask.array

        meta, name = np.empty((0,) * self.ndim, self.dtype), f"stored-{uuid.uuid4().hex}"
        return dask.array.from_array(self, tuple(chunks), name, fancy=False, meta=meta)

    def __getitem__(self, key: tuple[slice | int, ...]) -> np.ndarray:
        """Read what dask asks for, which may be a part of a chunk."""
        key = (*key, *[slice(None)] * (self.ndim - len(key)))
        box = tuple(at if isinstance(at, slice) else slice(at, at + 1 or None) for at in key)
        return self.part(box).read()[tuple(slice(None) if isinstance(a, slice) else 0 for a in key)]

    def read(self) -> np.ndarray:
        """Give the values, with each series in one run of memory."""
        numbers, along = self.layout.numbers(self.index), self.index[self.layout.axis]
        steps = np.arange(along.start, along.stop, along.step)
        if numbers.size and steps.size:
            backwards = slice(None, None, 1 if steps[0] <= steps[-1] else -1)
            rows = _read(self.segments, numbers.ravel(), steps[backwards], self.dtype)
            if rows is not None:
                values = rows[:, backwards].reshape(*numbers.shape, len(steps))
                return np.moveaxis(values, -1, self.layout.axis)
        return blank(self.shape, self.dtype)

    def read_series(self, numbers: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Give (series, steps) of the whole array. The ``steps`` ascend."""
        rows = _read(self.segments, numbers, steps, self.dtype)
        return blank((len(numbers), len(steps)), self.dtype) if rows is None else rows


@dataclass(frozen=True)
class ChunkReader:
    """A task that reads a chunk from the store. That is so cheap that tasks need not share it."""

    chunk: StoredArray

    @classmethod
    def of_nothing(cls, box: Box, dtype: np.dtype) -> "ChunkReader":
        layout = SeriesLayout(tuple(part.stop - part.start for part in box), 0)
        return cls(StoredArray.of((), "", layout, dtype))

    def __call__(self) -> np.ndarray:
        chunk = self.chunk
        return chunk.read() if chunk.segments else blank(chunk.shape, chunk.dtype)


def _read(
    segments: Sequence[Segment], numbers: np.ndarray, steps: np.ndarray, dtype: np.dtype
) -> np.ndarray | None:
    """Give the series ``numbers`` at ascending ``steps``, or None if none of them is stored."""
    out, order = None, np.argsort(numbers, kind="stable")
    numbers = numbers[order]
    lowest, highest, first, last = (int(each) for each in (*numbers[[0, -1]], *steps[[0, -1]]))
    for segment in segments:
        if segment.start > last or segment.stop <= first:
            continue
        if segment.lowest > highest or segment.highest < lowest:
            continue
        begin, end = np.searchsorted(steps, (segment.start, segment.stop))
        near = slice(*np.searchsorted(numbers, (segment.lowest, segment.highest + 1)))
        if begin == end or near.start == near.stop:
            continue
        held, values = segment.mapped()
        rows = np.searchsorted(held, numbers[near])
        if (found := held[rows] == numbers[near]).any():
            if out is None:
                out = blank((len(numbers), len(steps)), dtype).copy()
            rows, into = _as_run(rows[found]), _as_run(order[near][found])
            columns = _as_run(steps[begin:end] - segment.start)
            is_run = isinstance(columns, slice)
            out[into, begin:end] = values[rows, columns] if is_run else values[rows][:, columns]
    return out


def _as_run(index: np.ndarray) -> Any:
    is_run = index[-1] - index[0] == len(index) - 1 and (np.diff(index) == 1).all()
    return slice(int(index[0]), int(index[-1]) + 1) if is_run else index

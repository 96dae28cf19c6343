"""Turning inputs round once, from any chunking into series in the scratch store."""

import tempfile
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.calendars import format_date
from xbias.cf.screening import FillRule, sample_of
from xbias.correction.plan.formula import Formula
from xbias.errors import XbiasError
from xbias.jobs.staging import scratch
from xbias.jobs.staging.scratch import Piece, ScratchTable
from xbias.space.digest import digest
from xbias.space.plan import result_dtype

#: A task reads at least this many bytes and steps, and a segment holds about that many bytes.
_TASK_BYTES, _TASK_STEPS = 24 * 2**20, 360
#: Decoding a chunk takes this many times its size.
_DECODING_FACTOR = 2.9
VALUES = "values"

Box = tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class Slab:
    """Chunks of the same series that follow on in time: what one task stages."""

    label: str
    #: The part of each dimension other than time.
    box: Box
    blocks: tuple[tuple[int, ...], ...]
    start: int
    stop: int

    @property
    def size(self) -> int:
        return prod(stop - start for start, stop in self.box) * (self.stop - self.start)


@dataclass(frozen=True, eq=False)
class Staged:
    """A lazy variable. Its series are numbered in C order over the dimensions other than time."""

    variable: xr.Variable
    time: Hashable
    #: For messages.
    source: str
    made_from: str
    #: The part of each dimension that anything needs.
    box: Box
    #: For messages: each step as yyyymmdd. The table of a fit has none.
    dates: np.ndarray | None = None

    @cached_property
    def key(self) -> str:
        return digest(self.made_from, self.variable.dims, self.variable.chunks, self.box)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(size for dim, size in self.variable.sizes.items() if dim != self.time)

    @property
    def dtype(self) -> np.dtype:
        return result_dtype(self.variable.dtype)

    @property
    def task_bytes(self) -> int:
        """The memory that decoding its largest chunk takes."""
        values = prod(map(max, self.variable.chunksizes.values()))
        return int(_DECODING_FACTOR * values * self.dtype.itemsize)

    @cached_property
    def slabs(self) -> list[Slab]:
        edges = [np.cumsum((0, *sizes)).tolist() for sizes in self.variable.chunksizes.values()]
        axis = self.variable.dims.index(self.time)
        steps, slabs = edges.pop(axis), []
        for place in np.ndindex(*(len(each) - 1 for each in edges)):
            box = tuple((each[at], each[at + 1]) for each, at in zip(edges, place, strict=True))
            if any(a >= d or b <= c for (a, b), (c, d) in zip(box, self.box, strict=True)):
                continue
            step_bytes = prod(stop - start for start, stop in box) * self.dtype.itemsize
            enough, first = max(_TASK_BYTES // step_bytes, _TASK_STEPS), 0
            for end in range(1, len(steps)):
                if steps[end] - steps[first] >= enough or end == len(steps) - 1:
                    blocks = tuple((*place[:axis], at, *place[axis:]) for at in range(first, end))
                    label = "_".join(map(str, blocks[0]))
                    slabs.append(Slab(label, box, blocks, steps[first], steps[end]))
                    first = end
        return slabs

    def slabs_for(self, steps: range) -> list[Slab]:
        return [slab for slab in self.slabs if slab.start < steps.stop and slab.stop > steps.start]

    @cached_property
    def _graph(self) -> dict[Any, Any]:
        return dict(self.variable.data.__dask_graph__())

    def reading(self, slab: Slab) -> "SlabReading":
        from dask.optimization import cull

        keys = [(self.variable.data.name, *block) for block in slab.blocks]
        axis = self.variable.dims.index(self.time)
        graph = cull(self._graph, keys)[0]
        dates = None if self.dates is None else self.dates[slab.start : slab.stop]
        lengths = [self.variable.chunksizes[self.time][block[axis]] for block in slab.blocks]
        return SlabReading(
            graph, keys, axis, self.shape, self.box, slab, self.source, dates, lengths
        )


@dataclass(frozen=True)
class SlabReading:
    """All that a worker needs to read one slab."""

    graph: dict[Any, Any]
    keys: list[tuple[Any, ...]]
    time_axis: int
    shape: tuple[int, ...]
    box: Box
    slab: Slab
    source: str
    #: The slab's dates, and the number of steps of each key.
    dates: np.ndarray | None
    lengths: list[int]

    def series(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Give each chunk's series that are wanted and have data, with their numbers."""
        ids, wanted = np.zeros((), np.int64), np.ones((), bool)
        for size, part, (low, high) in zip(self.shape, self.slab.box, self.box, strict=True):
            index = np.arange(*part)
            ids = ids[..., None] * size + index
            wanted = wanted[..., None] & (index >= low) & (index < high)
        for key in self.keys:
            rows, values = _with_data(self._decoded(key), wanted.ravel())
            yield ids.ravel()[rows], values

    def _period(self, key: tuple[Any, ...]) -> str:
        if self.dates is None:
            return ""
        at = self.keys.index(key)
        dates = self.dates[sum(self.lengths[:at]) :][: self.lengths[at]]
        return f" between {format_date(dates[0])} and {format_date(dates[-1])}"

    def _decoded(self, key: tuple[Any, ...]) -> np.ndarray:
        import dask
        from dask.optimization import cull

        try:
            block = np.asarray(dask.get(cull(self.graph, [key])[0], key))
        except (OSError, RuntimeError) as error:
            raise XbiasError(
                f"{self.source} cannot be read{self._period(key)} ({error}). "
                "A file is damaged: download or write it again."
            ) from error
        block = np.moveaxis(block.astype(result_dtype(block.dtype), copy=False), self.time_axis, -1)
        return block.reshape(-1, block.shape[-1])


def _with_data(values: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    most = np.fmax.reduce(values, axis=1)
    empty = np.isnan(most)
    if (coded := np.isnan(FillRule()(most)) & ~empty).any():
        # A sea of undeclared fill values.
        empty |= coded & (np.fmin.reduce(values, axis=1) == most)
    rows = np.flatnonzero(wanted & ~empty)
    return rows, scratch.take_series(values, rows)


def stage(folder: Path, reading: SlabReading) -> Piece:
    """Store a slab. Short chunks are joined, so that a series lies in few segments."""
    with scratch.writing(folder, reading.slab.label) as writer:
        start, held = reading.slab.start, np.empty(0, np.int64)
        parts: list[np.ndarray] = []
        for ids, values in reading.series():
            if parts and not np.array_equal(ids, held):
                start = _flush(writer, held, parts, start)
            held = ids
            parts.append(values)
            del values
            if sum(part.nbytes for part in parts) >= _TASK_BYTES:
                start = _flush(writer, held, parts, start)
        _flush(writer, held, parts, start)
    return writer.piece


def _flush(
    writer: scratch.PieceWriter, ids: np.ndarray, parts: list[np.ndarray], start: int
) -> int:
    if parts:
        writer.add(VALUES, ids, parts, start=start)
    start += sum(part.shape[1] for part in parts)
    parts.clear()
    return start


def sample_piece(piece: Piece) -> tuple[np.ndarray, int]:
    """Give a spread of a piece's values, and how many it holds."""
    samples = [sample_of(segment.mapped()[1]) for segment in piece.segments]
    count = sum(each.series * (each.stop - each.start) for each in piece.segments)
    return np.concatenate([np.empty(0), *samples]), count


def sample_slab(reading: SlabReading) -> tuple[np.ndarray, int]:
    """Like ``sample_piece``, for a run that keeps nothing."""
    with tempfile.TemporaryDirectory(prefix="xbias-") as folder:
        return sample_piece(stage(Path(folder), reading))


@dataclass(frozen=True, eq=False)
class Derived:
    """The results of a formula, on the series of its staged ingredients."""

    formula: Formula
    ingredients: tuple[Staged, ...]
    steps: range
    source: str
    #: What the formula rests on.
    settings: str

    @cached_property
    def key(self) -> str:
        return digest(self.settings, self.steps, [each.key for each in self.ingredients])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.ingredients[0].shape

    def constants(self, ids: np.ndarray) -> list[np.ndarray]:
        """Give the formula's constants as arrays that broadcast to (``ids``, steps)."""
        first = self.ingredients[0]
        sizes = {dim: size for dim, size in first.variable.sizes.items() if dim != first.time}
        return [
            each.values[None, self.steps.start : self.steps.stop]
            if first.time in each.dims
            else each.set_dims(sizes).values.flat[ids][:, None]
            for each in self.formula.constants
        ]


def derive(
    folder: Path,
    formula: Formula,
    tables: Sequence[ScratchTable],
    ids: np.ndarray,
    steps: range,
    constants: Sequence[np.ndarray],
) -> Piece:
    results, repaired = formula.compute(*(table.read(ids, steps) for table in tables), *constants)
    with scratch.writing(folder, str(ids[0])) as writer:
        for name, values in zip(formula.results, results, strict=True):
            writer.add(name, ids, [values], start=steps.start)
        writer.notes["repaired"] = repaired
    return writer.piece


def totals(
    table: ScratchTable, ids: np.ndarray, steps: np.ndarray, fills: FillRule
) -> tuple[np.ndarray, Any, Any]:
    """Give ``ids``, and the sum and count of each one's values."""
    values = fills(table.read(ids, steps))
    present = ~np.isnan(values)
    return ids, values.sum(axis=1, dtype=np.float64, where=present), present.sum(axis=1)

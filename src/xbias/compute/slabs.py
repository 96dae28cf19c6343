"""Turning an input round once, from any chunks into series in the scratch store."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod
from pathlib import Path

import numpy as np

from xbias.cf.calendars import format_date
from xbias.cf.screening import FillRule, sample_of
from xbias.compute import scratch
from xbias.compute.findings import FINDINGS, taken
from xbias.compute.gathering import Gathering
from xbias.compute.graph import Key
from xbias.compute.scratch import Piece
from xbias.compute.stored import Box, SeriesLayout, boxes_of
from xbias.compute.transposing import take_rows
from xbias.digest import digest
from xbias.errors import XbiasError

#: A task reads at least this many bytes and steps, and a segment holds about that many bytes.
_TASK_BYTES, _TASK_STEPS = 24 * 2**20, 360
#: Decoding a chunk takes this many times its size.
_DECODING_FACTOR = 2.9
VALUES = "values"


@dataclass(frozen=True, eq=False)
class Slab:
    """Chunks of the same series that follow on in time: what one task stores."""

    label: str
    keys: list[Key]
    boxes: list[Box]
    layout: SeriesLayout
    #: Which of its series are needed.
    wanted: np.ndarray
    #: For each chunk, what to say if it cannot be read. Without, the error stays as it is.
    failures: list[str] | None

    @property
    def size(self) -> int:
        return sum(prod(part.stop - part.start for part in box) for box in self.boxes)

    def store(self, folder: Path, chunks: Iterator[np.ndarray]) -> Piece:
        """Store the series with data. Short chunks are joined, so that segments are few."""
        numbers = self.layout.numbers(self.boxes[0]).ravel()
        start, held = self.boxes[0][self.layout.axis].start, np.empty(0, np.int64)
        parts: list[np.ndarray] = []

        def flush() -> None:
            nonlocal start
            if parts:
                writer.add(VALUES, numbers[held], parts, start=start)
            start += sum(part.shape[1] for part in parts)
            parts.clear()

        with scratch.writing(folder, self.label) as writer:
            for number in range(len(self.keys)):
                rows, values = _with_data(self._rows(chunks, number), self.wanted.ravel())
                if not np.array_equal(rows, held):
                    flush()
                held = rows
                parts.append(values)
                del values
                if sum(part.nbytes for part in parts) >= _TASK_BYTES:
                    flush()
            flush()
            writer.notes[FINDINGS] = taken()
        return writer.piece

    def _rows(self, chunks: Iterator[np.ndarray], number: int) -> np.ndarray:
        try:
            return self.layout.rows(np.asarray(next(chunks)))
        except (OSError, RuntimeError) as error:
            if self.failures is None:
                raise
            raise XbiasError(
                f"{self.failures[number]} ({error}). A file is damaged: download or write it again."
            ) from error


def _with_data(values: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if values.dtype.kind == "f":
        # A series is looked at whole only if its first step is missing.
        first = values[:, 0]
        if (wanted & np.isnan(first)).any():
            wanted = wanted & ~np.isnan(values).all(axis=1)
        if (is_code := wanted & np.isnan(FillRule()(first)) & ~np.isnan(first)).any():
            # A sea of undeclared fill values.
            wanted = wanted & ~(is_code & (values == first[:, None]).all(axis=1))
    rows = np.flatnonzero(wanted)
    return rows, take_rows(values, rows)


@dataclass(frozen=True, eq=False)
class NeededInput:
    """The series and steps that a computation reads of a gathering."""

    gathering: Gathering
    #: Identifies the values of its source.
    content: str
    series: np.ndarray
    steps: range

    @property
    def layout(self) -> SeriesLayout:
        return SeriesLayout(self.gathering.source.shape, self.gathering.axis)

    @property
    def dtype(self) -> np.dtype:
        return self.gathering.source.dtype

    @property
    def task_bytes(self) -> int:
        """The memory that decoding its largest chunk takes."""
        source = self.gathering.source
        return int(_DECODING_FACTOR * prod(source.chunksize) * source.dtype.itemsize)

    @cached_property
    def slabs(self) -> list[Slab]:
        source, layout, slabs = self.gathering.source, self.layout, []
        content = digest(self.content, source.chunks, layout, self.series)
        for run in self._runs():
            # Chunks outside the steps are left out, for they may have to be fetched from afar.
            run = {at: box for at, box in run.items() if self._has_steps(box[layout.axis])}
            places, boxes = list(run), list(run.values())
            if run and (wanted := self.series[*layout.across(boxes[0]), ...]).any():
                keys = [(source.name, *at) for at in places]
                label = digest(content, places[0], places[-1])
                failures = self._failures([box[layout.axis] for box in boxes])
                slabs.append(Slab(label, keys, boxes, layout, wanted, failures))
        return slabs

    def _has_steps(self, span: slice) -> bool:
        return span.start < self.steps.stop and span.stop > self.steps.start

    def _failures(self, spans: Sequence[slice]) -> list[str] | None:
        if (origin := self.gathering.origin) is None:
            return None
        ends = (map(format_date, origin.dates[each][[0, -1]]) for each in spans)
        return [f"{origin.files} cannot be read between {first} and {last}" for first, last in ends]

    def _runs(self) -> Iterator[dict[tuple[int, ...], Box]]:
        """Give the chunks of each slab, whether it is needed or not."""
        source, layout = self.gathering.source, self.layout
        by_series: dict[tuple[int, ...], list[tuple[tuple[int, ...], Box]]] = {}
        for at, box in boxes_of(source.chunks).items():
            by_series.setdefault(layout.across(at), []).append((at, box))
        for chunks in by_series.values():
            series = prod(part.stop - part.start for part in layout.across(chunks[0][1]))
            enough = max(_TASK_BYTES // (series * source.dtype.itemsize), _TASK_STEPS)
            run, steps = {}, 0
            for at, box in chunks:
                run[at] = box
                steps += box[layout.axis].stop - box[layout.axis].start
                if steps >= enough:
                    yield run
                    run, steps = {}, 0
            if run:
                yield run


def sample_of_pieces(pieces: Sequence[Piece]) -> tuple[np.ndarray, int]:
    """Give a spread of the values of stored slabs, and how many those hold."""
    segments = [each for piece in pieces for each in piece.segments]
    samples = [sample_of(each.mapped()[1]) for each in segments]
    count = sum(each.series * (each.stop - each.start) for each in segments)
    return np.concatenate([np.empty(0), *samples]), count

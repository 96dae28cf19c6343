"""The scratch store: uncompressed series in files that are either whole or absent.

A piece is one task's file. It holds segments, each some steps of some numbered series, and ends in
a JSON list of them. A series that is in no segment, such as a cell at sea, reads as missing.
"""

import json
import mmap
import os
import re
import sys
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from xbias.compute.transposing import STEPS_IN_CACHE, in_c_order
from xbias.errors import XbiasError
from xbias.publish import remove

#: Of the pieces and of the records of finished outputs. Those of another format are made anew.
FORMAT = 1
_WORD = 8
_BUFFER_BYTES = 4 * 2**20
_ENTRY = re.compile(r"[0-9a-f]{32}")


class _MappedPiece(mmap.mmap):
    """Tells the store's own mappings from those of a user, which may hold changes."""


class Segment(NamedTuple):
    path: str
    name: str
    dtype: str
    #: Whether a row is one step of all series, rather than one series.
    by_step: bool
    start: int
    stop: int
    #: Where the ascending numbers of the series begin in the file; their values follow.
    offset: int
    series: int
    lowest: int
    highest: int

    def mapped(self) -> tuple[np.ndarray, np.ndarray]:
        """Give the numbers of the series, and their values as (series, steps)."""
        with Path(self.path).open("rb") as file:
            memory = _MappedPiece(file.fileno(), 0, access=mmap.ACCESS_COPY)
        steps = self.stop - self.start
        ids = np.frombuffer(memory, np.int64, self.series, self.offset)
        values = np.frombuffer(memory, self.dtype, self.series * steps, self.offset + ids.nbytes)
        return ids, values.reshape(steps, -1).T if self.by_step else values.reshape(-1, steps)


def release(array: np.ndarray) -> None:
    """If an array is mapped from a piece, have what was read of it no longer count as memory."""
    owner: Any = array
    while isinstance(owner, np.ndarray | memoryview):
        owner = owner.base if isinstance(owner, np.ndarray) else owner.obj
    if isinstance(owner, _MappedPiece) and sys.platform == "linux":
        owner.madvise(mmap.MADV_DONTNEED)


@dataclass(frozen=True)
class Piece:
    label: str
    segments: tuple[Segment, ...]
    notes: dict[str, Any]


class PieceWriter:
    """Writes a piece under a passing name. Use it through ``writing``."""

    def __init__(self, file: BinaryIO, path: Path, label: str) -> None:
        self._file, self._path, self._label = file, path, label
        self._segments: list[Segment] = []
        self.notes: dict[str, Any] = {}

    def add(
        self,
        name: str,
        ids: np.ndarray,
        parts: Sequence[np.ndarray],
        *,
        start: int = 0,
        by_step: bool = False,
    ) -> None:
        """Store ascending series ``ids``, whose ``parts`` (series, steps) follow on in time."""
        if not len(ids):
            return
        file, steps, dtype = self._file, sum(part.shape[1] for part in parts), parts[0].dtype
        where = (start, start + steps, file.tell(), len(ids), int(ids[0]), int(ids[-1]))
        self._segments.append(Segment(str(self._path), name, dtype.str, by_step, *where))
        file.write(ids.astype(np.int64).data)
        if by_step:
            for part in parts:
                for at in range(0, part.shape[1], STEPS_IN_CACHE):
                    file.write(in_c_order(part[:, at : at + STEPS_IN_CACHE].T).data)
        else:
            rows = max(_BUFFER_BYTES // (steps * dtype.itemsize), 1)
            for at in range(0, len(ids), rows):
                some = [part[at : at + rows] for part in parts]
                file.write(np.ascontiguousarray(np.hstack(some) if some[1:] else some[0]).data)
        file.write(bytes(-file.tell() % _WORD))

    @property
    def piece(self) -> Piece:
        return Piece(self._label, tuple(self._segments), self.notes)

    def _finish(self) -> None:
        size = self._file.tell()
        contents = {
            "format": FORMAT,
            "label": self._label,
            "checksum": _checksum(self._file, size),
            "segments": [segment[1:] for segment in self._segments],
            "notes": self.notes,
        }
        self._file.write(json.dumps(contents).encode() + size.to_bytes(_WORD, "little"))


@contextmanager
def writing(folder: Path, label: str) -> Iterator[PieceWriter]:
    """Write one piece, which gets its name only if the block succeeds."""
    # The name is unique because a task that was given up for lost may still be running.
    path = folder / f"{label}-{uuid.uuid4().hex[:8]}.piece"
    partial = path.with_suffix(".partial")
    try:
        with partial.open("w+b") as file:
            writer = PieceWriter(file, path, label)
            yield writer
            writer._finish()
        partial.rename(path)
    except OSError as error:
        error.filename = error.filename or str(folder)
        raise
    finally:
        partial.unlink(missing_ok=True)


def _checksum(file: BinaryIO, size: int) -> int:
    file.seek(0)
    total = 0
    # Small enough to stay in the processor's cache between being read and being added up.
    buffer = np.empty(_BUFFER_BYTES // 16 // _WORD, np.uint64)
    for start in range(0, size, _BUFFER_BYTES):
        total, stop = 3 * total, min(start + _BUFFER_BYTES, size)
        for at in range(start, stop, buffer.nbytes):
            words = buffer[: (stop - at) // _WORD]
            file.readinto(words.data)  # type: ignore[attr-defined]
            total = (total + int(words.sum())) % 2**64
    return total


def recover(path: Path) -> Piece | None:
    """Read back a piece of an earlier run, or delete it if a crash of the machine spoilt it."""
    with suppress(OSError, ValueError, LookupError, TypeError), path.open("rb") as file:
        end = file.seek(-_WORD, os.SEEK_END)
        size = file.seek(min(int.from_bytes(file.read(), "little"), end))
        found = json.loads(file.read(end - size))
        if found["format"] == FORMAT and found["checksum"] == _checksum(file, size):
            segments = tuple(Segment(str(path), *each) for each in found["segments"])
            return Piece(found["label"], segments, found["notes"])
    path.unlink(missing_ok=True)
    return None


class Scratch:
    """A folder of work in progress: an entry for each thing, named by what it rests on."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other runs out. The system lifts the lock if this process dies."""
        import locket

        self.folder.mkdir(parents=True, exist_ok=True)
        lock = locket.lock_file(self.folder / "lock", timeout=0)
        try:
            lock.acquire()
        except locket.LockError:
            raise XbiasError(
                f"Another run is at work on the same outputs (it holds {self.folder / 'lock'}). "
                "Wait for it, or stop it."
            ) from None
        try:
            yield
        finally:
            if not self.entries():
                with suppress(OSError):
                    (self.folder / "lock").unlink()
                    self.folder.rmdir()
            lock.release()

    def open(self, key: str) -> tuple[Path, list[Path]]:
        """Give an entry's folder, and the pieces that an earlier run left in it."""
        folder = self.folder / key
        folder.mkdir(exist_ok=True)
        for partial in folder.glob("*.partial"):
            partial.unlink(missing_ok=True)
        return folder, sorted(folder.glob("*.piece"))

    def drop(self, key: str) -> None:
        remove(self.folder / key)

    def clear(self) -> None:
        if entries := self.entries():
            with self.locked():
                for entry in entries:
                    self.drop(entry)

    def entries(self) -> list[str]:
        held = self.folder.iterdir() if self.folder.is_dir() else ()
        return [path.name for path in held if _ENTRY.fullmatch(path.name)]

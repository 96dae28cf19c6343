"""The parts of remote files that have been fetched, in folders that several processes share.

A file's folder holds a record of its version, and one piece for each range that has come. A piece
is named after its version and range, and appears only when it is whole and on the disk. Whoever
fetches holds the folder's lock, so nothing is fetched twice.
"""

import hashlib
import json
import os
import time
import uuid
from bisect import bisect_right
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from xbias.errors import XbiasError
from xbias.remote.servers import Download, FileVersion, Server, changed, side_by_side

#: The most bytes that one request asks for.
PIECE = 8 * 2**20
#: CMIP's files often have the 16 bytes of a time step's bounds between any two maps. Asking for
#: such a crumb again costs far less than a request for each map.
_CRUMB, _CRUMBS_IN_A_SPAN = 64, 50
#: The cache may be cleared or damaged between fetching and reading.
_MOST_READS = 3
_RECORD = "record.json"


def short_hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


def time_for(version: bytes) -> int:
    """A time of change that stands for a version, so that jobs see when the original changes."""
    return int.from_bytes(hashlib.sha256(version).digest()[:4]) // 4


def locked(folder: Path, name: str = "") -> AbstractContextManager[Any]:
    import locket

    folder.mkdir(parents=True, exist_ok=True)
    return locket.lock_file(folder / f"{name}.lock")


@contextmanager
def unfinished_in(folder: Path) -> Iterator[Path]:
    """Give a name to write under, until the file is renamed."""
    path = folder / f".{uuid.uuid4().hex}.partial"
    try:
        yield path
    finally:
        path.unlink(missing_ok=True)


class _Record(NamedTuple):
    #: None if the server has no such file.
    size: int | None
    version: str
    #: What the names of its pieces start with.
    tag: str
    #: The version of the store that the file was part of.
    store: str
    #: When the server was last asked.
    checked: float


@dataclass(frozen=True)
class Origin:
    """A file on a server, and its folder in the cache."""

    server: Server
    key: str
    folder: Path

    def current(
        self,
        first: range,
        *,
        since: float | None = None,
        store: str = "",
        confirm: Callable[[], None] = lambda: None,
    ) -> "CachedFile | None":
        """Give the file as it is now, or as it was found at any time ``since``; None if absent.

        If it is not in the cache, the request for its version brings the bytes ``first``.
        ``confirm`` raises if the ``store`` has changed, so that the answer is of another one.
        """

        def is_recent(record: _Record | None) -> bool:
            return bool(record and since and record.store == store and record.checked >= since)

        if not is_recent(record := self._record()):
            with locked(self.folder):
                if not is_recent(record := self._record()):
                    asked = max(time.time(), since or 0)
                    record = self._revalidated(record, store) or self._first_look(first, store)
                    confirm()
                    self._keep(record._replace(checked=asked))
        assert record is not None
        if record.size is None:
            return None
        return CachedFile(self, record.size, record.version, record.tag)

    def _record(self) -> _Record | None:
        try:
            return _Record(*json.loads((self.folder / _RECORD).read_bytes()))
        except (OSError, ValueError, TypeError):
            return None

    def _keep(self, record: _Record) -> None:
        with unfinished_in(self.folder) as path:
            path.write_text(json.dumps(record))
            path.replace(self.folder / _RECORD)
        for each in self.folder.iterdir():
            if each.suffix == ".piece" and not each.name.startswith(record.tag):
                each.unlink(missing_ok=True)

    def _revalidated(self, record: _Record | None, store: str) -> _Record | None:
        if not (record and record.version and record.store == store):
            return None
        now = self.server.patiently(partial(self.server.version, self.key))
        return record if now in ((record.size, record.version), (None, record.version)) else None

    def _first_look(self, first: range, store: str) -> _Record:
        for left in self.folder.glob(".*.partial"):
            left.unlink(missing_ok=True)
        file = self.server.patiently(partial(self.download, first, store=store))
        if file is None:
            return _Record(None, "", "absent", store, 0)
        return _Record(file.size, file.version, file.tag, store, 0)

    def download(
        self, span: range, of: "CachedFile | None" = None, store: str = ""
    ) -> "CachedFile | None":
        """Keep what one answer brings ``of`` a version, or else of whichever the server has.

        That may be the whole file, or only the start of ``span`` if the connection broke.
        """
        with unfinished_in(self.folder) as path:
            with path.open("wb") as file:
                answer = Download(file, FileVersion(of.size, of.version) if of else None)
                try:
                    self.server.read(self.key, span, answer)
                except (ConnectionError, TimeoutError):
                    if answer.span is None:
                        raise
                if answer.of is None:
                    if of:
                        raise changed(self.server.url)
                    return None
                came = self._bytes_in(answer, span, must_be_whole=bool(store))
                file.flush()
                os.fsync(file.fileno())
            size, version = answer.of.size or len(came), answer.of.version
            if of and (size, version) != answer.expected:
                raise changed(self.server.url)
            tag = short_hash(size, version, store) if version else uuid.uuid4().hex
            kept = of or CachedFile(self, size, version, tag)
            path.replace(kept.pieces.path_of(came))
        return kept

    def _bytes_in(self, answer: Download, asked: range, must_be_whole: bool) -> range:
        """Tell which bytes of the file have come. Raise if they are of no use."""
        assert answer.of is not None
        count, size = answer.file.tell(), answer.of.size
        if answer.span is not None:
            came = answer.span[:count]
            if count > len(answer.span):
                raise OSError(f"{count:,} bytes came in place of {len(answer.span):,}")
            if answer.span and came.stop <= asked.start:
                raise ConnectionError("the connection broke before any bytes came")
            return came
        if answer.may_be_cut:
            size = (self.server.version(self.key) or answer.of).size
            if size is None and must_be_whole:
                raise OSError(f"the server does not tell the length of {self.key}")
        if size not in (None, count):
            raise ConnectionError(f"{count:,} of {size:,} bytes came")
        return range(count)


class _Pieces:
    """The pieces of one version of a file, as this process last saw them on the disk."""

    def __init__(self, folder: Path, tag: str) -> None:
        self._folder, self._tag = folder, tag
        #: Both their starts and their stops ascend.
        self.spans: list[range] = []

    def path_of(self, span: range) -> Path:
        return self._folder / f"{self._tag}-{span.start}-{span.stop}.piece"

    def look_again(self) -> None:
        names = []
        with suppress(FileNotFoundError):
            names = os.listdir(self._folder)  # noqa: PTH208
        own = (n.removesuffix(".piece").split("-") for n in names if n.startswith(self._tag))
        spans: list[range] = []
        for start, stop in sorted((int(start), int(stop)) for _, start, stop in own):
            if not spans or stop > spans[-1].stop:
                spans.append(range(start, stop))
        self.spans = spans

    def over(self, wanted: range) -> Iterator[range]:
        spans = self.spans
        for at in range(bisect_right(spans, wanted.start, key=lambda each: each.stop), len(spans)):
            if spans[at].start >= wanted.stop:
                return
            yield spans[at]
            if spans[at].stop >= wanted.stop:
                return

    def gaps_in(self, wanted: range) -> Iterator[range]:
        at = wanted.start
        for span in self.over(wanted):
            yield range(at, span.start)
            at = span.stop
        yield range(at, wanted.stop)


#: Each task unpickles its own ``CachedFile``, and a large file's folder takes long to list.
_pieces_of = lru_cache(maxsize=256)(_Pieces)


@dataclass(frozen=True)
class CachedFile:
    """One version of a remote file."""

    origin: Origin = field(compare=False)
    size: int
    version: str
    tag: str

    @property
    def pieces(self) -> _Pieces:
        return _pieces_of(self.origin.folder, self.tag)

    def read(self, span: range, lock: str = "") -> bytes:
        span = range(self.size)[span.start : span.stop]
        for _ in range(_MOST_READS):
            self.fetch([span], lock)
            if (data := self.at_hand(span)) is not None:
                return data
        raise XbiasError(f"The cache {self.origin.folder} does not keep what is put in it.")

    def at_hand(self, span: range) -> bytes | None:
        """Give bytes that have been fetched; None if any of them has not."""
        pieces, parts, at = self.pieces, [], span.start
        for piece in pieces.over(span):
            if piece.start > at:
                return None
            path, wanted, data = pieces.path_of(piece), min(piece.stop, span.stop) - at, b""
            with suppress(FileNotFoundError), path.open("rb") as file:
                file.seek(at - piece.start)
                data = file.read(wanted)
            if len(data) < wanted:
                path.unlink(missing_ok=True)
                pieces.look_again()
                return None
            parts.append(data)
            at += wanted
        return b"".join(parts) if at >= span.stop else None

    def fetch(self, spans: Iterable[range], lock: str = "") -> None:
        """Fetch what the cache lacks of some ranges. Those with the same ``lock`` take turns."""
        pieces, whole = self.pieces, range(self.size)
        wanted = _joined(whole[each.start : each.stop] for each in spans)

        def lacking() -> list[range]:
            gaps = _joined((gap for span in wanted for gap in pieces.gaps_in(span)), _CRUMB)
            return [gap[at : at + PIECE] for gap in gaps for at in range(0, len(gap), PIECE)]

        if not lacking():
            return
        with locked(self.origin.folder, lock):
            pieces.look_again()
            while requests := lacking():
                # A server that knows no ranges answers the first request with all.
                side_by_side(self._download, requests if pieces.spans else requests[:1])
                pieces.look_again()

    def sole_piece(self) -> Path | None:
        """Give the file in the cache that holds all of this one, if it came in one answer."""
        return path if (path := self.pieces.path_of(range(self.size))).exists() else None

    def discard(self) -> None:
        for path in (self.origin.folder / _RECORD, *self.origin.folder.glob("*.piece")):
            path.unlink(missing_ok=True)
        self.pieces.look_again()

    def _download(self, span: range) -> None:
        self.origin.server.patiently(partial(self.origin.download, span, self))


def _joined(spans: Iterable[range], crumb: int = 0) -> list[range]:
    """Join the ranges that touch, and long ones that have at most a ``crumb`` between them."""
    joined: list[range] = []
    for span in sorted(filter(None, spans), key=lambda each: each.start):
        if joined and span.start - joined[-1].stop <= min(crumb, len(span) // _CRUMBS_IN_A_SPAN):
            joined[-1] = range(joined[-1].start, max(joined[-1].stop, span.stop))
        else:
            joined.append(span)
    return joined

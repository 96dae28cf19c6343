"""A remote Zarr store, whose metadata is read once and whose chunks are fetched as they are read.

Zarr takes a chunk that is absent for fill values. So a chunk counts as absent only if the server
says that it has no such file, and the store's metadata is still that which was opened.
"""

import asyncio
import hashlib
import itertools
import json
import threading
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any

import zarr
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store

from xbias.errors import XbiasError
from xbias.remote.access import AccessDenied
from xbias.remote.cache import PIECE, CachedFile, Origin, short_hash, time_for
from xbias.remote.servers import Server, changed, side_by_side
from xbias.remote.urls import ZARR_MARKERS, split_query

_METADATA = (".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json")
#: A store that is written again gets these files anew.
_ANCHORS = (".zmetadata", ".zarray", "zarr.json")
#: The ranges of one shard are fetched under so many locks.
_LOCKS = 61


class RemoteZarr(Store):
    form = "zarr"
    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(self, server: Server, folder: Path) -> None:
        super().__init__(read_only=True)
        self.server, self._folder, self._opened = server, folder, time.time()
        #: The metadata by its key, with what was consolidated put in its place.
        self.documents: dict[str, Any] = {}
        #: The server's version of each file of metadata, and a hash of what it held.
        self._read_from: dict[str, tuple[str, str]] = {}
        self.version = ""
        self._confirming, self._confirmed = threading.Lock(), dict[str, float]()

    @classmethod
    def at(cls, server: Server, folder: Path) -> "RemoteZarr | None":
        """Read the metadata of the store at a URL, if there is one."""
        store = cls(server, folder)
        if not store._read_root():
            return None
        store.version = short_hash(sorted(store._read_from.items()))
        return store

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_confirming": None, "_confirmed": {}}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _confirming=threading.Lock())

    def __eq__(self, other: object) -> bool:
        return self is other

    def __repr__(self) -> str:
        return f"RemoteZarr({self._folder.parent.name})"

    # The metadata.

    def _read_root(self) -> bool:
        denials: list[AccessDenied] = []

        def read_if_allowed(key: str) -> None:
            # A bucket that may not be listed denies what it does not have.
            try:
                self._read_document(key)
            except AccessDenied as error:
                denials.append(error)

        side_by_side(read_if_allowed, (*ZARR_MARKERS, ".zmetadata"))
        documents = self.documents
        if documents.keys().isdisjoint(ZARR_MARKERS):
            if denials:
                raise denials[0]
            return False
        try:
            if "zarr.json" in documents:
                nodes = (documents["zarr.json"].pop("consolidated_metadata", 0) or {}).get(
                    "metadata"
                )
                inner = {f"{name}/zarr.json": each for name, each in (nodes or {}).items()}
                self.documents = {"zarr.json": documents["zarr.json"], **inner}
            else:
                inner = documents.pop(".zmetadata", {}).get("metadata", {})
                documents |= inner
        except (AttributeError, TypeError, ValueError):
            raise self._damaged("its consolidated metadata") from None
        if not inner:
            self._read_unconsolidated()
        if any(".." in key.replace("\\", "/").split("/") for key in self.documents):
            raise XbiasError(
                f"{self.server.url} holds a name that leads out of it. Write the store again."
            )
        return True

    def _read_unconsolidated(self) -> None:
        files = ["zarr.json"] if "zarr.json" in self.documents else _METADATA[:3]
        side_by_side(self._read_document, set(files) - self.documents.keys() - {".zarray"})
        groups = [""]
        for group in groups:
            names = []
            with suppress(AccessDenied):
                names = self.server.patiently(lambda: self.server.names_in(group), "listed")  # noqa: B023
            nodes = [f"{group}/{name}".lstrip("/") for name in names if name not in _METADATA]
            if not (names or group):
                raise XbiasError(
                    f"{self.server.url} has no consolidated metadata, and its server does not list "
                    "it. Ask its maker to run zarr.consolidate_metadata on it."
                )
            side_by_side(self._read_document, (f"{n}/{file}" for n in nodes for file in files))
            groups += [node for node in nodes if node in self.groups()]

    def _read_document(self, key: str) -> None:
        if (found := self._document_now(key)) is not None:
            raw, self._read_from[key] = found
            try:
                self.documents[key] = dict(json.loads(raw))
            except (ValueError, TypeError):
                raise self._damaged(key) from None

    def _document_now(self, key: str) -> tuple[bytes, tuple[str, str]] | None:
        if (file := self._origin(key).current(range(PIECE))) is None:
            return None
        raw = file.read(range(file.size))
        return raw, (file.version, hashlib.sha256(raw).hexdigest())

    def _damaged(self, part: str) -> XbiasError:
        return XbiasError(
            f"{self.server.url} is no Zarr store, or a damaged one: {part} cannot be understood. "
            "Check the address, and whether the server asks you to log in."
        )

    def groups(self) -> list[str]:
        found = (
            key.rpartition("/")[0]
            for key, each in self.documents.items()
            if key.endswith("/.zgroup") or ("/" in key and each.get("node_type") == "group")
        )
        return sorted(found)

    def states(self) -> list[tuple[str, int | None, int]]:
        """Give each file's name, size and a time for its version, as a whole copy would have."""
        files = None
        with suppress(AccessDenied):
            files = self.server.patiently(self.server.all_files, "listed")
        if files is None:
            return [(self.version, None, 0)]

        def time_of(key: str) -> int:
            version = files[key].version.encode() or hashlib.sha256(self._read(key) or b"").digest()
            return time_for(version)

        return [(str(PurePath(k)), files[k].size, time_of(k)) for k in sorted(files, key=PurePath)]

    # The chunks.

    def _origin(self, key: str) -> Origin:
        name = short_hash(key)
        return Origin(self.server, key, self._folder / name[:2] / name[2:])

    def _chunk(self, key: str, first: range) -> CachedFile | None:
        return self._origin(key).current(
            first, since=self._opened, store=self.version, confirm=lambda: self._confirm(key)
        )

    def _confirm(self, chunk: str) -> None:
        """Raise if a chunk's metadata has changed. One request serves all that were answered."""
        answered, parts = time.monotonic(), chunk.split("/")
        above = ("/".join([*parts[:n], name]) for n in range(len(parts))[::-1] for name in _ANCHORS)
        anchor = next((key for key in above if key in self._read_from), ".zgroup")
        with self._confirming:
            if self._confirmed.get(anchor, -1) <= answered:
                asked, found = time.monotonic(), self._document_now(anchor)
                if found is None or found[1] != self._read_from[anchor]:
                    raise changed(self.server.url)
                self._confirmed[anchor] = asked

    def _read(self, key: str, part: Any = None) -> bytes | None:
        is_range = isinstance(part, RangeByteRequest)
        first = range(part.start, part.end) if is_range else range(1 if part else PIECE)
        if (file := self._chunk(key, first)) is None:
            return None
        span = range(file.size)
        if part is None:
            return file.read(span)
        if is_range:
            span = first
        else:
            span = (
                span[part.offset :] if isinstance(part, OffsetByteRequest) else span[-part.suffix :]
            )
        if span.stop > file.size:
            raise self._cut_short(key)
        return file.read(span, lock=str(span.start % _LOCKS))

    def _cut_short(self, key: str) -> XbiasError:
        return XbiasError(
            f"The chunk {key} of {split_query(self.server.url)[0]} is cut short on the server. "
            "Write the store again, or tell its maker."
        )

    def fetch(self, name: str, boxes: Sequence[Sequence[range]]) -> None:
        """Fetch the chunks of an array that hold some boxes, several at a time."""
        array = zarr.open_array(self, path=name.strip("/"), mode="r")
        places = {
            place
            for box in boxes
            for place in itertools.product(
                *(
                    range(span.start // size, -(-span.stop // size))
                    for span, size in zip(box, array.chunks, strict=True)
                )
            )
        }

        def fetch(place: tuple[int, ...]) -> None:
            if array.shards:
                # Only zarr knows where a chunk lies in its shard. One value of it is asked for.
                array[tuple(at * size for at, size in zip(place, array.chunks, strict=True))]
                return
            key = f"{array.path}/{array.metadata.encode_chunk_key(place)}"
            if file := self._chunk(key, range(PIECE)):
                file.fetch([range(file.size)])

        side_by_side(fetch, sorted(places))

    # What zarr asks of a store.

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        if key.rpartition("/")[2] in _METADATA:
            data = json.dumps(self.documents[key]).encode() if key in self.documents else None
        elif (data := await _on_own_thread(self._read, key, byte_range)) == b"":
            raise self._cut_short(key)
        return None if data is None else prototype.buffer.from_bytes(data)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable[Any]) -> Any:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return key in self.documents

    async def set(self, key: str, value: Any) -> None:
        self._check_writable()

    async def delete(self, key: str) -> None:
        self._check_writable()

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in self.documents:
            if key.startswith(prefix):
                yield key

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        start = f"{prefix.strip('/')}/".lstrip("/")
        below = (key.removeprefix(start) for key in self.documents if key.startswith(start))
        for name in sorted({key.partition("/")[0] for key in below}):
            yield name

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")


async def _on_own_thread(work: Any, *arguments: Any) -> Any:
    """Waiting for a server must not hold up the few threads on which zarr decodes."""
    from concurrent.futures import ThreadPoolExecutor

    thread = ThreadPoolExecutor(1)
    try:
        return await asyncio.wrap_future(thread.submit(work, *arguments))
    finally:
        thread.shutdown(wait=False)

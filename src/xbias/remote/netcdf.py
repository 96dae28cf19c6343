"""A remote NetCDF-4 file, of which only the header and the chunks that are read are fetched.

HDF5 reads only from the cache. If it misses some bytes, it is stopped, they are fetched, and it
starts again. It must not wait for the network itself: it holds a lock that the garbage collector
needs, on whichever thread that runs.
"""

import io
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any, TypeVar

import h5netcdf
import h5py
import numpy as np
import xarray as xr
from xarray.backends import BackendArray, H5NetCDFStore, InMemoryDataStore
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK
from xarray.core import indexing

from xbias.errors import XbiasError
from xbias.remote.cache import CachedFile, time_for
from xbias.remote.servers import Server

Result = TypeVar("Result")

#: HDF5's numbers for deflate, shuffle and fletcher32. Other filters are plug-ins of netCDF's.
_BUILT_IN_FILTERS = {1, 2, 3}
#: With a missed part of the header come so many bytes, which often hold the next.
_LEAST_AHEAD, _MOST_AHEAD, _SHARE_AHEAD = 2**12, 2**16, 1 / 2000


class _FromCache(io.RawIOBase):
    """The file as HDF5 sees it."""

    def __init__(self, file: CachedFile) -> None:
        self._file, self._at = file, 0
        self.missed: range | None = None
        #: The nodes of a chunk index that lie below those that were read.
        self.below: list[range] = []

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._file.size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        span = range(self._at, self._at + len(buffer))
        data = self._file.at_hand(range(self._file.size)[span.start : span.stop])
        if data is None:
            self.missed = self.missed or span
            raise BlockingIOError("not fetched yet")
        memoryview(buffer).cast("B")[: len(data)] = data
        self.below += _children(data)
        self._at += len(data)
        return len(data)


def _children(node: bytes) -> list[range]:
    """Find the nodes below one of a chunk index: a B-tree of version 1, in HDF5's specification.

    It has 24 bytes of header, and room for 65 keys with 64 addresses between them. This only
    spares waiting for the nodes one by one, so no value rests on it.
    """
    key, rest = divmod(len(node) - 24 - 64 * 8, 65)
    if not node.startswith(b"TREE\x01") or key <= 0 or rest or node[5] == 0:
        return []
    used = min(int.from_bytes(node[6:8], "little"), 64)
    starts = (struct.unpack_from("<Q", node, 24 + key + n * (key + 8))[0] for n in range(used))
    return [range(start, start + len(node)) for start in starts]


def _with_hdf5(file: CachedFile, work: Callable[[h5py.File], Result]) -> Result:
    ahead = int(np.clip(file.size * _SHARE_AHEAD, _LEAST_AHEAD, _MOST_AHEAD))
    file.fetch([range(1)])
    while True:
        view = _FromCache(file)
        try:
            # h5py may share its HDF5 with netCDF-C.
            with NETCDF4_PYTHON_LOCK, h5py.File(view, "r") as opened:
                result = work(opened)
            # A library may have swallowed the error, and gone on without the bytes.
            if view.missed is None:
                return result
        except Exception:
            if view.missed is None:
                raise
        nodes, start = view.below, view.missed.start
        is_node = view.missed in nodes
        file.fetch([view.missed if is_node else range(start, max(view.missed.stop, start + ahead))])
        while nodes:
            file.fetch(nodes)
            nodes = [child for node in nodes for child in _children(file.at_hand(node) or b"")]


@dataclass(frozen=True)
class RemoteNetcdf:
    file: CachedFile
    _groups: tuple[str, ...]
    form = "netcdf4"

    @classmethod
    def of(cls, file: CachedFile) -> "RemoteNetcdf | None":
        """Read the header. None if the file can be read only as a whole, by netCDF itself."""

        def survey(opened: h5py.File) -> tuple[str, ...] | None:
            groups, filters = [opened], set[int]()
            for group in groups:
                # Unlike values(), this raises for a member that cannot be read.
                for node in (group[name] for name in group):
                    dict(node.attrs)
                    if isinstance(node, h5py.Group) and node not in groups:
                        groups.append(node)
                    elif isinstance(node, h5py.Dataset):
                        settings = node.id.get_create_plist()
                        filters |= {
                            settings.get_filter(n)[0] for n in range(settings.get_nfilters())
                        }
            names = tuple(group.name.strip("/") for group in groups[1:])
            return names if filters <= _BUILT_IN_FILTERS else None

        try:
            groups = _with_hdf5(file, survey)
        except XbiasError:
            raise
        except (OSError, LookupError, TypeError, ValueError, RuntimeError):
            return None
        return None if groups is None else cls(file, groups)

    @property
    def server(self) -> Server:
        return self.file.origin.server

    @property
    def version(self) -> str:
        return self.file.tag

    def groups(self) -> list[str]:
        return list(self._groups)

    def states(self) -> list[tuple[str, int | None, int]]:
        """Give the name, size and time that a whole copy would have."""
        return [(".", self.file.size, time_for(self.file.version.encode()))]

    def store(self, group: str, source: str) -> InMemoryDataStore:
        """Give a group for ``xr.open_dataset``. Its numbers are lazy, and its texts are read."""

        def header(opened: h5py.File) -> InMemoryDataStore:
            with _AsNetcdf(opened) as root:
                store = H5NetCDFStore(root[group] if group else root, mode="r", lock=False)
                variables = {}
                for name, held in store.get_variables().items():
                    if held.dtype.kind in "fiu" and held.ndim:
                        lazy = _Values(self, f"{group}/{name}", held.shape, held.dtype)
                        data: Any = indexing.LazilyIndexedArray(lazy)
                    else:
                        data = held.values
                    encoding = held.encoding | {"source": source}
                    variables[name] = xr.Variable(held.dims, data, held.attrs, encoding)
                return InMemoryDataStore(variables, dict(store.get_attrs()))

        return _with_hdf5(self.file, header)

    def fetch(self, name: str, boxes: Sequence[Sequence[range]]) -> None:
        """Fetch the chunks of a variable that hold some boxes, several at a time."""
        layout = _layout_of(self.file, name)
        self.file.fetch(span for box in boxes for span in layout.spans(box))


class _AsNetcdf(h5netcdf.File):
    #: Without this, one whose opening was stopped prints an error when it is collected.
    _writable = False

    def __init__(self, opened: h5py.File) -> None:
        super().__init__(opened, "r", decode_vlen_strings=True, phony_dims="sort")


@dataclass(frozen=True)
class _Layout:
    """Where the chunks of a variable lie. Without chunks, each row of it counts as one."""

    #: Its name to HDF5, which netCDF changes if a dimension has the same.
    name: str
    shape: tuple[int, ...]
    chunk: tuple[int, ...]
    #: For each chunk its offset and size in the file, or zeros if it was never written.
    places: np.ndarray

    def spans(self, box: Sequence[range]) -> Iterator[range]:
        pairs = zip(box, self.chunk, strict=True)
        chunks = tuple(slice(span.start // size, -(-span.stop // size)) for span, size in pairs)
        for offset, size in self.places[chunks].reshape(-1, 2).tolist():
            yield range(offset, offset + size)


@lru_cache(maxsize=32)
def _layout_of(file: CachedFile, name: str) -> _Layout:
    def layout(opened: h5py.File) -> _Layout:
        group, _, own = name.rpartition("/")
        renamed = f"{group}/_nc4_non_coord_{own}"
        stored = opened[renamed if renamed in opened else name]
        shape = stored.shape
        chunk = stored.chunks or (1, *(max(size, 1) for size in shape[1:]))
        places = np.zeros((*-(-np.array(shape) // chunk), 2), np.int64)

        def note(each: Any) -> None:
            place = tuple(at // size for at, size in zip(each.chunk_offset, chunk, strict=True))
            with suppress(IndexError):
                places[place] = each.byte_offset, each.size

        if stored.chunks:
            stored.id.chunk_iter(note)
        elif (offset := stored.id.get_offset()) is not None:
            rows = places.reshape(-1, 2)
            rows[:, 1] = prod(chunk) * stored.dtype.itemsize
            rows[:, 0] = offset + rows[:, 1] * np.arange(len(rows))
        return _Layout(stored.name, shape, chunk, places)

    return _with_hdf5(file, layout)


class _Values(BackendArray):
    def __init__(
        self, remote: RemoteNetcdf, name: str, shape: tuple[int, ...], dtype: np.dtype
    ) -> None:
        self._remote, self._name, self.shape, self.dtype = remote, name, shape, dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[int | slice, ...]) -> np.ndarray:
        file, name = self._remote.file, self._name
        parts = (each if isinstance(each, slice) else slice(each, each + 1) for each in key)
        box = [range(size)[part] for size, part in zip(self.shape, parts, strict=True)]
        self._remote.fetch(name, [box])
        layout = _layout_of(file, name)

        def read(opened: h5py.File) -> np.ndarray:
            if layout.shape == self.shape:
                return np.asarray(opened[layout.name][key])
            # It was not written to the end of an unlimited dimension, and netCDF fills the rest.
            with _AsNetcdf(opened) as root:
                return np.asarray(root[name][key])

        return _with_hdf5(file, read)

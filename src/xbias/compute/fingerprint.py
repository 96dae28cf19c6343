"""Telling whether the work that a killed ``write`` left behind was for the same result.

dask names each chunk after its function and arguments, but a file only by its path, and a function
only by its name. So the state of every file of data or code that the graph names is added here.
"""

import io
import os
import pickle
import sys
import uuid
from collections.abc import Sequence
from pathlib import Path
from types import FunctionType
from typing import Any

import numpy as np

from xbias.compute.gathering import gathering_in
from xbias.compute.packing import Packed
from xbias.digest import digest
from xbias.publish import stamp
from xbias.remote.urls import ZARR_MARKERS
from xbias.version import __version__


def fingerprint(arrays: Sequence[Any]) -> str:
    """Identify the values of dask arrays. If that cannot be done, give what nothing else has."""
    from dask.highlevelgraph import HighLevelGraph

    search = _FileSearch()
    try:
        for layer in HighLevelGraph.merge(*(each.dask for each in arrays)).layers.values():
            if gathering_in(layer) is None:
                search.dump(layer)
        paths = sorted(path for path in search.paths if path.exists())
    except Exception:  # A user's objects may fail to pickle in any way.
        return uuid.uuid4().hex
    if search.reads_urls or not all(map(_is_file_or_store, paths)):
        return uuid.uuid4().hex
    states = [(str(path), stamp(path)) for path in paths]
    return digest(__version__, [each.name for each in arrays], states)


def _is_file_or_store(path: Path) -> bool:
    return path.is_file() or any((path / marker).exists() for marker in ZARR_MARKERS)


class _Discarding(io.RawIOBase):
    def write(self, data: Any) -> int:
        return len(data)


class _FileSearch(pickle.Pickler):
    """Goes through objects as pickle does, and notes the files that they name."""

    def __init__(self) -> None:
        super().__init__(_Discarding())
        self.paths: set[Path] = set()
        self.reads_urls = False
        self._opened: dict[int, Any] = {}

    def persistent_id(self, found: Any) -> Any:
        """What gets an id is gone through only as far as its id holds it."""
        if isinstance(found, np.ndarray):
            return 0
        if isinstance(found, Packed | FunctionType | type):
            if id(found) in self._opened:
                return 0
            self._opened[id(found)] = found
            module = sys.modules.get(found.__module__)
            return getattr(module, "__file__", None), _held_by(found)
        if isinstance(found, Path) or (isinstance(found, str) and _looks_like_a_file(found)):
            self.paths.add(Path(found))
        # A file system other than the local one.
        elif getattr(type(found), "__module__", "").startswith(("fsspec.", "s3fs.", "gcsfs.")):
            self.reads_urls |= "Local" not in type(found).__name__
        return None


def _held_by(found: Any) -> list[Any]:
    if isinstance(found, Packed):
        return [found.value]
    is_local = isinstance(found, FunctionType) and "<locals>" in found.__qualname__
    return [each.cell_contents for each in found.__closure__ or ()] if is_local else []


def _looks_like_a_file(text: str) -> bool:
    return os.sep in text[1:] and len(text) < 1000 and "\n" not in text and "\0" not in text

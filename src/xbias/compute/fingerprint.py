"""Telling whether the work that a killed ``write`` left behind was for the same result.

dask names each chunk after its function and arguments, but a file only by its path. So the state of
every file that the graph names is added here. A graph with a URL or with the user's own code cannot
be vouched for, and starts afresh.
"""

import io
import pickle
import re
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

_URL, _ABSOLUTE = re.compile(r"\w+://"), re.compile(r"(/|\\\\|[A-Za-z]:\\).")
#: Packages that read only the files that a graph names. Remote file systems are not among them.
_KNOWN_CODE = sys.stdlib_module_names | {
    *("xbias", "dask", "xarray", "numpy", "scipy", "pandas", "cftime", "pint", "pyproj"),
    *("netCDF4", "h5py", "h5netcdf", "zarr", "numcodecs", "toolz", "cytoolz", "tlz"),
}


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
    if search.is_in_doubt or not all(map(_is_file_or_store, paths)):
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
        #: Whether it has met a URL, or code that may read anything.
        self.is_in_doubt = False
        self._opened: dict[int, Any] = {}

    def persistent_id(self, found: Any) -> Any:
        """What gets an id is gone through only as far as its id holds it."""
        if isinstance(found, np.ndarray) or id(found) in self._opened:
            return 0
        if isinstance(found, Packed | FunctionType | type):
            self._opened[id(found)] = found
            self.is_in_doubt |= found.__module__.partition(".")[0] not in _KNOWN_CODE
            return [found.value] if isinstance(found, Packed) else _enclosed_by(found)
        if isinstance(found, str) and _URL.match(found):
            self.is_in_doubt = True
        elif isinstance(found, Path) or (isinstance(found, str) and _ABSOLUTE.match(found)):
            self.paths.add(Path(found))
        return None


def _enclosed_by(code: Any) -> list[Any]:
    is_local = isinstance(code, FunctionType) and "<locals>" in code.__qualname__
    return [each.cell_contents for each in code.__closure__ or ()] if is_local else []

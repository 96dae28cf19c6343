"""The SHA-256 of a finished file or Zarr store, on the disk or at a URL."""

import hashlib
from pathlib import Path
from typing import Any

from xbias.remote.access import reaching
from xbias.remote.servers import side_by_side
from xbias.remote.urls import url_of

#: What this process has uploaded, which so need not be fetched again for its checksum.
_UPLOADED: dict[str, str] = {}


def checksum_at(path: Path) -> str:
    if url := url_of(path):
        if known := _UPLOADED.pop(url, None):
            return known
        with reaching(url, "read") as (system, name):
            return _checksum(system, name)
    return _of_local(path)


def note_upload(finished: Path, url: str) -> None:
    _UPLOADED[url] = _of_local(finished)


def _of_local(path: Path) -> str:
    from fsspec.implementations.local import LocalFileSystem

    return _checksum(LocalFileSystem(), path.resolve().as_posix())


def _checksum(system: Any, path: str) -> str:
    """That of a store is taken of the lines that sha256sum prints for its files, in their order."""

    def of_file(name: str) -> str:
        total = hashlib.sha256()
        with system.open(name, "rb") as file:
            while data := file.read(2**20):
                total.update(data)
        return total.hexdigest()

    if system.isfile(path):
        return of_file(path)
    names = sorted(system.find(path))
    sums = zip(side_by_side(of_file, names), names, strict=True)
    lines = (f"{each}  .{name[len(path) :]}\n" for each, name in sums)
    return hashlib.sha256("".join(lines).encode()).hexdigest()

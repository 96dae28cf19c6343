"""Putting a finished file or store at a URL. There is no rename, so the metadata goes last."""

import os
import re
import uuid
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from xbias.errors import XbiasError
from xbias.remote.access import reaching
from xbias.remote.checksums import note_upload
from xbias.remote.fetching import copy_path
from xbias.remote.servers import FileVersion
from xbias.remote.urls import ZARR_MARKERS

#: Marks the remains of an upload, which the next one may clear.
_UNFINISHED = ".xbias-unfinished"
_METADATA = {".zgroup", ".zarray", ".zattrs", ".zmetadata", "zarr.json"}


def check_url(url: str, *, overwrite: bool, inputs: Iterable[str | os.PathLike[str]] = ()) -> None:
    """Refuse an output that would lose data. Remote ``inputs`` are known by their copies."""
    if "?versionId=" in url:
        raise XbiasError(f"{url} has a versionId, which cannot be written to. Remove it.")
    parts = url.rstrip("/").split("/")
    around = {copy_path("/".join(parts[:end])) for end in range(3, len(parts) + 1)}
    with reaching(url, "written") as (system, path):
        if "file" in system.protocol:
            around |= {Path(path).resolve(), *Path(path).resolve().parents}
        if around & {Path(each).absolute() for each in inputs}:
            raise XbiasError(f"Writing {url} would change an input. Choose another output name.")
        held = _held(system, path)
    if held and "" not in held and held.keys().isdisjoint(ZARR_MARKERS):
        if _UNFINISHED not in held:
            raise XbiasError(f"{url} is a folder, not an earlier output. Choose another name.")
    elif held and not overwrite:
        raise XbiasError(
            f"{url} exists. Choose another name, or replace it with overwrite=True (--overwrite)."
        )


def state_of(url: str) -> list[tuple[str, int | None, str]]:
    """List the size and version of each file at a URL."""
    with reaching(url, "read") as (system, path):
        return sorted((name, *FileVersion.of(each)) for name, each in _held(system, path).items())


def upload(finished: Path, url: str) -> None:
    """Replace whatever is at ``url``. Until all is there, nothing can be opened."""
    with reaching(url, "written") as (system, path):
        if finished.is_dir():
            _upload_store(system, finished, path)
        else:
            _upload_file(system, finished, path)
    note_upload(finished, url)


def delete(url: str) -> None:
    with reaching(url, "deleted") as (system, path):
        _clear(system, path)
        _remove(system, path, list(_held(system, path)))


def _held(system: Any, path: str) -> dict[str, Any]:
    """Give the files under a path by their names there. A file at the path itself is ""."""
    system.invalidate_cache()
    found = system.find(path, detail=True).items()
    return {n[len(path) + 1 :]: each for n, each in found if f"{n}/".startswith(f"{path}/")}


def _stages(names: Iterable[str]) -> list[list[str]]:
    """Order a store's files: values, their metadata, the root's, and last those that open it."""
    stages: list[list[str]] = [[], [], [], []]
    for name in names:
        opens = name in (*ZARR_MARKERS, ".zmetadata")
        is_metadata = name.rpartition("/")[2] in _METADATA
        stages[3 if opens else 0 if not is_metadata else 1 if "/" in name else 2].append(name)
    return [each for each in stages if each]


def _remove(system: Any, path: str, names: Sequence[str]) -> None:
    for name in names:
        system.rm_file(f"{path}/{name}".rstrip("/"))


def _clear(system: Any, path: str) -> None:
    """Leave only the mark of an unfinished store."""
    held = _held(system, path)
    _remove(system, path, [""] * ("" in held))
    if _has_folders(system):
        system.makedirs(path, exist_ok=True)
    system.pipe_file(f"{path}/{_UNFINISHED}", b"")
    for names in reversed(_stages(held.keys() - {"", _UNFINISHED})):
        _remove(system, path, names)


def _has_folders(system: Any) -> bool:
    """On an object store, making a folder would make a bucket."""
    return not system.async_impl


def _upload_store(system: Any, finished: Path, path: str) -> None:
    files = {p.relative_to(finished).as_posix(): p for p in finished.rglob("*") if p.is_file()}
    _clear(system, path)
    for names in _stages(files):
        _put(system, {f"{path}/{name}": files[name] for name in names})
    _remove(system, path, [_UNFINISHED])


def _upload_file(system: Any, finished: Path, path: str) -> None:
    if _held(system, path).keys() - {""}:
        raise XbiasError(f"A store is in the way of the file {path}. Choose another name.")
    if not _has_folders(system):
        _put(system, {path: finished})  # An object appears whole, or not at all.
        return
    folder, _, name = path.rpartition("/")
    killed = re.compile(rf"\.{re.escape(name)}\.[0-9a-f]{{32}}\.partial")
    with suppress(OSError):  # The folder may be new, or not to be listed.
        held = (each.rpartition("/")[2] for each in system.ls(folder, detail=False))
        _remove(system, folder, list(filter(killed.fullmatch, held)))
    partial = f"{folder}/.{name}.{uuid.uuid4().hex}.partial"
    try:
        _put(system, {partial: finished})
        system.mv(partial, path)
    finally:
        with suppress(OSError):
            system.rm_file(partial)


def _put(system: Any, files: dict[str, Path]) -> None:
    from concurrent.futures import ThreadPoolExecutor

    for folder in {name.rpartition("/")[0] for name in files} if _has_folders(system) else ():
        system.makedirs(folder, exist_ok=True)
    with ThreadPoolExecutor(1 if _has_folders(system) else 16) as threads:
        list(threads.map(system.put_file, map(str, files.values()), files))

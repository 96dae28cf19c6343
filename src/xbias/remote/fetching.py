"""Local copies of remote inputs, which are fetched again only if the original has changed."""

import glob
import hashlib
import os
import re
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from functools import cache
from pathlib import Path
from typing import Any

from xbias.errors import XbiasError
from xbias.remote.urls import ZARR_MARKERS, cache_folder, reaching, url_of

#: What the stores call the version of a file.
_VERSIONS = ("ETag", "etag", "generation", "LastModified", "Last-Modified", "mtime", "created")
#: Copies whose store tells no version are trusted only by the process that fetched them.
_FETCHED: set[Path] = set()
#: A copy that has not been opened for so long is deleted.
_DAYS_KEPT = 30
_COPY_FOLDER = re.compile(r"[0-9a-f]{24}")


def copy_path(url: str) -> Path:
    """Name the copy of a URL. The name holds none of its credentials."""
    url = url.rstrip("/")
    name = re.sub(r"[^\w.+ -]|^\.*$", "_", re.split(r"\?.*=", url)[0].rpartition("/")[2])
    name = name if "/" in url.partition("://")[2] else "root"
    return cache_folder() / hashlib.sha256(url.encode()).hexdigest()[:24] / name


def matching(pattern: str) -> list[str]:
    """List the URLs that a pattern matches."""
    with reaching(pattern, "listed") as (system, path):
        start = pattern.removesuffix(path) if pattern.endswith(path) else None
        found = sorted(system.glob(path))
        return [system.unstrip_protocol(each) if start is None else start + each for each in found]


def fetched(pattern: str) -> list[Path]:
    """Give the copies of the files or Zarr stores that a URL or a pattern of URLs names."""
    is_pattern = glob.has_magic(pattern) and not re.search(r"\?.*=", pattern)
    urls = matching(pattern) if is_pattern else [pattern]
    if not urls:
        raise XbiasError(f"No file matches {pattern}. Check the address and the pattern.")
    return [_copy_of(url.rstrip("/")) for url in urls]


def local_copy(path: str | os.PathLike[str]) -> Path:
    """Give the copy of one URL, or a local path as it is."""
    file, url = Path(path).expanduser(), url_of(path)
    return _copy_of(url.rstrip("/")) if url and not os.path.exists(file) else file  # noqa: PTH110


def version_of(info: Mapping[str, Any]) -> str:
    return "".join(repr(info[key]) for key in _VERSIONS if info.get(key))


def _copy_of(url: str) -> Path:
    import locket

    copy = copy_path(url)
    with reaching(url, "read") as (system, path):
        if url.lower().startswith("http") and copy.suffix == ".zarr":
            raise XbiasError(
                f"{url} cannot be listed over HTTP. Give the store's own URL, as s3://."
            )
        info = system.info(path)
        files = _files_in(system, path, url, copy) if info["type"] == "directory" else {copy: info}
        copy.parent.mkdir(parents=True, exist_ok=True)
        with locket.lock_file(copy.parent / ".lock"):
            # The folder's time says when the copy was last opened.
            with suppress(OSError):
                os.utime(copy.parent)
            _delete_unused(cache_folder(), date.today())
            for each in [*copy.rglob("*"), *copy.parent.glob(".*.partial")]:
                if each.is_file() and each not in files:
                    each.unlink()
            _refresh(system, {local: each for local, each in files.items() if _is_old(local, each)})
    return copy


@cache
def _delete_unused(cached: Path, today: date) -> None:
    """Delete the copies that no one has opened lately. A process looks once a day."""
    import locket

    def is_unused(folder: Path) -> bool:
        return (today - date.fromtimestamp(folder.stat().st_mtime)).days > _DAYS_KEPT

    for lock in list(cached.glob("*/.lock")):
        folder = lock.parent
        with suppress(OSError, locket.LockError):
            if _COPY_FOLDER.fullmatch(folder.name) and is_unused(folder):
                with locket.lock_file(lock, timeout=0):
                    if is_unused(folder):
                        shutil.rmtree(folder)


def _files_in(system: Any, path: str, url: str, copy: Path) -> dict[Path, Any]:
    if not any(system.exists(f"{path}/{marker}") for marker in ZARR_MARKERS):
        raise XbiasError(
            f"{url} is a folder, or a Zarr store that was not finished. For the files in a folder, "
            "add '/*.nc'."
        )
    found = {n[len(path) + 1 :]: each for n, each in system.find(path, detail=True).items()}
    if any(".." in re.split(r"[/\\]", name) or Path(name).anchor for name in found):
        raise XbiasError(f"{url} holds a name that leads out of it. Write the store again.")
    return {copy / name: each for name, each in found.items() if name and name[-1] != "/"}


def _time_for(version: bytes) -> int:
    """A copy's time of change stands for its version, so jobs see when the original changes."""
    return int.from_bytes(hashlib.sha256(version).digest()[:4]) // 4


def _is_old(local: Path, info: Mapping[str, Any]) -> bool:
    if not local.is_file():
        return True
    if not (version := version_of(info)):
        return local not in _FETCHED
    state = local.stat()
    return state.st_mtime != _time_for(version.encode()) or info["size"] not in (
        None,
        state.st_size,
    )


def _refresh(system: Any, files: Mapping[Path, Any]) -> None:
    from concurrent.futures import ThreadPoolExecutor

    def fetch(local: Path) -> None:
        info, partial = files[local], local.with_name(f".{uuid.uuid4().hex}.partial")
        local.parent.mkdir(parents=True, exist_ok=True)
        try:
            system.get_file(info["name"], str(partial))
            if info["size"] not in (None, size := partial.stat().st_size):
                raise OSError(f"{size:,} of {info['size']:,} bytes came")
            with partial.open("r+b") as file:
                version = version_of(info).encode() or hashlib.file_digest(file, "sha256").digest()
                os.fsync(file.fileno())
            os.utime(partial, (_time_for(version),) * 2)
            partial.replace(local)
            _FETCHED.add(local)
        finally:
            partial.unlink(missing_ok=True)

    with ThreadPoolExecutor(8 if system.async_impl else 1) as threads:
        list(threads.map(fetch, files))

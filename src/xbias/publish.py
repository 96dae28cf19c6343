"""Putting a finished file or store in place, so that no half-written output looks finished."""

import errno
import os
import re
import shutil
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from xbias.errors import XbiasError

PathLike = str | os.PathLike[str]
_ZARR_MARKERS = (".zgroup", "zarr.json")
#: The disk commits the files of a store together if they are asked for together.
_FLUSHES_AT_ONCE = 16
#: A Path has lost the second slash of "s3://", and a job puts its own folder in front.
_URL = re.compile(r"(?:^|/)((?:[a-z][a-z0-9+]*::)*[a-z][a-z0-9+]+:/.*)", re.IGNORECASE)


def require_local(path: PathLike) -> None:
    """Refuse a URL, which would be taken for a local folder such as ``s3:``."""
    if url := _URL.search(Path(path).as_posix()):
        raise XbiasError(
            f"{url[1].replace(':/', '://', 1)} is a URL, and xbias reads and writes only local "
            "files. Use a local path, and copy the data with the store's own tools."
        )


def check_target(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse an output path that would lose data, and return it as a Path."""
    require_local(path)
    target = Path(path).expanduser()
    resolved = target.resolve()
    for source in inputs:
        held = Path(source).expanduser().resolve()
        linked = resolved.exists() and held.exists() and resolved.samefile(held)
        if linked or held.is_relative_to(resolved) or resolved.is_relative_to(held):
            raise XbiasError(
                f"Writing {target} would change the input {source}. Choose another output name."
            )
    if target.is_dir() and not any((target / marker).exists() for marker in _ZARR_MARKERS):
        raise XbiasError(f"{target} is a folder, not an earlier output. Choose another name.")
    if target.exists() and not overwrite:
        raise XbiasError(
            f"{target} exists. Choose another name, or replace it with overwrite=True "
            "(--overwrite)."
        )
    return target


@contextmanager
def publishing(
    path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()
) -> Iterator[Path]:
    """Yield a hidden name beside ``path``, and rename it to ``path`` if the block succeeds."""
    target = check_target(path, overwrite=overwrite, inputs=inputs)
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = _hidden_beside(target, "partial")
    try:
        yield partial
        flush(partial)
        move_into_place(partial, target, overwrite=overwrite)
    finally:
        remove(partial)


def flush(path: Path) -> None:
    """Wait until a file or store is on the disk. Its new name could else get there before it."""
    if not path.is_dir():
        _sync(path)
        return
    held = list(path.rglob("*"))
    with ThreadPoolExecutor(_FLUSHES_AT_ONCE) as threads:
        list(threads.map(_sync, held))
    _sync(path)


def _sync(path: Path) -> None:
    try:
        # Windows flushes only what is open for writing, and opens no folder.
        handle = os.open(path, os.O_RDWR if os.name == "nt" else os.O_RDONLY)
    except PermissionError:
        return
    try:
        os.fsync(handle)
    except OSError as error:
        # Some file systems have no such call.
        if error.errno not in (errno.EINVAL, errno.ENOTSUP, errno.ENOSYS):
            error.filename = str(path)
            raise
    finally:
        os.close(handle)


def move_into_place(finished: Path, target: Path, *, overwrite: bool) -> None:
    """Rename a finished and flushed file or store to ``target``, on the same file system."""
    # Checked again, because the name may have been taken while the output was computed.
    check_target(target, overwrite=overwrite)
    if target.exists() and (target.is_dir() or finished.is_dir()):
        replaced = target.rename(_hidden_beside(target, "replaced"))
        try:
            finished.rename(target)
        except BaseException:
            if not target.exists():
                replaced.rename(target)
            raise
        remove(replaced)
    else:
        finished.replace(target)
    _sync(target.parent)


def remove(path: Path) -> None:
    """Delete a file or folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _hidden_beside(target: Path, state: str) -> Path:
    return target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.{state}")

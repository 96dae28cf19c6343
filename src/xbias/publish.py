"""Putting a finished file or store in place, so that no half-written output looks finished."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from xbias.errors import XbiasError
from xbias.remote.uploading import check_url, upload
from xbias.remote.urls import ZARR_MARKERS, folder_beside, url_of

PathLike = str | os.PathLike[str]
#: The disk commits the files of a store together if they are asked for together.
_FLUSHES_AT_ONCE = 16


def check_target(path: PathLike, *, overwrite: bool, inputs: Iterable[PathLike] = ()) -> Path:
    """Refuse an output path that would lose data, and return it as a Path."""
    if url := url_of(path):
        check_url(url, overwrite=overwrite, inputs=inputs)
        return Path(path)
    target = Path(path).expanduser()
    resolved = target.resolve()
    for source in inputs:
        held = Path(source).expanduser().resolve()
        linked = resolved.exists() and held.exists() and resolved.samefile(held)
        if linked or held.is_relative_to(resolved) or resolved.is_relative_to(held):
            raise XbiasError(
                f"Writing {target} would change the input {source}. Choose another output name."
            )
    if target.is_dir() and not any((target / marker).exists() for marker in ZARR_MARKERS):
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
    (folder := folder_beside(path)).mkdir(parents=True, exist_ok=True)
    partial = _hidden_beside(folder / target.name, "partial")
    try:
        yield partial
        flush(partial)
        move_into_place(partial, path, overwrite=overwrite)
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


def move_into_place(finished: Path, path: PathLike, *, overwrite: bool) -> None:
    """Rename a finished and flushed file or store to ``path``, or upload it to a URL."""
    # Checked again, because the name may have been taken while the output was computed.
    target = check_target(path, overwrite=overwrite)
    if url := url_of(path):
        upload(finished, url)
        return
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

"""Putting a finished file or store in place, so that no half-written output looks finished."""

import errno
import glob
import os
import re
import shutil
import socket
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import locket

from xbias.digest import digest
from xbias.errors import XbiasError
from xbias.remote.fetching import remote_at
from xbias.remote.uploading import check_url, upload
from xbias.remote.urls import ZARR_MARKERS, folder_beside, url_of

PathLike = str | os.PathLike[str]
#: The disk commits the files of a store together if they are asked for together.
_FLUSHES_AT_ONCE = 16
#: The names of work folders, and of what earlier versions wrote in their place.
_UNFINISHED = re.compile(
    r"\..+\.[0-9a-f]{8}\.(partial|replaced)|\.[0-9a-f]{12}-[0-9a-f]{32}\.(partial|nc|zarr)"
    r"|\.xbias-indices-\w{8}|\..+\.[0-9a-f]{32}\.resume"
)
_LOCK = "lock"
#: Work that has not changed for so long is abandoned, unless it is locked.
_IDLE_SECONDS = 7 * 86_400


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
    """Yield a name in a work folder, and rename it to ``path`` if the block succeeds."""
    target = check_target(path, overwrite=overwrite, inputs=inputs)
    with work_folder(folder_beside(path), target.name) as work:
        yield (partial := work / "output.partial")
        flush(partial)
        move_into_place(partial, path, overwrite=overwrite)


@contextmanager
def work_folder(parent: Path, name: str) -> Iterator[Path]:
    """Yield a hidden folder in ``parent``, which is deleted afterwards.

    It is locked meanwhile. The system lifts the lock if this process dies, and the next work in
    ``parent`` then deletes the folder.
    """
    parent.mkdir(parents=True, exist_ok=True)
    clear_abandoned(parent)
    folder = parent.absolute() / f".{name}.{uuid.uuid4().hex[:8]}.partial"
    with ExitStack() as exits:
        exits.callback(remove, folder)
        folder.mkdir()
        with suppress(OSError):  # Some file systems have no locks.
            exits.enter_context(locket.lock_file(folder / _LOCK))
            _locked_here(folder).touch()
        yield folder


@contextmanager
def resumable_folder(parent: Path, name: str, mark: str) -> Iterator[Path]:
    """Yield a hidden folder for work that is identified by ``mark``, with what that left before.

    It outlasts a kill or Ctrl-C, but not an error. The next work on ``name`` then goes on from it
    or deletes it, and other work in ``parent`` deletes it after a week.
    """
    parent.mkdir(parents=True, exist_ok=True)
    folder = parent.absolute() / f".{name}.{mark}.resume"
    clear_abandoned(parent)
    for other in parent.absolute().glob(f".{glob.escape(name)}.{'?' * len(mark)}.resume"):
        if other != folder and _is_unlocked(other):
            remove(other)
    folder.mkdir(exist_ok=True)
    with ExitStack() as exits:
        try:
            with suppress(OSError):  # Some file systems have no locks.
                exits.enter_context(locket.lock_file(folder / _LOCK, timeout=0))
        except locket.LockError:
            raise XbiasError(f"Another run is writing {name}. Wait for it, or stop it.") from None
        try:
            yield folder
        except Exception:
            remove(folder)
            raise
        remove(folder)


def clear_abandoned(parent: Path) -> None:
    """Delete the unfinished work that dead processes have left in a folder."""
    for each in parent.glob(".*"):
        # It may be another user's, or have been finished meanwhile.
        with suppress(OSError):
            if _is_work(each) and _is_abandoned(each):
                remove(each)


def _is_work(path: Path) -> bool:
    if re.fullmatch(r"\.xbias-\w{8}", path.name):
        # Earlier versions sorted inputs there. A user's folder could have such a name too.
        return {each.name[:3] for each in path.iterdir()} == {"tmp"}
    return bool(_UNFINISHED.fullmatch(path.name)) and not path.is_symlink()


def _is_abandoned(work: Path) -> bool:
    # A shared disk may not show another machine's lock, and earlier versions took none.
    if not _locked_here(work).exists():
        changed = max(each.lstat().st_mtime for each in (work, *work.rglob("*")))
        if time.time() - changed < _IDLE_SECONDS:
            return False
    return _is_unlocked(work)


def _is_unlocked(work: Path) -> bool:
    try:
        with locket.lock_file(work / _LOCK, timeout=0):
            return True
    except locket.LockError:
        return False
    except OSError:  # There is no lock to try, so only its age can tell.
        return not _locked_here(work).exists()


def _locked_here(work: Path) -> Path:
    """Name the file which says that a process of this machine has taken the folder's lock."""
    return work / f"host-{zlib.crc32(os.fsencode(socket.gethostname())):08x}"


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
    """Rename a finished and flushed file or store from its work folder, or upload it to a URL."""
    # Checked again, because the name may have been taken while the output was computed.
    target = check_target(path, overwrite=overwrite)
    if url := url_of(path):
        upload(finished, url)
        return
    if target.exists() and (target.is_dir() or finished.is_dir()):
        replaced = target.rename(finished.with_suffix(".replaced"))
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


def stamp(path: Path) -> str:
    """Identify the state of a file or Zarr store by sizes and times of change, not by its name."""
    if remote := remote_at(path):
        return digest(*((name, size, time * 10**9) for name, size, time in remote.states()))
    files = sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
    states = ((file.relative_to(path), file.stat()) for file in files)
    return digest(*((str(name), found.st_size, found.st_mtime_ns) for name, found in states))


def remove(path: Path) -> None:
    """Delete a file or folder, if it is there."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)

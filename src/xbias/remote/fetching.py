"""The path in the cache by which a URL is known: a whole copy, or a stand-in for what is lazy."""

import hashlib
import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from xbias.errors import XbiasError, redacted
from xbias.remote.access import ANONYMOUS, AccessDenied, Options, options_for, protocol_of
from xbias.remote.cache import PIECE, CachedFile, Origin, locked, time_for, unfinished_in
from xbias.remote.servers import Result, Server, side_by_side
from xbias.remote.urls import cache_folder, is_pattern, split_query, url_of
from xbias.remote.web import WebServer

if TYPE_CHECKING:
    from xbias.remote.netcdf import RemoteNetcdf
    from xbias.remote.zarr_store import RemoteZarr

#: What a stand-in starts with. It holds no data, so no program can read gaps in it as values.
STAND_IN = b"xbias reads this from "
#: The first request for a file brings so many bytes, which tell its format.
_FIRST_BYTES = 2**14
#: A copy that has not been opened for so long is deleted.
_DAYS_KEPT = 30
_COPY_FOLDER = re.compile(r"[0-9a-f]{24}")
_ARCHIVE = re.compile(r"((?:zip|tar)(?:://.*?)?)::(.*://.*)", re.IGNORECASE)
_CREDENTIALS = {"anon", "key", "profile", "token"}
#: What each stand-in stood for when this process last looked. Its address may hold a password, so
#: it is never stored.
_LAZY: dict[Path, "RemoteZarr | RemoteNetcdf"] = {}
_URLS: dict[Path, str] = {}
#: The answers that ``looking_once`` keeps, if it is in force.
_REMEMBERED: list[dict[Any, Any]] = []


def copy_path(url: str) -> Path:
    """Name the copy of a URL. The name holds none of its credentials."""
    url = url.rstrip("/")
    name = re.sub(r"[^\w.+ -]|^\.*$", "_", split_query(url)[0].rpartition("/")[2])
    name = name if "/" in url.partition("://")[2] else "root"
    return cache_folder() / hashlib.sha256(url.encode()).hexdigest()[:24] / name


def remote_at(path: Path) -> "RemoteZarr | RemoteNetcdf | None":
    """Give the store or file that ``path`` is the stand-in of, if it is one."""
    return _LAZY.get(path.resolve()) if _LAZY else None


def address_of(path: Path) -> str:
    """Give the URL that a path in the cache stands for, without its secrets, or else the path."""
    return _URLS.get(path, str(path))


@contextmanager
def looking_once() -> Iterator[None]:
    """Ask the server about each input only once, however often a run needs its files."""
    _REMEMBERED.append({})
    try:
        yield
    finally:
        _REMEMBERED.pop()


def matching(pattern: str, storage_options: Options | None = None) -> list[str]:
    """List the URLs that a pattern matches."""
    return _once(_matches, pattern, storage_options)


def fetched(pattern: str, storage_options: Options | None = None) -> list[Path]:
    """Give the paths of the files or Zarr stores that a URL or a pattern of URLs names."""
    urls = matching(pattern, storage_options) if is_pattern(pattern) else [pattern]
    if not urls:
        raise XbiasError(f"No file matches {pattern}. Check the address and the pattern.")
    return side_by_side(lambda url: _once(_path_for, url, storage_options), urls)


def local_copy(path: str | os.PathLike[str], storage_options: Options | None = None) -> Path:
    """Give the path of one URL, or a local path as it is. ``open_lazily`` reads a stand-in."""
    file, url = Path(path).expanduser(), url_of(path)
    return _asking(_path_for, url, storage_options) if url and not os.path.exists(file) else file  # noqa: PTH110


def _once(work: Callable[[Server], Result], url: str, storage_options: Options | None) -> Result:
    known = _REMEMBERED[-1] if _REMEMBERED else {}
    if (work, url) not in known:
        known[work, url] = _asking(work, url, storage_options)
    return known[work, url]


def _asking(work: Callable[[Server], Result], url: str, storage_options: Options | None) -> Result:
    """Do ``work`` with a URL's server. A bucket that refuses us may be open to the public."""
    if archive := _ARCHIVE.fullmatch(url):
        whole = _once(_path_for, archive[2], storage_options)
        return work(Server(url, {}, f"{archive[1]}::file://{whole.as_posix()}"))
    options = options_for(url, storage_options)
    try:
        return work((WebServer if re.match(r"https?:", url, re.I) else Server)(url, options))
    except AccessDenied:
        if protocol_of(url) in ANONYMOUS and _CREDENTIALS.isdisjoint(options):
            with suppress(AccessDenied):
                return work(Server(url, options | ANONYMOUS[protocol_of(url)]))
        raise


def _matches(server: Server) -> list[str]:
    return server.patiently(server.matches, "listed")


def _path_for(server: Server) -> Path:
    copy = copy_path(server.url)
    _URLS[copy] = redacted(server.url)
    with locked(copy.parent):
        # The folder's time says when the copy was last opened.
        with suppress(OSError):
            os.utime(copy.parent)
        _delete_unused(cache_folder(), date.today())
        for left in copy.parent.glob(".*.partial"):
            left.unlink(missing_ok=True)
        if lazy := None if _is_current(copy, server) else _refresh(copy, server):
            _LAZY[copy.resolve()] = lazy
        else:
            _LAZY.pop(copy.resolve(), None)
    return copy


def _is_current(copy: Path, server: Server) -> bool:
    """Tell whether there is a whole copy, of the version that the server has now."""
    if not copy.is_file():
        return False
    with copy.open("rb") as file:
        if file.read(len(STAND_IN)) == STAND_IN:
            return False
    now, state = server.patiently(partial(server.version, "")), copy.stat()
    if now is None or not now.version:
        return False
    return state.st_mtime == time_for(now.version.encode()) and now.size in (None, state.st_size)


def _refresh(copy: Path, server: Server) -> "RemoteZarr | RemoteNetcdf | None":
    """Put a stand-in at ``copy`` and give what it stands for, or else put a whole copy there."""
    found: Any = _found_at(server, copy.parent / ".parts")
    if isinstance(found, CachedFile):
        file, found = found, None
        if file.version and not file.sole_piece() and file.read(range(4)) == b"\x89HDF":
            from xbias.remote.netcdf import RemoteNetcdf

            found = RemoteNetcdf.of(file)
    with unfinished_in(copy.parent) as path:
        if found:
            path.write_bytes(STAND_IN + redacted(server.url).encode(errors="replace") + b"\n")
        else:
            _assemble(file, path)
        if copy.is_dir():
            shutil.rmtree(copy)
        path.replace(copy)
    return found


def _found_at(server: Server, parts: Path) -> "CachedFile | RemoteZarr":
    """Find the file or the Zarr store at a URL. A web server gives a page for a store's folder."""

    def store() -> "RemoteZarr | None":
        from xbias.remote.zarr_store import RemoteZarr

        if "versionId=" in query:
            raise XbiasError(
                f"{server.url} with that versionId is no file. Check the id; a Zarr store has none."
            )
        return RemoteZarr.at(server, parts)

    def file() -> CachedFile | None:
        found = Origin(server, "", parts).current(range(_FIRST_BYTES))
        is_page = found and found.read(range(64)).lstrip().startswith(b"<")
        return (store() or found) if is_page else found  # type: ignore[return-value]

    address, query = split_query(server.url)
    suffix = Path(address.partition("::")[0].partition("://")[2].partition("/")[2]).suffix.lower()
    denials = []
    for look in (store, file) if suffix == ".zarr" or address.endswith("/") else (file, store):
        try:
            if found := look():
                return found
        except AccessDenied as error:
            denials.append(error)
    if denials:
        raise denials[0]
    if not isinstance(server, WebServer) and server.patiently(partial(server.names_in, "")):
        raise XbiasError(
            f"{server.url} is a folder, or a Zarr store that was not finished. For the files in a "
            "folder, add '/*.nc'."
        )
    raise XbiasError(
        f"{server.url} cannot be read (there is no such file or Zarr store). Check the address."
    )


def _assemble(file: CachedFile, path: Path) -> None:
    """Make a whole copy. Its time of change stands for its version, or else for its content."""
    whole = range(file.size)
    file.fetch([whole])
    if piece := file.sole_piece():
        piece.replace(path)
    else:
        with path.open("wb") as target:
            target.writelines(file.read(whole[at : at + PIECE]) for at in whole[::PIECE])
    with path.open("r+b") as written:
        version = file.version.encode() or hashlib.file_digest(written, "sha256").digest()
        os.fsync(written.fileno())
    os.utime(path, (time_for(version),) * 2)
    file.discard()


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

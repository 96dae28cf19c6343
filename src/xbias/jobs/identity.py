"""What tells one state of a job's files and results from another."""

import os
from collections.abc import Iterable
from pathlib import Path

from xbias.remote.fetching import remote_at
from xbias.space.digest import digest

#: Raise this with any change to xbias that alters a value or an attribute of an output, other than
#: the version that it states. Jobs then make their outputs again; a new version alone does not.
RESULTS_REVISION = 4


def stamp(path: Path) -> str:
    """Identify the state of a file or Zarr store by sizes and times of change, not by its name."""
    if remote := remote_at(path):
        return digest(*((name, size, time * 10**9) for name, size, time in remote.states()))
    files = sorted(each for each in path.rglob("*") if each.is_file()) if path.is_dir() else [path]
    states = ((file.relative_to(path), file.stat()) for file in files)
    return digest(*((str(name), found.st_size, found.st_mtime_ns) for name, found in states))


def stamps(paths: Iterable[Path], home: Path | None) -> list[tuple[str, str]]:
    """Identify files by their states and their places, which a move of ``home`` leaves alone."""
    return [(_place(path, home), stamp(path)) for path in paths]


def _place(path: Path, home: Path | None) -> str:
    real = path.resolve()
    # This holds for "../data" too, which moves with the job. Where a link leads may not.
    is_relative = home and path.is_relative_to(home) and real == Path(os.path.normpath(path))
    if home and (is_relative or real.is_relative_to(home)):
        return seen_from(home, real)
    return str(real)


def seen_from(folder: Path, path: Path) -> str:
    """Give the way from a folder to ``path``, or the whole of it if it is on another drive."""
    try:
        return Path(os.path.relpath(path, folder)).as_posix()
    except ValueError:
        return path.as_posix()

"""What tells one state of a job's files and results from another."""

import os
from collections.abc import Iterable
from pathlib import Path

from xbias.publish import stamp

#: Raise this with any change to xbias that alters a value or an attribute of an output, other than
#: the version that it states. Jobs then make their outputs again; a new version alone does not.
RESULTS_REVISION = 4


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

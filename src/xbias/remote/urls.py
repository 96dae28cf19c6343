"""Telling URLs from paths, and from patterns."""

import glob
import os
import re
from pathlib import Path

from xbias.errors import QUERY, redacted

#: A Path has lost the second slash of "s3://", and a job puts its own folder in front.
_URL = re.compile(r"(?:^|/)((?:[a-z][a-z0-9+]*::)*[a-z][a-z0-9+]+:/.*)", re.IGNORECASE)
_ONE_SLASH = re.compile(r"(^|::)([a-z0-9+]+):/(?!/)", re.IGNORECASE)
ZARR_MARKERS = (".zgroup", "zarr.json")


def url_of(path: str | os.PathLike[str]) -> str | None:
    """Give the URL that ``path`` stands for, or None for a local path."""
    found = _URL.search(os.fspath(path).replace(os.sep, "/"))
    if found is None:
        return None
    return _ONE_SLASH.sub(lambda m: f"{m[1]}{m[2]}://{'/' * (m[2] == 'file')}", found[1])


def shown(path: str | os.PathLike[str]) -> str:
    """Write a path or a URL for a message or a summary."""
    return redacted(url_of(path) or os.fspath(path))


def split_query(url: str) -> tuple[str, str]:
    """Part a URL from its query, which keeps its "?"."""
    query = re.search(QUERY, url)
    return (url[: query.start()], url[query.start() :]) if query else (url, "")


def is_pattern(url: str) -> bool:
    return glob.has_magic(url) and not split_query(url)[1]


def cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "xbias"
    return Path(os.environ.get("XBIAS_CACHE") or usual).expanduser().absolute()


def folder_beside(path: str | os.PathLike[str]) -> Path:
    """Give a local folder for the work on an output."""
    return cache_folder() / "outgoing" if url_of(path) else Path(path).expanduser().parent

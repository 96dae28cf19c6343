"""Telling URLs from paths, and reaching their file systems."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from xbias.errors import SECRETS, XbiasError, redacted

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


def cache_folder() -> Path:
    usual = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "xbias"
    return Path(os.environ.get("XBIAS_CACHE") or usual).expanduser().absolute()


def folder_beside(path: str | os.PathLike[str]) -> Path:
    """Give a local folder for the work on an output."""
    return cache_folder() / "outgoing" if url_of(path) else Path(path).expanduser().parent


@contextmanager
def reaching(url: str, verb: str) -> Iterator[tuple[Any, str]]:
    """Give the file system of a URL and the path in it. Whatever fails inside is an XbiasError."""
    import fsspec

    if re.search(r"\bs3a?://([^/]*@|[^/]*:.*@)", url):
        raise XbiasError(
            "S3 takes no credentials in a URL. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    try:
        system, path = fsspec.core.url_to_fs(url)
        system.invalidate_cache()
        yield system, path
    except XbiasError:
        raise
    except ImportError as error:
        remedy = "pip install 'xbias[s3]'" if re.search(r"\bs3a?:", url) else error
        raise XbiasError(f"{url} needs another package: {remedy}.") from None
    except Exception as error:
        # Each store has errors of its own, and they may quote any part of the URL.
        cause = f"{type(error).__name__}: {error}"
        for secret in (each[0].strip("?@") for each in SECRETS.finditer(url)):
            for word in re.findall(r"(?:^|[:=])([^:=&]{4,})(?=$|&)", secret):
                for form in (word, quote(word), unquote(word)):
                    cause = cause.replace(form, "***")
        raise XbiasError(
            f"{url} cannot be {verb} ({cause}). Check the address and the credentials."
        ) from None

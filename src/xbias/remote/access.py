"""Reaching a URL's file system with the user's options, which no message may give away."""

import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote, unquote

from xbias.errors import SECRETS, XbiasError

Options = Mapping[str, Any]

#: It holds the storage options for all that a process reads and writes, as JSON.
VARIABLE = "XBIAS_STORAGE_OPTIONS"
_EXTRAS = {"s3": "s3", "s3a": "s3", "http": "s3", "https": "s3", "gs": "gs", "gcs": "gs"}
#: The protocols of buckets, each with the options that read one as the public does.
ANONYMOUS: dict[str, dict[str, Any]] = {
    "s3": {"anon": True},
    "s3a": {"anon": True},
    "gs": {"token": "anon"},
    "gcs": {"token": "anon"},
}
#: A catalogue on a web server often lists stores in a bucket, and HTTP would refuse their options.
_OF_BUCKETS = ("anon", "endpoint_url", "key", "secret", "token", "profile", "requester_pays")


class AccessDenied(XbiasError):
    """The server wants credentials, or other ones."""


def protocol_of(url: str) -> str:
    """Name the protocol by which the bytes travel: the last one of a chain."""
    return re.findall(r"(?:^|::)(\w[\w+]*)://", url)[-1].lower()


@contextmanager
def using_options(storage_options: Options | None) -> Iterator[None]:
    """Set the options of this process for a while. The workers that it starts inherit them."""
    before = os.environ.get(VARIABLE)
    if storage_options:
        os.environ[VARIABLE] = json.dumps(storage_options, default=str)
    try:
        yield
    finally:
        os.environ.pop(VARIABLE, None)
        os.environ.update({} if before is None else {VARIABLE: before})


def options_for(url: str, storage_options: Options | None = None) -> dict[str, Any]:
    """Give the options for all URLs, and on top of them those under a start of this one."""
    given: Any = storage_options
    if given is None:
        try:
            given = json.loads(os.environ.get(VARIABLE) or "{}")
        except ValueError as error:
            raise XbiasError(
                f'{VARIABLE} is not JSON ({error}). Write it as {{"anon": true}}.'
            ) from None
    starts = [key for key in given if "://" in str(key)] if isinstance(given, Mapping) else None
    if starts is None or not all(isinstance(given[start], Mapping) for start in starts):
        raise XbiasError(
            "storage_options must map the names of options to their values, or the starts of URLs "
            "to such mappings."
        )
    unfit = _OF_BUCKETS if protocol_of(url).startswith("http") else ()
    options = {key: value for key, value in given.items() if key not in (*starts, *unfit)}
    address = (
        url[url.rfind(f"::{protocol_of(url)}://") :].removeprefix("::") if "::" in url else url
    )
    for start in sorted(starts, key=len):
        # Whole names only: the password of "https://a.org" is not for "https://a.org.uk".
        if f"{address}/".startswith(start if start.endswith("/") else f"{start}/"):
            options |= given[start]
    return options


def file_system(url: str, options: Options) -> tuple[Any, str]:
    """Give the file system of a URL, and the path in it."""
    import fsspec

    if re.search(r"\bs3a?://([^/]*@|[^/]*:.*@)", url):
        raise XbiasError(
            "S3 takes no credentials in a URL. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY."
        )
    protocol = protocol_of(url)
    # A listing that is remembered would hide a change.
    own = {**options, "use_listings_cache": False} if protocol in ANONYMOUS else options
    if re.match(r"[\w+]+(://[^?]*)?::\w", url):
        return fsspec.core.url_to_fs(url, skip_instance_cache=True, **{protocol: own})
    return fsspec.core.url_to_fs(url, **own)


@contextmanager
def reaching(url: str, verb: str) -> Iterator[tuple[Any, str]]:
    """Give the file system of a URL and the path in it. Whatever fails inside is an XbiasError."""
    options = options_for(url)
    with explaining(url, verb, options):
        system, path = file_system(url, options)
        system.invalidate_cache()
        yield system, path


@contextmanager
def explaining(url: str, verb: str, options: Options) -> Iterator[None]:
    """Turn the many errors of file systems into one, without the secrets that they may quote."""
    try:
        yield
    except XbiasError:
        raise
    except ImportError as error:
        extra = _EXTRAS.get(protocol_of(url))
        remedy = f"pip install 'xbias[{extra}]'" if extra else error
        raise XbiasError(f"{url} needs another package: {remedy}.") from None
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
        for secret in sorted({*_secrets_in(url), *_texts_in(options)}, key=len, reverse=True):
            for form in (secret, quote(secret), unquote(secret), repr(secret)[1:-1]):
                cause = cause.replace(form, "***")
        # botocore and gcsfs have errors of their own for this.
        is_denied = isinstance(error, PermissionError) or re.search("Credentials|Forbidden", cause)
        raise (AccessDenied if is_denied else XbiasError)(
            f"{url} cannot be {verb} ({cause}). Check the address and the credentials."
        ) from None


def _secrets_in(url: str) -> Iterator[str]:
    for secret in SECRETS.finditer(url):
        yield from re.findall(r"(?:^|[:=])([^:=&]{4,})(?=$|&)", secret[0].strip("?@"))


def _texts_in(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield from (word for word in (value, *value.split()) if len(word) >= 4)
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts_in(each)

"""Single requests for a file's state or bytes, and trying them again."""

import random
import re
import threading
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from time import sleep
from typing import Any, BinaryIO, NamedTuple, TypeVar

from xbias.errors import XbiasError
from xbias.remote.access import Options, explaining, file_system, protocol_of

Item = TypeVar("Item")
Result = TypeVar("Result")

#: The requests that one process has under way, at most.
AT_ONCE = 16
#: The seconds before each further try.
WAITS = (0.5, 1, 2, 4, 8, 16)
_LONGEST_WAIT = 120
#: What the stores call the version of a file.
_VERSIONS = ("ETag", "etag", "generation", "LastModified", "Last-Modified", "mtime", "created")
_REQUESTS = threading.BoundedSemaphore(AT_ONCE)
#: A file system that is not asynchronous, such as FTP, has one connection.
_ONE_CONNECTION = threading.RLock()


class FileVersion(NamedTuple):
    """What a server says of a file. It may tell neither."""

    size: int | None
    version: str

    @classmethod
    def of(cls, info: Mapping[str, Any]) -> "FileVersion":
        return cls(info["size"], "".join(repr(info[key]) for key in _VERSIONS if info.get(key)))


@dataclass
class Download:
    """One answer to a request for bytes, as far as it has come."""

    file: BinaryIO
    #: What the file was when it was opened, if it has been.
    expected: FileVersion | None
    #: None as long as no file is found.
    of: FileVersion | None = None
    #: Where in the file its bytes begin and should end, if they are a range of it.
    span: range | None = None
    #: Whether nothing would show that the connection broke before the end.
    may_be_cut: bool = False


class ServerBusy(ConnectionError):
    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


def changed(url: str) -> XbiasError:
    return XbiasError(
        f"{url} has changed on the server since it was opened. Open it again, or run the job again."
    )


def side_by_side(work: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
    items = list(items)
    if len(items) < 2:
        return [*map(work, items)]
    with ThreadPoolExecutor(AT_ONCE) as threads:
        return list(threads.map(work, items))


class Server:
    """The file at a URL, or the files below it, through fsspec. The file itself has the key ""."""

    def __init__(self, url: str, options: Options, address: str | None = None) -> None:
        """``address`` is read in place of the URL: a member of an archive's local copy."""
        self.url, self.options, self._address = url, options, address or url

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.url, self.options, self._address)

    @property
    def is_in_this_process(self) -> bool:
        return protocol_of(self._address) == "memory"

    def patiently(self, request: Callable[[], Result], verb: str = "read") -> Result:
        """Make a request, and again after longer and longer waits if its failure may pass."""
        with explaining(self.url, verb, self.options):
            for wait in WAITS:
                try:
                    return self._in_turn(request)
                except (ConnectionError, TimeoutError) as error:
                    asked = min(getattr(error, "seconds", 0), _LONGEST_WAIT)
                    # At random, so that the requests that failed together do not return together.
                    sleep(max(asked, wait * random.SystemRandom().uniform(0.75, 1.25)))
            return self._in_turn(request)

    def _in_turn(self, request: Callable[[], Result]) -> Result:
        system = self._located[0]
        alone: AbstractContextManager[Any] = nullcontext() if system.async_impl else _ONE_CONNECTION
        with alone, _REQUESTS:
            return request()

    @cached_property
    def _located(self) -> tuple[Any, str]:
        return file_system(self._address, self.options)

    def _path(self, key: str) -> str:
        return "/".join(filter(None, (self._located[1].rstrip("/"), key)))

    def version(self, key: str) -> FileVersion | None:
        """Ask for a file's size and version. None says that there is surely no such file."""
        system = self._located[0]
        system.invalidate_cache()
        try:
            info = system.info(self._path(key))
        except (FileNotFoundError, NotADirectoryError):
            return None
        if info["type"] == "directory":
            return None
        found = FileVersion.of(info)
        if not (asked := re.search(r"\?versionId=([^&]*)", self.url)):
            return found
        if info.get("VersionId") != asked[1]:
            raise XbiasError(f"The server of {self.url} does not give that versionId. Remove it.")
        return found._replace(version=found.version + asked[1])

    def read(self, key: str, span: range, into: Download) -> None:
        if (found := into.expected or self.version(key)) is None:
            return
        # Without a size or a version, parts could not be known to fit together.
        is_range = bool(found.size and found.version)
        span = range(found.size or 0)[span.start : span.stop] if is_range else span
        ends = {"start": span.start, "end": span.stop} if is_range else {}
        data = self._located[0].cat_file(self._path(key), **ends) if span else b""
        # The bytes do not say which version they are of.
        if self.version(key) != found:
            raise changed(self.url)
        into.of, into.span = found, span if is_range else None
        into.file.write(data)

    def names_in(self, key: str) -> list[str]:
        """List what is directly in a folder, if there is one."""
        system, folder = self._located[0], self._path(key)
        system.invalidate_cache()
        try:
            found = [each.rstrip("/") for each in system.ls(folder, detail=False)]
        except (FileNotFoundError, NotADirectoryError):
            return []
        return sorted(each.rpartition("/")[2] for each in found if each != folder)

    def all_files(self) -> dict[str, FileVersion] | None:
        """List every file below the URL by its key. None if the server cannot."""
        system, folder = self._located[0], self._path("")
        found = system.find(folder, detail=True).items()
        keyed = ((name.removeprefix(folder).lstrip("/"), info) for name, info in found)
        return {key: FileVersion.of(info) for key, info in keyed if key and key[-1] != "/"}

    def matches(self) -> list[str]:
        """List the URLs that this one matches as a pattern."""
        system, path = self._located
        system.invalidate_cache()
        before, is_there, after = self.url.partition(path)
        found = sorted(system.glob(path))
        return [
            before + each + after if is_there else system.unstrip_protocol(each) for each in found
        ]

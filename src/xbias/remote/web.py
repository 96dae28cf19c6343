"""Requests over HTTP, on fsspec's session.

fsspec's own calls take any failure for a missing file or an empty folder, and a whole file for
the range that was asked for. Each would give wrong values here.
"""

import re
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager
from fnmatch import fnmatchcase
from html import unescape
from typing import Any
from urllib.parse import quote, unquote, urljoin

from xbias.remote.servers import Download, FileVersion, Result, Server, ServerBusy
from xbias.remote.urls import split_query

#: A request fails only if nothing comes for so many seconds. Some servers first cut a subset.
SILENCE = 300
_TO_CONNECT = 30
_PASSING = (408, 425, 429, 500, 502, 503, 504)
_PARTIAL, _NOT_FOUND, _PAST_THE_END = 206, 404, 416
#: A URL that is signed for GET gets 403 for HEAD.
_NO_HEAD = (400, 403, 405, 501)
_LINK = re.compile(r"""href=["']([^"']+)|(https?://[^\s"'<>]+)""", re.IGNORECASE)


class WebServer(Server):
    def version(self, key: str) -> FileVersion | None:
        async def ask() -> FileVersion | None:
            async with self._answer("HEAD", key, allowed=_NO_HEAD) as answer:
                if answer.status not in _NO_HEAD:
                    return _version_in(answer)
            async with self._answer("GET", key, range(1)) as answer:
                return _version_in(answer)

        return self._run(ask)

    def read(self, key: str, span: range, into: Download) -> None:
        async def receive() -> None:
            async with self._answer("GET", key, span) as answer:
                if answer.status == _NOT_FOUND:
                    return
                if answer.status == _PARTIAL:
                    into.span = _span_in(answer, span)
                into.of = _version_in(answer)
                framing = ("Content-Length", "Content-Range", "Transfer-Encoding")
                into.may_be_cut = not any(name in answer.headers for name in framing)
                if answer.status != _PAST_THE_END:
                    async for data in answer.content.iter_any():
                        into.file.write(data)

        self._run(receive)

    def names_in(self, key: str) -> list[str]:
        return [unquote(link).rstrip("/") for link in self._links(key)]

    def matches(self) -> list[str]:
        start, *parts = re.split(r"/(?=[^/]*[*?\[])", self.url, maxsplit=1)
        return sorted(set(self._matches_below(start, "".join(parts).rstrip("/").split("/"))))

    def _matches_below(self, folder: str, parts: list[str]) -> Iterator[str]:
        first, *rest = parts
        if first == "**" and rest:
            yield from self._matches_below(folder, rest)
        for link in WebServer(folder, self.options)._links(""):
            url = f"{folder}/{link.rstrip('/')}"
            if first == "**" and link.endswith("/"):
                yield from self._matches_below(url, parts)
            elif fnmatchcase(link.rstrip("/"), first) and not (first == "**" and rest):
                yield from self._matches_below(url, rest) if rest else [url]

    def _links(self, key: str) -> list[str]:
        """List what is in a folder by its page of links, which many servers offer."""

        async def links() -> list[str]:
            async with self._answer("GET", f"{key}/") as answer:
                if answer.status == _NOT_FOUND:
                    return []
                page, folder = await answer.text(errors="replace"), str(answer.url.with_query(None))
            named = ("".join(each) for each in _LINK.findall(page))
            urls = (urljoin(folder, unescape(each)) for each in named)
            below = {url.removeprefix(folder) for url in urls if url.startswith(folder)}
            return sorted(each for each in below if re.fullmatch(r"[^/?#]+/?", each))

        return self._run(links)

    def all_files(self) -> None:
        return None

    def _run(self, request: Callable[[], Coroutine[Any, Any, Result]]) -> Result:
        from fsspec.asyn import sync

        return sync(self._located[0].loop, request)

    @asynccontextmanager
    async def _answer(
        self, method: str, key: str, span: range | None = None, allowed: tuple[int, ...] = ()
    ) -> AsyncIterator[Any]:
        """Give an answer that has the file or says that there is none. Raise for any other."""
        import aiohttp

        system, (base, query) = self._located[0], split_query(self.url)
        url = f"{base.rstrip('/')}/{quote(key.lstrip('/'))}{query}" if key else self.url
        options = {**system.kwargs, "allow_redirects": True}
        options["timeout"] = aiohttp.ClientTimeout(sock_connect=_TO_CONNECT, sock_read=SILENCE)
        options["headers"] = {**options.get("headers", {}), "Accept-Encoding": "identity"}
        if span is not None:
            options["headers"]["Range"] = f"bytes={span.start}-{span.stop - 1}"
        session = await system.set_session()
        try:
            async with session.request(method, system.encode_url(url), **options) as answer:
                if answer.status not in (200, _PARTIAL, _NOT_FOUND, _PAST_THE_END, *allowed):
                    raise _failure(answer, key)
                yield answer
        except (aiohttp.ClientSSLError, aiohttp.ServerFingerprintMismatch):
            raise
        except (aiohttp.ClientConnectionError, aiohttp.ClientPayloadError, TimeoutError) as error:
            raise ConnectionError(str(error) or type(error).__name__) from None


def _failure(answer: Any, key: str) -> OSError:
    said = f"the server answered {answer.status} {answer.reason}" + f" for {key}" * bool(key)
    if answer.status in _PASSING:
        seconds = answer.headers.get("Retry-After", "")
        return ServerBusy(said, int(seconds) if seconds.isdecimal() else 0)
    return PermissionError(said) if answer.status in (401, 403) else OSError(said)


def _version_in(answer: Any) -> FileVersion | None:
    if answer.status == _NOT_FOUND:
        return None
    headers = answer.headers
    size = headers.get("Content-Length", "")
    if answer.status in (_PARTIAL, _PAST_THE_END):
        size = headers.get("Content-Range", "0").rpartition("/")[2]
    is_known = size.isdecimal() and headers.get("Content-Encoding", "") in ("", "identity")
    told = {name: headers.get(name) for name in ("ETag", "Last-Modified")}
    return FileVersion.of({"size": int(size) if is_known else None, **told})


def _span_in(answer: Any, asked: range) -> range:
    told = answer.headers.get("Content-Range", "")
    found = re.fullmatch(r"bytes[ =](\d+)-(\d+)/\d+", told.strip())
    is_encoded = answer.headers.get("Content-Encoding", "") not in ("", "identity")
    if not found or is_encoded or not int(found[1]) <= asked.start <= int(found[2]):
        raise OSError(f"bytes from {asked.start} were asked for, but {told!r} came")
    return range(int(found[1]), int(found[2]) + 1)

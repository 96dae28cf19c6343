"""A web server on loopback for a folder, which counts what it sends and can be made to fail."""

import re
import threading
import time
from contextlib import contextmanager
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit


class Sent(NamedTuple):
    path: str
    span: range


@dataclass
class Site:
    folder: Path
    url: str = ""
    delay: float = 0
    ranges: bool = True
    versions: bool = True
    listing: bool = False
    #: Gets each request. It may give a status to answer with, ("cut", bytes) to break off after
    #: so many, ("unframed", bytes) to do that without having told a length, or ("slow", seconds).
    fault: Any = None
    requests: list[str] = field(default_factory=list)
    sent: list[Sent] = field(default_factory=list)
    busy: int = 0
    busiest: int = 0
    lock: Any = field(default_factory=threading.Lock)

    def bytes_sent(self, pattern=""):
        return sum(len(each.span) for each in self.sent if re.search(pattern, each.path))

    def bytes_sent_twice(self):
        reached, twice = {}, 0
        for path, span in sorted(self.sent, key=lambda each: each.span.start):
            twice += len(range(span.start, min(span.stop, reached.get(path, 0))))
            reached[path] = max(span.stop, reached.get(path, 0))
        return twice

    def forget(self):
        self.requests, self.sent, self.busiest = [], [], 0


class _Handler(BaseHTTPRequestHandler):
    protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

    def do_GET(self):
        site = self.server.site
        with site.lock:
            site.requests.append(f"{self.command} {self.path}")
            site.busy += 1
            site.busiest = max(site.busy, site.busiest)
        time.sleep(site.delay)
        with site.lock:
            site.busy -= 1
        name, fault = unquote(urlsplit(self.path).path), site.fault and site.fault(self)
        path = site.folder / name.lstrip("/")
        if isinstance(fault, int):
            self._begin(fault, 0, {})
        elif path.is_file():
            self._send_file(name, path, *(fault or (None, None)))
        elif path.is_dir() and site.listing:
            page = "".join(
                f'<a href="{each.name}{"/" * each.is_dir()}">x</a>' for each in path.iterdir()
            ).encode()
            self._begin(200, len(page), {"Content-Type": "text/html"})
            self.wfile.write(page * (self.command == "GET"))
        else:
            self._begin(404, 0, {})

    do_HEAD = do_GET

    def _send_file(self, name, path, fault, amount):
        site, state = self.server.site, path.stat()
        span, status = range(state.st_size), 200
        headers = {"ETag": f'"{state.st_mtime_ns}"'} if site.versions else {}
        if site.ranges and (asked := re.match(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")):
            span = span[int(asked[1]) : int(asked[2]) + 1]
            status, told = (206, f"{span.start}-{span.stop - 1}") if span else (416, "*")
            headers["Content-Range"] = f"bytes {told}/{state.st_size}"
        self._begin(status, None if fault == "unframed" else len(span), headers)
        if self.command == "HEAD":
            return
        if fault in ("cut", "unframed"):
            span, self.close_connection = span[:amount], True
        site.sent.append(Sent(name, span))
        with path.open("rb") as file:
            file.seek(span.start)
            data = file.read(len(span))
        for part in data.splitlines(keepends=True) if fault == "slow" else [data]:
            self.wfile.write(part)
            time.sleep({"slow": amount, "cut": 0.02}.get(fault, 0))

    def _begin(self, status, length, headers):
        self.send_response(status)
        for name, value in (
            headers | ({} if length is None else {"Content-Length": length})
        ).items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


class _Server(ThreadingHTTPServer):
    request_queue_size = 64

    def handle_error(self, *_):
        pass


@contextmanager
def serving(folder, **settings):
    """Serve a folder, and give its ``Site``."""
    server = _Server(("127.0.0.1", 0), _Handler)
    server.site = Site(Path(folder), f"http://127.0.0.1:{server.server_port}", **settings)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server.site
    finally:
        server.shutdown()
        server.server_close()

"""A job's log file: all that a run says, with the time, added to that of earlier runs."""

import os
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from traceback import format_exception
from typing import TYPE_CHECKING

from xbias.errors import XbiasError, redacted
from xbias.remote.urls import url_of
from xbias.version import __version__

if TYPE_CHECKING:
    from xbias.jobs.summary import Listener, Summary

_SECONDS_BETWEEN_PROGRESS = 60


class RunLog:
    """Without a path, it keeps nothing."""

    def __init__(self, path: Path | None) -> None:
        self._path, self._last_progress = path, time.monotonic()
        if path is None:
            return
        # The suffix also keeps it from being added to an input, an output or the job file.
        if url_of(path) or path.suffix.lower() not in (".log", ".txt"):
            raise XbiasError(f"The log {path} must be a local file that ends in .log or .txt.")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.open("a").close()
        except OSError as error:
            raise XbiasError(f"The log {path} cannot be written ({error.strerror}).") from None

    def write(self, level: str, text: str) -> None:
        if self._path is None:
            return
        start = f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} {level:<7} "
        lines = ("".join(c if c.isprintable() else "?" for c in each) for each in text.splitlines())
        # Opened for each entry, so that it may be rotated. A full disk must not stop the run here.
        with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
            file.write("".join(f"{start}{redacted(line)}\n" for line in lines))

    @contextmanager
    def of_run(self, job: Path, listener: "Listener") -> Iterator["Listener"]:
        """Give a listener that also writes here, and note the run's start and what stops it."""

        def also(level: str, speak: Callable[[str], None]) -> Callable[[str], None]:
            def both(text: str) -> None:
                self.write(level, text.removeprefix("Warning: "))
                speak(text)

            return both

        def progress(done: float, total: float) -> None:
            if total and time.monotonic() - self._last_progress >= _SECONDS_BETWEEN_PROGRESS:
                self._last_progress = time.monotonic()
                self.write("INFO", f"{100 * done / total:.0f} % done")
            listener.progress(done, total)

        where = f"{socket.gethostname()}, process {os.getpid()}"
        self.write("INFO", f"xbias {__version__} runs {job.absolute()} on {where}")
        say, complain = also("INFO", listener.say), also("WARNING", listener.complain)
        try:
            yield replace(listener, say=say, complain=complain, progress=progress)
        except KeyboardInterrupt:
            self.write("WARNING", "Stopped before the end.")
            raise
        except Exception as error:
            is_expected = isinstance(error, XbiasError | OSError)
            self.write("ERROR", str(error) if is_expected else "".join(format_exception(error)))
            raise

    def conclude(self, summary: "Summary") -> None:
        for each in summary.failures:
            self.write("ERROR", f"{each.output.path.name}: {each.traceback or each.error}")
        self.write("INFO", f"Outputs: {summary.tally()}, in {summary.seconds:.1f} s.")

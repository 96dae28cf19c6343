"""Progress on standard error: a bar on a terminal or in a notebook, and else plain lines."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import timedelta

_SECONDS_BETWEEN_LINES = 10
_SECONDS_TO_WARM_UP = 120


@dataclass
class Meter:
    """Work in units of one value corrected. ``show`` gets the work done, and the total."""

    show: Callable[[float, float], None]
    done: float = 0
    total: float = 0

    def advance(self, work: float) -> None:
        self.done += work
        self.show(min(self.done, self.total), self.total)

    def spare(self, work: float) -> None:
        """Leave out work that an earlier run did, so that it does not count as speed."""
        self.total -= work


class Display:
    """Shows the share that is done, and the time left at the pace so far."""

    def __init__(self, label: str) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress

        console = Console(stderr=True)
        self._is_live = console.is_terminal or console.is_jupyter
        self._bar = Progress(
            BarColumn(),
            "{task.description}",
            console=console,
            transient=True,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        self._task = self._bar.add_task(label, total=None)
        #: The time and the work done when the total first became known.
        self._start: tuple[float, float] | None = None
        self._last_line = time.monotonic()

    def __enter__(self) -> "Display":
        if self._is_live:
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._is_live:
            self._bar.stop()

    def show(self, done: float, total: float) -> None:
        if total <= 0:
            return
        text, now = self._describe(done, total), time.monotonic()
        self._bar.update(self._task, completed=done, total=total, description=text)
        if not self._is_live and now - self._last_line >= _SECONDS_BETWEEN_LINES:
            self._last_line = now
            print(text.strip(), file=sys.stderr, flush=True)

    @contextmanager
    def hidden(self) -> Iterator[None]:
        """Take the bar away while something else is printed."""
        self.__exit__()
        yield
        self.__enter__()

    def _describe(self, done: float, total: float) -> str:
        self._start = self._start or (time.monotonic(), done)
        seconds, since = time.monotonic() - self._start[0], done - self._start[1]
        text = f"{100 * done / total:3.0f} % done"
        # The first tasks also compile kernels, so they say little about the pace.
        if since > 0.01 * total and (done > 0.1 * total or seconds > _SECONDS_TO_WARM_UP):
            text += f", about {timedelta(seconds=round(seconds * (total - done) / since))} left"
        return text

"""Progress on standard error: that of a batch run, with its time left."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from xbias.jobs.summary import Listener

_SECONDS_BETWEEN_LINES = 10
_SECONDS_TO_WARM_UP = 120


@dataclass
class _Clock:
    """Estimates the time left from the pace so far."""

    #: The time and the work done when the total first became known.
    start: tuple[float, float] | None = None
    last_line: float = 0

    def describe(self, done: float, total: float) -> str:
        now = time.monotonic()
        if self.start is None:
            self.start, self.last_line = (now, done), now
        seconds, since = now - self.start[0], done - self.start[1]
        text = f"{100 * done / total:3.0f} % done"
        # The first tasks also compile kernels, so they say little about the pace.
        if since > 0.01 * total and (done > 0.1 * total or seconds > _SECONDS_TO_WARM_UP):
            text += f", about {timedelta(seconds=round(seconds * (total - done) / since))} left"
        return text

    def line_is_due(self) -> bool:
        due = time.monotonic() - self.last_line >= _SECONDS_BETWEEN_LINES
        self.last_line = time.monotonic() if due else self.last_line
        return due


@contextmanager
def listening(*, quiet: bool = False) -> Iterator["Listener"]:
    """Show a batch run with its time left: as a bar on a terminal, and else as plain lines."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress

    from xbias.jobs.summary import Listener

    console, clock = Console(stderr=True), _Clock()
    bar = Progress(
        BarColumn(),
        "{task.description}",
        console=console,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = bar.add_task("Checking the inputs", total=None)

    def show(done: float, total: float) -> None:
        if total > 0:
            bar.update(task, completed=done, total=total, description=clock.describe(done, total))
            if not console.is_terminal and clock.line_is_due():
                typer.echo(clock.describe(done, total).strip(), err=True)

    def echo(text: str, *, err: bool) -> None:
        if console.is_terminal:
            bar.stop()
        typer.echo(text, err=err)
        if console.is_terminal:
            bar.start()

    say = (lambda _: None) if quiet else partial(echo, err=False)
    with bar if console.is_terminal else nullcontext():
        try:
            yield Listener(say, partial(echo, err=True), show)
        except KeyboardInterrupt:
            echo("Stopped. The same command goes on from the work that is finished.", err=True)
            raise

"""How a long command speaks while its progress is shown."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from xbias.jobs.summary import Listener


@contextmanager
def resumable() -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        typer.echo("Stopped. The same command goes on from the work that is finished.", err=True)
        raise


@contextmanager
def listening() -> Iterator["Listener"]:
    from xbias.compute.progress import Display
    from xbias.jobs.summary import Listener

    def echo(text: str, *, err: bool) -> None:
        with display.hidden():
            typer.echo(text, err=err)

    with resumable(), Display("Checking the inputs") as display:
        yield Listener(partial(echo, err=False), partial(echo, err=True), display.show)

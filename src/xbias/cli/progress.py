"""A progress bar for dask's local scheduler."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress(label: str) -> Iterator[None]:
    """Show the progress of the computations inside, if standard error is a terminal."""
    from dask.callbacks import Callback
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(label, total=None)

        def advance(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
            left = sum(len(state[part]) for part in ("ready", "waiting", "running"))
            bar.update(task, completed=len(state["finished"]), total=len(state["finished"]) + left)

        with Callback(posttask=advance):
            yield

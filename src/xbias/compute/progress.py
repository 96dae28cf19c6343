"""Progress on standard error: a bar on a terminal or in a notebook, and else plain lines."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

_SECONDS_BETWEEN_LINES = 10
_BAR: ContextVar[tuple[Any, Any] | None] = ContextVar("bar", default=None)


@contextmanager
def progress(label: str, *, lines: bool = False) -> Iterator[Callable[[float, float], None]]:
    """Follow dask's local scheduler, or what is told: the work done, and the total."""
    from dask.callbacks import Callback
    from rich.console import Console
    from rich.progress import Progress

    console, last_line = Console(stderr=True), time.monotonic()
    is_live = console.is_terminal or console.is_jupyter

    def show(done: float, total: float) -> None:
        nonlocal last_line
        bar.update(task, completed=done, total=total, description=label)
        if lines and not is_live and time.monotonic() - last_line >= _SECONDS_BETWEEN_LINES:
            last_line = time.monotonic()
            print(f"{label}: {100 * done / total:.0f} % done", file=sys.stderr, flush=True)

    def advance(key: Any, result: Any, graph: Any, state: Any, worker: Any) -> None:
        left = sum(len(state[part]) for part in ("ready", "waiting", "running"))
        show(len(state["finished"]), len(state["finished"]) + left)

    with ExitStack() as exits:
        # One step within another takes over its bar.
        if (shown := _BAR.get()) is None:
            bar = exits.enter_context(
                Progress(console=console, transient=True, disable=not is_live)
            )
            shown = bar, bar.add_task(label, total=None)
            exits.callback(_BAR.reset, _BAR.set(shown))
        bar, task = shown
        with Callback(posttask=advance):
            yield show

"""Sharing the cells of an array in memory between the cores."""

import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from xbias.lazy.limits import cores

Batch = TypeVar("Batch")

_WANTED: ContextVar[bool] = ContextVar("on_every_core", default=False)


@contextmanager
def on_every_core(wanted: bool = True) -> Iterator[None]:
    """Let ``for_each`` use threads, unless the caller is one of several threads already."""
    token = _WANTED.set(wanted and threading.current_thread() is threading.main_thread())
    try:
        yield
    finally:
        _WANTED.reset(token)


def for_each(work: Callable[[Batch], None], batches: Iterable[Batch]) -> None:
    """Do ``work`` on batches that share nothing that it writes."""
    waiting, failed = iter(list(batches)), threading.Event()
    # The first goes alone: it compiles kernels, fills caches and makes the checks of the block.
    for batch in islice(waiting, 1):
        work(batch)

    def lane() -> None:
        try:
            while not failed.is_set() and (batch := next(waiting, None)) is not None:
                work(batch)
        except BaseException:
            failed.set()
            raise

    others = min(cores(), waiting.__length_hint__()) - 1 if _WANTED.get() else 0  # type: ignore[attr-defined]
    if others < 1:
        lane()
        return
    with ThreadPoolExecutor(others) as threads:
        lanes = [threads.submit(lane) for _ in range(others)]
        lane()
    for each in lanes:
        each.result()

"""Sharing the cells of an array in memory between the cores."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from typing import TypeVar

from xbias.compute.budget import cores

Batch = TypeVar("Batch")

_WANTED: ContextVar[bool] = ContextVar("on_every_core", default=False)


@contextmanager
def on_every_core(wanted: bool = True) -> Iterator[None]:
    """Let ``own_share`` use threads, unless the caller is one of several threads already."""
    token = _WANTED.set(wanted and threading.current_thread() is threading.main_thread())
    try:
        yield
    finally:
        _WANTED.reset(token)


def own_share(batches: Iterable[Batch], work: Callable[[Batch], None]) -> Iterator[Batch]:
    """Give the batches that the caller is to do ``work`` on, while other threads do the rest."""
    waiting = deque(batches)
    count = min(cores(), len(waiting) - 1) - 1 if _WANTED.get() else 0
    if count < 1:
        yield from waiting
        return

    def taken() -> Iterator[Batch]:
        with suppress(IndexError):
            while True:
                yield waiting.popleft()

    def lane() -> None:
        _WANTED.set(False)
        try:
            for batch in taken():
                work(batch)
        finally:
            waiting.clear()

    # The first goes alone: it compiles kernels, fills caches and makes the checks of the block.
    yield waiting.popleft()
    with ThreadPoolExecutor(count) as threads:
        lanes = [threads.submit(copy_context().run, lane) for _ in range(count)]
        try:
            yield from taken()
        finally:
            waiting.clear()
    for each in lanes:
        each.result()

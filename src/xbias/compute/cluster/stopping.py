"""Running to the end from any caller, and stopping in good order on a signal."""

import signal
import sys
import threading
from collections.abc import Coroutine, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import copy_context
from typing import Any, TypeVar

Value = TypeVar("Value")

_ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def run_to_end(work: Coroutine[Any, Any, Value]) -> Value:
    """Like ``asyncio.run``, but also where a loop is running already, as in a notebook."""
    import asyncio

    loop = None
    with suppress(RuntimeError):
        loop = asyncio.get_running_loop()
    if loop is None:
        return asyncio.run(work)
    stop = threading.Event()

    async def until_stopped() -> Value:
        task = asyncio.create_task(work)
        while not (task.done() or stop.is_set()):
            await asyncio.wait([task], timeout=0.1)
        task.cancel()
        return await task

    with ThreadPoolExecutor(1) as thread:
        try:
            return thread.submit(copy_context().run, asyncio.run, until_stopped()).result()
        finally:
            stop.set()


@contextmanager
def ending_like_ctrl_c() -> Iterator[None]:
    """Clean up on SIGTERM and SIGHUP as on Ctrl-C, and then exit with the signal's usual code."""
    received: list[int] = []

    def interrupt(number: int, frame: Any) -> None:
        received.append(number)
        # A batch system may repeat the signal, which must not cut the cleaning short.
        if len(received) == 1:
            # asyncio has a handler of its own, and a job in the background has none.
            usual = signal.getsignal(signal.SIGINT)
            (usual if callable(usual) else signal.default_int_handler)(signal.SIGINT, frame)

    is_main = threading.current_thread() is threading.main_thread()
    # A signal that the caller ignores, as nohup does, or handles, is left to it.
    own = [each for each in _ENDING if is_main and signal.getsignal(each) == signal.SIG_DFL]
    before = {number: signal.signal(number, interrupt) for number in own}
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        if received:
            sys.exit(128 + received[0])
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)

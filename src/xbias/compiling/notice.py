"""Telling a user who waits that the kernels are being compiled."""

import multiprocessing
import sys
import threading

from numba.core import event

NOTICE = "xbias is compiling its kernels, which takes some seconds. Later runs load them at once."


class CompileNotice(event.Listener):
    """Speaks once. numba sends no event for a kernel that it loads from its cache."""

    def __init__(self) -> None:
        self._unsaid = threading.Lock()

    def on_start(self, started: event.Event) -> None:
        if not started.data["dispatcher"].py_func.__module__.startswith("xbias."):
            return
        in_notebook = "ipykernel" in sys.modules
        is_watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
        is_worker = multiprocessing.parent_process() is not None
        if is_watched and not is_worker and self._unsaid.acquire(blocking=False):
            # A notebook paints stderr red, as if something had gone wrong.
            print(NOTICE, file=sys.stdout if in_notebook else sys.stderr, flush=True)

    def on_end(self, ended: event.Event) -> None:
        """There is nothing to add."""

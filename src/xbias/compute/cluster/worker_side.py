"""Running a task in a worker, and sending its warnings back with its result."""

import pickle
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from xbias.compute.cluster.allocator import return_freed_memory
from xbias.errors import XbiasError, XbiasWarning, unspelled
from xbias.version import __version__

#: A worker that is idle for so long gives up its memory, which a large task may be counting on.
_IDLE_SECONDS = 0.5


class _Tasks:
    """Warning filters and dask's settings are the whole process's, and tasks may overlap in it.

    So the first task to begin sets them for all, and the last to end puts them back.
    """

    def __init__(self) -> None:
        self._lock, self._settings = threading.Lock(), ExitStack()
        #: The warnings of each thread's task.
        self._running: dict[int, list[str]] = {}
        self._idle: threading.Timer | None = None

    @contextmanager
    def running(self) -> Iterator[list[str]]:
        thread = threading.get_ident()
        with self._lock:
            if self._idle:
                self._idle.cancel()
            if not self._running:
                self._set_up()
            messages = self._running[thread] = []
        try:
            yield messages
        finally:
            with self._lock:
                del self._running[thread]
                if not self._running:
                    self._settings.close()
                    self._idle = threading.Timer(_IDLE_SECONDS, return_freed_memory)
                    self._idle.daemon = True
                    self._idle.start()

    def _set_up(self) -> None:
        import dask

        def note(message: Warning | str, category: type[Warning], *where: Any) -> None:
            messages = self._running.get(threading.get_ident())
            if messages is None:
                usual(message, category, *where)
            elif category is XbiasWarning:
                messages.append(unspelled(message))

        # A task that handed work back to the cluster would wait for its own thread.
        self._settings.enter_context(dask.config.set(scheduler="synchronous"))
        self._settings.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", XbiasWarning)
        usual, warnings.showwarning = warnings.showwarning, note  # type: ignore[assignment]


_TASKS = _Tasks()


def serve(version: str, call: bytes) -> bytes:
    """Call a pickled function with its arguments, and pickle its result and warnings."""
    if version != __version__:
        raise XbiasError(f"A worker has xbias {__version__}, not {version}. Install the same.")
    function, arguments = pickle.loads(call)
    with _TASKS.running() as messages:
        result = function(*arguments)
    return pickle.dumps((result, messages), pickle.HIGHEST_PROTOCOL)

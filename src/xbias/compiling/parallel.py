"""Compiling kernels on several cores at once.

numba compiles one function at a time in a process. So other processes take a share, and hand their
kernels over through numba's cache. What one of them fails at is compiled when it is called.
"""

import gc
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import numba
from numba.core import event

from xbias.compiling.usual import AUTO, QUANTILE_MAPPING, USUAL, Specialisation

#: With more, the longest kernel sets the time, and each costs about 0.3 GB.
_MOST_PROCESSES = 4
_HELPER = f"import sys, {__name__} as share; share.compile_unclaimed(sys.argv[1])"


class CompileAhead(event.Listener):
    """When one kernel of a correction was not in the cache, compiles the others on all cores."""

    def __init__(self) -> None:
        self._waiting = [QUANTILE_MAPPING, AUTO]
        #: The functions being compiled, each for the one before it.
        self._depth = 0
        self._collects = True

    def on_start(self, started: event.Event) -> None:
        self._depth += 1
        if self._depth == 1 and _is_kernel(started):
            # Compiling makes many objects that last, and searching them takes a tenth of its time.
            self._collects = gc.isenabled()
            gc.disable()

    def on_end(self, ended: event.Event) -> None:
        self._depth -= 1
        if self._depth or not _is_kernel(ended):
            return
        if self._collects:
            gc.enable()
        kernel = ended.data["dispatcher"]
        # It lacks the signature after Ctrl-C. The workers of a job use all the cores already.
        if tuple(ended.data["args"]) in kernel.signatures and not multiprocessing.parent_process():
            self._compile_those_with(kernel)

    def _compile_those_with(self, kernel: object) -> None:
        for wanted in self._waiting:
            if any(each.kernel is kernel for each in wanted):
                self._waiting.remove(wanted)
                if _processes() > 1 and cache_folder():
                    compile_all(wanted)
                return

    def stop(self) -> None:
        self._waiting = []


AHEAD = CompileAhead()


def _is_kernel(compiling: event.Event) -> bool:
    return compiling.data["dispatcher"].py_func.__module__.startswith("xbias.kernels.")


def _processes() -> int:
    # The processes that only compile need none of what this imports.
    from xbias.compute.budget import cores

    return min(cores(), _MOST_PROCESSES) if sys.executable else 1


def cache_folder() -> str | None:
    """Give where numba keeps the kernels, or None if it can write nowhere."""
    return USUAL[0].kernel.stats.cache_path


def compile_all(wanted: Sequence[Specialisation]) -> None:
    """Put the ``wanted`` kernels into the cache. A process claims one by deleting its file."""
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,  # type: ignore[attr-defined]
    }
    with TemporaryDirectory(prefix="xbias-compiling-") as folder, ExitStack() as running:
        for each in wanted:
            if each.signature not in each.kernel.signatures:
                Path(folder, str(USUAL.index(each))).touch()
        command, quiet = [sys.executable, "-P", "-c", _HELPER, folder], subprocess.DEVNULL
        helpers = []
        for _ in range(_processes() - 1):
            with suppress(OSError):
                helper = subprocess.Popen(
                    command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet
                )
                helpers.append(running.enter_context(helper))
                running.callback(helper.kill)
        _compile_claimed(folder)
        for helper in helpers:
            helper.wait()


def compile_unclaimed(folder: str) -> None:
    """Do the work of a process that only compiles."""
    AHEAD.stop()
    gc.disable()
    _compile_claimed(folder)
    os._exit(0)  # Freeing its objects would keep the user waiting.


def _compile_claimed(folder: str) -> None:
    for number, each in enumerate(USUAL):
        try:
            Path(folder, str(number)).unlink()
        except OSError:
            continue
        each.kernel.compile(each.signature)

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

from xbias.compiling.usual import QUANTILE_MAPPING, USUAL, Specialisation

#: With more, the longest kernel sets the time, and each costs about 0.3 GB.
_MOST_PROCESSES = 4
_HELPER = f"import sys, {__name__} as share; share.compile_unclaimed(sys.argv[1])"


class CompileAhead(event.Listener):
    """When one kernel of a correction is not in the cache, compiles the others on all cores."""

    def __init__(self) -> None:
        #: The kernels that the corrections of this process will call, and those seen to already.
        self._expected, self._seen_to = list(QUANTILE_MAPPING), set[Specialisation]()
        #: The functions being compiled, each for the one before it.
        self._depth = 0
        self._collects = True
        self._team: _Team | None = None

    def expect(self, kernels: Sequence[Specialisation]) -> None:
        self._expected += [each for each in kernels if each not in self._expected]

    def stop(self) -> None:
        self._seen_to.update(USUAL)

    def on_start(self, started: event.Event) -> None:
        self._depth += 1
        if self._depth > 1 or not _is_kernel(started):
            return
        # Compiling makes many objects that last, and searching them takes a tenth of its time.
        self._collects = gc.isenabled()
        gc.disable()
        waiting = [each for each in self._expected if each not in self._seen_to]
        others = [each for each in waiting if each.kernel is not started.data["dispatcher"]]
        # The workers of a job use all the cores already.
        if others != waiting and not multiprocessing.parent_process():
            self._seen_to.update(waiting)
            with suppress(OSError):  # Without room for its folder, kernels compile one by one.
                self._team = _Team(others) if _processes() > 1 and cache_folder() else None

    def on_end(self, ended: event.Event) -> None:
        self._depth -= 1
        if self._depth or not _is_kernel(ended):
            return
        if self._collects:
            gc.enable()
        team, self._team = self._team, None
        if team is not None:
            if tuple(ended.data["args"]) in ended.data["dispatcher"].signatures:
                team.finish()
            else:  # After Ctrl-C.
                team.close()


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


class _Team:
    """Processes that start on the ``wanted`` kernels. Each claims one by deleting its file.

    That file lists all its signatures, since numba does not lock the index that they share.
    """

    def __init__(self, wanted: Sequence[Specialisation]) -> None:
        self._running = ExitStack()
        self._folder = self._running.enter_context(TemporaryDirectory(prefix="xbias-compiling-"))
        for each in wanted:
            if each.signature not in each.kernel.signatures:
                with Path(self._folder, each.name).open("a") as claim:
                    claim.write(f"{each.arguments}\n")
        self._helpers: list[subprocess.Popen[bytes]] = []
        for _ in range(_processes() - 1):
            with suppress(OSError):
                self._start_helper()

    def _start_helper(self) -> None:
        environment = os.environ | {
            "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
            "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,  # type: ignore[attr-defined]
        }
        command, quiet = [sys.executable, "-P", "-c", _HELPER, self._folder], subprocess.DEVNULL
        helper = subprocess.Popen(command, env=environment, stdin=quiet, stdout=quiet, stderr=quiet)
        self._helpers.append(self._running.enter_context(helper))
        self._running.callback(helper.kill)

    def finish(self) -> None:
        """Take a share of the work in this process, and wait for the others."""
        with self._running:
            _compile_claimed(self._folder)
            for helper in self._helpers:
                helper.wait()

    def close(self) -> None:
        self._running.close()


def compile_all(wanted: Sequence[Specialisation]) -> None:
    """Put the ``wanted`` kernels into the cache."""
    _Team(wanted).finish()


def compile_unclaimed(folder: str) -> None:
    """Do the work of a process that only compiles."""
    AHEAD.stop()
    gc.disable()
    _compile_claimed(folder)
    os._exit(0)  # Freeing its objects would keep the user waiting.


def _compile_claimed(folder: str) -> None:
    for name in dict.fromkeys(each.name for each in USUAL):
        try:
            listed = Path(folder, name).read_text()
            Path(folder, name).unlink()
        except OSError:
            continue
        for arguments in listed.splitlines():
            each = Specialisation(name, arguments)
            each.kernel.compile(each.signature)

"""Noticing workers that are alive but do nothing. dask would wait for them without a word."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from xbias.errors import warn

SECONDS_BETWEEN_LOOKS = 2
#: Looks are counted, and not seconds, for the whole run may have been suspended between two.
_LOOKS_WHILE_STOPPED, _LOOKS_WHILE_SILENT, _LOOKS_WHILE_HUNG = 3, 15, 150


class Watchdog:
    def __init__(self) -> None:
        #: For each worker, its last sign of life and the looks that have found no newer one.
        self._signs: dict[Any, tuple[Any, int]] = {}
        self._looks_without_workers = 0

    def _looks_since(self, worker: Any, sign: Any) -> int:
        last, looks = self._signs.get(worker, (None, 0))
        self._signs[worker] = sign, looks + 1 if sign == last else 0
        return self._signs[worker][1]

    def end_frozen(self, own_workers: Iterable[int]) -> None:
        """End those of the run's own processes that are frozen. Even an idle one uses some CPU."""
        import psutil

        for pid in own_workers:
            with suppress(psutil.Error):
                process = psutil.Process(pid)
                times = process.cpu_times()
                looks = self._looks_since(pid, times.user + times.system)
                stopped = process.status() == psutil.STATUS_STOPPED
                if looks >= (_LOOKS_WHILE_STOPPED if stopped else _LOOKS_WHILE_HUNG):
                    process.kill()
                    warn(
                        f"The worker with the process id {pid} was frozen, so it was ended. A new "
                        "one does its tasks again."
                    )

    def report_silent(self, workers: Mapping[str, Mapping[str, Any]]) -> None:
        """Name the silent workers of a cluster that is not the run's own."""
        self._looks_without_workers = 0 if workers else self._looks_without_workers + 1
        if self._looks_without_workers == _LOOKS_WHILE_SILENT + 1:
            warn("The cluster has no workers. The run waits until one joins.")
        for address, state in workers.items():
            if self._looks_since(address, state["last_seen"]) == _LOOKS_WHILE_SILENT:
                warn(
                    f"The worker {address} has been silent for "
                    f"{_LOOKS_WHILE_SILENT * SECONDS_BETWEEN_LOOKS} seconds. Its tasks wait until "
                    "it is ended, or until the scheduler gives it up (dask's worker-ttl)."
                )

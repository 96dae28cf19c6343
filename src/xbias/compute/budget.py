"""The memory and the cores that a computation may use. It imports nothing heavy."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xbias.errors import XbiasError, warn
from xbias.remote.urls import url_of

_USUAL_BUDGET = 2_000_000_000
#: In bytes: the main process and a worker process, before they hold any data.
MAIN_PROCESS, IDLE_WORKER = 450_000_000, 300_000_000
#: The least that a task needs in a thread, and in a worker, whose heap is its own.
THREAD_ROOM, LEAST_ROOM = 350_000_000, 400_000_000


def parse_size(memory: object) -> int:
    from dask.utils import parse_bytes

    try:
        if isinstance(memory, str) and memory.strip()[-1:].isalpha():
            return int(parse_bytes(memory))
    except (ValueError, OverflowError):
        pass
    raise XbiasError(f"memory={memory!r} is not a size. Write it like '8GB' or '1500MB'.")


def size_text(size: float) -> str:
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= 0.9995 * scale:
            return f"{size / scale:.3g} {unit}"
    return f"{size / 1e3:.3g} kB"


@dataclass(frozen=True)
class Resources:
    """What a run on worker processes may use. None of it changes a value."""

    memory: str | None = None
    workers: int | None = None
    scheduler: str | None = None
    dashboard: int | None = None
    scratch: Path | None = None

    def budget(self) -> int:
        """Give ``memory`` in bytes: by default half of the machine's, or of the container's."""
        if self.memory is None:
            from distributed.system import MEMORY_LIMIT

            return max(MEMORY_LIMIT // 2, MAIN_PROCESS + LEAST_ROOM)
        return parse_size(self.memory)

    def local_share(self) -> tuple[int, int]:
        """Give the number of local workers, and the bytes that each has for a task's arrays."""
        from dask.system import CPU_COUNT

        spare = self.budget() - MAIN_PROCESS
        fitting = max(spare // (IDLE_WORKER + LEAST_ROOM), 0)
        count = min(CPU_COUNT, fitting) if self.workers is None else self.workers
        if count < 0:
            raise XbiasError(f"workers={count} must be 0 or more.")
        if count > fitting or spare < LEAST_ROOM:
            needed = MAIN_PROCESS + max(count * (IDLE_WORKER + LEAST_ROOM), LEAST_ROOM)
            raise XbiasError(
                f"memory={size_text(self.budget())} is too little"
                + (f" for {count} worker(s). Use fewer, or allow" if count else ". Allow")
                + f" {size_text(needed)}."
            )
        if count == 0:  # Tasks then run in the main process.
            return 0, spare
        return count, spare // count - IDLE_WORKER

    def scratch_disk(self) -> Path | None:
        if self.scratch and url_of(self.scratch):
            raise XbiasError(f"scratch={self.scratch} must be a folder on a disk, and not a URL.")
        return self.scratch and self.scratch.expanduser().absolute()

    def scratch_for(self, owner: Path) -> Path:
        """Name the scratch folder of a job file."""
        from hashlib import sha256

        owner, disk = owner.absolute(), self.scratch_disk()
        if disk is None:
            return owner.with_name(f".{owner.name}.scratch")
        # Jobs may share one scratch disk, so each has a folder of its own there.
        mark = sha256(os.fsencode(owner.resolve())).hexdigest()[:8]
        return disk / f"xbias-{owner.stem}-{mark}"


@contextmanager
def limited(
    memory: str | None = None, workers: int | None = None, scratch: Path | None = None
) -> Iterator[None]:
    """Keep computations on threads to a budget and a number of cores, and say where they work."""
    import dask

    if memory is not None and parse_size(memory) < (least := MAIN_PROCESS + THREAD_ROOM):
        warn(f"memory={memory!r} may be too little: one core takes up to {size_text(least)}.")
    if workers is not None and workers < 0:
        raise XbiasError(f"workers={workers} must be 0 or more.")
    with ExitStack() as settings:
        if scratch is not None:
            settings.enter_context(dask.config.set({"xbias.scratch": scratch}))
        if workers is not None:
            settings.enter_context(dask.config.set(num_workers=max(workers, 1)))
        if memory is not None:
            settings.enter_context(within(parse_size(memory)))
        yield


@contextmanager
def within(size: int) -> Iterator[None]:
    """Keep to ``size`` bytes, by running no more tasks at once than fit in it."""
    import dask

    # In this order, since tasks_at_once reads the budget.
    with dask.config.set({"xbias.memory": size}), dask.config.set(num_workers=tasks_at_once()):
        yield


def budget() -> int:
    import dask

    return dask.config.get("xbias.memory", _USUAL_BUDGET)


def cores() -> int:
    """Count the cores that dask's own settings leave, or else OMP_NUM_THREADS."""
    import dask
    from dask.system import CPU_COUNT

    if dask.config.get("scheduler", None) in ("synchronous", "sync", "single-threaded"):
        return 1
    shared = os.environ.get("OMP_NUM_THREADS", "")
    usual = min(int(shared), CPU_COUNT) if shared.isdecimal() else CPU_COUNT
    return max(int(dask.config.get("num_workers", None) or usual), 1)


def scratch_folder() -> Path | None:
    import dask

    return dask.config.get("xbias.scratch", None)


def tasks_at_once() -> int:
    return max(min(cores(), (budget() - MAIN_PROCESS) // THREAD_ROOM), 1)


def cluster_client() -> Any:
    """Give the client of dask.distributed that would compute a result now, if one would."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None

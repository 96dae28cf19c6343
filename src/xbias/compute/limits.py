"""The memory and the cores that a computation in this process may use."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from xbias.errors import XbiasError, warn

_USUAL_BUDGET = 2_000_000_000
#: In bytes: this process before it holds any data, and a thread with its chunks.
_IDLE, _TASK = 450_000_000, 350_000_000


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


@contextmanager
def limited(
    memory: str | None = None, workers: int | None = None, scratch: Path | None = None
) -> Iterator[None]:
    """Keep the computations inside to a budget and a number of cores, with a folder to spill to."""
    import dask

    if memory is not None and parse_size(memory) < _IDLE + _TASK:
        warn(
            f"memory={memory!r} may be too little: one core takes up to {size_text(_IDLE + _TASK)}."
        )
    if workers is not None and workers < 0:
        raise XbiasError(f"workers={workers} must be 0 or more.")
    with ExitStack() as settings:
        if scratch is not None:
            settings.enter_context(dask.config.set({"xbias.scratch": scratch}))
        if workers is not None:
            settings.enter_context(dask.config.set(num_workers=max(workers, 1)))
        if memory is not None:
            settings.enter_context(dask.config.set({"xbias.memory": parse_size(memory)}))
            settings.enter_context(dask.config.set(num_workers=tasks_at_once()))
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


def tasks_at_once(task_bytes: float = 0) -> int:
    return max(min(cores(), int((budget() - _IDLE) // max(task_bytes, _TASK))), 1)


def cluster_client() -> Any:
    """Give the client of dask.distributed that would compute a result now, if one would."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "scheduler_info") else None

"""Running independent tasks in several processes, since HDF5 reads one file at a time in each.

multiprocessing would run the user's script again in each process, so these are started afresh.
They only help: whatever one of them fails at, or would warn of, the caller then does itself.
"""

import os
import pickle
import subprocess
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.errors import XbiasWarning

#: A graph, and the keys to compute of it.
Subgraph = tuple[dict[Any, Any], list[Any]]
#: A larger graph holds the data itself, which is quicker read here.
_LARGEST_GRAPH_BYTES = 50_000_000
#: Each open HDF5 file holds a cache of its chunks.
_OPEN_FILES = 2
_START = "import sys; sys.path[:] = sys.argv[2:]; from xbias.compute.readers import serve; serve()"


def run_all(
    tasks: Sequence[Subgraph], folder: Path, processes: int, show: Callable[[float, float], None]
) -> None:
    """Run the tasks here, and in up to ``processes - 1`` others that claim them in ``folder``."""
    others = _start(tasks, folder, min(processes, len(tasks)) - 1)

    def left() -> set[int]:
        done = {int(path.stem) for path in folder.glob("*.done")}
        show(len(done), len(tasks))
        return set(range(len(tasks))) - done

    try:
        with xr.set_options(file_cache_maxsize=_OPEN_FILES):
            for number, task in enumerate(tasks):
                if _claim(folder, number):
                    run_one(task)
                    (folder / f"{number}.done").touch()
                    show(number + 1, len(tasks))
            while left() and any(each.poll() is None for each in others):
                time.sleep(0.02)
            for number in sorted(left()):
                run_one(tasks[number])
    finally:
        for each in others:
            each.kill()
            each.wait()


def run_one(task: Subgraph | bytes) -> None:
    from dask.local import get_sync

    get_sync(*(pickle.loads(task) if isinstance(task, bytes) else task), callbacks=[])


def _claim(folder: Path, number: int) -> bool:
    with suppress(FileExistsError):
        (folder / f"{number}.claimed").touch(exist_ok=False)
        return True
    return False


def _start(tasks: Sequence[Subgraph], folder: Path, count: int) -> list[subprocess.Popen[bytes]]:
    import cloudpickle
    from dask.sizeof import sizeof

    values = (getattr(each, "value", each) for graph, _ in tasks for each in graph.values())
    if (
        count < 1
        or getattr(sys, "frozen", False)
        or sum(map(sizeof, values)) > _LARGEST_GRAPH_BYTES
    ):
        return []
    try:
        with (folder / "tasks").open("wb") as file:
            for task in tasks:
                pickle.dump(cloudpickle.dumps(task), file)
                if file.tell() > _LARGEST_GRAPH_BYTES:
                    return []
        quiet: Any = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        command = [sys.executable, "-c", _START, str(folder), *sys.path]
        return [subprocess.Popen(command, **quiet) for _ in range(count)]
    except Exception:
        return []


def serve() -> None:
    """Do the unclaimed tasks of the folder that the command line names."""
    folder, parent = Path(sys.argv[1]), os.getppid()
    warnings.simplefilter("error", XbiasWarning)
    with (folder / "tasks").open("rb") as file, suppress(EOFError):
        for number in range(sys.maxsize):
            task = pickle.load(file)
            if os.getppid() != parent:
                return
            if _claim(folder, number):
                run_one(task)
                (folder / f"{number}.done").touch()

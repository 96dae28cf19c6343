"""Sharing a memory budget between processes. It imports nothing heavy: workers start from it."""

import os
from dataclasses import dataclass
from pathlib import Path

from xbias.compute.limits import parse_size, size_text
from xbias.errors import XbiasError
from xbias.remote.urls import folder_beside, url_of

#: In bytes: the coordinating process, a worker before it holds any data, and the least that a
#: task needs to decode one chunk of an input.
COORDINATOR, IDLE_WORKER, LEAST_ROOM = 450_000_000, 300_000_000, 400_000_000


@dataclass(frozen=True)
class Resources:
    """What a run may use. None of it changes a value."""

    memory: str | None = None
    workers: int | None = None
    scheduler: str | None = None
    dashboard: int | None = None
    scratch: Path | None = None

    def budget(self) -> int:
        """Give ``memory`` in bytes: by default half of the machine's, or of the container's."""
        if self.memory is None:
            from distributed.system import MEMORY_LIMIT

            return max(MEMORY_LIMIT // 2, COORDINATOR + LEAST_ROOM)
        return parse_size(self.memory)

    def local_share(self) -> tuple[int, int]:
        """Give the number of local workers, and the bytes that each has for a task's arrays."""
        from dask.system import CPU_COUNT

        spare = self.budget() - COORDINATOR
        fitting = max(spare // (IDLE_WORKER + LEAST_ROOM), 0)
        count = min(CPU_COUNT, fitting) if self.workers is None else self.workers
        if count < 0:
            raise XbiasError(f"workers={count} must be 0 or more.")
        if count > fitting or spare < LEAST_ROOM:
            needed = COORDINATOR + max(count * (IDLE_WORKER + LEAST_ROOM), LEAST_ROOM)
            raise XbiasError(
                f"memory={size_text(self.budget())} is too little"
                + (f" for {count} worker(s). Use fewer, or allow" if count else ". Allow")
                + f" {size_text(needed)}."
            )
        return count, spare // count - IDLE_WORKER if count else spare

    def scratch_for(self, owner: Path) -> Path:
        """Name the scratch folder of a job file or of a single output."""
        from hashlib import sha256

        owner = owner.absolute()
        if self.scratch and url_of(self.scratch):
            raise XbiasError(f"scratch={self.scratch} must be a folder on a disk, and not a URL.")
        if self.scratch is None and not url_of(owner):
            return owner.with_name(f".{owner.name}.scratch")
        # Jobs may share one scratch disk, so each has a folder of its own there.
        mark = sha256(os.fsencode(owner.resolve())).hexdigest()[:8]
        return (
            self.scratch or folder_beside(owner)
        ).expanduser().absolute() / f"xbias-{owner.stem}-{mark}"

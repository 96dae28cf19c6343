"""Telling glibc's malloc what to do with freed memory. With another C library nothing is done."""

import ctypes
import sys
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def _function(name: str) -> Any:
    return getattr(ctypes.CDLL(None), name, None) if sys.platform == "linux" else None


def keep_freed_memory() -> None:
    """Have a worker's next task use the last one's pages. New ones cost a tenth of a run."""
    # Before glibc 2.35 the first setting is refused, and the others would do harm without it.
    if (mallopt := _function("mallopt")) and mallopt(_MMAP_THRESHOLD, 2**27):
        mallopt(_TRIM_THRESHOLD, 2**28)
        mallopt(_ARENA_MAX, 1)


def return_freed_memory() -> None:
    """Give back the gaps that the process would keep: hundreds of megabytes on a large grid."""
    if trim := _function("malloc_trim"):
        trim(ctypes.c_size_t(0))

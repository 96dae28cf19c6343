"""Imported once in the process that local workers are forked from, so that none has to itself."""

import ctypes
import gc

# Imports make no garbage, and collecting would only slow them and copy shared pages after a fork.
gc.disable()

import dask.array  # noqa: F401
import distributed  # noqa: F401
import h5py  # noqa: F401
import netCDF4  # noqa: F401
import numpy as np
import zarr  # noqa: F401

from xbias.batch.outputs import publishing  # noqa: F401
from xbias.batch.running import tile_tasks  # noqa: F401
from xbias.kernels.transfer import clip

# Each task would else get its arrays from the system as new pages, which costs a tenth of a run.
# These are glibc's M_MMAP_THRESHOLD, M_TRIM_THRESHOLD and M_ARENA_MAX. Before 2.35 it refuses.
if (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)) and mallopt(-3, 2**27):
    mallopt(-1, 2**28)
    mallopt(-8, 1)

# numba sets itself up on the first call of any kernel.
clip(np.zeros(1), 0.0, 1.0, np.zeros(1, np.uint8))
gc.freeze()
gc.enable()

"""Imported once in the process that local workers are forked from, so that none has to itself."""

import gc

# Imports make no garbage, and collecting would only slow them and copy shared pages after a fork.
gc.disable()

import dask.array  # noqa: F401
import distributed  # noqa: F401
import h5py  # noqa: F401
import netCDF4  # noqa: F401
import numpy as np
import zarr  # noqa: F401

from xbias.compute.cluster.allocator import keep_freed_memory
from xbias.jobs.outputs import publishing  # noqa: F401
from xbias.kernels.transfer import clip

keep_freed_memory()
# numba sets itself up on the first call of any kernel.
clip(np.zeros(1), 0.0, 1.0, np.zeros(1, np.uint8))
gc.freeze()
gc.enable()

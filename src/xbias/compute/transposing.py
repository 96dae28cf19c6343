"""Turning maps into series and back, which numpy does slowly."""

import numpy as np
from numpy.lib.stride_tricks import as_strided

#: numpy is given this many steps at a time, which stay in the processor's cache.
STEPS_IN_CACHE = 256
#: Fewer values are not worth loading a kernel for.
_FEWEST_FOR_KERNEL = 2**18


def take_rows(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Give the ascending ``rows`` of a matrix in C order, whichever of its axes is the slow one."""
    if values.strides[1] == values.itemsize:
        return values if len(rows) == len(values) else values[rows]
    out = np.empty((len(rows), values.shape[1]), values.dtype)
    if _suits_kernel(values) and out.size >= _FEWEST_FOR_KERNEL:
        from xbias.kernels.transfer import gather

        columns = np.arange(values.shape[1]) * (values.strides[1] // values.itemsize)
        flat = as_strided(values, (columns[-1] + len(values),), (values.itemsize,), writeable=False)
        gather(flat, rows.astype(np.uint64), columns.astype(np.uint64), out)
        return out
    for at in range(0, values.shape[1], STEPS_IN_CACHE):
        out[:, at : at + STEPS_IN_CACHE] = values[rows, at : at + STEPS_IN_CACHE]
    return out


def _suits_kernel(values: np.ndarray) -> bool:
    down, across = values.strides
    return values.dtype == np.float32 and down == 4 and across > 0 and values.flags.aligned


def in_c_order(values: np.ndarray) -> np.ndarray:
    """Copy an array that is not in C order, quickly if it is series along its first axis."""
    if values.ndim < 2 or values.strides[0] != values.itemsize or not values.size:
        return np.require(values, requirements="C")
    series = np.moveaxis(values, 0, -1).reshape(-1, len(values))
    maps = take_rows(series.T, np.arange(len(values)))
    return np.ascontiguousarray(maps).reshape(values.shape)

"""Moving a few cells between the user's array and a float64 block in season order.

The user's array is flat here: a value lies at ``cell_offsets[cell] + step_offsets[step]``. For a
time-major array steps form the outer loop, so that it is read one cache line at a time.
"""

import numpy as np

from xbias.kernels.bits import choose, prefetch
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.flags import CLIPPED_TO_BOUNDS

_AHEAD = np.uint64(32)


@inlined
def _series_lie_apart(cell_offsets: np.ndarray, step_offsets: np.ndarray) -> bool:
    """Guess which order of the loops is the quicker. Either is right."""
    return cell_offsets[-1] - cell_offsets[0] > step_offsets[-1]


@inlined
def _look_ahead(
    flat: np.ndarray, cell_offsets: np.ndarray, step_offsets: np.ndarray, step: int
) -> None:
    """Season order jumps about in time, which the processor cannot foresee."""
    offset = step_offsets[min(np.uint64(step) + _AHEAD, np.uint64(step_offsets.size - 1))]
    prefetch(flat, offset + cell_offsets[0])
    prefetch(flat, offset + cell_offsets[-1])


@kernel
def gather(
    flat: np.ndarray, cell_offsets: np.ndarray, step_offsets: np.ndarray, block: np.ndarray
) -> None:
    """Copy cells into ``block`` (cells, steps)."""
    if _series_lie_apart(cell_offsets, step_offsets):
        for cell in range(cell_offsets.size):
            start = cell_offsets[cell]
            for step in range(np.uint64(step_offsets.size)):
                block[cell, step] = flat[start + step_offsets[step]]
        return
    for step in range(np.uint64(step_offsets.size)):
        offset = step_offsets[step]
        _look_ahead(flat, cell_offsets, step_offsets, step)
        for cell in range(np.uint64(cell_offsets.size)):
            block[cell, step] = flat[offset + cell_offsets[cell]]


@kernel
def all_within(values: np.ndarray, low: float, high: float) -> bool:
    """Tell whether a flat array lies from ``low`` to ``high``, which NaN does not."""
    within = 0
    for i in range(np.uint64(values.size)):
        within += (low <= values[i]) & (values[i] <= high)
    return within == values.size


@kernel
def scatter(
    block: np.ndarray, cell_offsets: np.ndarray, step_offsets: np.ndarray, flat: np.ndarray
) -> None:
    """Copy ``block`` (cells, steps) out to its cells."""
    if _series_lie_apart(cell_offsets, step_offsets):
        for cell in range(cell_offsets.size):
            start = cell_offsets[cell]
            for step in range(np.uint64(step_offsets.size)):
                flat[start + step_offsets[step]] = block[cell, step]
        return
    for step in range(np.uint64(step_offsets.size)):
        offset = step_offsets[step]
        _look_ahead(flat, cell_offsets, step_offsets, step)
        for cell in range(np.uint64(cell_offsets.size)):
            flat[offset + cell_offsets[cell]] = block[cell, step]


@kernel
def clip(values: np.ndarray, low: float, high: float, flags: np.ndarray) -> None:
    """Clip a flat array in place, flagging what moved."""
    for i in range(np.uint64(values.size)):
        value = values[i]
        under, over = value < low, value > high
        values[i] = choose(under, low, choose(over, high, value))
        flags[i] |= CLIPPED_TO_BOUNDS * (under | over)

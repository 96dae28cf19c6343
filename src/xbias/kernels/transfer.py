"""Moving cells between an array of any strides and a block that has a row for each.

The array is flat here: a value lies at ``cell_offsets[cell] + step_offsets[step]``. Where LANES
cells lie side by side, as in a map, they are moved in squares of as many steps.
"""

import numpy as np

from xbias.kernels.bits import choose, prefetch
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.flags import CLIPPED_TO_BOUNDS
from xbias.kernels.lanes import LANES, transpose_lanes

_LANES = np.uint64(LANES)
_AHEAD = np.uint64(2 * LANES)


def gather(
    flat: np.ndarray, cell_offsets: np.ndarray, step_offsets: np.ndarray, block: np.ndarray
) -> None:
    """Copy cells into ``block`` (cells, steps)."""
    in_flat, in_block = np.empty((2, LANES), np.uint64)
    _gather(flat, cell_offsets, step_offsets, in_flat, in_block, block)


def scatter(
    block: np.ndarray, cell_offsets: np.ndarray, step_offsets: np.ndarray, flat: np.ndarray
) -> None:
    """Copy ``block`` (cells, steps) out to its cells."""
    in_flat, in_block = np.empty((2, LANES), np.uint64)
    _scatter(block, cell_offsets, step_offsets, in_flat, in_block, flat)


@kernel
def _gather(
    flat: np.ndarray,
    cell_offsets: np.ndarray,
    step_offsets: np.ndarray,
    in_flat: np.ndarray,
    in_block: np.ndarray,
    block: np.ndarray,
) -> None:
    cells, steps = np.uint64(cell_offsets.size), np.uint64(step_offsets.size)
    for first in range(np.uint64(0), cells, _LANES):
        squared = _steps_in_squares(cell_offsets, first, steps)
        for step in range(np.uint64(0), squared, _LANES):
            _find_square(flat, cell_offsets, step_offsets, first, step, in_flat, in_block)
            transpose_lanes(block, in_block, flat, in_flat)
        stop = min(first + _LANES, cells)
        run = _steps_at_once(cell_offsets, step_offsets)
        for begin in range(squared, steps, run):
            for cell in range(first, stop):
                start = cell_offsets[cell]
                for step in range(begin, min(begin + run, steps)):
                    block[cell, step] = flat[start + step_offsets[step]]


@kernel
def _scatter(
    block: np.ndarray,
    cell_offsets: np.ndarray,
    step_offsets: np.ndarray,
    in_flat: np.ndarray,
    in_block: np.ndarray,
    flat: np.ndarray,
) -> None:
    cells, steps = np.uint64(cell_offsets.size), np.uint64(step_offsets.size)
    for first in range(np.uint64(0), cells, _LANES):
        squared = _steps_in_squares(cell_offsets, first, steps)
        for step in range(np.uint64(0), squared, _LANES):
            _find_square(flat, cell_offsets, step_offsets, first, step, in_flat, in_block)
            transpose_lanes(flat, in_flat, block, in_block)
        stop = min(first + _LANES, cells)
        run = _steps_at_once(cell_offsets, step_offsets)
        for begin in range(squared, steps, run):
            for cell in range(first, stop):
                start = cell_offsets[cell]
                for step in range(begin, min(begin + run, steps)):
                    flat[start + step_offsets[step]] = block[cell, step]


@inlined
def _steps_in_squares(cell_offsets: np.ndarray, first: int, steps: np.uint64) -> np.uint64:
    """Count the steps that whole squares cover, if the cells from ``first`` lie side by side."""
    if first + _LANES > np.uint64(cell_offsets.size):
        return np.uint64(0)
    for lane in range(_LANES):
        if cell_offsets[first + lane] != cell_offsets[first] + lane:
            return np.uint64(0)
    return steps - steps % _LANES


@inlined
def _find_square(
    flat: np.ndarray,
    cell_offsets: np.ndarray,
    step_offsets: np.ndarray,
    first: int,
    step: int,
    in_flat: np.ndarray,
    in_block: np.ndarray,
) -> None:
    """Note where each of a square's steps starts in the array, and each cell in the block."""
    start, steps = cell_offsets[first], np.uint64(step_offsets.size)
    for lane in range(_LANES):
        in_flat[lane] = start + step_offsets[step + lane]
        in_block[lane] = (first + lane) * steps + step
        # Season order jumps about in time, which the processor cannot foresee.
        later = start + step_offsets[min(step + lane + _AHEAD, steps - np.uint64(1))]
        prefetch(flat, later)
        prefetch(flat, later + np.uint64(LANES - 1))


@inlined
def _steps_at_once(cell_offsets: np.ndarray, step_offsets: np.ndarray) -> np.uint64:
    """Take a series whole if it lies apart. Else few steps, whose cache lines serve every cell."""
    lies_apart = cell_offsets[-1] - cell_offsets[0] > step_offsets[-1]
    return choose(lies_apart, np.uint64(step_offsets.size), np.uint64(64))


@kernel
def all_within(values: np.ndarray, low: float, high: float) -> bool:
    """Tell whether a flat array lies from ``low`` to ``high``, which NaN does not."""
    within = 0
    for i in range(np.uint64(values.size)):
        within += (low <= values[i]) & (values[i] <= high)
    return within == values.size


@kernel
def clip(values: np.ndarray, low: float, high: float, flags: np.ndarray) -> None:
    """Clip a flat array in place, flagging what moved."""
    for i in range(np.uint64(values.size)):
        value = values[i]
        under, over = value < low, value > high
        values[i] = choose(under, low, choose(over, high, value))
        flags[i] |= CLIPPED_TO_BOUNDS * (under | over)


@kernel
def unshuffle(planes: np.ndarray, codes: np.ndarray, words: np.ndarray, out: np.ndarray) -> None:
    """Join (chunks, 4 bytes, values) into float32 (chunks, values), with NaN for ``codes``.

    ``words`` is ``out`` seen as uint32.
    """
    for chunk in range(planes.shape[0]):
        for i in range(np.uint64(planes.shape[2])):
            low = np.uint32(planes[chunk, 0, i]) | np.uint32(planes[chunk, 1, i]) << 8
            high = np.uint32(planes[chunk, 2, i]) | np.uint32(planes[chunk, 3, i]) << 8
            words[chunk, i] = low | high << 16
        for number in range(codes.size):
            code = codes[number]
            for i in range(np.uint64(planes.shape[2])):
                out[chunk, i] = choose(out[chunk, i] == code, np.float32(np.nan), out[chunk, i])

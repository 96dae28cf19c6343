"""Sorting each cell's series once, for all the windows that are cut from it."""

from typing import NamedTuple

import numpy as np

from xbias.kernels.bits import ONE, float_bits
from xbias.kernels.compile import kernel

_LAST = 1e308
#: Stands in for zero in a key. Some libraries tell the processor to flush subnormal numbers,
#: which would wipe out the index.
_NEAR_ZERO = 1e-300
#: Moves allowed per value when mending the order, before a full argsort is the quicker way.
_MENDING_BUDGET = 8


class Sorted(NamedTuple):
    """A block of series in ascending order, with missing values last."""

    #: (cells, steps). Only the first ``present`` of each row are defined.
    values: np.ndarray
    #: (cells, steps): each step's place in ``values``. Missing steps point at a spare bitset word.
    position: np.ndarray
    present: np.ndarray


def sort_series(values: np.ndarray) -> Sorted:
    """Sort each row of a float64 block exactly.

    The low bits of each value are replaced by its index, and numpy's vectorised sort orders
    those keys: several times quicker than an argsort. A float32 value has nothing in those
    bits. float64 values that differ only there are put right afterwards.
    """
    cells, steps = values.shape
    mask = np.uint64((1 << max(steps - 1, 1).bit_length()) - 1)
    result = Sorted(
        np.empty((cells, steps)), np.empty((cells, steps), np.uint32), np.empty(cells, np.int64)
    )
    keys = np.empty(steps, np.uint64)
    as_floats = keys.view(np.float64)
    for cell in range(cells):
        row = values[cell]
        count = result.present[cell] = _pack(row, mask, keys)
        as_floats.sort()
        if not _unpack(row, keys, mask, count, result.values[cell], result.position[cell]):
            keys[:] = np.argsort(row)
            _unpack(row, keys, mask, count, result.values[cell], result.position[cell])
    return result


@kernel
def _pack(row: np.ndarray, mask: np.uint64, keys: np.ndarray) -> int:
    count = 0
    for step in range(np.uint64(row.size)):
        value = row[step]
        present = value == value
        value = value if present else _LAST
        value = _NEAR_ZERO if abs(value) < _NEAR_ZERO else value
        keys[step] = (float_bits(value) & ~mask) | np.uint64(step)
        count += present
    return count


@kernel
def _unpack(
    row: np.ndarray,
    keys: np.ndarray,
    mask: np.uint64,
    count: int,
    ordered: np.ndarray,
    position: np.ndarray,
) -> bool:
    budget = _MENDING_BUDGET * count
    largest = -np.inf
    for rank in range(np.uint64(count)):
        step = keys[rank] & mask
        value = row[step]
        slot = np.uint64(rank)
        if value >= largest:
            largest = value
        else:
            while slot > 0 and ordered[slot - ONE] > value:
                ordered[slot], keys[slot] = ordered[slot - ONE], keys[slot - ONE]
                position[keys[slot] & mask] = slot
                slot -= ONE
                budget -= 1
            keys[slot] = step
            if budget < 0:
                return False
        ordered[slot] = value
        position[step] = slot
    spare = 64 * (row.size // 64 + 1)
    for missing in range(count, row.size):
        position[keys[missing] & mask] = spare
    return True

"""Sorting each cell's series once, for all the windows that are cut from it."""

from typing import NamedTuple

import numpy as np

from xbias.kernels.bits import ONE, float_bits
from xbias.kernels.compile import inlined, kernel

#: Moves allowed per value when mending the order, before finer keys are the quicker way.
_MENDING_BUDGET = 4
#: A longer series leaves too little of a 32-bit key for the value.
_MOST_INDEX_BITS_IN_32 = 16
#: float64 holds whole numbers exactly up to here.
_MOST_VALUE_BITS = 52


class Sorted(NamedTuple):
    """A block of series in ascending order, with missing values last."""

    #: (cells, steps). Only the first ``present`` of each row are defined.
    values: np.ndarray
    #: (cells, steps): each step's place in ``values``. Missing steps point at a spare bitset word.
    position: np.ndarray
    present: np.ndarray


def sort_series(values: np.ndarray) -> Sorted:
    """Sort each row of a float64 block exactly.

    Each value is rounded onto a coarse scale and packed with its index into one key. numpy's
    vectorised sort orders the keys several times quicker than an argsort, and the few values that
    the rounding left out of order are then put right. If they are many, finer keys are tried.
    """
    cells, steps = values.shape
    index_bits = max(steps - 1, 1).bit_length()
    mask = np.uint64((1 << index_bits) - 1)
    result = Sorted(
        np.empty((cells, steps)), np.empty((cells, steps), np.uint32), np.empty(cells, np.int64)
    )
    widths = (np.uint32, np.uint64) if index_bits <= _MOST_INDEX_BITS_IN_32 else (np.uint64,)
    least, most = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    for cell, row in enumerate(values):
        ordered, position = result.values[cell], result.position[cell]
        for width in widths:
            keys = np.empty(steps, width)
            count = _pack(row, least[cell], most[cell], index_bits, keys)
            keys.sort()
            if _unpack(row, keys, mask, count, ordered, position):
                break
        else:
            _unpack(row, np.argsort(row).view(np.uint64), mask, count, ordered, position)
        result.present[cell] = count
    return result


@inlined
def _level(value: float, logarithmic: bool) -> float:
    """Give a rising function of the value. A positive float's leading bits are about its log."""
    return np.float64(np.int32(float_bits(abs(value)) >> np.uint64(32))) if logarithmic else value


@kernel
def _pack(row: np.ndarray, least: float, most: float, index_bits: int, keys: np.ndarray) -> int:
    value_bits = min(8 * keys.itemsize - index_bits, _MOST_VALUE_BITS)
    missing = 2.0**value_bits - 1
    # Rain spans many orders of magnitude, and crowds the low end of a linear scale.
    logarithmic = least >= 0 and most > 4 * least
    low = _level(max(least, most * 2.0**-24), True) if logarithmic else least
    span = _level(most, logarithmic) - low
    scale = (missing - 2) / span if span > 1e-280 else 0.0
    count = 0
    for step in range(np.uint64(row.size)):
        value = row[step]
        level = (_level(value, logarithmic) - low) * scale + 1
        level = level if level > 0 else 0.0
        level = level if value == value else missing
        # Adding 2**52 leaves the nearest whole number in the low bits, with no slow conversion.
        whole = float_bits(level + 2.0**52) - float_bits(2.0**52)
        keys[step] = (whole << np.uint64(index_bits)) | np.uint64(step)
        count += value == value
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
    """Fill one row of a Sorted from nearly ordered keys. Gives up if they are too far from it."""
    if count:
        _bubble_once(row, keys, mask, count, ordered)
    budget = _MENDING_BUDGET * count
    for rank in range(ONE, np.uint64(count)):
        value, slot = ordered[rank], np.uint64(rank)
        if value < ordered[slot - ONE]:
            key = keys[slot]
            while slot > 0 and ordered[slot - ONE] > value:
                ordered[slot], keys[slot] = ordered[slot - ONE], keys[slot - ONE]
                slot -= ONE
                budget -= 1
            ordered[slot], keys[slot] = value, key
            if budget < 0:
                return False
    for rank in range(np.uint64(count)):
        position[keys[rank] & mask] = rank
    spare = 64 * (row.size // 64 + 1)
    for missing in range(count, row.size):
        position[keys[missing] & mask] = spare
    return True


@inlined
def _bubble_once(
    row: np.ndarray, keys: np.ndarray, mask: np.uint64, count: int, ordered: np.ndarray
) -> None:
    """Fetch the values, mending swapped neighbours on the way with no branch to mispredict."""
    held_step = keys[0] & mask
    held = row[held_step]
    for rank in range(ONE, np.uint64(count)):
        step = keys[rank] & mask
        value = row[step]
        swap = (held_step ^ step) * np.uint64(value < held)
        ordered[rank - ONE], keys[rank - ONE] = (value if value < held else held), held_step ^ swap
        held, held_step = (held if held > value else value), step ^ swap
    ordered[count - 1], keys[count - 1] = held, held_step

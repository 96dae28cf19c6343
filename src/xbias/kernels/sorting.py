"""Sorting each cell's series once, for all the windows that are cut from it."""

from typing import NamedTuple

import numpy as np

from xbias.kernels.bits import ONE, bits_float, choose, float_bits, lowest_bit
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.lanes import LANES, accumulate_lanes, falling_lanes

#: A key has two digits. Between the passes, one 32-bit word holds a digit and a step's index.
_DIGIT_BITS = np.uint64(11)
_INDEX_BITS = np.uint64(21)
_DIGITS = 2**11
_LONGEST = 2**21
_MISSING_KEY = _DIGITS**2 - 1.0
#: Moves allowed per value when mending the order, before sorting by every bit is the quicker way.
_MENDING_BUDGET = 8
_STRANDS = 128


class Sorted(NamedTuple):
    """Each row of ``source`` (cells, steps) in ascending order, with NaN last and ties as given."""

    source: np.ndarray
    #: It has one more column, of zeros, so that the last value has a neighbour to read.
    values: np.ndarray
    #: The uint32 step that each value came from.
    steps: np.ndarray
    #: (cells,): the values that are not NaN.
    counts: np.ndarray


def sort_rows(source: np.ndarray) -> Sorted:
    cells, length = source.shape
    values, steps = np.empty((cells, length + 1)), np.empty((cells, length), np.uint32)
    values[:, -1], counts = 0.0, np.empty(cells, np.int64)
    room = np.empty(length, np.uint32), np.empty((2, _DIGITS), np.uint32), np.empty((2, _STRANDS))
    _sort_rows(source, values, steps, counts, *room)
    return Sorted(source, values, steps, counts)


@kernel
def _sort_rows(
    source: np.ndarray,
    values: np.ndarray,
    steps: np.ndarray,
    counts: np.ndarray,
    halfway: np.ndarray,
    slots: np.ndarray,
    ends: np.ndarray,
) -> None:
    for cell in range(source.shape[0]):
        counts[cell] = _sort(source[cell], values[cell], steps[cell], halfway, slots, ends)


@kernel
def sort_series(row: np.ndarray, ordered: np.ndarray, steps: np.ndarray) -> int:
    """Sort one row for another kernel, as ``sort_rows`` does, and give its count."""
    halfway, slots = np.empty(row.size, np.uint32), np.empty((2, _DIGITS), np.uint32)
    return _sort(row, ordered, steps, halfway, slots, np.empty((2, _STRANDS)))


@inlined
def _sort(
    row: np.ndarray,
    ordered: np.ndarray,
    steps: np.ndarray,
    halfway: np.ndarray,
    slots: np.ndarray,
    ends: np.ndarray,
) -> int:
    """Sort float64 values exactly. The last three arrays are room to work in.

    Each value is rounded to a short key, a radix sort orders the keys in two passes, and the few
    values that the rounding left out of order are then put right.
    """
    # The keys are no longer needed when the steps are written over them.
    keys, low_slots, high_slots = steps, slots[0], slots[1]
    least, most = _extremes(row, ends[0], ends[1])
    count = _round_to_keys(row, least, most, keys)
    if row.size <= _LONGEST:
        _find_slots(keys, low_slots, high_slots)
        for step in range(np.uint64(row.size)):
            key = np.uint64(keys[step])
            slot = _take_slot(low_slots, key % np.uint64(_DIGITS))
            halfway[slot] = ((key >> _DIGIT_BITS) << _INDEX_BITS) | np.uint64(step)
        for place in range(np.uint64(row.size)):
            key = np.uint64(halfway[place])
            steps[_take_slot(high_slots, key >> _INDEX_BITS)] = key % np.uint64(_LONGEST)
        _take(row, steps, ordered)
        if _mend(ordered[: row.size], steps):
            return count
    _sort_by_every_bit(row, steps, halfway, low_slots)
    _take(row, steps, ordered)
    return count


@inlined
def _take(row: np.ndarray, steps: np.ndarray, ordered: np.ndarray) -> None:
    for place in range(np.uint64(row.size)):
        ordered[place] = row[steps[place]]


@inlined
def _sort_by_every_bit(
    row: np.ndarray, steps: np.ndarray, spare: np.ndarray, slots: np.ndarray
) -> None:
    """Order ``steps`` in six passes, for crowded values that a short key cannot tell apart."""
    for step in range(np.uint64(row.size)):
        steps[step] = step
    for shift in range(0, 64, np.int64(_DIGIT_BITS)):
        for digit in range(_DIGITS):
            slots[digit] = 0
        for step in range(np.uint64(row.size)):
            slots[_digit(row[step], shift)] += 1
        _accumulate(slots)
        for place in range(np.uint64(row.size)):
            spare[_take_slot(slots, _digit(row[steps[place]], shift))] = steps[place]
        steps, spare = spare, steps


@inlined
def _digit(value: float, shift: int) -> np.uint64:
    """Give a digit of a word that rises with the value, and is largest for NaN."""
    bits, sign = float_bits(value), ONE << np.uint64(63)
    word = choose(value == value, choose(bits >= sign, ~bits, bits | sign), ~np.uint64(0))
    return (word >> np.uint64(shift)) % np.uint64(_DIGITS)


@inlined
def _extremes(row: np.ndarray, lows: np.ndarray, highs: np.ndarray) -> tuple[float, float]:
    """Find the least and most, NaN aside. One running minimum could not use vectors; many can."""
    for strand in range(_STRANDS):
        lows[strand], highs[strand] = np.inf, -np.inf
    for first in range(0, row.size, _STRANDS):
        for strand in range(np.uint64(min(_STRANDS, row.size - first))):
            value = row[np.uint64(first) + np.uint64(strand)]
            low, high = lows[strand], highs[strand]
            lows[strand], highs[strand] = (
                choose(value < low, value, low),
                choose(value > high, value, high),
            )
    least, most = np.inf, -np.inf
    for strand in range(_STRANDS):
        least, most = min(least, lows[strand]), max(most, highs[strand])
    return least, most


@inlined
def _log_level(value: float) -> float:
    """Give 2**52 plus the leading bits of a float's size, which are about its logarithm."""
    return bits_float(float_bits(2.0**52) | (float_bits(abs(value)) >> np.uint64(32)))


@inlined
def _least_positive(row: np.ndarray) -> float:
    # Taking 1 from its bits moves 0 to the top; negative numbers and NaN are there already.
    least = ~np.uint64(0)
    for step in range(np.uint64(row.size)):
        least = min(least, float_bits(row[step]) - ONE)
    return bits_float(least + ONE)


@inlined
def _round_to_keys(row: np.ndarray, least: float, most: float, keys: np.ndarray) -> int:
    """Fill ``keys`` with a rising function of the values, and count those that are not missing."""
    # Rain spans many orders of magnitude, and crowds the low end of a linear scale.
    logarithmic = least >= 0 and most > 4 * least
    low, high = least, most
    if logarithmic:
        low, high = _log_level(least if least > 0 else _least_positive(row)), _log_level(most)
    scale = (_MISSING_KEY - 2) / (high - low) if high - low > 1e-280 else 0.0
    count = 0
    for step in range(np.uint64(row.size)):
        value = row[step]
        key = ((_log_level(value) if logarithmic else value) - low) * scale + 1
        key = key if key > 0 else 0.0
        keys[step] = np.int32(key if value == value else _MISSING_KEY)
        count += value == value
    return count


@inlined
def _find_slots(keys: np.ndarray, low_slots: np.ndarray, high_slots: np.ndarray) -> None:
    """Find where the keys with each low digit start, and those with each high digit."""
    for digit in range(_DIGITS):
        low_slots[digit] = high_slots[digit] = 0
    for step in range(np.uint64(keys.size)):
        key = np.uint64(keys[step])
        low_slots[key % np.uint64(_DIGITS)] += 1
        high_slots[key >> _DIGIT_BITS] += 1
    _accumulate(low_slots)
    _accumulate(high_slots)


@inlined
def _accumulate(slots: np.ndarray) -> None:
    total = np.uint32(0)
    for digit in range(0, _DIGITS, LANES):
        total = accumulate_lanes(slots, digit, total)


@inlined
def _take_slot(slots: np.ndarray, digit: np.uint64) -> np.uint64:
    slot = np.uint64(slots[digit])
    slots[digit] = slot + ONE
    return slot


@inlined
def _mend(ordered: np.ndarray, steps: np.ndarray) -> bool:
    """Finish a nearly ordered series by insertion. Gives up if it is too far from order."""
    budget = _MENDING_BUDGET * ordered.size
    place = _next_fall(ordered, ONE)
    while place < np.uint64(ordered.size) and budget >= 0:
        value, step, slot = ordered[place], steps[place], place
        while slot > 0 and ordered[slot - ONE] > value:
            ordered[slot], steps[slot] = ordered[slot - ONE], steps[slot - ONE]
            slot -= ONE
            budget -= 1
        ordered[slot], steps[slot] = value, step
        place = _next_fall(ordered, place + ONE)
    return budget >= 0


@inlined
def _next_fall(values: np.ndarray, place: np.uint64) -> np.uint64:
    """Find the first value from ``place`` on that is less than the one before it."""
    while place + np.uint64(LANES) <= np.uint64(values.size):
        falls = falling_lanes(values, place)
        if falls != 0:
            return place + lowest_bit(falls)
        place += np.uint64(LANES)
    while place < np.uint64(values.size) and not values[place] < values[place - ONE]:
        place += ONE
    return place

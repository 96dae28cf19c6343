"""The loop of MBCn (Cannon 2018), with histograms in place of sorts.

Samples are (variables, days). ``turns[i]`` leads from the axes of one iteration to those of the
next, and the last one back to the variables.
"""

from typing import NamedTuple

import numpy as np

from xbias.kernels.bits import ONE
from xbias.kernels.compile import inlined, kernel


class Resolution(NamedTuple):
    """With ever more bins, the results tend to those that sorting gives."""

    #: A power of 2.
    bins: int = 64
    #: The bins span this many deviations on either side of 0.
    reach: float = 4.0
    #: Node ``k`` of ``n`` is at the probability ``(k + margin) / (n - 1 + 2 margin)``.
    margin: float = 0.5


@kernel
def learn_shifts(
    ref: np.ndarray, hist: np.ndarray, turns: np.ndarray, grain: Resolution, shifts: np.ndarray
) -> None:
    """Fill ``shifts`` (axes, iterations, nodes) with ref's quantiles less those of hist."""
    ref, spare_ref, hist, spare_hist = ref.copy(), ref.copy(), hist.copy(), hist.copy()
    bins = np.empty(max(ref.shape[1], hist.shape[1]), np.uint32)
    counts, room = np.empty(grain.bins + 1, np.int32), np.empty(grain.bins)
    observed, modelled = np.empty(shifts.shape[2]), np.empty(shifts.shape[2])
    for iteration in range(shifts.shape[1]):
        _turn(ref, turns[iteration], spare_ref)
        _turn(hist, turns[iteration], spare_hist)
        ref, spare_ref, hist, spare_hist = spare_ref, ref, spare_hist, hist
        for axis in range(ref.shape[0]):
            _count(ref[axis], grain, bins, counts)
            _quantiles(counts, ref.shape[1], grain, observed)
            _count(hist[axis], grain, bins, counts)
            _quantiles(counts, hist.shape[1], grain, modelled)
            for node in range(observed.size):
                shifts[axis, iteration, node] = observed[node] - modelled[node]
            _shift(hist[axis], bins, counts, shifts[axis, iteration], grain, room)


@kernel
def apply_shifts(
    sim: np.ndarray, turns: np.ndarray, grain: Resolution, shifts: np.ndarray
) -> np.ndarray:
    """Shift each day on each axis, by the table's value at the day's own rank."""
    sim, spare = sim.copy(), sim.copy()
    bins = np.empty(sim.shape[1], np.uint32)
    counts, room = np.empty(grain.bins + 1, np.int32), np.empty(grain.bins)
    for iteration in range(shifts.shape[1]):
        _turn(sim, turns[iteration], spare)
        sim, spare = spare, sim
        for axis in range(sim.shape[0]):
            _count(sim[axis], grain, bins, counts)
            _shift(sim[axis], bins, counts, shifts[axis, iteration], grain, room)
    _turn(sim, turns[-1], spare)
    return spare


@inlined
def _turn(sample: np.ndarray, turn: np.ndarray, out: np.ndarray) -> None:
    for axis in range(sample.shape[0]):
        row, one, other = out[axis], sample[0], sample[1]
        first, second = turn[0, axis], turn[1, axis]
        for day in range(np.uint64(row.size)):
            row[day] = first * one[day] + second * other[day]
        for variable in range(2, sample.shape[0]):
            weight, other = turn[variable, axis], sample[variable]
            for day in range(np.uint64(row.size)):
                row[day] += weight * other[day]


@inlined
def _count(values: np.ndarray, grain: Resolution, bins: np.ndarray, counts: np.ndarray) -> None:
    """Give each value its bin, and each edge of a bin the count of values under it."""
    scale, last = grain.bins / (2 * grain.reach), grain.bins - 1.0
    for day in range(np.uint64(values.size)):
        place = (values[day] + grain.reach) * scale
        place = place if place > 0 else 0.0
        bins[day] = np.int32(place if place < last else last)
    for each in range(np.uint64(counts.size)):
        counts[each] = 0
    for day in range(np.uint64(values.size)):
        counts[np.uint64(bins[day]) + ONE] += 1
    total = 0
    for each in range(np.uint64(counts.size)):
        total += counts[each]
        counts[each] = total


@inlined
def _quantiles(counts: np.ndarray, size: int, grain: Resolution, out: np.ndarray) -> None:
    """Interpolate between the values in order, taking those of a bin as evenly spread over it."""
    width, spacing = 2 * grain.reach / grain.bins, (size - 1) / (out.size - 1 + 2 * grain.margin)
    for node in range(out.size):
        place = min((node + grain.margin) * spacing, size - 1.0)
        below = int(place)
        lower, upper = _place_of(counts, below), _place_of(counts, min(below + 1, size - 1))
        out[node] = (lower + (place - below) * (upper - lower)) * width - grain.reach


@inlined
def _place_of(counts: np.ndarray, rank: int) -> float:
    """Find where among the bins the value of a rank lies. A bisection needs no branch."""
    own, step = np.uint64(0), np.uint64(counts.size // 2)
    while step > 0:
        own += step * np.uint64(counts[own + step] <= rank)
        step >>= ONE
    return own + (rank - counts[own] + 0.5) / (counts[own + ONE] - counts[own])


@inlined
def _shift(
    values: np.ndarray,
    bins: np.ndarray,
    counts: np.ndarray,
    table: np.ndarray,
    grain: Resolution,
    by_bin: np.ndarray,
) -> None:
    """The values of a bin share its middle rank."""
    last = table.size - 1.0
    scale = (last + 2 * grain.margin) / max(values.size - 1, 1)
    for each in range(np.uint64(by_bin.size)):
        place = 0.5 * (counts[each] + counts[each + ONE] - 1) * scale - grain.margin
        place = place if place > 0 else 0.0
        by_bin[each] = place if place < last - 1e-9 else last - 1e-9
    for each in range(np.uint64(by_bin.size)):
        node = np.uint32(by_bin[each])
        below = np.float64(table[node])
        by_bin[each] = below + (by_bin[each] - node) * (table[np.uint64(node) + ONE] - below)
    for day in range(np.uint64(values.size)):
        values[day] += by_bin[bins[day]]

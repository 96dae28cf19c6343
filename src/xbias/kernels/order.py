"""Quantiles within moving windows.

Series arrive in season order: by group, then by date. ``cuts[g, y]`` is the first step of group
``g`` in year ``y`` or later, so ``cuts[g, -1]`` is where the group ends. A window holds the
``half`` groups on either side of its own, wrapping round the year.

A window is a bitset over the places in the sorted series. Moving it flips the bits of two groups;
a quantile is a select on the bitset.
"""

import numpy as np

from xbias.kernels.bits import BITS_READ, ONE, bits_from, drop_bits, flip, lowest_bit
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.lanes import LANES, accumulate_lanes, lanes_above, popcount_lanes
from xbias.kernels.lookup import last_at_or_below
from xbias.kernels.sorting import Sorted

_WORD_SHIFT = np.uint64(6)
#: The words looked at on either side of where a node was in the previous group's window.
_BEHIND, _AHEAD = LANES // 2 - 1, LANES // 2


@inlined
def find_positions(steps: np.ndarray, present: int, position: np.ndarray) -> None:
    """Give each step its bit. Missing steps share one in a spare word, the bitset's last."""
    for place in range(np.uint64(present)):
        position[steps[place]] = place
    for missing in range(np.uint64(present), np.uint64(steps.size)):
        position[steps[missing]] = 64 * (steps.size // 64 + 1)


@inlined
def move_window(
    words: np.ndarray,
    position: np.ndarray,
    cuts: np.ndarray,
    half: int,
    group: int,
) -> None:
    """Move the bitset from the window of ``group - 1`` to that of ``group``; group 0 starts it."""
    groups = cuts.shape[0]
    if group == 0 or half == 0:
        for word in range(np.uint64(words.size)):
            words[word] = 0
        entering = group - half
    else:
        entering = group + half
        leaving = group - half - 1
        leaving += groups * (leaving < 0)
        flip(words, position, cuts[leaving, 0], cuts[leaving, -1])
    for unwrapped in range(entering, group + half + 1):
        wrapped = unwrapped + groups * (np.int64(unwrapped < 0) - np.int64(unwrapped >= groups))
        flip(words, position, cuts[wrapped, 0], cuts[wrapped, -1])


@inlined
def _count_before(words: np.ndarray, before: np.ndarray) -> None:
    """Fill in the number of set bits before each word."""
    total = np.int32(0)
    for word in range(np.uint64(0), np.uint64(words.size), np.uint64(LANES)):
        popcount_lanes(before, words, word)
        total = accumulate_lanes(before, word, total)


@inlined
def quantile_index(count: int, probability: float, alpha: float) -> float:
    """Give a quantile's fractional place among sorted values (Hyndman and Fan 1996).

    ``alpha`` is 1 for numpy's "linear" and 1/3 for its "median_unbiased".
    """
    index = (count + 1 - 2 * alpha) * probability + (alpha - 1)
    return min(max(index, 0.0), count - 1.0)


def window_quantiles(
    rows: Sorted,
    cuts: np.ndarray,
    half: int,
    probabilities: np.ndarray,
    alpha: float,
    single: bool,
    out: np.ndarray,
) -> None:
    """Fill ``out`` (cells, groups, nodes) with exact sample quantiles; NaN in an empty window.

    ``probabilities`` have the shape of ``out`` or (1, 1, nodes). With ``single`` the results are
    rounded to float32, so that storing them in that type loses nothing.
    """
    length, nodes = rows.steps.shape[1], out.shape[2]
    words = np.empty(((length // 64 + 1) // LANES + 1) * LANES, np.uint64)
    padded = np.full(_BEHIND + words.size + _AHEAD, length, np.int32)
    padded[:_BEHIND] = 0
    bitset = words, padded, np.empty(length, np.uint32)
    by_node = np.empty(nodes, np.int32), np.zeros(nodes, np.uint32), np.empty((3, nodes))
    _quantiles(*rows[1:], cuts, half, probabilities, alpha, single, *bitset, *by_node, out)


@kernel
def _quantiles(
    values: np.ndarray,
    steps: np.ndarray,
    counts: np.ndarray,
    cuts: np.ndarray,
    half: int,
    probabilities: np.ndarray,
    alpha: float,
    single: bool,
    words: np.ndarray,
    padded: np.ndarray,
    position: np.ndarray,
    rank: np.ndarray,
    word_of: np.ndarray,
    pairs: np.ndarray,
    out: np.ndarray,
) -> None:
    (cells, groups, nodes), length = out.shape, steps.shape[1]
    shared = probabilities.shape[0] * probabilities.shape[1] == 1
    before, spare = padded[_BEHIND:-_AHEAD], length // 64 + 1
    fraction, lower, upper = pairs[0], pairs[1], pairs[2]
    planned = -1
    for cell in range(cells):
        ordered = values[cell]
        find_positions(steps[cell], counts[cell], position)
        for group in range(groups):
            move_window(words, position, cuts, half, group)
            # A bit after all the values ends the search for the last one's neighbour.
            words[length // 64] |= ONE << np.uint64(length % 64)
            _count_before(words, before)
            count = before[spare] - 1
            if count == 0:
                for node in range(np.uint64(nodes)):
                    out[cell, group, node] = np.nan
                continue
            if count != planned or not shared:
                for node in range(np.uint64(nodes)):
                    wanted = probabilities[0 if shared else cell, 0 if shared else group, node]
                    index = quantile_index(count, wanted, alpha)
                    rank[node], fraction[node] = int(index), index - int(index)
                planned = count
            _follow_words(padded, before, rank, word_of)
            for node in range(np.uint64(nodes)):
                word = np.uint64(word_of[node])
                skip = np.uint64(np.uint32(rank[node] - before[word]))
                lower[node], upper[node] = _read_pair(ordered, words, word, skip)
            for node in range(np.uint64(nodes)):
                between = lower[node] + fraction[node] * (upper[node] - lower[node])
                value = between if fraction[node] > 0 else lower[node]
                out[cell, group, node] = np.float64(np.float32(value)) if single else value


@inlined
def _follow_words(
    padded: np.ndarray, before: np.ndarray, rank: np.ndarray, word_of: np.ndarray
) -> None:
    """Find the word that holds each rank. It is seldom far from where it was a day before."""
    for node in range(np.uint64(rank.size)):
        word = np.uint64(word_of[node])
        above = lanes_above(padded, word, rank[node])
        if above - ONE < np.uint64(LANES - 1):
            word_of[node] = word + np.uint64(_AHEAD) - above
        else:
            word_of[node] = last_at_or_below(before, rank[node])


@inlined
def _read_pair(
    values: np.ndarray, words: np.ndarray, word: np.uint64, skip: np.uint64
) -> tuple[float, float]:
    """Read the window's value that follows ``skip`` others in ``word``, and the one after it."""
    place = (word << _WORD_SHIFT) + lowest_bit(drop_bits(words[word], skip))
    start = place + ONE
    bits = bits_from(words, start)
    while bits == 0:
        start += BITS_READ
        bits = bits_from(words, start)
    return values[place], values[start + lowest_bit(bits)]


@kernel
def weighted_quantiles(
    ordered: np.ndarray,
    weights: np.ndarray,
    group_of: np.ndarray,
    half: int,
    probabilities: np.ndarray,
    alpha: float,
    out: np.ndarray,
) -> None:
    """Fill ``out`` (groups, nodes) for one sorted sample in which each value has a count."""
    groups, nodes = out.shape
    in_window = np.empty(groups, np.int64)
    running = np.empty(ordered.size, np.int64)
    for group in range(groups):
        in_window[:] = 0
        for unwrapped in range(group - half, group + half + 1):
            in_window[unwrapped % groups] = 1
        total = 0
        for place in range(ordered.size):
            total += weights[place] * in_window[group_of[place]]
            running[place] = total
        lower = upper = 0
        for node in range(nodes):
            if total == 0:
                out[group, node] = np.nan
                continue
            index = quantile_index(total, probabilities[group, node], alpha)
            rank = int(index)
            while running[lower] <= rank:
                lower += 1
            while running[upper] <= min(rank + 1, total - 1):
                upper += 1
            out[group, node] = ordered[lower] + (index - rank) * (ordered[upper] - ordered[lower])

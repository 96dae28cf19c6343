"""Quantiles and ranks within moving windows.

Series arrive in season order: by group, then by date. ``cuts[g, y]`` is the first step of group
``g`` in year ``y`` or later, so ``cuts[g, -1]`` is where the group ends. A window holds the
``half`` groups on either side of its own, wrapping round the year.

A window is a bitset over the places in the sorted series. Moving it flips the bits of two groups;
a quantile is a select on the bitset, and a rank is a prefix popcount.
"""

import numpy as np

from xbias.kernels.bits import ONE, flip, popcount, select_bit
from xbias.kernels.compile import inlined, kernel

_WORD_SHIFT = np.uint64(6)
_WORD_MASK = np.uint64(63)


@inlined
def move_window(
    words: np.ndarray,
    position: np.ndarray,
    cuts: np.ndarray,
    half: int,
    group: int,
    first_year: int,
    stop_year: int,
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
        flip(words, position, cuts[leaving, first_year], cuts[leaving, stop_year])
    for unwrapped in range(entering, group + half + 1):
        wrapped = unwrapped + groups * (np.int64(unwrapped < 0) - np.int64(unwrapped >= groups))
        flip(words, position, cuts[wrapped, first_year], cuts[wrapped, stop_year])


@inlined
def _count_before(words: np.ndarray, before: np.ndarray) -> int:
    """Fill in the number of set bits before each word, and return the total."""
    total = np.uint64(0)
    for word in range(np.uint64(words.size - 1)):
        before[word] = total
        total += popcount(words[word])
    before[-1] = total
    return np.int64(total)  # type: ignore[return-value]


@inlined
def quantile_index(count: int, probability: float, alpha: float) -> float:
    """Give a quantile's fractional place among sorted values (Hyndman and Fan 1996).

    ``alpha`` is 1 for numpy's "linear" and 1/3 for its "median_unbiased".
    """
    index = (count + 1 - 2 * alpha) * probability + (alpha - 1)
    return min(max(index, 0.0), count - 1.0)


@kernel
def window_quantiles(
    ordered: np.ndarray,
    position: np.ndarray,
    cuts: np.ndarray,
    half: int,
    probabilities: np.ndarray,
    alpha: float,
    single: bool,
    out: np.ndarray,
) -> None:
    """Fill ``out`` (cells, groups, nodes) with exact sample quantiles; NaN in an empty window.

    ``probabilities`` ascend, and have the shape of ``out`` or (1, 1, nodes). With ``single``
    the results are rounded to float32, so that storing them in that type loses nothing.
    """
    cells, groups, nodes = out.shape
    steps = position.shape[1]
    shared = probabilities.shape[0] * probabilities.shape[1] == 1
    words = np.empty(steps // 64 + 2, np.uint64)
    before = np.empty(words.size, np.uint32)
    rank = np.empty(nodes, np.uint32)
    fraction = np.empty(nodes)
    first_node_from = np.empty(steps + 1, np.uint32)
    word_of_node = np.empty(nodes + 1, np.int32)
    planned = -1
    for cell in range(cells):
        values, places = ordered[cell], position[cell]
        for group in range(groups):
            move_window(words, places, cuts, half, group, 0, cuts.shape[1] - 1)
            count = _count_before(words, before)
            row = out[cell, group]
            if count == 0:
                row[:] = np.nan
                continue
            if count != planned or not shared:
                wanted = probabilities[0, 0] if shared else probabilities[cell, group]
                _plan_nodes(count, wanted, alpha, rank, fraction, first_node_from)
                planned = count
            _find_words(before, first_node_from, word_of_node)
            for node in range(np.uint64(nodes)):
                word, lower = np.uint64(word_of_node[node]), np.uint64(rank[node])
                value = values[_select(words, before, word, lower)]
                if fraction[node] > 0:
                    word += np.uint64(before[word + ONE] <= lower + ONE)
                    while words[word] == 0:
                        word += ONE
                    following = values[_select(words, before, word, lower + ONE)]
                    value += fraction[node] * (following - value)
                row[node] = np.float64(np.float32(value)) if single else value


@inlined
def _select(words: np.ndarray, before: np.ndarray, word: np.uint64, rank: np.uint64) -> np.uint64:
    """Find the place of the set bit with this rank, which lies in ``word``."""
    return (word << _WORD_SHIFT) + select_bit(words[word], rank - np.uint64(before[word]))


@inlined
def _find_words(before: np.ndarray, first_node_from: np.ndarray, word_of_node: np.ndarray) -> None:
    """Find the word that holds each node, with no branch to mispredict.

    Each word claims the first node at or past its start, and a running maximum fills in the rest.
    """
    for node in range(np.uint64(word_of_node.size)):
        word_of_node[node] = 0
    for word in range(np.uint64(before.size - 1)):
        word_of_node[first_node_from[before[word]]] = word
    # In floating point, because the compiler would turn a maximum of integers into a branch.
    latest = 0.0
    for node in range(np.uint64(word_of_node.size)):
        claim = float(word_of_node[node])
        latest = latest if latest > claim else claim
        word_of_node[node] = np.int32(latest)


@inlined
def _plan_nodes(
    count: int,
    probabilities: np.ndarray,
    alpha: float,
    rank: np.ndarray,
    fraction: np.ndarray,
    first_node_from: np.ndarray,
) -> None:
    filled = 0
    for node in range(rank.size):
        index = quantile_index(count, probabilities[node], alpha)
        lower = int(index)
        rank[node], fraction[node] = lower, index - lower
        for between in range(np.uint64(filled), np.uint64(lower + 1)):
            first_node_from[between] = node
        filled = lower + 1
    for beyond in range(np.uint64(filled), np.uint64(count + 1)):
        first_node_from[beyond] = rank.size


@kernel
def window_ranks(
    ordered: np.ndarray,
    position: np.ndarray,
    count: np.ndarray,
    cuts: np.ndarray,
    half: int,
    spans: np.ndarray,
    tau: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Fill ``tau`` with ``(r - 1) / (n - 1)`` for each value's mid-rank ``r`` in its window.

    A row of ``spans`` is the first and stop year of a rolling window, then those of the years
    ranked in it. A lone value gets 0.5. ``sizes`` (cells, groups, spans) receives each ``n``.
    """
    cells, steps = position.shape
    words = np.empty(steps // 64 + 2, np.uint64)
    before = np.empty(words.size, np.uint32)
    ties = np.empty((steps, 2), np.uint32)
    for cell in range(cells):
        places, present = position[cell], np.uint64(count[cell])
        _find_ties(ordered[cell], count[cell], ties)
        for span in range(spans.shape[0]):
            for group in range(cuts.shape[0]):
                move_window(words, places, cuts, half, group, spans[span, 0], spans[span, 1])
                size = sizes[cell, group, span] = _count_before(words, before)
                divisor = 2.0 * (size - 1)
                first, stop = cuts[group, spans[span, 2]], cuts[group, spans[span, 3]]
                for step in range(np.uint64(first), np.uint64(stop)):
                    place = np.uint64(places[step])
                    if place >= present:
                        tau[cell, step] = np.nan
                        continue
                    below = _count_below(words, before, np.uint64(ties[place, 0]))
                    up_to = _count_below(words, before, np.uint64(ties[place, 1]))
                    tau[cell, step] = (below + up_to - 1) / divisor if size > 1 else 0.5


@inlined
def _count_below(words: np.ndarray, before: np.ndarray, place: np.uint64) -> np.int64:
    word = place >> _WORD_SHIFT
    lower_bits = words[word] & ((ONE << (place & _WORD_MASK)) - ONE)
    return np.int64(before[word] + popcount(lower_bits))


@inlined
def _find_ties(values: np.ndarray, count: int, ties: np.ndarray) -> None:
    """Record the start and stop of the run of equal values round each place."""
    start, stop = np.uint64(0), np.uint64(count)
    rising = falling = np.nan
    for place in range(np.uint64(count)):
        mirror = np.uint64(count) - ONE - place
        start = start if values[place] == rising else np.uint64(place)
        stop = stop if values[mirror] == falling else mirror + ONE
        rising, falling = values[place], values[mirror]
        ties[place, 0], ties[mirror, 1] = start, stop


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

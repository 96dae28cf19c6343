"""Quantile look-ups that leave out each value's own fold, from series that were sorted once.

A window's values are listed in order once. Leaving a fold out only renumbers that list, and a
value needs but a few nodes of the table, so no fold's table is ever built.
"""

import numpy as np

from xbias.kernels.bits import ONE, lowest_bit
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.order import find_positions, move_window, quantile_index
from xbias.kernels.sorting import sort_series


@inlined
def _list_window(
    words: np.ndarray,
    ordered: np.ndarray,
    fold_at: np.ndarray,
    values: np.ndarray,
    gaps: np.ndarray,
    sizes: np.ndarray,
) -> int:
    """List a window's ``values`` in order, and count them.

    ``gaps[f, j]`` receives the number of other folds' values before the j-th value of fold ``f``.
    """
    sizes[:] = 0
    count = 0
    for word in range(words.size - 1):
        left = words[word]
        while left:
            place = np.uint64(64 * word) + lowest_bit(left)
            left &= left - ONE
            fold = fold_at[place]
            values[np.uint64(count)] = ordered[place]
            gaps[fold, np.uint64(sizes[fold])] = count - sizes[fold]
            sizes[fold] += 1
            count += 1
    return count


@inlined
def _kept(values: np.ndarray, gaps: np.ndarray, size: int, rank: int) -> float:
    """Give the value of this rank once a fold of ``size`` values is left out."""
    low, width = np.uint64(0), np.uint64(size)
    while width > ONE:
        half = width >> ONE
        low += half * np.uint64(gaps[low + half] <= rank)
        width -= half
    skipped = low + np.uint64((size > 0) & (gaps[low] <= rank))
    return values[np.uint64(rank) + skipped]


@inlined
def _node(
    values: np.ndarray,
    gaps: np.ndarray,
    size: int,
    count: int,
    probability: float,
    alpha: float,
    single: bool,
) -> float:
    index = quantile_index(count, probability, alpha)
    rank = int(index)
    value = _kept(values, gaps, size, rank)
    if index > rank:
        value += (index - rank) * (_kept(values, gaps, size, rank + 1) - value)
    return np.float64(np.float32(value)) if single else value


@kernel
def held_out_nodes(
    training: np.ndarray,
    cuts: np.ndarray,
    half: int,
    fold_of: np.ndarray,
    probabilities: np.ndarray,
    alpha: float,
    single: bool,
    starts: np.ndarray,
    own_fold: np.ndarray,
    wanted: np.ndarray,
    search: bool,
    places: np.ndarray,
    nodes: np.ndarray,
    counts: np.ndarray,
) -> None:
    """For each step of ``wanted``, read the table of its group without its ``own_fold``.

    With ``search``, fill ``places`` as ``lookup.places_in_table`` does; else take them as given.
    ``nodes`` (cells, steps, 2) receives the nodes at and after each place, and ``counts`` the size
    of the window. Group ``g`` of ``wanted`` begins at ``starts[g]``.
    """
    steps, last = training.shape[1], probabilities.size - 1
    folds = max(fold_of.max(), own_fold.max()) + 1
    words = np.empty(steps // 64 + 2, np.uint64)
    fold_at = np.zeros(64 * words.size, np.uint32)
    values, sizes = np.empty(steps), np.zeros(folds, np.int64)
    for step in range(steps):
        sizes[fold_of[step]] += 1
    gaps = np.zeros((folds, sizes.max() + 1), np.int32)
    ordered = np.empty(steps)
    origins, position = np.empty(steps, np.uint32), np.empty(steps, np.uint32)
    for cell in range(training.shape[0]):
        find_positions(origins, sort_series(training[cell], ordered, origins), position)
        for step in range(steps):
            fold_at[position[step]] = fold_of[step]
        for group in range(cuts.shape[0]):
            move_window(words, position, cuts, half, group)
            total = _list_window(words, ordered, fold_at, values, gaps, sizes)
            for step in range(starts[group], starts[group + 1]):
                x, size, own = wanted[cell, step], sizes[own_fold[step]], gaps[own_fold[step]]
                count = counts[cell, step] = total - size
                if count == 0 or x != x:
                    places[cell, step] = 0 if search else places[cell, step]
                    nodes[cell, step, 0] = nodes[cell, step, 1] = np.nan
                    continue
                # The last node at or below x; if that equals x, also the last one below it.
                at = below = -1
                for strict in range(2 * search):
                    low, high, found = -1, at if strict else last + 1, np.nan
                    while high - low > 1:
                        middle = (low + high) >> 1
                        node = _node(values, own, size, count, probabilities[middle], alpha, single)
                        if node < x or (node == x and not strict):
                            low, found = middle, node
                        else:
                            high = middle
                    at, below = (at if strict else low), low
                    if found != x:
                        break
                place = 0.5 * (below + 1 + at) if below < at else float(at)
                place = place if search else places[cell, step]
                first = min(max(int(place), 0), last)
                for side in range(2):
                    probability = probabilities[min(first + side, last)]
                    node = _node(values, own, size, count, probability, alpha, single)
                    nodes[cell, step, side] = node
                if search and below == at >= 0:
                    lower, upper = nodes[cell, step, 0], nodes[cell, step, 1]
                    place = last + 1.0 if at == last else at + (x - lower) / (upper - lower)
                places[cell, step] = place

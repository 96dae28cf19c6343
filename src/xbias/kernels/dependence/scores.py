"""Ranking a series within blocks of its steps, with one sort for all the blocks."""

import numpy as np

from xbias.kernels.compile import inlined, kernel
from xbias.kernels.sorting import sort_series


@kernel
def normal_scores(
    values: np.ndarray,
    block: np.ndarray,
    noise: np.ndarray,
    share_ties: bool,
    table: np.ndarray,
    scores: np.ndarray,
) -> None:
    """Fill ``scores`` with each value's normal score in its block, and NaN for the missing.

    ``table`` has the scores of evenly spaced probabilities. Equal values share their mean score,
    or else are put in an order that ``noise`` decides.
    """
    ordered, steps = np.empty(values.size), np.empty(values.size, np.uint32)
    count, blocks = sort_series(values, ordered, steps), block.max() + 1
    sizes, passed = np.zeros(blocks), np.zeros(blocks)
    for place in range(count):
        sizes[block[steps[place]]] += 1
    widths = (table.size - 1) / sizes
    totals, tied = np.zeros(blocks), np.zeros(blocks)
    scores[:] = np.nan
    first = 0
    while first < count:
        stop = first + 1
        while stop < count and ordered[stop] == ordered[first]:
            stop += 1
        if stop - first > 1 and not share_ties:
            _shuffle(steps[first:stop], noise)
        for place in range(first, stop):
            own = block[steps[place]]
            at = (passed[own] + 0.5) * widths[own]
            passed[own] += 1
            node = np.uint32(at)
            scores[steps[place]] = table[node] + (at - node) * (table[node + 1] - table[node])
        if stop - first > 1 and share_ties:
            _share(steps[first:stop], block, scores, totals, tied)
        first = stop


@inlined
def _shuffle(steps: np.ndarray, noise: np.ndarray) -> None:
    for place in range(1, steps.size):
        other = int(noise[steps[place]] * (place + 1))
        steps[place], steps[other] = steps[other], steps[place]


@inlined
def _share(
    steps: np.ndarray, block: np.ndarray, scores: np.ndarray, totals: np.ndarray, tied: np.ndarray
) -> None:
    for step in steps:
        totals[block[step]] += scores[step]
        tied[block[step]] += 1
    for step in steps:
        scores[step] = totals[block[step]] / tied[block[step]]
    for step in steps:
        totals[block[step]] = tied[block[step]] = 0


@kernel
def donors(values: np.ndarray, keys: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Give the step whose value each step takes, so that a block's values rank as its keys do.

    A step without a value or a key keeps its own.
    """
    ordered, steps = np.empty(values.size), np.empty(values.size, np.uint32)
    count = sort_series(values + 0 * keys, ordered, steps)
    sizes = np.zeros(block.max() + 1, np.int64)
    for place in range(count):
        sizes[block[steps[place]]] += 1
    cursors, rising = np.cumsum(sizes) - sizes, np.empty(count, np.uint32)
    for place in range(count):
        own = block[steps[place]]
        rising[cursors[own]] = steps[place]
        cursors[own] += 1
    cursors -= sizes
    sort_series(keys + 0 * values, ordered, steps)
    found = np.arange(values.size)
    for place in range(count):
        own = block[steps[place]]
        found[steps[place]] = rising[cursors[own]]
        cursors[own] += 1
    return found

"""Steps along the nodes of tables of quantiles, which are (cells, groups, nodes)."""

import numpy as np

from xbias.kernels.bits import ONE
from xbias.kernels.compile import kernel


@kernel
def sum_neighbours(
    table: np.ndarray,
    first: np.ndarray,
    last: np.ndarray,
    weights: np.ndarray,
    padded: np.ndarray,
    out: np.ndarray,
) -> None:
    """Give each node of (rows, nodes) the sum of those round it, times the ``weights``.

    A row's nodes before its ``first`` and after its ``last`` count as those two do. ``padded`` is
    zeros: a row of them, and half of the other weights' number on either side.
    """
    nodes, reach = np.uint64(table.shape[1]), np.uint64(weights.size // 2)
    for row in range(table.shape[0]):
        for node in range(nodes):
            padded[node + reach], out[row, node] = table[row, node], 0.0
        for node in range(first[row]):
            padded[node + reach] = table[row, first[row]]
        for node in range(last[row], nodes):
            padded[np.uint64(node) + reach] = table[row, last[row]]
        for offset in range(np.uint64(weights.size)):
            weight = weights[offset]
            for node in range(nodes):
                out[row, node] += weight * padded[node + offset]


@kernel
def interpolate(
    table: np.ndarray, xs: np.ndarray, ys: np.ndarray, below: np.ndarray, out: np.ndarray
) -> None:
    """Read each cell's line through ``xs`` and ``ys`` at the values of its table, as np.interp.

    ``below`` (nodes,) is unsigned zeros. It keeps the point under each node's value, which is
    seldom another in the next group.
    """
    last = np.uint64(xs.shape[1] - 1)
    for cell in range(table.shape[0]):
        x, y = xs[cell], ys[cell]
        for group in range(table.shape[1]):
            for node in range(np.uint64(below.size)):
                value, at = table[cell, group, node], below[node]
                while at > 0 and value < x[at]:
                    at -= ONE
                while at < last and value >= x[at + ONE]:
                    at += ONE
                found = y[at] if value == value else value
                if at < last and value > x[at]:
                    found += (y[at + ONE] - y[at]) / (x[at + ONE] - x[at]) * (value - x[at])
                below[node], out[cell, group, node] = at, found


@kernel
def count_up_to_nodes(
    ordered: np.ndarray,
    origins: np.ndarray,
    present: np.ndarray,
    group: np.ndarray,
    year: np.ndarray,
    table: np.ndarray,
    passed: np.ndarray,
    out: np.ndarray,
) -> None:
    """Count each group's and year's values up to each node, and then all of them.

    The first three arguments are from ``sort_rows``. ``out`` is zeros of (cells, groups, nodes + 1,
    years), and ``passed`` unsigned zeros of (cells, groups). Tied nodes count their value from the
    middle one on.
    """
    nodes = np.uint64(table.shape[2])
    for cell in range(table.shape[0]):
        for place in range(np.uint64(present[cell])):
            value, step = ordered[cell, place], origins[cell, place]
            own = group[step]
            first = passed[cell, own]
            while first < nodes and table[cell, own, first] < value:
                first += ONE
            passed[cell, own] = stop = first
            while stop < nodes and table[cell, own, stop] == value:
                stop += ONE
            node = (first + stop) >> ONE
            if 0 < first == stop < nodes:
                # A value that passes a node by no more than rounding is at that node.
                below = first - ONE
                low, high = table[cell, own, below], table[cell, own, first]
                node -= np.uint64(below + (value - low) / (high - low) == below)
            out[cell, own, node, year[step]] += 1
        for each in range(table.shape[1]):
            for node in range(nodes):
                for column in range(np.uint64(out.shape[3])):
                    out[cell, each, node + ONE, column] += out[cell, each, node, column]

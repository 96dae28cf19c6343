"""Looking up the pair of quantiles (qr, qh) for a value, by its rank or by its place in Qhist.

A place is a fractional node number: 3.25 lies a quarter of the way from node 3 to node 4. Past
the ends it is -1 or the number of nodes, and NaN stays NaN.
"""

import numpy as np

from xbias.kernels.bits import ONE, choose
from xbias.kernels.compile import inlined, kernel
from xbias.kernels.lanes import LANES, take_lanes

_NEWTON_STEPS = 60
_RUN = 256
#: A rank finds its node from that of the nearest multiple of one over this.
_RANK_BINS = 2048
#: Places looked up together: so few that the next ones come from memory in the meantime.
PAIRS = 128


@inlined
def last_at_or_below(nodes: np.ndarray, value: float) -> np.uint64:
    """Bisect without branches. Gives node 0 if all nodes are above ``value``."""
    low, width = np.uint64(0), np.uint64(nodes.size)
    while width > ONE:
        half = width >> ONE
        low = choose(nodes[low + half] <= value, low + half, low)
        width -= half
    return low


@inlined
def _place_after(nodes: np.ndarray, node: np.uint64, value: float) -> float:
    last = np.uint64(nodes.size - 1)
    if value < nodes[0]:
        return -1.0
    if value > nodes[last]:
        return float(nodes.size)
    if value == nodes[node]:
        return float(node)
    following = min(node + ONE, last)
    return np.int64(node) + (value - nodes[node]) / (nodes[following] - nodes[node])


def places_of_ranks(tau: np.ndarray, probabilities: np.ndarray) -> None:
    """Replace each of a flat array of ranks with its place among the table's probabilities."""
    nodes, first, last = len(probabilities), probabilities[0], probabilities[-1]
    density = (nodes - 1) / (last - first) if nodes > 1 else 0.0
    if (np.abs((probabilities - first) * density - np.arange(nodes)) < 1e-10).all():
        _places_among_even_nodes(tau, first, last, density, nodes)
    else:
        below = np.searchsorted(probabilities[1:], np.arange(_RANK_BINS) / _RANK_BINS, "right")
        _places_among_nodes(tau, probabilities, below.astype(np.uint64))


@kernel
def _places_among_even_nodes(
    tau: np.ndarray, first: float, last: float, density: float, nodes: int
) -> None:
    for i in range(np.uint64(tau.size)):
        rank = tau[i]
        place = (rank - first) * density
        place = -1.0 if rank < first else place
        place = nodes - 1.0 if place > nodes - 1 else place
        tau[i] = float(nodes) if rank > last else place


@kernel
def _places_among_nodes(tau: np.ndarray, probabilities: np.ndarray, below: np.ndarray) -> None:
    last = np.uint64(probabilities.size - 1)
    for i in range(np.uint64(tau.size)):
        rank = tau[i]
        node = below[_segment(rank * _RANK_BINS, below.size)[0]]
        while node < last and probabilities[node + ONE] <= rank:
            node += ONE
        tau[i] = _place_after(probabilities, node, rank)


@kernel
def places_in_table(
    values: np.ndarray, table: np.ndarray, rows: np.ndarray, starts: np.ndarray, places: np.ndarray
) -> None:
    """Find each value's place in its group's quantiles. Tied nodes share their middle place."""
    below = np.empty(_RUN, np.uint32)
    for cell in range(values.shape[0]):
        for group in range(starts.size - 1):
            nodes = table[rows[cell], group]
            for first in range(starts[group], starts[group + 1], _RUN):
                run = slice(first, min(first + _RUN, starts[group + 1]))
                _place_run(values[cell, run], nodes, below, places[cell, run])


@inlined
def _place_run(
    values: np.ndarray, nodes: np.ndarray, below: np.ndarray, places: np.ndarray
) -> None:
    # All the values take each step of the bisection together, so none waits for its last load.
    count, width = np.uint64(values.size), np.uint64(nodes.size)
    for i in range(count):
        below[i] = 0
    while width > ONE:
        half = width >> ONE
        for i in range(count):
            below[i] += half * np.uint64(nodes[below[i] + half] <= values[i])
        width -= half
    lowest, highest, last = nodes[0], nodes[-1], np.uint64(nodes.size - 1)
    for i in range(count):
        value, node = values[i], np.uint64(below[i])
        if lowest < value < highest and value != nodes[node]:
            places[i] = below[i] + (value - nodes[node]) / (nodes[node + ONE] - nodes[node])
        elif value == nodes[node]:
            first = last_at_or_below(nodes, np.nextafter(value, -np.inf))
            places[i] = 0.5 * np.int64(first + np.uint64(nodes[first] < value) + node)
        else:
            places[i] = _place_after(nodes, min(node, last), value)


@inlined
def _segment(place: float, nodes: int) -> tuple[np.uint64, np.uint64, float]:
    """Split a place into its two nodes and the fraction between. NaN gives node 0."""
    held = place if place > 0 else 0.0
    held = held if held < nodes - 1 else nodes - 1.0
    node = np.int32(held)
    return np.uint64(node), np.uint64(node + (node < nodes - 1)), held - float(node)


@inlined
def look_up_run(
    places: np.ndarray,
    group: np.ndarray,
    ref_table: np.ndarray,
    hist_table: np.ndarray,
    nearest: bool,
    reads: np.ndarray,
    qr: np.ndarray,
    qh: np.ndarray,
) -> None:
    """Read two tables (groups, nodes) at up to ``PAIRS`` places, each in its ``group``.

    They are read at the nearest node (the lower, on a tie) or linearly. The last three arguments
    come from ``room_for_pairs``; their second halves serve the following nodes.
    """
    count, later = ref_table.shape[1], np.uint64(PAIRS)
    nodes = np.uint32(count)
    # Finding the nodes first lets that part use vector instructions.
    if nearest:
        for i in range(np.uint64(places.size)):
            node, _, fraction = _segment(places[i], count)
            reads[i] = group[i] * nodes + node + np.uint64(fraction > 0.5 + 1e-9)
    else:
        for i in range(np.uint64(places.size)):
            reads[i] = read = group[i] * nodes + _segment(places[i], count)[0]
            reads[later + i] = read + np.uint32((count > 1) & (places[i] < count - 1))
    for first in range(0, PAIRS if nearest else 2 * PAIRS, LANES):
        take_lanes(qr, ref_table, reads, first)
        take_lanes(qh, hist_table, reads, first)
    if not nearest:
        for i in range(np.uint64(places.size)):
            fraction = _segment(places[i], count)[2]
            qr[i] += fraction * (qr[later + i] - qr[i])
            qh[i] += fraction * (qh[later + i] - qh[i])


def room_for_pairs() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A short run takes whole vectors too, so every read must start as a valid one."""
    return np.zeros(2 * PAIRS, np.uint32), np.empty(2 * PAIRS), np.empty(2 * PAIRS)


@kernel
def look_up(
    places: np.ndarray,
    group: np.ndarray,
    ref_table: np.ndarray,
    hist_table: np.ndarray,
    rows: np.ndarray,
    nearest: bool,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
    qr: np.ndarray,
    qh: np.ndarray,
) -> None:
    """Fill ``qr`` and ``qh`` (cells, steps) as ``look_up_run`` does."""
    reads, own_qr, own_qh = room
    for cell in range(places.shape[0]):
        ref, hist = ref_table[rows[cell]], hist_table[rows[cell]]
        for first in range(0, group.size, PAIRS):
            run = slice(first, first + PAIRS)
            look_up_run(places[cell][run], group[run], ref, hist, nearest, reads, own_qr, own_qh)
            for i in range(np.uint64(min(PAIRS, group.size - first))):
                step = np.uint64(first) + np.uint64(i)
                qr[cell, step], qh[cell, step] = own_qr[i], own_qh[i]


@kernel
def look_up_factor(
    places: np.ndarray,
    ref_table: np.ndarray,
    hist_table: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    qh: np.ndarray,
    qr: np.ndarray,
) -> None:
    """Replace a linear ``qr`` with ``qh`` times the interpolated factor.

    It is kept between the two nodes' Qref. A node whose Qhist is not positive has no factor;
    next to one, ``qr`` is left as it is.
    """
    for cell in range(places.shape[0]):
        for group in range(starts.size - 1):
            ref, hist = ref_table[rows[cell], group], hist_table[rows[cell], group]
            for step in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
                node, following, fraction = _segment(places[cell, step], ref.size)
                low, high = ref[node], ref[following]
                if hist[node] > 0:
                    factor = low / hist[node]
                    factor += fraction * (high / hist[following] - factor)
                    qr[cell, step] = min(max(factor * qh[cell, step], low), high)


@inlined
def _slope(nodes: np.ndarray, probabilities: np.ndarray, node: int) -> float:
    """Give the slope at a node of the monotone cubic of Fritsch and Butland (1984)."""
    last = nodes.size - 1
    if last == 1:
        return (nodes[1] - nodes[0]) / (probabilities[1] - probabilities[0])
    middle = min(max(node, 1), last - 1)
    left_width = probabilities[middle] - probabilities[middle - 1]
    right_width = probabilities[middle + 1] - probabilities[middle]
    left = (nodes[middle] - nodes[middle - 1]) / left_width
    right = (nodes[middle + 1] - nodes[middle]) / right_width
    if node == 0:
        return max(left + (left - right) * left_width / (left_width + right_width), 0.0)
    if node == last:
        return max(right + (right - left) * right_width / (left_width + right_width), 0.0)
    if left <= 0 or right <= 0:
        return 0.0
    left_weight, right_weight = 2 * right_width + left_width, right_width + 2 * left_width
    return (left_weight + right_weight) / (left_weight / left + right_weight / right)


@inlined
def _cubic(nodes: np.ndarray, probabilities: np.ndarray, node: int) -> tuple[float, float, float]:
    """Give a, b, c with which the rise from ``node`` is a t + b t^2 + c t^3 for t in 0..1."""
    width = probabilities[node + 1] - probabilities[node]
    rise = nodes[node + 1] - nodes[node]
    start = _slope(nodes, probabilities, node) * width
    end = _slope(nodes, probabilities, node + 1) * width
    return start, 3 * rise - 2 * start - end, start + end - 2 * rise


@kernel
def look_up_cubic(
    places: np.ndarray,
    table: np.ndarray,
    probabilities: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
    out: np.ndarray,
) -> None:
    """Read a table at each place on the monotone cubic through its nodes."""
    for cell in range(places.shape[0]):
        for group in range(starts.size - 1):
            nodes = table[rows[cell], group]
            for step in range(starts[group], starts[group + 1]):
                node, _, t = _segment(places[cell, step], nodes.size)
                out[cell, step] = nodes[node]
                if t > 0:
                    a, b, c = _cubic(nodes, probabilities, np.int64(node))  # type: ignore[arg-type]
                    out[cell, step] += t * (a + t * (b + t * c))


@kernel
def bend_places(
    places: np.ndarray,
    table: np.ndarray,
    probabilities: np.ndarray,
    rows: np.ndarray,
    starts: np.ndarray,
) -> None:
    """Move places found on straight segments to where the cubic takes the same value."""
    for cell in range(places.shape[0]):
        for group in range(starts.size - 1):
            nodes = table[rows[cell], group]
            for step in range(starts[group], starts[group + 1]):
                node, following, t = _segment(places[cell, step], nodes.size)
                rise = nodes[following] - nodes[node]
                if not (t > 0 and rise > 0):
                    continue
                a, b, c = _cubic(nodes, probabilities, np.int64(node))  # type: ignore[arg-type]
                wanted, low, high = t * rise, 0.0, 1.0
                for _ in range(_NEWTON_STEPS):
                    miss = t * (a + t * (b + t * c)) - wanted
                    if abs(miss) <= 1e-14 * rise:
                        break
                    low, high = (low, t) if miss > 0 else (t, high)
                    t -= miss / (a + t * (2 * b + 3 * t * c))
                    t = t if low < t < high else 0.5 * (low + high)
                places[cell, step] = np.int64(node) + t

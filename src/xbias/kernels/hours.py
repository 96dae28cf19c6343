"""Giving the steps of a day its total, or its mean and extremes."""

import numpy as np

from xbias.kernels.compile import kernel


@kernel
def share_out(
    totals: np.ndarray,
    ranks: np.ndarray,
    order: np.ndarray,
    edges: np.ndarray,
    starts: np.ndarray,
    falling: np.ndarray,
    means: np.ndarray,
    least: float,
    out: np.ndarray,
) -> None:
    """Fill the wet days of ``out`` (days, steps, cells) so that their means are ``totals``.

    ``falling`` has observed days with their steps from the wettest down, in classes of totals that
    begin at ``starts`` and are parted by ``edges``. A day takes the one of its class that has its
    rank, and hands its amounts to the steps in its own ``order``.

    An amount is a trace of up to ``least`` and an excess; ``means`` has both for each observed day.
    Where it can be, only the excess is scaled, so that a wet step stays at what a gauge records.
    """
    for day in range(totals.shape[0]):
        for cell in range(totals.shape[1]):
            total = totals[day, cell]
            if not total > 0:
                continue
            group = 0
            for edge in edges:
                group += edge <= total
            alike = starts[group] + int(ranks[day] * (starts[group + 1] - starts[group]))
            traces, excess = means[alike, 0], means[alike, 1]
            of_trace = of_excess = total / (traces + excess)
            if total >= traces and excess > 0:
                of_trace, of_excess = 1.0, (total - traces) / excess
            for place in range(order.shape[1]):
                amount = falling[alike, place]
                if amount == 0:
                    break
                trace = min(amount, least)
                out[day, order[day, place], cell] = of_trace * trace + of_excess * (amount - trace)


@kernel
def stretch(
    values: np.ndarray, low: np.ndarray, high: np.ndarray, share: np.ndarray, bends: int
) -> None:
    """Make each column of ``values`` run from ``low`` to ``high``, with its mean at that ``share``.

    With ``s`` a column scaled from 0 to 1, ``s + a s (1 - s)`` moves its mean and keeps its order,
    for ``a`` from -1 to 1. A column that needs more is bent again, up to ``bends`` times in all.
    """
    # Rows by number and unsigned columns, or the loops would not use vector instructions.
    steps, count = values.shape
    one, zero = values.dtype.type(1), values.dtype.type(0)
    least, scale = values[0].copy(), values[0].copy()
    for step in range(steps):
        row = values[step]
        for at in range(np.uint64(count)):
            least[at] = row[at] if row[at] < least[at] else least[at]
            scale[at] = row[at] if row[at] > scale[at] else scale[at]
    for at in range(np.uint64(count)):
        scale[at] = one / (scale[at] - least[at]) if scale[at] > least[at] else zero
    total, bulge = np.zeros_like(least), np.zeros_like(least)
    for step in range(steps):
        row = values[step]
        for at in range(np.uint64(count)):
            row[at] = s = (row[at] - least[at]) * scale[at]
            total[at] += s
            bulge[at] += s * (one - s)
    amount = np.zeros_like(least)
    for at in range(count if bends else 0):
        for bend in range(1, bends + 1):
            needed = (share[at] * steps - total[at]) / bulge[at] if bulge[at] > 0 else 0
            amount[at] = min(max(needed, -1), 1)
            if bend == bends or not abs(needed) > 1:
                break
            total[at] = bulge[at] = 0
            for step in range(steps):
                s = values[step, at]
                values[step, at] = s = s + amount[at] * s * (one - s)
                total[at] += s
                bulge[at] += s * (one - s)
    for step in range(steps):
        row = values[step]
        for at in range(np.uint64(count)):
            s = row[at]
            row[at] = low[at] + (high[at] - low[at]) * (s + amount[at] * s * (one - s))

"""The steps of ``auto`` that treat wet and dry days apart.

Which days are wet cannot be foreseen, so these make the choice without a branch. Arrays are
(cells, steps), and ``least`` is the least amount of a wet day.
"""

import numpy as np

from xbias.kernels.bits import choose
from xbias.kernels.compile import kernel


@kernel
def fill_excess(values: np.ndarray, least: float, stretch: np.ndarray, out: np.ndarray) -> None:
    """Give the excess over ``least``, times each cell's ``stretch`` where it is negative."""
    for cell in range(values.shape[0]):
        factor = stretch[cell]
        for step in range(np.uint64(values.shape[1])):
            excess = values[cell, step] - least
            below, above = choose(excess > 0, 0.0, excess), choose(excess < 0, 0.0, excess)
            out[cell, step] = below * factor + above


@kernel
def apply_threshold(
    excess: np.ndarray,
    threshold: np.ndarray,
    starts: np.ndarray,
    least: float,
    reached: np.ndarray,
    amounts: np.ndarray,
) -> None:
    """Mark with 1 the days whose excess reaches the ``threshold`` (cells, groups), and others 0.

    ``amounts`` receives the days' amounts. A negative threshold wets dry days, and light rain is
    raised to make room for them; heavy rain hardly at all. Group ``g`` begins at ``starts[g]``.
    """
    for cell in range(excess.shape[0]):
        for group in range(starts.size - 1):
            limit = threshold[cell, group]
            room = choose(limit > 0, 0.0, -limit)
            for step in range(np.uint64(starts[group]), np.uint64(starts[group + 1])):
                value = excess[cell, step]
                wetted = choose(value + room < 0, 0.0, value + room)
                raised = np.sqrt(value * value + room * room)
                amounts[cell, step] = choose(value > 0, raised, wetted) + least
                reached[cell, step] = choose(value == value, np.float64(value >= limit), value)


@kernel
def keep_wet(
    out: np.ndarray, flags: np.ndarray, wet: np.ndarray, raw: np.ndarray, least: float
) -> None:
    """Raise the ``wet`` days of ``out`` to ``least``. Others lose their flags, and become 0.

    A day that ``raw`` lacks is missing.
    """
    for cell in range(out.shape[0]):
        for step in range(np.uint64(out.shape[1])):
            value, is_wet = out[cell, step], wet[cell, step]
            amount = choose(value < least, least, value)
            out[cell, step] = choose(is_wet, amount, 0.0 * raw[cell, step])
            flags[cell, step] *= is_wet

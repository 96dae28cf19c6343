"""The look-up and the correction in one pass, for the usual settings."""

import numpy as np

from xbias.kernels.bits import choose
from xbias.kernels.compile import element, kernel
from xbias.kernels.correction import is_beyond, scale, shift, takes_qr
from xbias.kernels.flags import BEYOND_TABLE, FACTOR_LIMITED
from xbias.kernels.lookup import PAIRS, look_up_run


@kernel
def map_values(
    values: np.ndarray,
    places: np.ndarray,
    ref_table: np.ndarray,
    hist_table: np.ndarray,
    rows: np.ndarray,
    group: np.ndarray,
    nearest: bool,
    multiplicative: bool,
    max_factor: float,
    dry: np.ndarray | float,
    flags: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    """Replace each of ``places`` (cells, steps) with its value, corrected by the pair there."""
    reads, qr, qh = room
    for cell in range(values.shape[0]):
        ref, hist, limits = ref_table[rows[cell]], hist_table[rows[cell]], element(dry, cell)
        x, at, marks = values[cell], places[cell], flags[cell]
        for first in range(0, group.size, PAIRS):
            start, run = np.uint64(first), slice(first, first + PAIRS)
            look_up_run(at[run], group[run], ref, hist, nearest, reads, qr, qh)
            count = np.uint64(min(PAIRS, group.size - first))
            # In one loop with the choice, shifting would pay for the division too.
            if multiplicative:
                for i in range(count):
                    step = start + i
                    corrected, limited = scale(x[step], qr[i], qh[i], max_factor)
                    replaced = takes_qr(x[step], qr[i], qh[i], element(limits, step))
                    beyond = is_beyond(at[step], ref.shape[1])
                    at[step] = choose(replaced, qr[i], corrected)
                    marks[step] |= BEYOND_TABLE * beyond | FACTOR_LIMITED * (limited & ~replaced)
            else:
                for i in range(count):
                    step = start + i
                    replaced = takes_qr(x[step], qr[i], qh[i], element(limits, step))
                    beyond = is_beyond(at[step], ref.shape[1])
                    at[step] = choose(replaced, qr[i], shift(x[step], qr[i], qh[i]))
                    marks[step] |= BEYOND_TABLE * beyond

"""The look-up and the correction in one pass, for the usual settings."""

import numpy as np

from xbias.kernels.bits import choose
from xbias.kernels.compile import element, inlined, kernel
from xbias.kernels.correction import is_beyond, scale, shift, takes_qr
from xbias.kernels.flags import BEYOND_TABLE, FACTOR_LIMITED
from xbias.kernels.lookup import PAIRS, look_up_run, room_for_pairs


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
) -> None:
    """Replace each of ``places`` (cells, steps) with its value, corrected by the pair there."""
    room = room_for_pairs()
    for cell in range(values.shape[0]):
        tables = ref_table[rows[cell]], hist_table[rows[cell]]
        rule = nearest, multiplicative, max_factor
        _map_cell(
            values[cell], places[cell], tables, group, rule, element(dry, cell), flags[cell], room
        )


@inlined
def _map_cell(
    values: np.ndarray,
    places: np.ndarray,
    tables: tuple[np.ndarray, np.ndarray],
    group: np.ndarray,
    rule: tuple[bool, bool, float],
    dry: np.ndarray | float,
    flags: np.ndarray,
    room: tuple[np.ndarray, np.ndarray, np.ndarray],
) -> None:
    (ref, hist), (nearest, multiplicative, max_factor), (reads, qr, qh) = tables, rule, room
    for first in range(0, group.size, PAIRS):
        run = slice(first, first + PAIRS)
        x, at, marks, start = values[run], places[run], flags[run], np.uint64(first)
        look_up_run(at, group[run], ref, hist, nearest, reads, qr, qh)
        # In one loop with the choice, shifting would pay for the division too.
        if multiplicative:
            for i in range(np.uint64(x.size)):
                corrected, limited = scale(x[i], qr[i], qh[i], max_factor)
                replaced = takes_qr(x[i], qr[i], qh[i], element(dry, start + np.uint64(i)))
                beyond = is_beyond(at[i], ref.shape[1])
                at[i] = choose(replaced, qr[i], corrected)
                marks[i] |= BEYOND_TABLE * beyond | FACTOR_LIMITED * (limited & ~replaced)
        else:
            for i in range(np.uint64(x.size)):
                replaced = takes_qr(x[i], qr[i], qh[i], element(dry, start + np.uint64(i)))
                beyond = is_beyond(at[i], ref.shape[1])
                at[i] = choose(replaced, qr[i], shift(x[i], qr[i], qh[i]))
                marks[i] |= BEYOND_TABLE * beyond

"""The look-up and the correction in one pass, for the usual settings."""

import numpy as np

from xbias.kernels.bits import choose
from xbias.kernels.compile import element, kernel
from xbias.kernels.correction import is_beyond, scale, shift, takes_qr
from xbias.kernels.flags import BEYOND_TABLE, FACTOR_LIMITED
from xbias.kernels.lookup import look_up_run

#: Steps taken through both stages together. Their quantiles then never leave the nearest cache.
_RUN = 512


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
    qr, qh, reads = np.empty(_RUN), np.empty(_RUN), np.empty(_RUN, np.uint32)
    nodes = ref_table.shape[2]
    for cell in range(values.shape[0]):
        ref, hist = ref_table[rows[cell]], hist_table[rows[cell]]
        for first in range(0, group.size, _RUN):
            run = slice(first, first + _RUN)
            x, at, marks = values[cell][run], places[cell][run], flags[cell][run]
            limits = element(element(dry, cell), run)
            look_up_run(at, group[run], ref, hist, nearest, reads, qr, qh)
            for i in range(np.uint64(x.size)):
                if multiplicative:
                    corrected, limited = scale(x[i], qr[i], qh[i], max_factor)
                else:
                    corrected, limited = shift(x[i], qr[i], qh[i]), False
                replaced = takes_qr(x[i], qr[i], qh[i], element(limits, i))
                # As floats, the bits need only one narrowing.
                mark = choose(is_beyond(at[i], nodes), float(BEYOND_TABLE), 0.0)
                mark += choose(limited & ~replaced, float(FACTOR_LIMITED), 0.0)
                at[i] = choose(replaced, qr[i], corrected)
                marks[i] |= np.int32(mark)

"""The rule that corrects a value, given the pair of quantiles looked up for it."""

import numpy as np

from xbias.kernels.compile import inlined, kernel
from xbias.kernels.flags import BEYOND_TABLE, FACTOR_LIMITED


@inlined
def scale(x: float, qr: float, qh: float, max_factor: float) -> tuple[float, bool]:
    """Correct ``x`` multiplicatively, and tell whether the factor was limited.

    Up to ``qh`` the result is ``x * qr / qh``; above, ``qr + min(qr / qh, max_factor) * (x - qh)``.
    Where ``qh`` is 0 the factor is ``max_factor``, or 1 if ``qr`` is 0 too, and 0 stays 0.
    """
    qr = 0.0 if qr < 0 else qr
    qh = 0.0 if qh < 0 else qh
    factor = 1.0 if qr == qh else qr / qh
    limited = (factor > max_factor) & (x > qh)
    plain = x if (qh == 0) & (factor > max_factor) else x * factor
    return (qr + max_factor * (x - qh) if limited else plain), limited


@kernel
def correct(
    values: np.ndarray,
    qr: np.ndarray,
    qh: np.ndarray,
    multiplicative: bool,
    max_factor: float,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Correct a flat array of values, adding to their flags."""
    if multiplicative:
        for i in range(np.uint64(values.size)):
            out[i], limited = scale(values[i], qr[i], qh[i], max_factor)
            flags[i] |= FACTOR_LIMITED * limited
    else:
        for i in range(np.uint64(values.size)):
            out[i] = values[i] + (qr[i] - qh[i])


@kernel
def flag_beyond(places: np.ndarray, nodes: int, flags: np.ndarray) -> None:
    """Flag the flat array of places that lie past either end of the table."""
    for i in range(np.uint64(places.size)):
        flags[i] |= BEYOND_TABLE * ((places[i] < 0) | (places[i] > nodes - 1))


@kernel
def keep_dry(
    values: np.ndarray,
    qr: np.ndarray,
    qh: np.ndarray,
    dry: np.ndarray,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Take ``qr`` itself where it is dry, or where both the value and ``qh`` are."""
    for i in range(np.uint64(values.size)):
        x, limit = values[i], dry[i]
        replaced = ((qr[i] < limit) & (x == x)) | ((x < limit) & (qh[i] < limit))
        out[i] = qr[i] if replaced else out[i]
        flags[i] = flags[i] & ~FACTOR_LIMITED if replaced else flags[i]


@kernel
def zero_below(values: np.ndarray, limit: np.ndarray, flags: np.ndarray) -> None:
    """Set values under their limit to 0. A dry day needs no warning about its look-up."""
    for i in range(np.uint64(values.size)):
        dry = values[i] < limit[i]
        values[i] = 0.0 if dry else values[i]
        flags[i] = flags[i] & ~(BEYOND_TABLE | FACTOR_LIMITED) if dry else flags[i]

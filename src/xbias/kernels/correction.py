"""The rule that corrects a value, given the pair of quantiles looked up for it."""

import numpy as np

from xbias.kernels.bits import choose
from xbias.kernels.compile import element, inlined, kernel
from xbias.kernels.flags import BEYOND_TABLE, FACTOR_LIMITED


@inlined
def scale(x: float, qr: float, qh: float, max_factor: float) -> tuple[float, bool]:
    """Correct ``x`` multiplicatively, and tell whether the factor was limited.

    Up to ``qh`` the result is ``x * qr / qh``; above, ``qr + min(qr / qh, max_factor) * (x - qh)``.
    Where ``qh`` is 0 the factor is ``max_factor``, or 1 if ``qr`` is 0 too, and 0 stays 0.
    """
    qr, qh = choose(qr < 0, 0.0, qr), choose(qh < 0, 0.0, qh)
    factor = choose(qr == qh, 1.0, qr / qh)
    limited = (factor > max_factor) & (x > qh)
    plain = choose((qh == 0) & (factor > max_factor), x, x * factor)
    return choose(limited, qr + max_factor * (x - qh), plain), limited


@inlined
def shift(x: float, qr: float, qh: float) -> float:
    return x + (qr - qh)


@inlined
def is_beyond(place: float, nodes: int) -> bool:
    return (place < 0) | (place > nodes - 1)


@inlined
def takes_qr(x: float, qr: float, qh: float, dry: float) -> bool:
    """Tell whether the result is ``qr`` itself: where it is dry, or both ``x`` and ``qh`` are."""
    return ((qr < dry) & (x == x)) | ((x < dry) & (qh < dry))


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
            out[i] = shift(values[i], qr[i], qh[i])


@kernel
def flag_beyond(places: np.ndarray, nodes: int, flags: np.ndarray) -> None:
    """Flag the flat array of places that lie past either end of the table."""
    for i in range(np.uint64(places.size)):
        flags[i] |= BEYOND_TABLE * is_beyond(places[i], nodes)


@kernel
def keep_dry(
    values: np.ndarray,
    qr: np.ndarray,
    qh: np.ndarray,
    dry: np.ndarray | float,
    out: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Take ``qr`` itself where it is dry, or where both the value and ``qh`` are."""
    for i in range(np.uint64(values.size)):
        replaced = takes_qr(values[i], qr[i], qh[i], element(dry, i))
        out[i] = choose(replaced, qr[i], out[i])
        flags[i] &= ~(FACTOR_LIMITED * replaced)


@kernel
def zero_below(values: np.ndarray, limit: np.ndarray | float, flags: np.ndarray) -> None:
    """Set values under their limit to 0. A dry day needs no warning about its look-up."""
    for i in range(np.uint64(values.size)):
        dry = values[i] < element(limit, i)
        values[i] = choose(dry, 0.0, values[i])
        flags[i] &= ~((BEYOND_TABLE | FACTOR_LIMITED) * dry)

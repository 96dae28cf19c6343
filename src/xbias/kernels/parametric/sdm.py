"""Scaled distribution mapping of one cell's windows (Switanek et al. 2017)."""

import numpy as np

from xbias.kernels.compile import inlined, kernel
from xbias.kernels.flags import BEYOND_TABLE, FIT_FAILED
from xbias.kernels.parametric.distributions import (
    GAMMA,
    NORMAL,
    Fitted,
    fit,
    has_failed,
    probability,
    quantile,
)
from xbias.kernels.parametric.windows import count_under, present, tied_with

_FOLDED, _DOUBTFUL = 0.75, 10.0


@kernel
def scale_differences(
    ref: np.ndarray,
    hist: np.ndarray,
    sim: np.ndarray,
    starts: np.ndarray,
    fewest: int,
    values: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Correct anomalies in place. The first three hold the sorted anomalies of each window."""
    for group in range(starts.size - 1):
        o, h, s = present(ref[group]), present(hist[group]), present(sim[group])
        fits = fit(NORMAL, o, 0.0), fit(NORMAL, h, 0.0), fit(NORMAL, s, 0.0)
        # Once its line is gone, a constant leaves only rounding.
        flat = min(fits[0][2], fits[1][2], fits[2][2]) < 1e-6 * max(
            fits[0][2], fits[1][2], fits[2][2]
        )
        failed = _any_failed(fits) or flat or s.size < fewest
        for step in range(starts[group], starts[group + 1]):
            if values[step] != values[step]:
                continue
            if failed:
                flags[step] |= FIT_FAILED
                continue
            first, stop = tied_with(s, values[step])
            po, ph, ps = _probabilities(o, h, s, fits, (first + stop - 1) // 2)
            scaling = min(ps, 1 - ps) / min(ph, 1 - ph)
            flags[step] |= _doubt(scaling)
            tail = min(po, 1 - po) * scaling
            # Past a half the formula folds back, and would end at the rarest value of all.
            tail = tail if tail < _FOLDED else 0.5
            change = (quantile(fits[2], ps) - quantile(fits[1], ps)) * fits[0][2] / fits[1][2]
            values[step] = quantile(fits[0], 0.5 + np.sign(po - 0.5) * abs(0.5 - tail)) + change


@kernel
def scale_ratios(
    ref: np.ndarray,
    hist: np.ndarray,
    sim: np.ndarray,
    starts: np.ndarray,
    noise: np.ndarray,
    wet: float,
    fewest: int,
    largest_factor: float,
    values: np.ndarray,
    flags: np.ndarray,
) -> None:
    """Correct amounts in place. Those under ``wet`` are dry."""
    known, doubts = np.empty(sim.shape[1]), np.zeros(sim.shape[1], np.uint8)
    for group in range(starts.size - 1):
        days = present(ref[group]), present(hist[group]), present(sim[group])
        o, h, s = _wet(days[0], wet), _wet(days[1], wet), _wet(days[2], wet)
        kept = s.size if o.size else 0
        if h.size and o.size:
            kept = min(
                int(np.rint(s.size * (o.size / days[0].size) / (h.size / days[1].size))), kept
            )
        fits = fit(GAMMA, o, 0.0), fit(GAMMA, h, 0.0), fit(GAMMA, s, 0.0)
        failed = _any_failed(fits) or min(o.size, h.size, s.size) < fewest
        factor = min(o.mean() / h.mean(), largest_factor) if failed and h.size and o.size else 1.0
        known[:] = np.nan
        for step in range(starts[group], starts[group + 1]):
            x = values[step]
            if x != x:
                continue
            first, stop = tied_with(days[2], x)
            rank = first + int(noise[step] * (stop - first)) - (days[2].size - kept)
            if rank < 0:
                values[step] = 0.0
                continue
            place = rank * (s.size - 1) / (kept - 1) if kept > 1 else (s.size - 1) / 2
            below, above = int(place), min(int(place) + 1, s.size - 1)
            for index in (below, above):
                if failed:
                    known[index] = max(s[index] * factor, wet)
                elif known[index] != known[index]:
                    po, ph, ps = _probabilities(o, h, s, fits, index)
                    share = 1 - min((1 - po) * (1 - ps) / (1 - ph), 1.0)
                    doubts[index] = _doubt((1 - ps) / (1 - ph))
                    change = quantile(fits[2], ps) / quantile(fits[1], ps)
                    known[index] = quantile(fits[0], share) * change
            values[step] = known[below] + (place - below) * (known[above] - known[below])
            flags[step] |= FIT_FAILED if failed else max(doubts[below], doubts[above])


@inlined
def _doubt(scaling: float) -> int:
    """Flag a return period that one outlier of the model may have multiplied."""
    return 0 if 1 / _DOUBTFUL < scaling < _DOUBTFUL else BEYOND_TABLE


@kernel
def _wet(ordered: np.ndarray, wet: float) -> np.ndarray:
    return ordered[count_under(ordered, wet) :]


@inlined
def _any_failed(fits: tuple[Fitted, Fitted, Fitted]) -> bool:
    return has_failed(fits[0]) or has_failed(fits[1]) or has_failed(fits[2])


@inlined
def _probabilities(
    o: np.ndarray, h: np.ndarray, s: np.ndarray, fits: tuple[Fitted, Fitted, Fitted], index: int
) -> tuple[float, float, float]:
    """Give the fitted probability of a value of sim, and of its equals in rank in the others."""
    share = index / (s.size - 1)
    return _at(fits[0], o, share), _at(fits[1], h, share), probability(fits[2], s[index])


@inlined
def _at(fitted: Fitted, ordered: np.ndarray, share: float) -> float:
    place = share * (ordered.size - 1)
    below = probability(fitted, ordered[int(place)])
    above = probability(fitted, ordered[min(int(place) + 1, ordered.size - 1)])
    return below + (place - int(place)) * (above - below)

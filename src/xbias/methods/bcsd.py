"""The daily form of bias correction and spatial disaggregation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import gamma, ndtr, ndtri

from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.downscaling.bcsd import bcsd_steps
from xbias.downscaling.option import NO_DEPENDENCE, Downscaler
from xbias.downscaling.steps import FinePart, Step, mean_by
from xbias.kernels.flags import BEYOND_TABLE, FIT_FAILED
from xbias.methods.public import PublicMethod
from xbias.methods.whole_windows import Detrended, WholeWindows

_TREND_YEARS = 9
#: The chance of a value is kept above this, where it is still a number.
_LEAST_CHANCE = 1e-300


@dataclass(frozen=True, kw_only=True)
class BCSD(Downscaler, PublicMethod):
    """Daily bias correction and spatial disaggregation (Thrasher et al. 2012), as in NEX-GDDP.

    Quantile mapping corrects the model on its own cells. Its anomalies from the climatology of each
    day of the year are then interpolated, and put on the fine climatology. Daily fields are too
    smooth, and the change in precipitation is not kept; ``downscale="analogues"`` fixes both.

    Notes
    -----
    The i-th of a window's n values has the probability ``i / (n + 1)``. Outside the sample,
    distributions are fitted by their moments: normal for ``kind="+"``, and else Gumbel above and
    Weibull below. After the training period, the centred 9-year mean of each month's anomaly is
    taken from a temperature before the mapping, and restored afterwards.

    References
    ----------
    Wood et al. (2004), doi:10.1023/B:CLIM.0000013685.99609.9e.
    Thrasher et al. (2012), doi:10.5194/hess-16-3309-2012.

    Examples
    --------
    >>> ref, model = xbias.example("fine_grid").tasmax, xbias.example("coarse_model").tasmax
    >>> fine = model.bc.bcsd(ref)
    """

    _name = "bcsd"
    _needs = "a finer ref"
    _refused: ClassVar = WholeWindows._refused | {"dependence": NO_DEPENDENCE}

    @property
    def _keeps_series(self) -> bool:
        return True

    def _fine_steps(self, parts: Sequence[FinePart]) -> list[Step]:
        return bcsd_steps(parts)

    def _specs(self) -> dict[str, TableSpec]:
        return {}

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        past: Any = {"ref": Detrended.not_at_all(ref), "hist": Detrended.not_at_all(hist)}
        return past | {"samples": np.minimum(ref.counts, hist.counts)}

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        past: Any = [lookup.tables["ref"], lookup.tables["hist"]]
        preset, starts = context.quantity.preset, sim.steps.starts
        has_trend = preset and preset.name == "temperature" and self.kind == "+"
        trend = _trend(sim, past[1].series, context) if has_trend else 0.0
        out = sim.values - trend
        for cell, (values, flags) in enumerate(zip(out, lookup.flags, strict=True)):
            windows = [each.sorted_windows(cell) for each in past]
            sizes = [np.isfinite(each).sum(axis=1) for each in windows]
            for group in np.flatnonzero((np.diff(starts) > 0) & (np.minimum(*sizes) > 0)):
                steps = slice(starts[group], starts[group + 1])
                ref, hist = (
                    rows[group, : n[group]] for rows, n in zip(windows, sizes, strict=True)
                )
                values[steps] = _mapped(values[steps], ref, hist, self.kind == "*", flags[steps])
        return out + trend


def _trend(sim: Series, hist: Series, context: Context) -> np.ndarray:
    steps, month = sim.steps, sim.steps.dated.month - 1
    codes, cells = steps.year_index * 12 + month, len(sim.values)
    monthly = mean_by(sim.values, codes, 12 * len(steps.years)).reshape(cells, -1, 12)
    monthly -= mean_by(hist.values, hist.steps.dated.month - 1, 12)[:, None]
    trend = np.empty_like(monthly)
    for first, stop, own_first, own_stop in steps.spans((_TREND_YEARS, 1)):
        near = monthly[:, first:stop]
        trend[:, own_first:own_stop] = (np.nansum(near, 1) / np.isfinite(near).sum(1))[:, None]
    later = steps.dated.key > context.trained_on[1]
    return np.nan_to_num(trend).reshape(cells, -1)[:, codes] * later


def _mapped(
    values: np.ndarray, ref: np.ndarray, hist: np.ndarray, ratios: bool, flags: np.ndarray
) -> np.ndarray:
    """Map the values of one group between its sorted windows, and add to their flags."""
    first, stop = np.searchsorted(hist, values), np.searchsorted(hist, values, "right")
    places = np.interp(values, hist, np.arange(1.0, len(hist) + 1))
    # Equal values share their mean place, but dry days take the lowest, and so stay dry.
    tied = np.where(ratios & (values <= 0), 1, (first + stop + 1) / 2)
    below = np.where(first < stop, tied, places) / (len(hist) + 1)
    above, nodes = 1 - below, np.arange(1, len(ref) + 1) / (len(ref) + 1)
    outside = (values < hist[0]) | (values > hist[-1])
    if outside.any() and hist[0] < hist[-1]:
        low, high = values < hist[0], values > hist[-1]
        below[low] = _chance(values[low], hist, ratios, upper=False)
        above[high] = _chance(values[high], hist, ratios, upper=True)
        above[low], below[high] = 1 - below[low], 1 - above[high]
    out = np.interp(below, nodes, ref)
    for chances, upper in ((below, False), (above, True)):
        if (rare := chances < nodes[0] - 1e-12).any() and ref[0] < ref[-1]:
            out[rare] = _value(chances[rare].clip(_LEAST_CHANCE), ref, ratios, upper=upper)
    if ratios:
        np.copyto(out, ref[0], where=(values <= 0) & (out > ref[0]))
        np.copyto(out, 0, where=(ref[0] <= 0) & (below < nodes[0]))
    flags[outside] |= BEYOND_TABLE
    if hist[0] == hist[-1]:
        # No distribution can be fitted to a constant, so only the mean is corrected.
        out[outside] = values[outside] + ref.mean() - hist[0]
        flags[outside] |= FIT_FAILED
    return out


def _chance(values: np.ndarray, sample: np.ndarray, ratios: bool, *, upper: bool) -> np.ndarray:
    """Give the fitted chance of a larger value, or else of a smaller one."""
    scores = (values - sample.mean()) / sample.std(ddof=1)
    if not ratios:
        return ndtr(-scores if upper else scores)
    if upper:
        return -np.expm1(-np.exp(-scores * np.pi / np.sqrt(6) - np.euler_gamma))
    shape, scale = _weibull(sample)
    return -np.expm1(-((values.clip(0) / scale) ** shape))


def _value(chances: np.ndarray, sample: np.ndarray, ratios: bool, *, upper: bool) -> np.ndarray:
    """Invert ``_chance``."""
    if not ratios:
        scores = -ndtri(chances) if upper else ndtri(chances)
    elif upper:
        scores = -(np.log(-np.log1p(-chances)) + np.euler_gamma) * np.sqrt(6) / np.pi
    else:
        shape, scale = _weibull(sample)
        return scale * (-np.log1p(-chances)) ** (1 / shape)
    return sample.mean() + sample.std(ddof=1) * scores


def _weibull(sample: np.ndarray) -> tuple[float, float]:
    """Give the shape and scale from the moments, by the rule of Justus et al. (1978)."""
    shape = (sample.std(ddof=1) / sample.mean()) ** -1.086
    return shape, sample.mean() / gamma(1 + 1 / shape)

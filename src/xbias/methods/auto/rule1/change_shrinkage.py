"""Damping the chance ups and downs of a model's change in rain from month to month.

Thirty years do not fix a month's rain to better than some per cent. So the part of the change from
hist to sim that is within chance is partly taken out. Heavy rain keeps the model's own change.
"""

import numpy as np

from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.core.tables import Lookup, Tables, TableSpec
from xbias.stages.cycles import MOST_BINS, by_group, smoothed

SPECS = {
    "corrected_mean": TableSpec(("group",), "mean of the corrected hist"),
    "day_variance": TableSpec(("group",), "relative variance of its days", False),
}
#: The share of the chance that is taken out, and the most that this changes, in logarithms.
_DAMPING, _MOST = 0.4, 0.2
#: The prior scale of the change's yearly cycle, in logarithms.
_CHANGE_PRIOR_SCALE = 0.3
#: The damping fades out between the amounts that these shares of the wet days exceed.
_FADING = (0.08, 0.01)


def train(past: Series) -> Tables:
    mean = past.mean(past.values)
    return {"corrected_mean": mean, "day_variance": past.mean(past.values**2) / mean**2 - 1}


def smooth_change(change: np.ndarray, variance: np.ndarray, prior_scale: float) -> np.ndarray:
    """Smooth a change of (cells, groups, spans) round the year, through the middles of the bins."""
    cells, groups, spans = change.shape
    bins = min(groups, MOST_BINS)
    at = (2 * np.arange(bins) + 1) * groups // (2 * bins)
    values, noise = (
        each[:, at].transpose(0, 2, 1).reshape(-1, bins) for each in (change, variance)
    )
    return (
        by_group(smoothed(values, noise, prior_scale).values, groups)
        .reshape(cells, spans, groups)
        .transpose(0, 2, 1)
    )


def shrink(out: Series, exceedance: np.ndarray, lookup: Lookup, rolling: Rolling) -> None:
    """Scale the corrected ``out`` in place. ``exceedance`` is among the wet days."""
    if (shrinkage_weight := np.nan_to_num(lookup["steadying"])[..., None]).any():
        total, count = out.totals(out.values, rolling)
        change = np.log(total / count / lookup["corrected_mean"][..., None])
        # Twice that of independent days, since the windows of neighbouring bins overlap by half.
        variance = (
            2 * lookup["day_variance"][..., None] * (1 / count + 1 / lookup["samples"][..., None])
        )
        chance = np.nan_to_num(
            change - smooth_change(change, variance, _CHANGE_PRIOR_SCALE), posinf=0, neginf=0
        )
        # A dry day may have no rank, and must stay 0.
        factor = np.fmin(np.fmax((exceedance - _FADING[1]) / (_FADING[0] - _FADING[1]), 0), 1)
        factor *= out.by_step(
            np.expm1(-(_DAMPING * shrinkage_weight * chance).clip(-_MOST, _MOST)), rolling
        )
        factor += 1
        np.multiply(out.values, factor, out=out.values)

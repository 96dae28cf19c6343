"""Which days of the model are to be wet, as a smooth cycle.

Amounts are measured as their excess over the least wet one. The dry days are spread at random below
0, so that one threshold can either dry the drizzle or, if it is negative, wet some dry days.
"""

from dataclasses import replace

import numpy as np

from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.core.tables import Lookup, Tables, TableSpec
from xbias.kernels.wet_days import fill_excess
from xbias.methods.auto.rule1.change_shrinkage import smooth_change
from xbias.stages.cycles import (
    Means,
    around,
    average,
    binned,
    by_group,
    means_of,
    smoothed,
)

SPECS = {
    "wet_threshold": TableSpec(("group",), "excess from which a day of the model is wet"),
    "dry_depth": TableSpec((), "depth below 0 over which the model's dry days are spread"),
    "hist_wet_share": TableSpec(("group",), "share of hist that reaches wet_threshold", False),
    "wet_share": TableSpec(("group",), "smooth share of wet days", False),
    "steadying": TableSpec(("group",), "how far sim's share is drawn to the smooth one", False),
}
#: A season without a wet day in ref has none, if this many would have been expected.
_PLAINLY_DRY = 3
#: The inflation of a share's binomial variance, since wet days come in spells.
_SHARE_INFLATION, _CHANGE_INFLATION = 6, 8
#: The prior scale of the yearly cycle of the share; and in log odds, of its bias and its change.
_SHARE_PRIOR_SCALE, _BIAS_PRIOR_SCALE, _CHANGE_PRIOR_SCALE = 0.1, 0.4, 0.15
#: Shrinkage begins and is full at these counts of wet days in a window, and at this relative bias.
_FEW_TO_SHRINK, _BIASED = (30, 90), (0.0, 0.1)


def least_wet(series: Series) -> float:
    return float(np.finfo(np.float32).tiny) if series.dry is None else float(series.dry)


def excess_of(series: Series, depth: np.ndarray) -> Series:
    least, excess = least_wet(series), np.empty_like(series.values)
    # The noise of dry days lies between half of the least amount and all of it.
    stretch = np.ones(len(excess)) if series.dry is None else 2 / least * depth
    fill_excess(series.values, least, stretch, excess)
    return replace(series, values=excess, dry=None)


def dry_depth(hist: Series, wanted_share: np.ndarray) -> np.ndarray:
    """Give the depth below 0 that spaces hist's dry days about as its wet amounts are spaced."""
    least = least_wet(hist)
    wet = hist.values >= least
    share = wet.sum(axis=1) / binned(hist).counts.sum(axis=1)
    intensity = np.fmax((np.fmax(hist.values, 0) * wet).sum(axis=1) / wet.sum(axis=1), least)
    return intensity * np.nan_to_num((1 - share) / np.maximum(wanted_share, share), posinf=1.0)


def train(ref: Series, hist: Series) -> Tables:
    """Find the model's threshold that gives ref's share of wet days."""
    groups, least = ref.steps.group_count, least_wet(hist)
    observed = _shares(ref, least)
    wanted = average(observed.mean, observed.count)[:, 0]
    own = (hist.values >= least).sum(axis=1) / binned(hist).counts.sum(axis=1)
    depth = dry_depth(hist, wanted)
    excess = excess_of(hist, depth)
    yearly = threshold_for(binned(excess, most=1), wanted[:, None], np.zeros((len(own), 1)))

    modelled = _shares(excess, yearly)
    near = [
        around(np.nan_to_num(m.mean) * m.count, 1) / around(m.count, 1)
        for m in (observed, modelled)
    ]
    spread = (near[0] + near[1]) * (2 - near[0] - near[1]) / 4
    noise = sum(np.fmax(each.variance, spread / each.count) for each in (observed, modelled))
    # Over their spread, differences of shares are near to those of log odds, and always finite.
    gap = (
        spread
        * smoothed(
            (observed.mean - modelled.mean) / spread, noise / spread**2, _BIAS_PRIOR_SCALE
        ).values
    )
    threshold = by_group(threshold_for(binned(excess, 1), near[1] + gap, yearly), groups)
    # Without noise on them, dry days cannot be told apart, and so none is wetted.
    threshold = threshold.clip(0) if hist.dry is None else threshold
    dry = (near[0] == 0) & (
        (near[1] * around(observed.count, 1) > _PLAINLY_DRY) | ((wanted == 0) & (own > 0))[:, None]
    )
    threshold[dry[:, (2 * np.arange(groups) + 1) * dry.shape[1] // (2 * groups)]] = np.inf

    reaching = replace(excess, dry=hist.by_step(threshold))
    days = observed.count + modelled.count
    both = (binned(ref).wet_days + binned(reaching).wet_days) / days
    local = around(np.nan_to_num(both) * days, 1) / around(days, 1)
    share = by_group(
        smoothed(both, _SHARE_INFLATION * local * (1 - local) / days, _SHARE_PRIOR_SCALE).values,
        groups,
    ).clip(0, 1)
    biased = np.interp(np.nan_to_num(np.abs(own / wanted - 1)), _BIASED, (0, 1))
    return {
        "wet_threshold": threshold,
        "dry_depth": depth,
        "hist_wet_share": reaching.wet_days / hist.counts,
        "wet_share": share,
        "steadying": biased[:, None]
        * np.interp(share * np.minimum(ref.counts, hist.counts), _FEW_TO_SHRINK, (0, 1)),
    }


def _shares(series: Series, limit: np.ndarray | float) -> Means:
    wet = (series.values >= limit).astype(float)
    if series.has_gaps:
        wet[np.isnan(series.values)] = np.nan
    return means_of(replace(series, values=wet))


def threshold_for(excess: Series, share: np.ndarray, preferred: np.ndarray) -> np.ndarray:
    """Give what ``share`` of each window reaches, to within a day: ``preferred``, if that does."""
    days = np.nan_to_num(share) * excess.counts
    depths = np.stack([days + 0.5, days - 1.5], axis=-1)
    ends = excess.quantiles(np.nan_to_num(1 - depths / (excess.counts[..., None] - 1)).clip(0, 1))
    low = np.where(days + 1.5 >= excess.counts, -np.inf, ends[..., 0])
    high = np.where(days < 1.5, np.inf, ends[..., 1])
    return np.where(excess.counts > 0, np.clip(preferred, low, high), np.nan)


def share_for(
    excess: Series, threshold: np.ndarray, sizes: np.ndarray, lookup: Lookup, rolling: Rolling
) -> np.ndarray:
    """Give the share of sim's days that are to be wet: (cells, groups, spans).

    A threshold in the drizzle magnifies the chance ups and downs of sim's own share. So that is
    drawn to the smooth share of the past, changed as far as sim's differs from hist's beyond
    chance.
    """
    own = replace(excess, dry=threshold).wet_days_by_span(rolling) / sizes
    if not (shrinkage_weight := np.nan_to_num(lookup["steadying"])[..., None]).any():
        return own
    then = lookup["hist_wet_share"][..., None]
    spread = (own + then) * (2 - own - then) / 4
    change = smooth_change(
        (own - then) / spread, _CHANGE_INFLATION * 2 / (spread * sizes), _CHANGE_PRIOR_SCALE
    )
    past = lookup["wet_share"][..., None]
    smooth = np.clip(past * (1 + change * (1 - past)), own / 2, np.minimum(2 * own, 1))
    return own + shrinkage_weight * np.nan_to_num(smooth - own)

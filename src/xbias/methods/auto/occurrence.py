"""Rule 2's choice of the days that are to be wet.

The model's days are ranked by their excess over the least wet amount, with the dry ones at random
below 0. A threshold on that dries the drizzle or, if it is negative, wets some dry days. Shares are
compared by their angle ``arcsin(sqrt(share))``, whose sampling noise is the same for any share.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.core.tables import Lookup, Tables, TableSpec
from xbias.kernels.wet_days import apply_threshold
from xbias.methods.auto.rule1 import wet_days
from xbias.methods.auto.shrinkage import shrunk_change, shrunk_cycle
from xbias.stages.cycles import average, binned, by_group, sharpened
from xbias.stages.sampling import (
    Statistic,
    chance_part,
    finite,
    monthly_means,
    rolling_monthly_means,
    share_beyond_noise,
    shared_days,
    with_neighbours,
)

#: The prior scale of the yearly cycle of the angle's bias, and of the model's change in it.
_BIAS_PRIOR_SCALE, _CHANGE_PRIOR_SCALE = 0.15, 0.1
#: What rests on so many wet days counts half.
_FEW_WET_DAYS = 12

_BY_MONTH = ("month_of_year",)
SPECS = {name: wet_days.SPECS[name] for name in ("wet_threshold", "dry_depth")} | {
    "hist_wet_share": TableSpec(_BY_MONTH, "share of hist that reaches wet_threshold", False),
    "share_variance": TableSpec(_BY_MONTH, "variance of the bias of that share's angle", False),
    "yearly_share_variance": TableSpec((), "variance of the year's mean of that bias", False),
    "reliability": TableSpec(_BY_MONTH, "from 0 to 1, by the count of ref's wet days", False),
}


class Excess(NamedTuple):
    series: Series
    #: 1 where it reaches the threshold, 0 where it does not, and NaN in gaps.
    reached: np.ndarray
    #: The model's own amounts, in which a dry day that is wetted counts as a light one.
    amounts: Series

    @classmethod
    def of(cls, model: Series, lookup: Lookup) -> "Excess":
        excess = wet_days.excess_of(model, lookup["dry_depth"])
        return cls.at(lookup["wet_threshold"], excess, wet_days.least_wet(model))

    @classmethod
    def at(cls, threshold: np.ndarray, excess: Series, least: float) -> "Excess":
        """Apply a ``threshold`` of (cells, groups), or of (cells, 1) for the whole year."""
        reached, amounts = np.empty((2, *excess.values.shape))
        by_group = np.broadcast_to(threshold, (len(reached), excess.steps.group_count)).copy()
        apply_threshold(excess.values, by_group, excess.steps.starts, least, reached, amounts)
        return cls(excess, reached, replace(excess, values=amounts))


def reliability(wet_days: np.ndarray) -> np.ndarray:
    """Give the weight of a statistic of so many wet days. A desert's month has too few to trust."""
    return np.maximum(wet_days, 1) / (np.maximum(wet_days, 1) + _FEW_WET_DAYS)


def train(ref: Series, hist: Series) -> tuple[Tables, Excess]:
    """Find the threshold that gives hist the observed share of wet days, and apply it.

    One threshold does so over the year. Each window then takes ref's own share as far as it has the
    wet days to tell it or rejects the smooth one, and else the smooth share.
    """
    groups, days = ref.steps.group_count, shared_days(ref, hist)
    observed = monthly_means(ref, ref.values >= wet_days.least_wet(ref))
    yearly, reliable = average(observed.value, days), reliability(finite(observed.value) * days)
    depth = wet_days.dry_depth(hist, yearly[:, 0])
    excess, least = wet_days.excess_of(hist, depth).presorted(), wet_days.least_wet(hist)
    yearly_threshold = wet_days.threshold_for(binned(excess, most=1), yearly, np.zeros_like(yearly))

    reached = Excess.at(yearly_threshold, excess, least).reached
    gap = _angle_of(observed) - _angle_of(monthly_means(hist, reached))
    variance = with_neighbours(gap.variance, days) / reliable
    bias = shrunk_cycle(gap.value, variance, _BIAS_PRIOR_SCALE).values
    angle = _angle(hist.mean(reached)) + sharpened(bias, groups)
    misfit = finite(_angle(ref.wet_days / ref.counts) - angle)
    angle += misfit * np.maximum(
        share_beyond_noise(misfit**2, by_group(variance, groups)),
        reliability(np.minimum(ref.wet_days, hist.wet_days)),
    )
    threshold = wet_days.threshold_for(excess, _share(angle), yearly_threshold)
    threshold[ref.wet_days == 0] = np.inf

    past = Excess.at(threshold, excess, least)
    tables = {
        "wet_threshold": threshold,
        "dry_depth": depth,
        "hist_wet_share": rolling_monthly_means(hist, past.reached, None)[..., 0],
        "share_variance": variance,
        "yearly_share_variance": gap.mean().variance[:, 0],
        "reliability": reliable,
    }
    return tables, past


def wet_share(excess: Excess, lookup: Lookup, rolling: Rolling) -> np.ndarray:
    """Give the share of the model's days that are to be wet: (cells, groups, spans).

    It is the share that reaches the threshold, less what chance explains of its change from hist,
    because a threshold in the drizzle magnifies chance.
    """
    change = _angle(rolling_monthly_means(excess.series, excess.reached, rolling))
    change -= _angle(lookup["hist_wet_share"])[..., None]
    smooth = shrunk_change(change, lookup["share_variance"], _CHANGE_PRIOR_SCALE)
    year = smooth.mean(axis=1, keepdims=True)
    chance = finite(change - smooth)
    chance += chance_part(year, lookup["yearly_share_variance"][:, None, None])
    chance *= lookup["reliability"][..., None]
    own = np.divide(*excess.series.totals(excess.reached, rolling))
    return _share(_angle(own) - by_group(chance, own.shape[1])) * (own > 0)


def _angle(share: np.ndarray) -> np.ndarray:
    return np.arcsin(np.sqrt(share.clip(0, 1)))


def _share(angle: np.ndarray) -> np.ndarray:
    return np.sin(angle.clip(0, np.pi / 2)) ** 2


def _angle_of(share: Statistic) -> Statistic:
    slope = finite(0.5 / np.sqrt(share.value * (1 - share.value)))
    return share.through(_angle(share.value), slope)

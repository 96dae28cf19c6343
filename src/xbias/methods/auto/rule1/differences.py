"""Smooth tables for additive correction."""

from functools import cache
from statistics import NormalDist

import numpy as np

from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.core.tables import Tables
from xbias.methods.auto.rule1.shapes import Nodes, over_the_year
from xbias.stages.cycles import (
    average,
    binned,
    by_group,
    means_of,
    sharpened,
    smoothed,
)

#: The outermost nodes, in standard deviations of a normal distribution.
_REACH = 2.9
#: The spread, the skew and the weight of the tails follow the seasons. Finer detail does not.
_DEGREE = 3
#: The variance inflation of a polynomial's weight: in its seasons, in the whole year, and for
#: all higher degrees together. A shape that follows noise costs more than one that is too plain.
_SEASONAL_INFLATION, _YEARLY_INFLATION, _DETAIL_INFLATION = 1.5, 2, 5

#: The prior scale of the bias's yearly cycle, in standard deviations of the days.
_MEAN_PRIOR_SCALE, _SHAPE_PRIOR_SCALE = 0.35, 0.1


@cache
def nodes_of(count: int) -> Nodes:
    score = np.linspace(-_REACH, _REACH, count)
    return Nodes(np.array([NormalDist().cdf(z) for z in score]), score, 1.0, _DEGREE)


def anomalies(series: Series, rolling: Rolling = None) -> Series:
    """Remove the yearly cycle, which would widen a window's distribution in spring and autumn."""
    total, count = series.totals(series.values, rolling)
    return series.with_values(series.values - series.by_step(total / count, rolling))


def train(ref: Series, hist: Series, count: int) -> Tables:
    """Give the quantiles of hist, and those plus the smooth bias as the quantiles of ref."""
    nodes, groups = nodes_of(count), ref.steps.group_count
    means, tables, noise = (means_of(ref), means_of(hist)), [], np.zeros(1)
    for series, own in zip((ref, hist), means, strict=True):
        table = binned(anomalies(series)).quantiles(nodes.probabilities, "median_unbiased")
        table -= (table * nodes.shares).sum(axis=2, keepdims=True)
        variances = nodes.variances(table, own.count)
        # Persistence leaves fewer independent days, but matters less to each higher moment.
        surplus = np.fmax(own.variance / variances[0], 1) - 1
        noise = noise + variances * (
            1 + np.nan_to_num(surplus, posinf=0) / np.arange(1, _DEGREE + 2)[:, None, None]
        )
        tables.append(table)
    days, bias = np.minimum(means[0].count, means[1].count), means[0].mean - means[1].mean
    spread = np.sqrt(
        average(np.maximum(*((t**2 * nodes.shares).sum(axis=2) for t in tables)), days)
    )
    cycle, mean_window = smoothed(bias, noise[0], _MEAN_PRIOR_SCALE * spread)
    cycle += average(bias - cycle, days)

    gap = tables[0] - tables[1]
    shape, shape_window = nodes.seasons(
        gap, _SEASONAL_INFLATION * noise, days, range(1, _DEGREE + 1), _SHAPE_PRIOR_SCALE * spread
    )
    yearly = np.nansum(gap * days[..., None], axis=1) / days.sum(axis=1, keepdims=True)
    yearly_variance = over_the_year(noise, days)
    shape += nodes.significant(
        yearly, _YEARLY_INFLATION * yearly_variance, _DETAIL_INFLATION * yearly_variance[-1]
    )[:, None]

    modelled = by_group(tables[1], groups)
    modelled += hist.mean(hist.values)[..., None]
    observed = by_group(shape, groups)
    observed += sharpened(cycle, groups)[..., None]
    observed += modelled
    return {
        "ref_quantiles": observed,
        "hist_quantiles": modelled,
        "mean_window": mean_window,
        "shape_window": shape_window,
    }

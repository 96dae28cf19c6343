"""Smooth tables for multiplicative correction. Their probabilities are among the wet days."""

from functools import cache

import numpy as np

from xbias.core.series import Series
from xbias.core.tables import Tables
from xbias.methods.auto.rule1.shapes import Nodes, over_the_year
from xbias.stages.cycles import (
    around,
    average,
    binned,
    by_group,
    means_of,
    sharpened,
    smoothed,
)
from xbias.stages.tails import fit_pareto, pareto_level

#: The logarithm of the return period, in wet days: of the top node, and of the largest value that
#: one half-month can still estimate.
_TOP_LOG_PERIOD, _BIN_LOG_PERIOD = np.log(1000), 3.5
_DEGREE, _SEASONAL_INFLATION = 6, 2
#: The prior scale of the bias's yearly cycle, in logarithms.
_LEVEL_PRIOR_SCALE, _SHAPE_PRIOR_SCALE = 0.15, 0.07
_FEWEST_IN_A_BIN = 9
#: A bin's mean is drawn to the year's as if by this many values, and its shape changes at most so.
_PRIOR_DAYS, _MOST_BEND = 20, 1.5
#: The tail is this share of the wet days, or up to half of them if it would hold fewer values.
_TAIL_SHARE, _FEWEST_IN_TAIL = 0.1, 40
#: The shapes of the two tails stay apart by ``n / (n + this)``, with ``n`` values in each.
_SHAPE_PRIOR = 300
_TAIL_GRID = (np.arange(100) + 0.5) / 100


@cache
def nodes_of(count: int) -> Nodes:
    """Nodes lie close together at both ends, and matter by the amounts that fall at them."""
    log_period = _TOP_LOG_PERIOD * ((np.arange(count) + 0.5) / (count - 0.5)) ** 2
    resolved = log_period.clip(0, _BIN_LOG_PERIOD)
    return Nodes(
        -np.expm1(-log_period), np.sqrt(resolved), log_period.clip(0, np.log(100)) ** 1.5, _DEGREE
    )


def places_of(exceedance: np.ndarray, count: int) -> np.ndarray:
    """Give the place of a wet day from its exceedance probability among the wet days."""
    places = np.sqrt(np.log(np.minimum(exceedance, 1)) * (-((count - 0.5) ** 2) / _TOP_LOG_PERIOD))
    places -= 0.5
    return np.maximum(places, 0, out=places)


def train(observed: Series, modelled: Series, count: int) -> Tables:
    """Give tables whose ratio is smooth, from wet amounts that are NaN on the dry days."""
    nodes, groups = nodes_of(count), observed.steps.group_count
    logs, noise, days, pooled, scales = [], [], [], [], []
    for series in (observed, modelled):
        bins = binned(series)
        total, wet = (each[..., 0] for each in bins.totals(series.values))
        mean = np.nan_to_num(total.sum(axis=1) / wet.sum(axis=1), nan=1.0)[:, None]
        scales.append((around(total, 2) + _PRIOR_DAYS * mean) / (around(wet, 2) + _PRIOR_DAYS))
        pooled.append(binned(series.with_values(series.values / bins.by_step(scales[-1])), most=1))
        logs.append(np.log(bins.quantiles(nodes.probabilities, "median_unbiased")))
        noise.append(np.where(wet >= _FEWEST_IN_A_BIN, nodes.variances(logs[-1], wet), np.inf))
        days.append(wet)
    yearly = [np.log(each) for each in with_pareto_tails(pooled, nodes.probabilities)]

    variances, both = noise[0] + noise[1], np.minimum(*days)
    gap, window = nodes.seasons(
        logs[0] - logs[1],
        _SEASONAL_INFLATION * variances,
        both,
        range(1, _DEGREE + 1),
        _SHAPE_PRIOR_SCALE,
    )
    gap = gap.clip(-_MOST_BEND, _MOST_BEND)
    gap += nodes.significant(yearly[0] - yearly[1], over_the_year(variances, both), 0.0)[:, None]
    # Only a look-up by value needs hist's own seasons, and a plainer form of them does for that.
    own = nodes.seasons(logs[1], noise[1], days[1], range(1, 3), _SHAPE_PRIOR_SCALE)[0].clip(
        -_MOST_BEND, _MOST_BEND
    )
    hist = np.maximum.accumulate(np.exp(yearly[1][:, None] + own), axis=2)
    ref = hist * np.exp(gap)
    ratio = (scales[0] * both).sum(axis=1) / (scales[1] * both).sum(axis=1)
    for table, scale in (
        (ref, np.nan_to_num(ratio, nan=1.0)[:, None] * scales[1]),
        (hist, scales[1]),
    ):
        table *= (scale / (table * nodes.shares).sum(axis=2))[..., None]
    return {
        "ref_quantiles": by_group(ref, groups),
        "hist_quantiles": by_group(hist, groups),
        "shape_window": window,
    }


def with_pareto_tails(pooled: list[Series], wanted: np.ndarray) -> list[np.ndarray]:
    """Give the year's quantiles of ref and of hist, with tails whose shapes are drawn together."""
    count = np.minimum(*(each.counts for each in pooled))
    share = np.clip(_FEWEST_IN_TAIL / count, _TAIL_SHARE, 0.5)
    asked = np.hstack([np.tile(wanted, (len(count), 1)), 1 - share, 1 - share * (1 - _TAIL_GRID)])
    found = [
        np.split(
            each.quantiles(asked[:, None], "median_unbiased")[:, 0],
            [len(wanted), len(wanted) + 1],
            1,
        )
        for each in pooled
    ]
    fits = [fit_pareto(upper - start) for _, start, upper in found]
    common, own_weight = (
        (fits[0][1] + fits[1][1]) / 2,
        share * count / (share * count + _SHAPE_PRIOR),
    )
    log_period, tables = np.log(share / (1 - wanted)), []
    for (table, start, _), (mean, own) in zip(found, fits, strict=True):
        shape = common[:, None] + own_weight * (own - common)[:, None]
        tail = pareto_level(log_period, start, mean[:, None] * (1 - shape), shape)
        tables.append(np.nan_to_num(np.where(log_period > 0, tail, table), nan=1.0))
    return tables


def level(ref: Series, past: Series, wet_days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give the smooth factor by group that brings ``past`` to ref's totals, and its window."""
    means = means_of(ref), means_of(past)
    both = np.minimum(means[0].count, means[1].count)
    totals, days = [np.nan_to_num(each.mean) * both for each in means], around(wet_days, 1) / 3
    # Noise is relative to the amount, and much the same for each wet day all year.
    relative = sum(
        m.variance * (around(both, 2) / around(t, 2)) ** 2
        for m, t in zip(means, totals, strict=True)
    )
    of_one = average(np.where(np.isfinite(relative), relative * days, np.nan), days)
    cycle, window = smoothed(
        np.log(totals[0] / totals[1]),
        np.where(of_one > 0, of_one / days, np.nan),
        _LEVEL_PRIOR_SCALE,
    )
    whole = totals[0].sum(axis=1) / (totals[1] * np.exp(cycle)).sum(axis=1)
    factor = np.exp(sharpened(cycle, ref.steps.group_count))
    return factor * np.nan_to_num(whole, nan=1.0, posinf=1.0)[:, None], window

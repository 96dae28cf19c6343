"""Rule 2 for precipitation, and other amounts with dry days. Its tables are of the wet days."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from xbias.core.method import Level
from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.wet_days import keep_wet
from xbias.methods.auto import occurrence
from xbias.methods.auto.rule1 import amounts
from xbias.methods.auto.rule1.shapes import Nodes
from xbias.methods.auto.rule1.wet_days import least_wet
from xbias.methods.auto.shrinkage import Distributions, shrunk_change, shrunk_cycle
from xbias.methods.auto.tables import SINCE, ShrunkMapping, as_stored, only
from xbias.stages.cycles import binned, by_group, sharpened
from xbias.stages.sampling import (
    MONTHS,
    finite,
    monthly_means,
    rolling_monthly_means,
    shared_days,
    with_neighbours,
)

_DEGREE = 3
#: Of the yearly cycle, in logarithms: of the bias of the total, of the bias of the spread, and
#: of the model's change in the total.
_LEVEL_PRIOR_SCALE, _SHAPE_PRIOR_SCALE, _CHANGE_PRIOR_SCALE = 0.15, 0.07, 0.3
#: A month's mean wet day is drawn to the year's as if by this many days.
_PRIOR_DAYS = 20
#: One storm can bring so many rare days.
_CHANCE_DAYS = 2
#: The heaviest rain, this share of the wet days, keeps the model's own change.
_HEAVY_SHARE = 0.08

_SPECS = {
    "hist_mean": TableSpec(("group",), "mean of hist"),
    "corrected_mean": TableSpec(("month_of_year",), "mean of the corrected hist", since=SINCE),
    "total_variance": TableSpec(("month_of_year",), "variance of the log bias of the total", False),
}


@cache
def nodes_of(count: int) -> Nodes:
    return replace(amounts.nodes_of(count), degree=_DEGREE)


class WetDays(NamedTuple):
    """Which days of the model are to be wet, and what is looked up for them."""

    wet: np.ndarray
    amounts: Series
    places: np.ndarray
    #: By rank, the share of the wet days that lie above the middle of each day's own.
    above: np.ndarray | float = np.nan


@dataclass(frozen=True, kw_only=True)
class RainMapping(ShrunkMapping):
    """The observed share of wet days, and shrunk tables of their amounts with a Pareto tail."""

    _nodes_of = staticmethod(nodes_of)

    def _specs(self) -> dict[str, TableSpec]:
        return super()._specs() | occurrence.SPECS | _SPECS

    def _hist_level(self, tables: Mapping[str, Any]) -> Level:
        # The quantiles crowd in the tail of the wet days, so they are no sample of hist.
        return Level(tables["hist_mean"], "mean")

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        """Fit the shape, the level, the misfit and the tail, each to what the last has left."""
        groups, (tables, excess) = ref.steps.group_count, occurrence.train(ref, hist)
        days = self._wet_by_rank(excess, Lookup.of(tables, hist.values), None)
        observed = only(ref, ref.values, ref.values >= least_wet(ref)).presorted()
        modelled = only(hist, days.amounts.values, days.wet)
        pair = Distributions(observed, modelled, self._nodes, ratios=True)

        shape = pair.shape(_SHAPE_PRIOR_SCALE)
        table, hist_table = (by_group(t, groups) for t in _yearly_tables(pair, shape.seasonal))
        tables |= {"ref_quantiles": table, "hist_quantiles": hist_table}

        def past() -> np.ndarray:
            return self._amounts(hist, days, Lookup.of(tables, hist.values))

        wanted = monthly_means(ref, ref.amounts)
        gap = wanted.log() - monthly_means(hist, past()).log()
        variance = with_neighbours(gap.variance, pair.counts) / occurrence.reliability(pair.counts)
        level = shrunk_cycle(gap.value, variance, _LEVEL_PRIOR_SCALE)
        table *= np.exp(sharpened(level.values, groups))[..., None]
        table *= np.exp(pair.misfit(only(hist, past(), days.wet)))
        tail = pair.whole_year(observed, only(hist, past(), days.wet), _CHANCE_DAYS)
        table *= np.exp(tail(table))

        found, weights = rolling_monthly_means(hist, past(), None)[..., 0], shared_days(ref, hist)
        factor = np.nansum(wanted.value * weights, axis=1) / np.nansum(found * weights, axis=1)
        factor = np.nan_to_num(factor, nan=1.0, posinf=1.0)
        table *= factor[:, None, None]
        return as_stored(tables, context) | {
            "hist_mean": hist.mean(hist.amounts),
            "corrected_mean": found * factor[:, None],
            "total_variance": variance,
            "mean_window": level.window,
            "shape_window": shape.window,
        }

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        excess = occurrence.Excess.of(sim, lookup)
        if self.by_value:
            return self._amounts(sim, self._wet_by_value(excess, lookup), lookup)
        days = self._wet_by_rank(excess, lookup, self.rolling)
        out = self._amounts(sim, days, lookup)

        # Where a month's rain differs from hist's by chance, halfway between is the better guess.
        past = lookup["corrected_mean"][..., None]
        change = np.log(rolling_monthly_means(sim, out, self.rolling) / past)
        chance = finite(
            change - shrunk_change(change, lookup["total_variance"], _CHANGE_PRIOR_SCALE)
        )
        chance = _within_seasons(chance * lookup["reliability"][..., None], finite(past))
        damping = np.expm1(-0.5 * by_group(chance, sim.steps.group_count))
        factor = np.fmin(days.above, _HEAVY_SHARE)
        factor *= sim.by_step(damping / _HEAVY_SHARE, self.rolling)
        factor += 1
        out *= factor
        keep_wet(out, lookup.flags, days.wet, sim.values, least_wet(sim))
        return out

    def _wet_by_rank(self, excess: occurrence.Excess, lookup: Lookup, rolling: Rolling) -> WetDays:
        series = excess.series
        tau, sizes = self._rank(series, lookup, rolling)
        above = np.subtract(1, tau, out=tau)
        above *= series.by_step(sizes - 1, rolling)
        above += 0.5
        above /= series.by_step(sizes * occurrence.wet_share(excess, lookup, rolling), rolling)
        places = amounts.places_of(above, len(self._probabilities))
        return WetDays(above < 1, excess.amounts, places, above)

    def _wet_by_value(self, excess: occurrence.Excess, lookup: Lookup) -> WetDays:
        places = self._places_of_values(excess.amounts, lookup).clip(0)
        return WetDays(excess.reached > 0, excess.amounts, places)

    def _amounts(self, sim: Series, days: WetDays, lookup: Lookup) -> np.ndarray:
        out = self._map(days.amounts, days.places.copy(), lookup)
        keep_wet(out, lookup.flags, days.wet, sim.values, least_wet(sim))
        return out


def _within_seasons(chance: np.ndarray, rain: np.ndarray) -> np.ndarray:
    """Centre (cells, months, spans) on each season, whose change is to stay the model's."""
    season = (np.arange(MONTHS) + 1) % MONTHS // 3
    same = 1.0 * (season[:, None] == season)
    return chance - finite((same @ (chance * rain)) / (same @ rain))


def _yearly_tables(pair: Distributions, seasonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give monthly tables of ref and hist, from all wet days with each month's scale divided out.

    Ref's gets the ``seasonal`` bias of the shape, and a mean that is one multiple of hist's.
    """
    scales, pooled = [], []
    for series in (pair.ref, pair.hist):
        total, count = (each[..., 0] for each in binned(series, most=MONTHS).totals(series.values))
        mean = np.nan_to_num(total.sum(axis=1) / count.sum(axis=1), nan=1.0)[:, None]
        scales.append((total + _PRIOR_DAYS * mean) / (count + _PRIOR_DAYS))
        scale = series.by_step(by_group(scales[-1], series.steps.group_count))
        pooled.append(binned(series.with_values(series.values / scale), most=1))
    observed, modelled = amounts.with_pareto_tails(pooled, pair.nodes.probabilities)
    hist = modelled[:, None] * scales[1][..., None]
    ref = observed[:, None] * np.exp(seasonal)
    ratio = (scales[0] * pair.counts).sum(axis=1) / (scales[1] * pair.counts).sum(axis=1)
    means = [(table * pair.nodes.shares).sum(axis=2, keepdims=True) for table in (ref, hist)]
    return ref * np.nan_to_num(ratio, nan=1.0)[:, None, None] * means[1] / means[0], hist

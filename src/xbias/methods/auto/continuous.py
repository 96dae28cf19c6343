"""Rule 2 for variables without dry days: temperature, humidity, wind, radiation and the rest."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from statistics import NormalDist

import numpy as np

from xbias.core.method import Method
from xbias.core.seasons import Rolling, Steps
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.methods.auto.rule1.shapes import Nodes
from xbias.methods.auto.shrinkage import Distributions, shrunk_cycle
from xbias.methods.auto.tables import SINCE, ShrunkMapping, as_stored, only
from xbias.methods.qdm import QDM
from xbias.stages.cycles import Cycle, average, binned, by_group, sharpened
from xbias.stages.lines import Windows
from xbias.stages.sampling import (
    MONTHS,
    finite,
    month_of_group,
    monthly_means,
    with_neighbours,
)

#: In standard deviations of a normal distribution: the outermost nodes, and the last that a
#: month's shape is measured by.
_REACH, _REACH_IN_A_MONTH = 3.1, 2.3
_DEGREE = 4
#: Of the yearly cycle of the bias of the mean and of the spread, in deviations of the days.
_LEVEL_PRIOR_SCALE, _SHAPE_PRIOR_SCALE = 0.25, 0.1
#: A window with a larger share of its days at a bound has no smooth table.
_SHARE_AT_BOUND = 0.01
#: One spell can bring so many rare days.
_CHANCE_DAYS = 6
#: A ratio's trend is followed up to this factor. A steeper one is a few events, such as floods.
_MOST_TREND = 1.2
_PLACES = "places of the anomalies"


@cache
def nodes_of(count: int) -> Nodes:
    score = np.linspace(-_REACH, _REACH, count)
    probabilities = np.array([NormalDist().cdf(each) for each in score])
    measured = np.where(np.abs(score) <= _REACH_IN_A_MONTH, 1.0, 1e-12)
    return Nodes(
        probabilities, score.clip(-_REACH_IN_A_MONTH, _REACH_IN_A_MONTH), measured, _DEGREE
    )


@dataclass(frozen=True, kw_only=True)
class ContinuousMapping(ShrunkMapping):
    """Shrunk tables, or plain QDM's in the windows where the variable sits at one of its bounds."""

    _nodes_of = staticmethod(nodes_of)

    @cached_property
    def _plain(self) -> Method:
        qdm = self._as(QDM)
        return qdm._without_change() if self.by_value else qdm

    def _specs(self) -> dict[str, TableSpec]:
        meaning = "whether the window has the evenly spaced nodes and the tables of plain QDM"
        at_bound = TableSpec(("group",), meaning, has_units=False, since=SINCE)
        return self._plain._specs() | super()._specs() | {"at_bound": at_bound}

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        months = self._smooth_months(ref, hist, context)
        at_bound = ~months[:, month_of_group(ref.steps.group_count)]
        shape = (*at_bound.shape, len(self._probabilities))
        tables = {name: np.zeros(shape[: 1 + len(s.dims)]) for name, s in self._specs().items()}
        if not at_bound.all():
            tables |= self._train_shrunk(ref, hist, months, context)
        for name in ("mean_window", "shape_window"):
            tables[name][at_bound.all(axis=1)] = 365 * (self.window or 1) / at_bound.shape[1]
        if at_bound.any():
            plain = self._plain._train(ref, hist, context)
            for name in plain.keys() & tables.keys():
                tables[name][at_bound] = plain[name][at_bound]
        return as_stored(tables, context) | {"at_bound": at_bound.astype(float)}

    def _smooth_months(self, ref: Series, hist: Series, context: Context) -> np.ndarray:
        """Mark the months in which no window of either input is at a bound: (cells, months)."""
        at_bound = self._at_bound(ref, context) | self._at_bound(hist, context)
        # The pipeline widens only windows that have few values above 0.
        at_bound |= ref.steps.widened
        month = month_of_group(ref.steps.group_count)
        return np.stack([~at_bound[:, month == each].any(axis=1) for each in range(MONTHS)], 1)

    def _at_bound(self, series: Series, context: Context) -> np.ndarray:
        """Mark the windows with many days at a bound: without snow, say, or fully overcast."""
        low, high = self._bounds(context.quantity)
        low = max(low, 0.0) if self.kind == "*" else low
        ends = (series.amounts <= low) | (series.values >= high)
        if not ends.any():
            return np.zeros(series.counts.shape, bool)
        return series.totals(ends.astype(float))[0][..., 0] > _SHARE_AT_BOUND * series.counts

    def _train_shrunk(
        self, ref: Series, hist: Series, months: np.ndarray, context: Context
    ) -> Tables:
        """Give the tables of the smooth ``months``. Each step fits what the last has left."""
        trial, groups = self._trial(ref, hist, context), ref.steps.group_count
        pair = trial.pair

        spread = _spread(pair, months)
        shape = pair.shape(_SHAPE_PRIOR_SCALE * spread, months)
        bias = shape.yearly + by_group(shape.seasonal, groups)
        level = _level(pair, trial.anomalies(bias), months, _LEVEL_PRIOR_SCALE * spread)
        bias += sharpened(level.values, groups)[..., None]
        bias += pair.misfit(trial.anomalies(bias))

        trained = months[:, month_of_group(groups)]
        trained &= np.minimum(ref.counts, hist.counts) >= self.min_samples
        observed = only(ref, ref.values, ref.by_step(trained)).presorted()
        days = hist.by_step(trained)
        # Twice, because a trend spreads the days of one node over several values.
        for _ in range(2):
            tables = trial.tables(bias)
            tails = pair.whole_year(observed, only(hist, trial.values(tables), days), _CHANCE_DAYS)
            bias += tails(tables["ref_quantiles"])
        past = only(hist, trial.values(trial.tables(bias)), days)
        bias += _gap_of_means(pair, observed, past)[..., None]
        return trial.tables(bias) | {"mean_window": level.window, "shape_window": shape.window}

    def _trial(self, ref: Series, hist: Series, context: Context) -> "_Trial":
        observed, ref_cycle = self._anomalies(ref, None, context)
        modelled, hist_cycle = self._anomalies(hist, None, context)
        observed, modelled = observed.presorted(), modelled.presorted()
        places = self._places(modelled, Lookup.of({}, hist.values), None)
        if len(hist.steps.spans(self.rolling)) == 1:
            hist.remembered[_PLACES] = places
        pair = Distributions(observed, modelled, self._nodes, ratios=self.kind == "*")
        quantiles = modelled.quantiles(self._probabilities, "median_unbiased")
        to_own_anomalies = finite(pair.scaled(modelled.values) - pair.scaled(hist.values))
        return _Trial(
            method=self,
            pair=pair,
            hist=hist,
            hist_quantiles=pair.corrected(quantiles, hist_cycle[..., None]),
            places=places,
            bounds=self._bounds(context.quantity),
            to_anomalies=to_own_anomalies + hist.by_step(hist_cycle - ref_cycle),
        )

    def _anomalies(
        self, series: Series, rolling: Rolling, context: Context
    ) -> tuple[Series, np.ndarray]:
        """Take out each window's mean, and its half-year's trend. Also give the means, scaled.

        Otherwise the late years of a window would rank high, and a correction of the spread would
        stretch the trend too. A variable between two bounds keeps its values, and so its bounds.
        """
        if self.kind == "+" and np.isfinite(self._bounds(context.quantity)).all():
            return series, np.zeros(series.counts.shape)
        total, count = series.totals(series.values, rolling)
        mean = total / count
        cycle = mean[..., 0] if mean.shape[2] == 1 else series.mean(series.values)
        half_years, climate = _half_years(series.steps, rolling), series.by_step(cycle)
        if self.kind == "+":
            trend = half_years.fit(np.subtract(series.values, climate, out=climate))
            expected = half_years.read(trend._replace(mean=mean))
            return replace(series, values=np.subtract(series.values, expected, out=expected)), cycle
        trend = half_years.fit(np.divide(series.values, climate, out=climate))
        relative = trend._replace(mean=np.ones_like(mean), slope=trend.slope / trend.mean)
        expected = half_years.read(relative).clip(1 / _MOST_TREND, _MOST_TREND)
        expected *= series.by_step(mean, rolling)
        expected[~(expected > 0)] = 1
        return replace(series, values=series.values / expected), np.log(cycle)

    def _places(self, anomalies: Series, lookup: Lookup, rolling: Rolling) -> np.ndarray:
        tau, size = self._rank(anomalies, lookup, rolling)
        # Each value stands for the middle of its share, or the table's ends would weigh too much.
        shift = 0.5 - tau
        shift /= anomalies.by_step(size, rolling)
        tau += shift
        return self._places_of_ranks(tau)

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        at_bound = lookup["at_bound"] > 0
        if at_bound.all():
            return self._plain._apply(sim, lookup, context)
        if self.by_value:
            places = self._places_of_values(sim, lookup)
        elif _PLACES in sim.remembered:
            places = sim.remembered.pop(_PLACES)
        else:
            anomalies, _ = self._anomalies(sim, self.rolling, context)
            places = self._places(anomalies, lookup, self.rolling)
        out = self._map(sim, places, lookup)
        if at_bound.any():
            plain, days = Lookup.of(lookup.tables, sim.values, lookup.rows), sim.by_step(at_bound)
            np.copyto(out, self._plain._apply(sim, plain, context), where=days)
            np.copyto(lookup.flags, plain.flags, where=days)
        return out


@dataclass(frozen=True, eq=False)
class _Trial:
    """Corrects hist, which is ranked only once, by any bias of (cells, groups, nodes)."""

    method: ContinuousMapping
    #: The anomalies of ref and of hist.
    pair: Distributions
    hist: Series
    hist_quantiles: np.ndarray
    places: np.ndarray
    bounds: tuple[float, float]
    #: What takes hist's trend and ref's yearly cycle out of the corrected hist.
    to_anomalies: np.ndarray

    def tables(self, bias: np.ndarray) -> Tables:
        # A bias that falls faster than hist rises would give a larger value a smaller result.
        ref_quantiles = self.pair.corrected(self.hist_quantiles, bias)
        ref_quantiles.sort(axis=2)
        return {"ref_quantiles": ref_quantiles, "hist_quantiles": self.hist_quantiles}

    def values(self, tables: Tables) -> np.ndarray:
        out = self.method._map(self.hist, self.places.copy(), Lookup.of(tables, self.hist.values))
        return out.clip(*self.bounds, out=out)

    def anomalies(self, bias: np.ndarray) -> Series:
        values = self.values(self.tables(bias))
        return self.hist.with_values(self.pair.corrected(values, self.to_anomalies))


@lru_cache(maxsize=6)
def _half_years(steps: Steps, rolling: Rolling) -> Windows:
    return Windows(steps.wider(steps.group_count // 4), rolling)


def _spread(pair: Distributions, months: np.ndarray) -> np.ndarray:
    """Give the usual standard deviation of a month's days, in whichever input has the larger."""
    weights, variances = pair.nodes.weights, []
    for table, _ in pair.monthly:
        table = finite(table)
        anomalies = table - (table * weights).sum(axis=2, keepdims=True)
        variances.append(average((anomalies**2 * weights).sum(axis=2), pair.counts * months))
    return np.sqrt(np.maximum(*variances))


def _level(pair: Distributions, past: Series, months: np.ndarray, prior_scale: np.ndarray) -> Cycle:
    """Give the bias of the monthly means that ``past`` still has."""
    observed, found = (monthly_means(each, each.values) for each in (pair.ref, past))
    gap = observed.log() - found.log() if pair.ratios else observed - found
    variance = with_neighbours(gap.variance, pair.counts * months)
    return shrunk_cycle(np.where(months, gap.value, np.nan), variance, prior_scale)


def _gap_of_means(pair: Distributions, observed: Series, past: Series) -> np.ndarray:
    """Give the bias of the year's mean, with the months weighted alike in the two: (cells, 1)."""
    (total, count), (own_total, own_count) = (
        (part[..., 0] for part in binned(each, most=MONTHS).totals(each.values))
        for each in (observed, past)
    )
    days = np.minimum(count, own_count)
    wanted, found = average(total / count, days), average(own_total / own_count, days)
    return finite(pair.scaled(wanted) - pair.scaled(found))

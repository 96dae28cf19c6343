"""The aspects of a climate that the verdict judges, by season, each with its sampling noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xbias.climate_indices import samples
from xbias.climate_indices.catalogue import MONTHS, SEASONS, Subject
from xbias.climate_indices.climate import ETCCDI_WET, Climate
from xbias.kernels.indices import run_moments, spells

#: The parts of the year. Only the mean is judged by month, and slow aspects only by year.
PARTS = ("year", *SEASONS, *MONTHS)
WHOLE_YEAR = PARTS.index("year")
SEASONAL = 1 + len(SEASONS)
#: Which months (rows) make up each part (columns).
_MEMBERS = np.hstack([np.ones((12, 1)), np.eye(4)[np.arange(1, 13) % 12 // 3], np.eye(12)])
#: A season with a smaller share of its days has no extremes.
_COVERAGE = 0.7
_FEWEST_PAIRS = 50


@dataclass(frozen=True)
class Aspect:
    """Something that a correction can get wrong, and the least error in it that matters.

    An aspect that is in the variable's units, and is not judged as a ratio, has no ``share``.
    """

    topic: str
    #: The statistic that stands for it.
    statistic: str
    #: As in the catalogue of indices: "level", "spread", or the units themselves.
    units: str
    #: In standard deviations of ref's days about their monthly means.
    deviations: float = np.inf
    #: As the logarithm of a ratio, where the variable is corrected by ratios.
    share: float | None = None
    #: In the aspect's own units.
    amount: float = np.inf
    #: Whether an error in the mean brings the same error here.
    follows_mean: bool = False
    #: Whether a correction matches it closely in the training years, noise and all.
    fitted: bool = False
    #: Whether it is of longer than a day, which mapping single days leaves as the model has it.
    slow: bool = False

    def is_ratio(self, subject: Subject) -> bool:
        """Tell whether its errors and changes are judged as ratios."""
        return self.share is not None and (subject.by_ratio or self.units != "level")


def _slow(topic: str, statistic: str, units: str) -> Aspect:
    return Aspect(topic, statistic, units, share=0.2, slow=True)


ASPECTS = {
    "mean": Aspect("mean", "the mean", "level", 0.25, 0.17, fitted=True),
    "spread": Aspect("spread", "the standard deviation", "spread", share=0.25, follows_mean=True),
    "high": Aspect("upper tail", "the typical maximum", "level", 0.7, 0.25, follows_mean=True),
    "low": Aspect("lower tail", "the typical minimum", "level", 0.7, follows_mean=True),
    "wet": Aspect("wet days", "the share of wet days", "%", amount=12, fitted=True),
    "rainy": Aspect("wet days", "the share of days from 1 mm", "%", amount=8, fitted=True),
    "persistence": Aspect("persistence", "the lag-1 autocorrelation", "1", amount=0.12),
    "monthly": _slow("monthly variability", "the standard deviation of monthly means", "spread"),
    "yearly": _slow("year-to-year variability", "the standard deviation of yearly means", "spread"),
    "dry spells": _slow("dry spells", "the year's longest dry spell", "days"),
    "wet spells": _slow("wet spells", "the year's longest wet spell", "days"),
    "spells": _slow("spells", "the year's longest spell above the seasonal mean", "days"),
}


class Sampled(NamedTuple):
    """A statistic of (cells, parts), its standard error, and the years that it rests on."""

    value: np.ndarray
    noise: np.ndarray
    years: np.ndarray


class _MonthlySums(NamedTuple):
    """Each is (cells, years, 12), as ``run_moments`` describes."""

    days: np.ndarray
    total: np.ndarray
    squares: np.ndarray
    high: np.ndarray
    low: np.ndarray
    wet: np.ndarray
    rainy: np.ndarray
    pairs: np.ndarray
    steps: np.ndarray
    crossings: np.ndarray


def judged_aspects(subject: Subject, daily: bool) -> list[str]:
    preset = subject.quantity.preset
    has = {
        "low": not (preset and preset.dry),
        "wet": subject.family == "pr",
        "rainy": subject.family == "pr",
        "persistence": daily,
        "dry spells": subject.family == "pr",
        "wet spells": subject.family == "pr",
        "spells": daily and subject.family != "pr",
    }
    return [name for name in ASPECTS if has.get(name, True)]


class Profile:
    """Every aspect of one climate.

    Months are weighted as ``ref`` sampled them, so that gaps in the observations bias nothing.
    """

    def __init__(self, climate: Climate, ref: "Profile | None" = None) -> None:
        sums, timeline = _monthly_sums(climate), climate.timeline
        self._sums, self._daily = sums, timeline.daily
        self.weights: np.ndarray = sums.days.sum(axis=1) if ref is None else ref.weights
        members = _MEMBERS[:, :SEASONAL]
        mean = self._average(sums.total, sums.days, _MEMBERS, np.nan_to_num(climate["monthly"]))
        variance = self._average(sums.squares, sums.days, members)
        spread = np.sqrt(variance.value)
        self.aspects = {
            "mean": mean,
            "spread": Sampled(spread, variance.noise / (2 * spread), variance.years),
            "high": self._extreme(sums.high, 1),
            "low": self._extreme(sums.low, -1),
        }
        steps, scatter = sums.steps, variance.value
        # How many days the correlation rests on.
        days = _by_part(sums.pairs.sum(axis=1), members)
        if climate.subject.family == "pr":
            for name, counts in (("wet", sums.wet), ("rainy", sums.rainy)):
                self.aspects[name] = self._average(100 * counts, sums.days, members)
            # The amounts of a few storms would decide their correlation, so rain counts as 0 or 1.
            share = self["rainy"].value / 100
            steps, scatter = sums.crossings, share * (1 - share)
            days = days * 2 * np.minimum(share, 1 - share)
        jumps = self._average(steps, sums.pairs, members)
        known = (days >= _FEWEST_PAIRS) & (scatter > 0)
        lag = np.where(known, 1 - jumps.value / (2 * scatter), np.nan)
        noise = np.sqrt((1 - lag.clip(-0.9, 0.9) ** 2) / days)
        self.aspects["persistence"] = Sampled(lag, noise, jumps.years)
        self.aspects |= self._variability() | _spells(climate)

    def __getitem__(self, aspect: str) -> Sampled:
        return self.aspects[aspect]

    def _average(
        self,
        totals: np.ndarray,
        counts: np.ndarray,
        members: np.ndarray,
        offset: np.ndarray | float = 0.0,
    ) -> Sampled:
        """Average over the days. The noise treats years, not days, as independent."""
        days = counts.sum(axis=1)
        weights = np.where(days > 0, self.weights, 0)
        monthly = totals.sum(axis=1) / np.maximum(days, 1)
        value = _by_part((monthly + offset) * weights, members) / _by_part(weights, members)
        residuals = _by_part(totals - monthly[:, None] * counts, members)
        years = (_by_part(counts, members) > 0).sum(axis=1)
        squares = (residuals**2).sum(axis=1) * years / (years - 1)
        return Sampled(value, np.sqrt(squares) / _by_part(days, members), years)

    def _variability(self) -> dict[str, Sampled]:
        """Give how much the means of whole months, and of whole years, differ between the years."""
        days = self._sums.days * (self.weights > 0)[:, None]
        is_whole = days >= _COVERAGE * (30 if self._daily else 1)
        anomalies = np.where(is_whole, self._sums.total / days, np.nan)
        # A year with a month missing is still one, since these are anomalies.
        is_full = is_whole.sum(axis=2) >= 0.9 * (self.weights > 0).sum(axis=1, keepdims=True)
        yearly = (self._sums.total * is_whole).sum(axis=2) / (days * is_whole).sum(axis=2)
        found = {}
        for name, means in (
            ("monthly", anomalies),
            ("yearly", np.where(is_full, yearly, np.nan)[..., None]),
        ):
            squares = (means - samples.mean(means, axis=1)[:, None]) ** 2
            variance, noise, years = _mean_of_years(samples.mean(squares))
            spread = np.sqrt(variance * years / (years - 1))
            # A few years understate their own scatter, so it is at least that of normal ones.
            least = np.sqrt(2 / (years - 1) / means.shape[2])
            found[name] = Sampled(spread, spread * np.fmax(noise / variance, least) / 2, years)
        return found

    def _extreme(self, monthly: np.ndarray, sign: int) -> Sampled:
        """Average each year's largest (or smallest) value of each season."""
        members, observed = _MEMBERS[:, :SEASONAL], (self.weights > 0)[:, None]
        days = _by_part(self._sums.days * observed, members)
        signed = np.where(observed & (self._sums.days > 0), sign * monthly, -np.inf)
        blocks = np.stack([signed[..., each > 0].max(axis=-1) for each in members.T], axis=-1)
        wanted = _by_part(observed * (30.0 if self._daily else 1.0), members)
        whole = (days > 0) & (days >= _COVERAGE * wanted)
        years = whole.sum(axis=1)
        value = np.where(whole, blocks, 0).sum(axis=1) / years
        squares = np.where(whole, (blocks - value[:, None]) ** 2, 0).sum(axis=1)
        return Sampled(sign * value, np.sqrt(squares / (years - 1) / years), years)


def _mean_of_years(values: np.ndarray) -> Sampled:
    """Average (cells, years), as the only part of an aspect."""
    years, mean = (~np.isnan(values)).sum(axis=1)[:, None], samples.mean(values)[:, None]
    return Sampled(mean, np.sqrt(samples.mean((values - mean) ** 2)[:, None] / (years - 1)), years)


def _spells(climate: Climate) -> dict[str, Sampled]:
    timeline, cells = climate.timeline, len(climate.values)
    if climate.subject.family == "pr":
        longest = {"dry spells": climate["CDD"], "wet spells": climate["CWD"]}
    else:
        anomalies = climate.values - climate["monthly"].take(timeline.dates.month - 1, axis=1)
        found, unused = (np.zeros((2, cells, n), np.int64) for n in (len(timeline.years), 1))
        spells(anomalies, timeline.follows, timeline.year_edges, 0.0, found, unused)
        longest = {"spells": found[1] + 0 * climate.to_whole_year}
    return {name: _mean_of_years(each) for name, each in longest.items()}


def _by_part(monthly: np.ndarray, members: np.ndarray) -> np.ndarray:
    # Not a matrix product, whose BLAS threads would compete with dask's.
    return np.einsum("...m,pm->...p", monthly, np.ascontiguousarray(members.T))


def _monthly_sums(climate: Climate) -> _MonthlySums:
    timeline, cells = climate.timeline, len(climate.values)
    edges = timeline.month_edges
    month = timeline.dates.month[edges[:-1]] - 1
    year = np.searchsorted(timeline.year_edges, edges[:-1], side="right") - 1
    runs = np.empty((len(_MonthlySums._fields), cells, len(month)))
    centres = np.ascontiguousarray(np.nan_to_num(climate["monthly"])[:, month])
    wet = climate.subject.wet
    run_moments(climate.values, timeline.follows, edges, centres, wet, ETCCDI_WET, runs)
    sums = np.zeros((len(runs), cells, len(timeline.years), 12))
    sums[:, :, year, month] = runs
    return _MonthlySums(*sums)

"""How far each cell of a result is from where it should be, as a multiple of its limit.

A limit is the larger of the least error that matters, and what ref's sampling noise explains.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from xbias.climate_indices.catalogue import Subject
from xbias.climate_indices.samples import mean
from xbias.evaluation.measuring.aspects import ASPECTS, SEASONAL, Profile

#: One-sided levels of Student's t. That of the signal is lower, because the result shares the
#: weather of raw: it marks a distortion that is larger than the uncertainty of the change itself.
_CONFIDENCE, _SLOW_CONFIDENCE, _SIGNAL_CONFIDENCE = 0.999, 0.99, 0.9
#: Noise excuses no error beyond this many times the least that matters.
_MOST_EXCUSED = 8
_FEWEST_YEARS = 3
#: The least error that matters is this many times larger in a season, and in a month.
_IN_A_SEASON, _IN_A_MONTH = 1.5, 2.25
_BY_PART = np.repeat([1, _IN_A_SEASON, _IN_A_MONTH], [1, SEASONAL - 1, 12])
#: A change may move by this share of itself. Beyond the mean, it may also move by this share of
#: raw's bias, and in wet days by all of it: a model that rains every day cannot lend its change in
#: wet days to a drier climate.
_OF_THE_SIGNAL, _OF_THE_BIAS = 0.4, 0.5
#: A change in a mean that is corrected by differences, such as the warming, is easy to keep.
_OF_A_SHIFT = 0.25
#: Ratios are of amounts plus a share of their yearly value: the first share, or as much as lifts
#: ref's season or month to the second. So a little rain in a dry season counts little.
_PADDING, _DRIEST = 0.1, 0.5
#: In a season with under this share of the year's mean rain, a storm or two decide all but the
#: mean and the wet days.
_DRY_SEASON = 0.15
_ALL, _YEAR = slice(None), slice(1)
#: The least standard deviation of temperature that sets a limit, in kelvin.
LEAST_KELVIN = 2.0


class Departure(NamedTuple):
    """Each field is (cells, parts), and NaN where there is nothing to judge."""

    #: The error as a multiple of its limit, and the same for the error that raw did not have.
    excess: np.ndarray
    added: np.ndarray
    #: The error, and what chance explains, as multiples of the least error that matters in a year.
    matters: np.ndarray
    chance: np.ndarray
    #: For the reader: what was found, what it should be, and how far apart the two may be.
    value: np.ndarray
    expected: np.ndarray
    tolerance: np.ndarray

    @classmethod
    def of(
        cls, excess: np.ndarray, value: np.ndarray, expected: np.ndarray, tolerance: np.ndarray
    ) -> "Departure":
        """Of a check that has only one limit."""
        return cls(excess, excess, excess, excess, value, expected, tolerance)


@cache
def _student_table(level: float) -> np.ndarray:
    from scipy.special import stdtrit

    return np.append([np.nan] * _FEWEST_YEARS, stdtrit(np.arange(_FEWEST_YEARS - 1, 200), level))


def _student(level: float, years: np.ndarray) -> np.ndarray:
    return _student_table(level).take(years, mode="clip")


class Limits:
    """The limits that one block of ref's cells sets, and the departures from them."""

    def __init__(self, subject: Subject, ref: Profile) -> None:
        self.subject, self.ref = subject, ref
        size = np.abs(ref["mean"].value[:, :1])
        least = LEAST_KELVIN if subject.error_units("mean") == "K" else subject.negligible
        self.deviation = np.maximum(ref["spread"].value[:, :1], np.maximum(least, 1e-5 * size))

    def _is_ratio(self, aspect: str) -> bool:
        return ASPECTS[aspect].is_ratio(self.subject)

    def _padding(self, aspect: str, parts: slice) -> np.ndarray:
        observed = np.abs(self.ref[aspect].value)
        yearly, least = observed[:, :1], max(self.subject.negligible, 1e-300)
        return np.maximum(_PADDING * yearly, _DRIEST * yearly - observed[:, parts]).clip(least)

    def _scaled(self, aspect: str, values: np.ndarray, parts: slice = _ALL) -> np.ndarray:
        """Give values on the scale on which their differences are judged."""
        return -np.log(self._slope(aspect, values, parts)) if self._is_ratio(aspect) else values

    def _slope(self, aspect: str, values: np.ndarray, parts: slice = _ALL) -> np.ndarray | float:
        if not self._is_ratio(aspect):
            return 1.0
        return 1 / (values.clip(0) + self._padding(aspect, parts))

    def _least(self, aspect: str) -> np.ndarray:
        about, observed = ASPECTS[aspect], self.ref[aspect].value
        least = about.deviations * self.deviation * self._slope(aspect, observed[:, :1], _YEAR)
        least = np.fmin(least, (about.share or 0) if self._is_ratio(aspect) else about.amount)
        return least * _BY_PART[: observed.shape[1]]

    def _by_chance(self, aspect: str, level: float, factor: np.ndarray) -> np.ndarray:
        value, noise, years = self.ref[aspect]
        return _student(level, years) * noise * self._slope(aspect, value) * factor

    def _limit(self, aspect: str, least: np.ndarray, by_chance: np.ndarray) -> np.ndarray:
        limit = np.maximum(least, np.fmin(by_chance, _MOST_EXCUSED * least))
        # A year or two say nothing of a season's or a month's climate.
        first = 0 if ASPECTS[aspect].slow else 1
        limit[:, first:][self.ref[aspect].years[:, first:] < _FEWEST_YEARS] = np.nan
        if self.subject.family == "pr" and aspect in ("spread", "high", "persistence"):
            means = self.ref["mean"].value
            limit[means[:, :SEASONAL] < _DRY_SEASON * means[:, :1]] = np.nan
        return limit

    def _climate_limit(
        self, aspect: str, noise: float, raw: Profile
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give the limit, and the error that chance explains."""
        about = ASPECTS[aspect]
        # Out of sample a bias also drifts, beyond what the weather explains.
        least = self._least(aspect) * (1 if about.slow else max(noise, 1) ** 0.5)
        # The model's months and years are its own, whatever it was trained on.
        factor = np.full(least.shape[1], 2**0.5 if about.slow else max(noise, 1.0))
        # Windows smooth a correction across the months, so only the whole year is fitted closely.
        factor[0] = noise if about.fitted else factor[0]
        if noise > 1 and not about.slow:
            # Half of that variance is the model's, whose years may vary far more than ref's.
            of_ref, of_raw = (
                each[aspect].noise * self._slope(aspect, each[aspect].value)
                for each in (self.ref, raw)
            )
            factor = factor * np.fmax(1, np.sqrt((1 + (of_raw / of_ref) ** 2) / 2))
        # An error in a slow aspect rejects nothing, so it needs less proof.
        by_chance = self._by_chance(aspect, _SLOW_CONFIDENCE if about.slow else _CONFIDENCE, factor)
        return self._limit(aspect, least, by_chance), by_chance

    def _own(self, aspect: str, errors: dict[str, np.ndarray]) -> np.ndarray:
        """Give the error without what the error of the mean brings."""
        if not ASPECTS[aspect].follows_mean or self._is_ratio(aspect) != self._is_ratio("mean"):
            return errors[aspect]
        return errors[aspect] - errors["mean"][:, :SEASONAL]

    def _counted(self, aspect: str, errors: dict[str, np.ndarray]) -> np.ndarray:
        """Count an error only as far as the mean's does not explain it."""
        whole, own = errors[aspect], self._own(aspect, errors)
        return np.clip(0, np.minimum(whole, own), np.maximum(whole, own))

    def _differences(self, one: Profile, other: Profile) -> dict[str, np.ndarray]:
        return {
            name: self._scaled(name, one[name].value) - self._scaled(name, other[name].value)
            for name in one.aspects
        }

    def _tolerance(
        self, aspect: str, slope: np.ndarray | float, limit: np.ndarray, error: np.ndarray
    ) -> np.ndarray:
        """Give a limit in the aspect's units, on the side of the error."""
        if not self._is_ratio(aspect):
            return limit
        return np.abs(np.expm1(np.copysign(limit, error))) / slope

    def of_climate(
        self, aspects: list[str], result: Profile, raw: Profile, noise: float
    ) -> dict[str, Departure]:
        """Judge a result against ref. Its errors have ``noise`` times ref's standard error."""
        errors, before = (self._differences(each, self.ref) for each in (result, raw))
        found = {}
        for name in aspects:
            limit, by_chance = self._climate_limit(name, noise, raw)
            error, observed = self._counted(name, errors), self.ref[name].value
            had = before[name], self._own(name, before), 0 * error
            added = error - np.clip(error, np.fmin.reduce(had), np.fmax.reduce(had))
            tolerance = self._tolerance(name, self._slope(name, observed), limit, error)
            least = self._least(name)[:, :1]
            multiples = error / limit, added / limit, error / least, by_chance / least
            found[name] = Departure(*multiples, result[name].value, observed, tolerance)
        return found

    def of_quantiles(
        self, errors: np.ndarray, before: np.ndarray, raw: Profile, noise: float
    ) -> Departure:
        """Judge the mean absolute error of each month's quantiles, (cells, 12), over the year.

        It sees what no one aspect does. An average of months has the limit of a season.
        """
        limits = self._climate_limit("mean", noise, raw)[0] / self._slope(
            "mean", self.ref["mean"].value
        )
        limits = limits[:, SEASONAL:] * _IN_A_SEASON / _IN_A_MONTH
        judged = ~np.isnan(limits + errors + before)
        error, had, limit = (
            mean(np.where(judged, each, np.nan))[:, None] for each in (errors, before, limits)
        )
        found = Departure.of(error / limit, error, 0 * error, limit)
        return found._replace(added=(error - had).clip(0) / limit)

    def of_signal(
        self, aspects: list[str], result: tuple[Profile, Profile], raw: tuple[Profile, Profile]
    ) -> dict[str, Departure]:
        """Judge a result's change between two periods against the raw model's."""
        changes, wanted = (self._differences(after, before) for before, after in (result, raw))
        errors = {name: changes[name] - wanted[name] for name in changes}
        biases = self._differences(raw[0], self.ref)
        found, parts = {}, slice(SEASONAL)
        for name in (name for name in aspects if not ASPECTS[name].slow):
            # The standard error of a change, if the model's years varied as ref's do.
            factor = np.sqrt(self.ref[name].years * sum(1 / each[name].years for each in raw))
            by_chance = self._by_chance(name, _SIGNAL_CONFIDENCE, factor)
            limit = self._limit(name, self._least(name), by_chance)
            if name != "mean":
                share = 1 if name in ("wet", "rainy") else _OF_THE_BIAS
                limit = np.maximum(limit, share * np.abs(self._own(name, biases)))
            is_shift = name == "mean" and not self._is_ratio(name)
            share = _OF_A_SHIFT if is_shift else _OF_THE_SIGNAL
            limit = np.maximum(limit, share * np.abs(wanted[name]))[:, parts]
            error = self._counted(name, errors)[:, parts]
            value, expected = (self._change(name, *each)[:, parts] for each in (result, raw))
            tolerance = self._tolerance(name, 1 / (100 + expected), limit, error)
            found[name] = Departure.of(error / limit, value, expected, tolerance)
        return found

    def _change(self, aspect: str, before: Profile, after: Profile) -> np.ndarray:
        first, last = before[aspect].value, after[aspect].value
        if not self._is_ratio(aspect):
            return last - first
        return np.where(first > 0, 100 * (last / first - 1), np.nan)

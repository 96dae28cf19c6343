"""Keeping the model's change: the rolling window, and a factor that restores the mean."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xbias.core import validation
from xbias.core.method import Method
from xbias.core.options import default_of
from xbias.core.seasons import GROUP_COUNTS, Rolling, group_codes
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import XbiasError, require_choice
from xbias.kernels.flags import MEAN_NOT_PRESERVED
from xbias.kernels.seasonal_factor import solve_factors

#: The factor that restores the mean stays between this and its inverse.
_FACTOR_LIMIT = 2.0
#: The place in the year of the middle of January, and so of the first month and first season.
_FIRST_CENTRE = 15


@dataclass(frozen=True, kw_only=True)
class UsesRolling(Method):
    """A method that compares each value with the years of sim around it."""

    rolling: Rolling = default_of("rolling")

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.settle(self, rolling=validation.rolling_window(self.rolling))


@dataclass(frozen=True, kw_only=True)
class PreservesChange(UsesRolling):
    """A method whose multiplicative form can be made to keep the model's change in the mean."""

    _fewest_wet_days: ClassVar[int] = 0

    preserve_mean: str | None = default_of("preserve_mean")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("preserve_mean", self.preserve_mean, (None, "year", "season", "month"))
        if self.preserve_mean and self.kind == "+":
            raise XbiasError(
                "preserve_mean is for kind='*'. Additive correction, as of temperature, keeps the "
                "change in the mean already: correct such variables in a call without it."
            )
        if self.preserve_mean and self.pool:
            raise XbiasError(
                "preserve_mean needs each cell's own past, so it cannot be used with pool."
            )

    def _coordinates(self) -> dict[str, np.ndarray]:
        periods = MeanKeeper.of(self)
        return super()._coordinates() | ({"period": np.arange(periods.count)} if periods else {})


@dataclass(frozen=True)
class MeanKeeper:
    """Scales corrected values so that each period's corrected/raw ratio stays as in the past."""

    group: str | None
    rolling: Rolling
    #: A period in which hist has fewer wet days has no ratio that is worth keeping.
    fewest_wet_days: int = 0

    @classmethod
    def of(cls, method: Method) -> "MeanKeeper | None":
        if not isinstance(method, PreservesChange) or method.preserve_mean is None:
            return None
        group = None if method.preserve_mean == "year" else method.preserve_mean
        return cls(group, method.rolling, method._fewest_wet_days)

    @property
    def count(self) -> int:
        return GROUP_COUNTS[self.group]

    def specs(self) -> dict[str, TableSpec]:
        return {
            "past_mean": TableSpec(("period",), "mean of hist"),
            "past_ratio": TableSpec(("period",), "corrected over raw hist", has_units=False),
        }

    def train(self, hist: Series, corrected: np.ndarray) -> Tables:
        period = group_codes(hist.steps.dated, self.group)
        mean, ratio = self._mean_and_ratio(hist.values, corrected, period)
        if self.fewest_wet_days:
            ratio[_sum_by(period, self.count, hist.values > 0) < self.fewest_wet_days] = np.nan
        return {"past_mean": mean, "past_ratio": ratio}

    def apply(self, out: np.ndarray, sim: Series, lookup: Lookup, context: Context) -> None:
        """Scale ``out``, the corrected form of the raw ``sim``, in place."""
        dates, spans = sim.steps.dated, sim.steps.spans(self.rolling)
        period, span = group_codes(dates, self.group), sim.steps.span_index(spans)
        first, last = context.trained_on
        then = (dates.key >= first) & (dates.key <= last)
        # Dates alone do not make it the training run: time slices reuse nominal years.
        mean, ratio = self._mean_and_ratio(sim.values[:, then], out[:, then], period[then])
        holds_past = np.isclose(mean, lookup["past_mean"], rtol=1e-4, atol=0, equal_nan=True)
        holds_past = holds_past.all(axis=1, keepdims=True)
        ratio = np.where(holds_past & ~np.isnan(lookup["past_ratio"]), ratio, lookup["past_ratio"])
        scaled = ~(holds_past & then) & ~np.isnan(out)

        case = span * self.count + period
        shape = (len(out) * len(spans), self.count)
        raw = _sum_by(case, len(spans) * self.count, np.where(scaled, sim.values, 0.0))
        targets = (raw.reshape(len(out), -1, self.count) * ratio[:, None]).reshape(shape)
        totals = _sum_by(case * 365 + dates.place, raw.shape[1] * 365, np.where(scaled, out, 0.0))
        factors, missed = np.empty((shape[0], 365)), np.empty(shape, bool)
        solve_factors(
            totals.reshape(*shape, 365), targets, self._basis(), _FACTOR_LIMIT, factors, missed
        )
        factor = np.take(factors.reshape(len(out), -1), span * 365 + dates.place, axis=1)
        np.multiply(out, factor, out=out, where=scaled)
        # Rain in a period that had none in the past has no ratio to keep.
        missed |= np.isnan(targets) & (raw.reshape(shape) > 0)
        lookup.flag(
            np.take(missed.reshape(len(out), -1), case, axis=1) & scaled, MEAN_NOT_PRESERVED
        )

    def _mean_and_ratio(
        self, raw: np.ndarray, corrected: np.ndarray, period: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        present = ~np.isnan(corrected)
        count, raw_total, total = (
            _sum_by(period, self.count, np.where(present, each, 0.0))
            for each in (1, raw, corrected)
        )
        return raw_total / count, np.where(raw_total > 0, total / raw_total, np.nan)

    def _basis(self) -> np.ndarray:
        """Give a raised cosine round the middle of each period. They add up to 1 everywhere."""
        if self.count == 1:
            return np.ones((1, 365))
        offset = (np.arange(365) - _FIRST_CENTRE) * self.count / 365 - np.arange(self.count)[
            :, None
        ]
        distance = np.abs((offset + self.count / 2) % self.count - self.count / 2)
        return np.where(distance < 1, np.cos(np.pi / 2 * distance) ** 2, 0.0)


def _sum_by(codes: np.ndarray, count: int, values: np.ndarray) -> np.ndarray:
    return np.array([np.bincount(codes, row, count) for row in values], float)

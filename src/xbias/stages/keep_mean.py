"""Keeping the model's change: the rolling window, and a factor that restores the mean."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core import validation
from xbias.core.method import Method
from xbias.core.options import default_of
from xbias.core.seasons import GROUP_COUNTS, Rolling, group_codes
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import XbiasError, require_choice
from xbias.kernels.flags import MEAN_NOT_PRESERVED
from xbias.kernels.seasonal_factor import solve_factors
from xbias.kernels.selecting import take_columns
from xbias.kernels.sums import sums_by_case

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
    def of(cls, method: Method, quantity: Quantity | None = None) -> "MeanKeeper | None":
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

    def train(self, ref: Series, hist: Series, corrected: np.ndarray) -> Tables:
        period = group_codes(hist.steps.dated, self.group)
        mean, ratio = self._mean_and_ratio(hist.values, corrected, period)
        if self.fewest_wet_days:
            wet_days, _ = sums_by_case(hist.values > 0, period, (self.count,))
            ratio[wet_days < self.fewest_wet_days] = np.nan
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
        # NaN on the steps that are left as they are.
        scaled = np.where(holds_past & then, np.nan, out) if holds_past.any() else out

        case, shape = span * self.count + period, (len(spans), self.count)
        raw, _ = sums_by_case(sim.values, case, shape, known=scaled)
        totals, _ = sums_by_case(scaled, case * 365 + dates.place, (*shape, 365))
        targets = raw * ratio[:, None]
        factors, missed = self._factors(totals, targets)
        factor = take_columns(factors, span * 365 + dates.place)
        is_scaled = ~np.isnan(scaled)
        np.multiply(out, factor, out=out, where=is_scaled)
        # Rain in a period that had none in the past has no ratio to keep.
        missed |= (np.isnan(targets) & (raw > 0)).reshape(missed.shape)
        if missed.any():
            lookup.flag(np.take(missed, case, axis=1) & is_scaled, MEAN_NOT_PRESERVED)

    def _factors(self, totals: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Give each cell's factors by span and place, and the periods that miss their targets."""
        cells, spans, periods = targets.shape
        factors, missed = np.empty((cells * spans, 365)), np.empty((cells * spans, periods), bool)
        cases = totals.reshape(-1, periods, 365), targets.reshape(-1, periods)
        solve_factors(*cases, self._basis(), _FACTOR_LIMIT, factors, missed)
        return factors.reshape(cells, -1), missed.reshape(cells, -1)

    def _mean_and_ratio(
        self, raw: np.ndarray, corrected: np.ndarray, period: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        raw_total, count = sums_by_case(raw, period, (self.count,), known=corrected)
        total, _ = sums_by_case(corrected, period, (self.count,))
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

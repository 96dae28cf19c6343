"""A batch of series in the order of time: measuring its persistence, and reordering it.

Each day gets a key: its value, plus each time scale of its anomaly times that scale's gain less 1,
and for rain less a weight times the logarithm of its dry spell. Each block of the axis then
hands out its own values in the order of the keys. So no value, and no distribution, changes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xbias.core.series import Series
from xbias.kernels.persistence import dry_spells, move
from xbias.kernels.sums import sums_by_case
from xbias.stages.persistence.axis import DayAxis, day_axis
from xbias.stages.persistence.scales import Climatology
from xbias.stages.sampling import Statistic

#: The raw drizzle of a dry day is shrunk so, which keeps its key under that of any wet day.
_DRIZZLE = 0.04


class Amounts(NamedTuple):
    """What kind of values a variable has."""

    ratios: bool
    bounds: tuple[float, float]
    #: For precipitation, the least amount that ends a dry spell.
    wet_day: float | None


@dataclass(frozen=True, eq=False)
class Days:
    """The corrected values of a batch of cells."""

    amounts: Amounts
    axis: DayAxis
    #: (cells, days).
    values: np.ndarray
    #: What the values were corrected from, in the series' own order.
    raw: np.ndarray

    @classmethod
    def of(cls, amounts: Amounts, raw: Series, corrected: np.ndarray) -> "Days":
        axis = day_axis(raw.steps)
        return cls(amounts, axis, axis.by_day(corrected), raw.values)

    def variances(self, values: np.ndarray | None = None) -> Statistic:
        """Measure the time scales of the series, or of its ``values`` in another order."""
        measured = self._own_measured if values is None else self._measured(values)
        return self._climate.log_variances(measured)

    def spell_length(self, values: np.ndarray) -> Statistic:
        """Give the logarithm of the mean length of the dry spell that a day is in: 0 if wet."""
        lengths = np.fmax(self._spells(values), 0)
        lengths *= values < self.amounts.wet_day
        return Statistic.of_mean(self._by_year(lengths), self._days_by_year, self.axis.years).log()

    def tried(self, gains: np.ndarray, spell_weight: np.ndarray) -> np.ndarray:
        """Give the values in the order that these settings bring."""
        out, order = np.empty_like(self.values), self._new_order(gains, spell_weight, self._days)
        move(self.values, self._present_order, order, out)
        return out

    def reorder(self, gains: np.ndarray, spell_weight: np.ndarray, *arrays: np.ndarray) -> None:
        """Do the same, in place, to ``arrays`` (cells, steps) that are in the series' own order."""
        steps = self.axis.step
        sources = self.axis.in_order(self._keys, steps)
        targets = self._new_order(gains, spell_weight, steps)
        for values in arrays:
            move(values.copy(), sources, targets, values)

    def _new_order(
        self, gains: np.ndarray, spell_weight: np.ndarray, label: np.ndarray
    ) -> np.ndarray:
        if self.amounts.wet_day:
            keys = self._climate_of_keys.amplified(self._keys, gains)
            keys -= spell_weight[:, None] * self._dryness
        else:
            keys = self._climate.amplified(self._roots, gains)
            if self.amounts.ratios:
                keys[np.isnan(self._keys)] = np.nan
        return self.axis.in_order(keys, label)

    @cached_property
    def _days(self) -> np.ndarray:
        return np.arange(self.values.shape[1], dtype=np.uint32)

    @cached_property
    def _present_order(self) -> np.ndarray:
        return self.axis.in_order(self._keys, self._days)

    def _measured(self, values: np.ndarray) -> np.ndarray:
        """Give what variances are taken of. Roots keep a few floods from being all of them."""
        low, high = self.amounts.bounds
        if self.amounts.ratios:
            measured = values.clip(max(low, 0), max(high, 0))
            return np.sqrt(measured, out=measured)
        return values if np.isinf([low, high]).all() else values.clip(low, high)

    @cached_property
    def _own_measured(self) -> np.ndarray:
        return self._measured(self.values)

    @cached_property
    def _climate(self) -> Climatology:
        return Climatology.of(self._own_measured, self.axis)

    @cached_property
    def _roots(self) -> np.ndarray:
        """The values on the scale of the keys, where rain's dry days follow the drizzle."""
        values, wet_day = self.values, self.amounts.wet_day
        if not wet_day:
            return np.sqrt(values.clip(0)) if self.amounts.ratios else values
        amounts = self.axis.by_day(self.raw).clip(0, wet_day)
        amounts *= _DRIZZLE * (values <= 0)
        amounts += values.clip(0)
        return np.cbrt(amounts, out=amounts)

    @cached_property
    def _keys(self) -> np.ndarray:
        """The keys of the present order."""
        if self.amounts.ratios and not self.amounts.wet_day:
            # A day without a key keeps its value, so the polar night gets no sun.
            return np.where(self._roots == 0, np.nan, self._roots)
        return self._roots

    @cached_property
    def _climate_of_keys(self) -> Climatology:
        return Climatology.of(self._keys, self.axis)

    def _by_year(self, values: np.ndarray) -> np.ndarray:
        runs, years = self.axis.season_runs, self.axis.years
        by_run = np.add.reduceat(values, runs[:, 0], axis=1)
        return sums_by_case(by_run, runs[:, 2] % len(years), years.shape)[0]

    @cached_property
    def _days_by_year(self) -> np.ndarray:
        return self._by_year(~np.isnan(self.values))

    def _spells(self, values: np.ndarray) -> np.ndarray:
        assert self.amounts.wet_day is not None
        lengths = np.empty_like(values)
        dry_spells(values, self.amounts.wet_day, lengths)
        return lengths

    @cached_property
    def _dryness(self) -> np.ndarray:
        """The anomaly of the logarithm of each day's dry spell, on the scale of the keys."""
        anomaly, windows = np.log(self._spells(self.values)), self.axis.all_years
        anomaly -= windows.by_step(windows.fit(anomaly).mean)
        anomaly *= self._climate_of_keys.usual_deviation[:, None]
        return anomaly

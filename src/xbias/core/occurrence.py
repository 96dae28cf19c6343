"""The contract of a step for dry days, which works before and after a method."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from xbias.core import validation
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels import correction

#: A value that equals a threshold stays wet after rounding to float32 or a change of units.
ROUNDING_SLACK = 1 - 1e-6


@dataclass(frozen=True)
class Occurrence:
    """A step that treats amounts under ``threshold`` as dry days, which stay dry."""

    #: Whether it puts noise on dry days, which only a table of quantiles can map.
    _adds_noise: ClassVar[bool] = False
    #: As a method's.
    _reach: ClassVar[int | None] = None

    #: Whether it can make a dry day wet.
    _wets_days: ClassVar[bool] = False

    threshold: str | float

    def __post_init__(self) -> None:
        validation.settle(self, threshold=validation.threshold("threshold", self.threshold))

    @property
    def _can_pool(self) -> bool:
        return False

    def _limit(self, context: Context) -> float:
        return context.quantity.amount(self.threshold) * ROUNDING_SLACK

    def _specs(self) -> dict[str, TableSpec]:
        return {}

    def _screen(self, series: Series, context: Context) -> Series:
        """Do the part that needs no training, to any of the three inputs."""
        return zeroed(series, self._limit(context))

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        return {}

    def _before(self, series: Series, lookup: Lookup, context: Context) -> Series:
        """Do the trained part, to any of the three inputs."""
        return series

    def _after(self, out: np.ndarray, sim: Series, lookup: Lookup, context: Context) -> None:
        """Settle the dry days of the result, in place."""
        limit = np.where(sim.values > 0, self._limit(context), np.inf)
        correction.zero_below(out.ravel(), limit.ravel(), lookup.flags.ravel())


def zeroed(series: Series, limit: float | np.ndarray) -> Series:
    return series.with_values(np.where(series.values < limit, 0.0, series.values))

"""Quantile-preserving localized-analog downscaling."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core import validation
from xbias.core.joint import Joint, Split
from xbias.core.method import Method
from xbias.core.occurrence import Occurrence
from xbias.core.options import default_of
from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables
from xbias.downscaling.drizzle import Drizzle
from xbias.downscaling.option import NO_DEPENDENCE
from xbias.downscaling.qplad import qplad_steps
from xbias.downscaling.steps import FinePart, Step
from xbias.methods.qdm import QDM
from xbias.stages.in_order import lowest_and_range


def _highest_and_range(high: np.ndarray, low: np.ndarray) -> tuple[tuple[np.ndarray, ...], int]:
    (_, spread), swapped = lowest_and_range(low, high)
    return (np.where(low > high, low, high), spread), swapped


class DownFromTheMaximum(Joint):
    name = "tasmax-and-range"
    title = "qplad"
    reads = ("tasmax", "tasmin")
    gives = {"tasmax": ("tasmax",), "tasmin": ("tasmax", "dtr")}  # noqa: RUF012
    split = Split(
        _highest_and_range,
        {"tasmax": None, "dtr": {"long_name": "daily temperature range"}},
        "tasmin was above tasmax, and the two were swapped",
    )
    part_titles: ClassVar = {"dtr": "range"}

    def join(self, variable: str, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        return parts["tasmax"] - parts["dtr"] if variable == "tasmin" else parts["tasmax"]


@dataclass(frozen=True, kw_only=True)
class QPLAD(QDM):
    """Quantile-preserving localized-analog downscaling (Gergel et al. 2024).

    QDM corrects the model on its own cells. All the fine cells in one then borrow their departures
    from it from the observed day that has the same rank in the window. The edges of the model's
    cells show as seams, which ``downscale="analogues"`` avoids.

    Precipitation under 1 mm/day is first replaced by noise of 0.5 to 1 mm/day, and ends as 0.
    With tasmax, tasmin is tasmax less the daily range, which is corrected by ratios.

    Parameters
    ----------
    range_floor : str or float, optional
        Before QDM, raise smaller daily ranges to this, in the model and in the averages of ref.
        GDPCIR has "1 K". Other variables are not affected.

    Notes
    -----
    With ``d`` the day of the window whose coarse value has the node ``(k + 0.5) / n`` that is
    nearest to the rank of sim, the result is ``corrected + fine(d) - coarse(d)``, or
    ``corrected * fine(d) / coarse(d)`` for ``kind="*"``.

    References
    ----------
    Gergel et al. (2024), doi:10.5194/gmd-17-191-2024.

    Examples
    --------
    >>> ref, model = xbias.example("fine_grid").pr, xbias.example("coarse_model").pr
    >>> fine = model.bc.qplad(ref)
    """

    _name = "qplad"
    _needs = "a finer ref"
    _refused: ClassVar = {
        "downscale": "it has its own way to the fine cells",
        "occurrence": "it has its own rule for dry days",
        "preserve_mean": "it is as published",
        "dependence": NO_DEPENDENCE,
    }

    quantiles: int | tuple[float, ...] | np.ndarray = 100
    interp: str = "nearest"
    rolling: Rolling = (21, 1)
    range_floor: str | float | None = default_of("range_floor")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.range_floor is not None:
            floor = validation.threshold("range_floor", self.range_floor, example="1 K")
            validation.settle(self, range_floor=floor)

    @property
    def _downscales(self) -> bool:
        return True

    def _fine_steps(self, parts: Sequence[FinePart]) -> list[Step]:
        return qplad_steps(parts)

    def _default_occurrence(self, quantity: Quantity) -> Occurrence | None:
        return None

    def _drizzle(self, quantity: Quantity) -> Drizzle | None:
        is_rain = quantity.preset and quantity.preset.name == "precipitation"
        return Drizzle("1 mm/d", self.seed) if is_rain else None

    @property
    def _draws(self) -> bool:
        return True

    def _noisy(self, series: Series, context: Context) -> Series:
        """ref needs none here: it got its noise on the fine cells, before it was averaged."""
        if (drizzle := self._drizzle(context.quantity)) is None:
            return series
        assert series.keys is not None
        values, steps = series.values.copy(), series.steps
        for member, keys in enumerate(series.keys.T):
            own = np.flatnonzero(steps.member == member)
            values[:, own] = drizzle(
                values[:, own], context.quantity, keys, steps.dated[own], series.role
            )
        return series.with_values(values)

    def _floored(self, series: Series, context: Context) -> Series:
        quantity = context.quantity
        if self.range_floor is None or not (quantity.preset and quantity.preset.difference):
            return series
        return series.with_values(np.maximum(series.values, quantity.amount(self.range_floor)))

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        ref, hist = self._floored(ref, context), self._floored(hist, context)
        return super()._train(ref, self._noisy(hist, context), context)

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        sim = self._noisy(self._floored(sim, context), context)
        return super()._apply(sim, lookup, context)

    def _joint(self, held: Collection[str]) -> Joint | None:
        return DownFromTheMaximum() if set(DownFromTheMaximum.reads) <= set(held) else None

    def _for(self, quantity: Quantity, joint: Joint | None) -> Method:
        if joint and quantity.name == "dtr":
            return replace(self, kind="*", bounds=None, transform=None)
        return replace(self, kind="*") if quantity.difference and self.kind is None else self

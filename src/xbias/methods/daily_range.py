"""Correcting tasmin and tasmax together, through the daily range (Campbell et al. 2024)."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, fields, replace
from typing import ClassVar

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.joint import Joint, Split
from xbias.core.mapping import QuantileMapping
from xbias.core.method import Method
from xbias.core.seasons import Rolling
from xbias.core.series import Series
from xbias.core.tables import Context, Tables
from xbias.errors import XbiasError
from xbias.methods.dqm import DQM
from xbias.methods.eqm import EQM
from xbias.methods.qdm import QDM
from xbias.space.regrid import Regrid
from xbias.stages.in_order import lowest_and_range

#: The range does not take these over: they describe a variable's own values, or QDM lacks them.
FOR_TASMIN_ALONE = frozenset(
    {"kind", "bounds", "transform", "occurrence", "preserve_mean", "tail", "tau", "detrend"}
)


class ThroughTheRange(Joint):
    name = "daily-range"
    title = "The temperature recipe"
    reads = ("tasmin", "tasmax")
    gives = {"tasmin": ("tasmin",), "tasmax": ("tasmin", "dtr"), "tas": ("tasmin", "dtr")}  # noqa: RUF012
    split = Split(
        lowest_and_range,
        {"tasmin": None, "dtr": {"long_name": "daily temperature range"}},
        "tasmin was above tasmax, and the two were swapped",
    )
    attributes: ClassVar = {
        "tas": {
            "standard_name": "air_temperature",
            "long_name": "mean of the daily minimum and maximum temperature",
        }
    }
    part_titles: ClassVar = {"dtr": "range"}

    def join(self, variable: str, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        share = {"tasmin": 0, "tas": 0.5, "tasmax": 1}[variable]
        return parts["tasmin"] + share * parts["dtr"] if share else parts["tasmin"]


@dataclass(frozen=True, kw_only=True)
class _OfTheRange(QuantileMapping):
    """Training that ignores observed ranges under the model's least of that month and cell."""

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        if ref.steps.dates is None:
            # A pool's merged sample has neither cells nor dates to take a minimum over.
            return super()._train(ref, hist, context)
        months = hist.steps.dated.month
        least = np.full((len(hist.values), 13), np.nan)
        for month in np.unique(months):
            least[:, month] = np.fmin.reduce(hist.values[:, months == month], axis=1)
        too_small = ref.values < least[:, ref.steps.dated.month]
        ref = ref.with_values(np.where(too_small, np.nan, ref.values))
        return super()._train(ref, hist, context) | {"samples": np.minimum(ref.counts, hist.counts)}


@dataclass(frozen=True, kw_only=True)
class RangeEQM(_OfTheRange, EQM):
    pass


@dataclass(frozen=True, kw_only=True)
class RangeQDM(_OfTheRange, QDM):
    _reach = 1

    def _without_change(self) -> Method:
        return self._as(RangeEQM)


@dataclass(frozen=True, kw_only=True)
class DailyRange(DQM):
    """tasmin, tasmax and tas corrected so that they stay in order (Campbell et al. 2024).

    tasmin is corrected by DQM and the daily range by QDM, both additively. Then
    ``tasmax = tasmin + range``, and tas is the mean of the two. Raw days with tasmin above tasmax
    are swapped, and counted in a warning.

    References
    ----------
    Campbell, Gibson and Rampal (2024), NIWA report 2024154WN.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> corrected = model.bc.temperature(ref)
    """

    _name = "daily-range"
    _needs = "several variables"
    _reach = 2

    rolling: Rolling = (20, 5)

    def _joint(self, held: Collection[str]) -> Joint:
        return ThroughTheRange()

    def _for(self, quantity: Quantity, joint: Joint | None) -> Method:
        if joint is None:
            raise XbiasError(
                f"daily-range corrects tasmin, tasmax and tas, and not the {quantity}. Select "
                "those, or name no method."
            )
        if quantity.name == "tasmin":
            return self._as(DQM)
        own = {f.name: f.default for f in fields(QDM) if f.name in FOR_TASMIN_ALONE} | {"kind": "+"}
        if isinstance(regrid := self.regrid, Regrid) and regrid.lapse_rate is not None:
            rates = [regrid._given_rate(name) for name in joint.reads]
            own["regrid"] = replace(
                regrid, lapse_rate=None if None in rates else rates[1] - rates[0]
            )
        return self._as(RangeQDM, **own)

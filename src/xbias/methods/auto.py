"""The method that has nothing to tune."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xbias.core import validation
from xbias.core.joint import Joint
from xbias.core.method import Level, Method
from xbias.core.options import default_of
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import require_choice
from xbias.methods.public import PublicMethod
from xbias.stages.keep_mean import PreservesChange
from xbias.stages.smoothing.mapping import SmoothDeltaMapping, SmoothMapping


class SortedTemperatures(Joint):
    """Temperatures that are each corrected by themselves, and then put in order."""

    name = "sorted-temperatures"
    title = "Keeping temperatures in order"

    def __init__(self, reads: tuple[str, ...]) -> None:
        self.reads, self.gives = reads, {name: (name,) for name in reads}

    @classmethod
    def of(cls, parts: Collection[str]) -> "SortedTemperatures":
        return cls(tuple(name for name in ("tasmin", "tasmax", "tas") if name in parts))

    def join(self, variable: str, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        own, low, high = parts[variable], parts.get("tasmin"), parts.get("tasmax")
        if low is not None and high is not None:
            crossed = low > high
            low, high = np.where(crossed, high, low), np.where(crossed, low, high)
        # A missing extreme limits nothing, and a missing value stays missing.
        for limit, is_past in ((low, np.less), (high, np.greater)):
            if limit is not None and variable == "tas":
                own = np.where(is_past(own, limit), limit, own)
        return np.asarray({"tasmin": low, "tasmax": high}.get(variable, own), parts[variable].dtype)


@dataclass(frozen=True, kw_only=True)
class Auto(PreservesChange, PublicMethod):
    """Quantile delta mapping on tables that are as smooth as each cell's own noise calls for.

    The bias of each half-month is smoothed round the year by a Gaussian process, in its mean, its
    shape and its share of wet days. Heavy rain follows a Pareto tail, and the yearly extremes are
    drawn to the observed ones. The model's change in each season's mean is kept, and tasmin, tas
    and tasmax stay in order.
    """

    _name = "auto"
    _maps_noise = True
    _fewest_wet_days = 100
    _refused = SmoothMapping._refused

    preserve_mean: str | None = "season"
    rule: int = default_of("rule")

    def __post_init__(self) -> None:
        if self.kind == "+" and self.preserve_mean == "season":
            validation.settle(self, preserve_mean=None)  # Differences keep it by themselves.
        super().__post_init__()
        require_choice("rule", self.rule, (1,))
        _ = self._smoothed

    @cached_property
    def _smoothed(self) -> Method:
        return self._as(SmoothDeltaMapping)

    def _joint(self, held: Collection[str]) -> Joint | None:
        joint = SortedTemperatures.of(held)
        return joint if len(joint.reads) > 1 else None

    def _without_change(self) -> Method:
        return self._smoothed._without_change()

    def _coordinates(self) -> dict[str, np.ndarray]:
        return super()._coordinates() | self._smoothed._coordinates()

    def _hist_level(self, tables: Mapping[str, Any]) -> Level | None:
        return self._smoothed._hist_level(tables)

    def _specs(self) -> dict[str, TableSpec]:
        return self._smoothed._specs()

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        return self._smoothed._train(ref, hist, context)

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        return self._smoothed._apply(sim, lookup, context)

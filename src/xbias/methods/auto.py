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
from xbias.downscaling.option import MayDownscale
from xbias.errors import require_choice
from xbias.methods.public import PublicMethod
from xbias.stages.in_order import SortedTemperatures
from xbias.stages.keep_mean import PreservesChange
from xbias.stages.smoothing.mapping import SmoothDeltaMapping, SmoothMapping


@dataclass(frozen=True, kw_only=True)
class Auto(MayDownscale, PreservesChange, PublicMethod):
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
        return SortedTemperatures.among(held)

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

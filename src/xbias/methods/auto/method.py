"""The method that has nothing to tune."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

from xbias.cf.quantity import Quantity
from xbias.compiling.parallel import AHEAD
from xbias.compiling.usual import AUTO
from xbias.core import validation
from xbias.core.delegating import Delegating
from xbias.core.joint import Joint
from xbias.core.method import Method
from xbias.core.options import default_of
from xbias.downscaling.option import MayDownscale
from xbias.errors import require_choice
from xbias.methods.auto.continuous import ContinuousMapping
from xbias.methods.auto.rain import RainMapping
from xbias.methods.auto.rule1.mapping import SmoothDeltaMapping, SmoothMapping
from xbias.methods.public import PublicMethod
from xbias.stages.dry_days import SSR
from xbias.stages.in_order import SortedVariables
from xbias.stages.keep_mean import PreservesChange
from xbias.stages.persistence.option import MayCorrectPersistence


@dataclass(frozen=True, kw_only=True)
class Auto(Delegating, MayDownscale, MayCorrectPersistence, PreservesChange, PublicMethod):
    """Quantile delta mapping that corrects what is bias, and leaves what is chance.

    The bias is smoothed round the year, except as far as the data reject that, where the tables
    become QDM's own. The days are then reordered, so that the weather lasts as long as the observed
    does. The model's trend and its change in each season's mean are kept, and tasmin, tas and
    tasmax stay in order.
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
        require_choice("rule", self.rule, (1, 2))
        self._as(SmoothMapping)  # Both rules refuse the options that it refuses.

    def _resolved(self, quantity: Quantity, step: str) -> Self:
        resolved = super()._resolved(quantity, step)
        if self.rule == 1:
            return resolved
        if self.persistence is None:
            resolved = replace(resolved, persistence=step == "daily")
        if quantity.basic and quantity.basic.saturates and self.preserve_mean == "season":
            resolved = replace(resolved, preserve_mean=None)
        return resolved

    @cached_property
    def _delegate(self) -> Method:
        """The mapping that the rule gives this variable."""
        if self.rule == 1:
            return self._as(SmoothDeltaMapping)
        AHEAD.expect(AUTO)
        has_dry_days = self.kind == "*" and isinstance(self.occurrence, SSR)
        return self._as(RainMapping if has_dry_days else ContinuousMapping)

    @property
    def _ranks_short_rain(self) -> bool:
        return self.rule == 1

    def _joint(self, held: Collection[str]) -> Joint | None:
        return SortedVariables.among(held)

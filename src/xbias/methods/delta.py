"""The delta-change method."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.mapping import QuantileMapping
from xbias.core.method import Method
from xbias.core.occurrence import Occurrence
from xbias.core.options import default_of
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import XbiasError, require_choice
from xbias.methods.public import PublicMethod
from xbias.methods.qdm import QDM
from xbias.methods.scaling import Scaling
from xbias.stages.dry_days import Threshold


@dataclass(frozen=True, kw_only=True)
class Delta(QuantileMapping, PublicMethod):
    """The model's change from hist to sim, in the mean or in each quantile, applied to ref.

    The result is the observed weather in a changed climate, so it has ref's time axis.
    """

    _name = "delta"
    _refused: ClassVar[dict[str, str]] = {
        "pool": "the result is each cell's own observations",
        "members": "each member has a change of its own",
        "dependence": "its result is the observed days, which have ref's dependence already",
    }

    change: str = default_of("change")

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("change", self.change, ("mean", "quantile"))
        step = self.occurrence
        if isinstance(step, Occurrence) and not (isinstance(step, Threshold) and not step.match):
            raise XbiasError(
                f"occurrence={step!r} cannot be used with delta, which keeps the observed wet "
                "days. Use None, or xbias.Threshold(match=False) to ignore the model's drizzle."
            )
        for option in ("quantiles", "estimator", "interp"):
            if self.change == "mean" and getattr(self, option) != getattr(Delta, option):
                raise XbiasError(f"{option} cannot be used with change='mean', only 'quantile'.")

    @property
    def _training_domain(self) -> Literal["observations"]:
        return "observations"

    def _default_occurrence(self, quantity: Quantity) -> Occurrence | None:
        dry = quantity.preset and quantity.preset.dry
        return Threshold(dry, match=False) if dry and self.change == "quantile" else None

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        return self._swapped()._apply(sim, lookup, context)

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        return self._swapped()._train(ref, hist, context)

    def _specs(self) -> dict[str, TableSpec]:
        return self._swapped()._specs()

    def _swapped(self) -> Method:
        """Give the method that does the work once sim takes the role of ref, and ref of sim."""
        return self._as(Scaling) if self.change == "mean" else self._as(QDM, rolling=None)

"""Empirical quantile mapping."""

from dataclasses import dataclass

import numpy as np

from xbias.core.mapping import QuantileMapping
from xbias.core.options import default_of
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.errors import XbiasError
from xbias.methods.public import PublicMethod
from xbias.stages.tails import Tail


@dataclass(frozen=True, kw_only=True)
class EQM(QuantileMapping, PublicMethod):
    """Empirical quantile mapping: ``Qref(Fhist(x))``.

    Past the ends of the table the last correction holds, unless a ``tail`` says otherwise.
    """

    _name = "eqm"
    _reach = 0

    tail: Tail | None = default_of("tail")

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.tail, Tail | None):
            raise XbiasError(
                f"tail={self.tail!r} must be None, xbias.LinearTail(...) or xbias.ParetoTail(...)."
            )

    def _coordinates(self) -> dict[str, np.ndarray]:
        return super()._coordinates() | (self.tail._coordinates() if self.tail else {})

    def _specs(self) -> dict[str, TableSpec]:
        return super()._specs() | (self.tail._specs() if self.tail else {})

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        tables = super()._train(ref, hist, context)
        return tables | self.tail._train(self, tables, ref, hist, context) if self.tail else tables

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        out = self._map(sim, self._places_of_values(sim, lookup), lookup)
        if self.tail:
            self.tail._apply(self, out, sim, lookup)
        return out

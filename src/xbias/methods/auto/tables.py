"""What rule 2 does alike for precipitation and for other variables."""

from abc import abstractmethod
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from xbias.core.mapping import QuantileMapping
from xbias.core.series import Series
from xbias.core.tables import Context, Tables, TableSpec
from xbias.kernels.selecting import masked
from xbias.methods.auto.rule1.shapes import Nodes
from xbias.stages.keep_mean import UsesRolling
from xbias.stages.persistence.option import MayCorrectPersistence

#: The format of saved fits that brought rule 2.
SINCE = 4


@dataclass(frozen=True, kw_only=True)
class ShrunkMapping(MayCorrectPersistence, UsesRolling, QuantileMapping):
    """Quantile delta mapping on tables from which the sampling noise has been taken."""

    _name = "auto"

    #: Whether a value is looked up in hist, because sim is too short to rank it.
    by_value: bool = field(default=False, metadata={"always_recorded": False})

    @staticmethod
    @abstractmethod
    def _nodes_of(count: int) -> Nodes: ...

    @property
    def _nodes(self) -> Nodes:
        assert isinstance(self.quantiles, int)
        return self._nodes_of(self.quantiles)

    @property
    def _probabilities(self) -> np.ndarray:
        return self._nodes.probabilities

    def _without_change(self) -> Self:
        return self if self.by_value else replace(self, by_value=True)

    @property
    def _keeps_clear_sky(self) -> bool:
        return True

    @property
    def _follows_wet_days(self) -> bool:
        return False

    def _specs(self) -> dict[str, TableSpec]:
        windows = {
            f"{part}_window": TableSpec(
                (), f"days in a window that smooths the bias of the {words} as much", False
            )
            for part, words in (("mean", "mean"), ("shape", "spread"))
        }
        return super()._specs() | windows


def as_stored(tables: Tables, context: Context) -> Tables:
    """Round the quantiles as a fit stores them, so that a saved fit gives the same values."""
    for name in ("ref_quantiles", "hist_quantiles") if context.single else ():
        tables[name][:] = tables[name].astype(np.float32)
    return tables


def only(series: Series, values: np.ndarray, days: np.ndarray) -> Series:
    """Give ``values`` on these ``days``, and NaN on the others."""
    kept = values if days.all() else masked(values, days, np.nan)
    return replace(series, values=kept, dry=None, complete=False)

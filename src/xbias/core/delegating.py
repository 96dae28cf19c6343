"""A method that leaves its tables to another."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from xbias.core.method import Level, Method
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec


class Delegating(Method):
    """Its options choose the method that does the work. Without one, its other bases do it."""

    @property
    @abstractmethod
    def _delegate(self) -> Method | None: ...

    @property
    def _worker(self) -> Any:
        return self._delegate or super()

    @property
    def _keeps_clear_sky(self) -> bool:
        return self._worker._keeps_clear_sky

    def _without_change(self) -> Method:
        return self._worker._without_change()

    def _coordinates(self) -> dict[str, np.ndarray]:
        return super()._coordinates() | self._worker._coordinates()

    def _hist_level(self, tables: Mapping[str, Any]) -> Level:
        return self._worker._hist_level(tables)

    def _specs(self) -> dict[str, TableSpec]:
        return self._worker._specs()

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        return self._worker._train(ref, hist, context)

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        return self._worker._apply(sim, lookup, context)

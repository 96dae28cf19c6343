"""Keeping corrected sunshine under a clear sky, which ref's brightest days stand for.

Ratios know no upper limit, so a model that is too dark and then brightens would pass it.
"""

from dataclasses import dataclass

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.method import Method
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.flags import CLIPPED_TO_BOUNDS

#: Cleaner air, or a clearer day than any on record, may add this much.
_ALLOWANCE = 1.05
#: A window with fewer values may never have had a clear day.
_FEWEST_VALUES = 150


@dataclass(frozen=True)
class ClearSky:
    @classmethod
    def of(cls, method: Method, quantity: Quantity) -> "ClearSky | None":
        is_sunshine = quantity.preset and quantity.preset.clear_sky
        is_wanted = is_sunshine and method._keeps_clear_sky and method.group == "dayofyear"
        return cls() if is_wanted else None

    def specs(self) -> dict[str, TableSpec]:
        return {"clear_sky": TableSpec(("group",), "the most that a result may have", since=4)}

    def train(self, ref: Series, hist: Series, corrected: np.ndarray) -> Tables:
        """Take each window's brightest day relative to the yearly cycle, which is steep."""
        cycle = ref.mean(ref.values)
        relative = ref.values / ref.by_step(np.where(cycle > 0, cycle, 1))
        brightest = ref.with_values(relative).quantiles(np.ones(1))[..., 0] * cycle
        return {"clear_sky": np.where(ref.counts >= _FEWEST_VALUES, _ALLOWANCE * brightest, np.inf)}

    def apply(self, out: np.ndarray, sim: Series, lookup: Lookup, context: Context) -> None:
        ceiling = lookup.by_step("clear_sky", sim)
        above = out > ceiling
        np.copyto(out, ceiling, where=above)
        lookup.flag(above, CLIPPED_TO_BOUNDS)

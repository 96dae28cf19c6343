"""Quantile delta mapping."""

from dataclasses import dataclass

import numpy as np

from xbias.kernels.flags import TOO_FEW_SAMPLES
from xbias.methods.mapping import QuantileMapping
from xbias.methods.preserve import PreservesChange
from xbias.methods.series import Series
from xbias.methods.tables import Context, Lookup


@dataclass(frozen=True, kw_only=True)
class QDM(PreservesChange, QuantileMapping):
    """Quantile delta mapping (Cannon et al. 2015): keeps the model's change in each quantile.

    With ``tau`` the rank of ``x`` within sim, the result is ``x + Qref(tau) - Qhist(tau)``, or
    ``x * Qref(tau) / Qhist(tau)`` for ``kind="*"``.
    """

    _name = "qdm"

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        tau, sizes = sim.ranks(self.rolling)
        thin = (sizes > 0) & (sizes < self.min_samples)
        if thin.any():
            lookup.flag(sim.by_step(thin, self.rolling), TOO_FEW_SAMPLES)
        return self._map(sim, self._places_of_ranks(tau), lookup)

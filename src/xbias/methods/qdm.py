"""Quantile delta mapping."""

from dataclasses import dataclass

import numpy as np

from xbias.core.mapping import QuantileMapping
from xbias.core.method import Method
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup
from xbias.kernels.flags import TOO_FEW_SAMPLES
from xbias.methods.eqm import EQM
from xbias.methods.public import PublicMethod
from xbias.stages.keep_mean import PreservesChange


@dataclass(frozen=True, kw_only=True)
class QDM(PreservesChange, QuantileMapping, PublicMethod):
    """Quantile delta mapping (Cannon et al. 2015): keeps the model's change in each quantile.

    With ``tau`` the rank of ``x`` within sim, the result is ``x + Qref(tau) - Qhist(tau)``, or
    ``x * Qref(tau) / Qhist(tau)`` for ``kind="*"``.
    """

    _name = "qdm"

    def _without_change(self) -> Method:
        return self._as(EQM)

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        tau, sizes = sim.ranks(self.rolling)
        thin = (sizes > 0) & (sizes < self.min_samples)
        if thin.any():
            lookup.flag(sim.by_step(thin, self.rolling), TOO_FEW_SAMPLES)
        return self._map(sim, self._places_of_ranks(tau), lookup)

"""Quantile delta mapping."""

from dataclasses import dataclass

import numpy as np

from xbias.core import wet_nodes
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
    _reach = 1

    def _without_change(self) -> Method:
        return self._as(EQM)

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        tau, sizes = sim.ranks(self.rolling)
        thin = (sizes > 0) & (sizes < self.min_samples)
        if thin.any():
            lookup.flag(sim.by_step(thin, self.rolling), TOO_FEW_SAMPLES)
        if (few := self._few_wet(sim, lookup)) is None:
            return self._map(sim, self._places_of_ranks(tau), lookup)
        size = sim.by_step(sizes, self.rolling)[few]
        reach, samples = (lookup.by_step(name, sim)[few] for name in ("wet_reach", "samples"))
        among_wet = wet_nodes.places(tau[few], size, reach, samples, len(self._probabilities))
        places = self._places_of_ranks(tau)
        places[few] = among_wet
        qr, qh = self._pairs(places, sim.steps.starts, lookup)
        out = self._map(sim, places, lookup)
        if sim.dry is not None and self.kind == "*":
            ref, hist = (lookup[f"{role}_quantiles"] for role in ("ref", "hist"))
            least = np.min(sim.dry, axis=-1)[:, None] if np.ndim(sim.dry) else sim.dry
            # Near hist's last wet day qh is tiny by chance, and so the factor is huge.
            steepest = np.where(hist[..., -1] >= least, 2 * ref[..., -1] / hist[..., -1], np.inf)
            most = qr + sim.by_step(steepest) * (sim.values - qh)
            np.minimum(out, most, out=out, where=few & (sim.values > qh))
            # A model that had no wet day too many may have more of them now, and keeps those.
            wet = [(each >= np.expand_dims(least, -1)).sum(axis=2) for each in (hist, ref)]
            kept = few & sim.by_step((wet[0] <= wet[1]) & (wet[1] > 0)) & (out < sim.dry)
            np.copyto(out, sim.values, where=kept)
        return out

"""Quantile delta mapping."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from xbias.core import validation, wet_nodes
from xbias.core.delegating import Delegating
from xbias.core.method import Method
from xbias.core.options import default_of
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup
from xbias.downscaling.option import MayDownscale
from xbias.errors import XbiasError
from xbias.methods.auto.rule1.mapping import SmoothDeltaMapping
from xbias.methods.eqm import EQM
from xbias.methods.public import PublicMethod
from xbias.stages.keep_mean import PreservesChange
from xbias.stages.persistence.option import MayCorrectPersistence
from xbias.stages.tails import HasTail, ParetoTail, Tail


@dataclass(frozen=True, kw_only=True)
class QDM(Delegating, MayDownscale, MayCorrectPersistence, PreservesChange, HasTail, PublicMethod):
    """Quantile delta mapping (Cannon et al. 2015): keeps the model's change in each quantile.

    With ``tau`` the rank of ``x`` within sim, the result is ``x + Qref(tau) - Qhist(tau)``, or
    ``x * Qref(tau) / Qhist(tau)`` for ``kind="*"``.
    """

    _name = "qdm"
    _reach = 1

    tail: Tail | None = field(default=default_of("tail"), metadata={"always_recorded": False})
    smooth: bool = default_of("smooth")

    def __post_init__(self) -> None:
        super().__post_init__()
        validation.settle(self, smooth=validation.switch("smooth", self.smooth))
        if not isinstance(self.tail, ParetoTail | None):
            raise XbiasError(
                f"tail={self.tail!r} cannot be used with qdm, only with eqm or dqm. qdm takes a "
                "ParetoTail."
            )
        if self._delegate and self.tail:
            raise XbiasError("tail cannot be used with smooth tables, which have their own.")

    @cached_property
    def _delegate(self) -> Method | None:
        return self._as(SmoothDeltaMapping) if self.smooth else None

    def _without_change(self) -> Method:
        return super()._without_change() if self.smooth else self._as(EQM)

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        if self.smooth:
            return super()._apply(sim, lookup, context)
        tau, sizes = self._rank(sim, lookup, self.rolling)
        ranks = tau.copy() if self.tail else None
        if (few := self._few_wet(sim, lookup)) is None:
            out = self._map(sim, self._places_of_ranks(tau), lookup)
        else:
            out = self._with_few_wet_days(sim, lookup, few, tau, sizes)
        if isinstance(self.tail, ParetoTail):
            self.tail._replace(self, out, sim, lookup, ranks)
        return out

    def _with_few_wet_days(
        self, sim: Series, lookup: Lookup, few: np.ndarray, tau: np.ndarray, sizes: np.ndarray
    ) -> np.ndarray:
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

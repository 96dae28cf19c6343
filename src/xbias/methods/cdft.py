"""The cumulative distribution function transform, CDF-t."""

from dataclasses import dataclass, replace

import numpy as np

from xbias.core.mapping import QuantileMapping
from xbias.core.method import Method
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.flags import TOO_FEW_SAMPLES
from xbias.methods.eqm import EQM
from xbias.methods.public import PublicMethod
from xbias.methods.scaling import MEAN_SPECS
from xbias.stages.keep_mean import UsesRolling


@dataclass(frozen=True, kw_only=True)
class CDFt(UsesRolling, QuantileMapping, PublicMethod):
    """CDF-t (Michelangeli et al. 2009): ``Qsim(Fhist(Qref(Fsim(x))))``.

    That is two quantile mappings, from sim to ref and then from hist to sim, and each holds its
    last correction past the ends. For ``kind="+"`` the model is first shifted onto ref's mean,
    so that their ranges overlap.

    References
    ----------
    Michelangeli et al. (2009), doi:10.1029/2009GL038401.
    """

    _name = "cdft"
    _reach = 1

    def _without_change(self) -> Method:
        return self._as(EQM)

    def _specs(self) -> dict[str, TableSpec]:
        return super()._specs() | MEAN_SPECS

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        means = {"ref_mean": ref.mean(ref.values), "hist_mean": hist.mean(hist.values)}
        return super()._train(ref, hist, context) | means

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        out, year = np.empty_like(sim.values), sim.steps.year_index
        ref, hist = lookup["ref_quantiles"], lookup["hist_quantiles"]
        nodes: Tables = {
            name: lookup[name] for name in ("wet_reach", "samples") if name in lookup.tables
        }
        shifted = self.kind == "+" and sim.dry is None
        shift = (lookup["ref_mean"] - lookup["hist_mean"])[..., None] if shifted else 0.0
        for first, stop, own_first, own_stop in sim.steps.spans(self.rolling):
            window = sim.select((year >= first) & (year < stop))
            future = self._table(window, nodes, single=False)
            own = (year >= own_first) & (year < own_stop)
            series = sim.select(own)
            flags = series.by_step(window.counts < self.min_samples) * np.uint8(TOO_FEW_SAMPLES)
            for source, target in ((future, ref), (hist + shift, future + shift)):
                step = Lookup.of(
                    nodes | {"hist_quantiles": source, "ref_quantiles": target}, series.values
                )
                step = replace(step, flags=flags)
                mapped = self._map(series, self._places_of_values(series, step), step)
                if source is not future and (few := self._few_wet(series, step)) is not None:
                    # These tables do not reach down to the dry days, which the first step settled.
                    np.copyto(mapped, series.values, where=few & (series.amounts == 0))
                series = series.with_values(mapped)
            out[:, own], lookup.flags[:, own] = series.values, flags
        return out

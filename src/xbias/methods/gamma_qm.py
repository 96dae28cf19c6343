"""Distribution mapping with gamma distributions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.method import Level
from xbias.core.occurrence import Occurrence
from xbias.core.series import Series
from xbias.core.tables import Context, Lookup, Tables, TableSpec
from xbias.kernels.flags import BEYOND_TABLE, TOO_FEW_SAMPLES
from xbias.methods.public import PublicMethod
from xbias.stages.dry_days import drizzle_threshold
from xbias.stages.gamma_fit import fit_gamma

#: The fitted distributions are used out to this exceedance probability among the wet days.
_LEAST_EXCEEDANCE = 1e-4


@dataclass(frozen=True, kw_only=True)
class GammaQM(PublicMethod):
    """Mapping between gamma distributions, fitted to each window's wet days: ``Fref^-1(Fhist(x))``.

    Beyond the rarest one in 10,000 wet days of hist, the last correction holds. Precipitation's
    default occurrence step is ``Threshold()``.
    """

    _name = "gamma-qm"
    _reach = 0
    _kinds = ("*",)

    def _default_occurrence(self, quantity: Quantity) -> Occurrence | None:
        return drizzle_threshold(quantity)

    def _specs(self) -> dict[str, TableSpec]:
        specs = {"wet_samples": TableSpec(("group",), "wet days, in the drier input", False)}
        for role in ("ref", "hist"):
            specs[f"{role}_shape"] = TableSpec(("group",), f"gamma shape of {role}", False)
            specs[f"{role}_scale"] = TableSpec(("group",), f"gamma scale of {role}")
        return specs | {"hist_rarest": TableSpec(("group",), "largest value mapped by the fits")}

    def _hist_level(self, tables: Mapping[str, Any]) -> Level:
        return Level(tables["hist_rarest"] / 2, "large")

    def _train(self, ref: Series, hist: Series, context: Context) -> Tables:
        from scipy.special import gammainccinv

        ref_shape, ref_scale, ref_count = fit_gamma(ref, self.min_samples)
        hist_shape, hist_scale, hist_count = fit_gamma(hist, self.min_samples)
        # With no wet day in hist there is nothing to map from; with none in ref, all is dry.
        unknown = (hist_count == 0) & (ref_count > 0)
        hist_shape = np.where(unknown, ref_shape, hist_shape)
        hist_scale = np.nan_to_num(np.where(unknown, ref_scale, hist_scale))
        return {
            "wet_samples": np.minimum(ref_count, hist_count),
            "ref_shape": ref_shape,
            "ref_scale": np.nan_to_num(ref_scale),
            "hist_shape": hist_shape,
            "hist_scale": hist_scale,
            "hist_rarest": hist_scale * gammainccinv(hist_shape, _LEAST_EXCEEDANCE),
        }

    def _apply(self, sim: Series, lookup: Lookup, context: Context) -> np.ndarray:
        from scipy.special import gammainc, gammaincinv

        cell, step = np.nonzero(sim.amounts > 0)
        x, at = sim.values[cell, step], (cell, sim.steps.group[step])
        qh = np.minimum(x, lookup["hist_rarest"][at])
        probability = np.nan_to_num(
            gammainc(lookup["hist_shape"][at], qh / lookup["hist_scale"][at])
        )
        qr = lookup["ref_scale"][at] * gammaincinv(lookup["ref_shape"][at], probability)
        thin = lookup["wet_samples"][at] < self.min_samples
        flags = (BEYOND_TABLE * (x > qh) + TOO_FEW_SAMPLES * thin).astype(np.uint8)
        out = np.zeros_like(sim.values)
        out[cell, step] = self._correct(x, qr, qh, flags)
        lookup.flags[cell, step] = flags
        return out

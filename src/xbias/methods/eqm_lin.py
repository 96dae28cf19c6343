"""Pooled EQM with a linear tail."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xbias.cf.quantity import Quantity
from xbias.core.occurrence import Occurrence
from xbias.methods.eqm import EQM
from xbias.space.pools import Pool
from xbias.stages.dry_days import Threshold, drizzle_threshold
from xbias.stages.tails import LinearTail, Tail


@dataclass(frozen=True, kw_only=True)
class EQMLin(EQM):
    """EQM-LIN (Holthuijzen et al. 2022): pooled monthly EQM with a linear tail.

    References
    ----------
    Holthuijzen et al. (2022), doi:10.1007/s00704-022-04035-2.
    """

    _name = "eqm-lin"
    _reach = 0

    group: str | None = "month"
    quantiles: int | tuple[float, ...] | np.ndarray = 10_000
    interp: str = "pchip"
    pool: Pool | xr.DataArray | str | None = "all"
    tail: Tail | None = LinearTail()  # noqa: RUF009 (it is frozen)

    def _default_occurrence(self, quantity: Quantity) -> Occurrence | None:
        return drizzle_threshold(quantity) and Threshold(match=False)

"""The options as types, for editors. A test holds them to the table of options."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypedDict

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from xbias.cf.calendars import Period
    from xbias.core.dependence import Dependence
    from xbias.core.occurrence import Occurrence
    from xbias.space.pools import Pool
    from xbias.space.regrid import Regrid

_Map = xr.DataArray | xr.Dataset | None


class MethodKeywords(TypedDict, total=False):
    kind: Literal["+", "*"] | None
    group: Literal["auto", "dayofyear", "month", "season"] | None
    window: int | None
    rolling: tuple[int, int] | None
    rule: int
    persistence: bool | None
    detrend: int
    change: Literal["mean", "quantile"]
    ks_limit: float
    range_floor: str | float | None
    transform: Literal["log", "logit"] | None
    bounds: tuple[float | str | None, float | str | None] | None
    members: str | None
    max_factor: float
    min_samples: int
    seed: int
    dependence: "Dependence | str | None"
    check_units: bool
    quantiles: int | Sequence[float] | np.ndarray
    estimator: Literal["linear", "median_unbiased"]
    interp: Literal["linear", "nearest", "pchip", "factor"]
    smooth: bool
    occurrence: "Occurrence | str | None"
    #: A LinearTail or ParetoTail, which belong to a later layer.
    tail: object
    tau: float | Literal["cv"]
    preserve_mean: Literal["year", "season", "month"] | None
    pool: "Pool | xr.DataArray | Literal['all'] | None"
    elevation: _Map
    step: float | None
    edges: Sequence[float] | None
    aspect: bool
    regrid: "Regrid | str | None"
    land_aware: bool
    source_mask: _Map
    target_mask: _Map
    source_elevation: _Map
    target_elevation: _Map
    lapse_rate: float | Mapping[str, float] | None
    downscale: Literal["analogues"] | None
    flags: bool


class CallKeywords(MethodKeywords, total=False):
    train: "Period | None"
    target: _Map
    period: "Period | None"
    warming_level: float | None
    global_tas: Any
    region: Sequence[float] | None
    day_start: float | None
    time_zone: float | None
    ref_stamps: Literal["start", "end"] | None

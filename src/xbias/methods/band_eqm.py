"""EQM pooled in bands of elevation."""

from dataclasses import dataclass

import numpy as np

from xbias.cf.quantity import Quantity
from xbias.core.occurrence import Occurrence
from xbias.errors import XbiasError, option
from xbias.methods.eqm import EQM
from xbias.space.pools import Bands
from xbias.stages.dry_days import drizzle_threshold


@dataclass(frozen=True, kw_only=True)
class BandEQM(EQM):
    """Elevation-band EQM (Velasquez et al.), for ``pool=Bands(elevation)``.

    In each band and month the drizzle is removed, and 100 quantiles' factors are interpolated.

    References
    ----------
    Velasquez, Messmer and Raible, on bias correction of precipitation over complex terrain.

    Examples
    --------
    >>> ref, model = xbias.example("grid").pr, xbias.example("grid_model").pr
    >>> elevation = xbias.example("terrain").elevation
    >>> corrected = model.bc.band_eqm(ref, elevation=elevation)
    """

    _name = "band-eqm"
    _reach = 0

    group: str | None = "month"
    quantiles: int | tuple[float, ...] | np.ndarray = 100
    interp: str = "factor"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.pool, Bands):
            raise XbiasError(
                f"band-eqm needs the terrain. Give elevation, or {option('elevation', 'pass')}."
            )

    def _default_occurrence(self, quantity: Quantity) -> Occurrence | None:
        return drizzle_threshold(quantity)

"""Opening a saved fit, whose methods are found by their names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from xbias.core.method import Method
from xbias.correction.fits import storage
from xbias.correction.fits.fit import Fit
from xbias.errors import XbiasError
from xbias.methods.registry import JOINTS, make_method
from xbias.publish import PathLike
from xbias.space.pools import Bands, Labels
from xbias.space.regrid import Regrid


def load_fit(path: PathLike) -> Fit:
    """Open a fit that ``Fit.save`` wrote. Its tables are read lazily.

    Parameters
    ----------
    path : str or path
        The NetCDF file or Zarr store. Opening it runs no code.

    Returns
    -------
    Fit
        A fit that gives the same values as the one that was saved.

    Examples
    --------
    >>> ref, model = xbias.example("stations"), xbias.example("station_model")
    >>> fit = xbias.QDM().fit(ref.pr, model.pr, train=slice("1976", "2005"))
    >>> corrected = xbias.load_fit(fit.save("fit.nc")).adjust(model.pr)
    """
    return Fit(storage.load(path, method_from, JOINTS))


def method_from(settings: Mapping[str, Any]) -> Method:
    """Rebuild a method from its settings."""
    options = dict(settings)
    pool, regrid = options["pool"], options["regrid"]
    if isinstance(pool, Mapping) and pool["name"] == "Bands":
        options["pool"] = Bands(None, edges=pool["edges"], aspect=pool["aspect"])
    elif isinstance(pool, Mapping):
        options["pool"] = Labels(None, tuple(pool["names"]))
    if regrid is not None:
        has_maps = any(name.endswith(("_mask", "_elevation")) for name in regrid)
        options["regrid"] = RegridWithoutMaps(described=regrid) if has_maps else Regrid(**regrid)
    return make_method(options.pop("method"), options)


@dataclass(frozen=True, eq=False)
class RegridWithoutMaps(Regrid):
    """The regridding of a loaded fit that used masks or elevations, which a fit does not store."""

    described: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        """Check nothing: it is never run."""

    def _settings(self) -> dict[str, Any]:
        return dict(self.described)

    def __call__(self, data: Any, target: Any) -> Any:
        maps = [name for name in self.described if name.endswith(("_mask", "_elevation"))]
        raise XbiasError(
            f"sim must be regridded as hist was, with {' and '.join(maps)}, which the fit does not "
            "store. Pass them again in regrid=xbias.Regrid(...), or on the command line."
        )

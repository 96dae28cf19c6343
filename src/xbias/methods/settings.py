"""A method's settings as JSON holds them, for provenance and for saved fits."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from xbias.errors import XbiasError
from xbias.methods.method import Method
from xbias.methods.registry import PARTS, make_method
from xbias.space.pools import Bands, Labels, Pool
from xbias.space.regrid import Regrid


def settings_of(method: Method) -> dict[str, Any]:
    """List the name and every option of a method. Maps are described, not included."""
    settings: dict[str, Any] = {"method": method._name}
    for name in (each.name for each in fields(method)):
        value = getattr(method, name)
        if isinstance(value, PARTS.get(name, ())):
            value = {"name": type(value).__name__, **asdict(value)}  # type: ignore[call-overload]
        elif isinstance(value, Pool | Regrid):
            value = value._settings()
        settings[name] = value
    return settings


def method_from(settings: Mapping[str, Any]) -> Method:
    """Rebuild a method from ``settings_of``."""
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

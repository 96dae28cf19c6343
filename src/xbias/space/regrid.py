"""Putting data on another grid, or at stations."""

from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from math import inf, isfinite
from numbers import Integral, Real
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from xbias.cf.axes import Data
from xbias.cf.quantity import Quantity, describe
from xbias.cf.screening import FillRule, fill_rule
from xbias.cf.tidy import tidy
from xbias.digest import digest
from xbias.errors import XbiasError, require_choice, suggestion, warn
from xbias.reprs import short_repr
from xbias.space.fields import find_elevation, in_metres, land_mask, on_cells, static_field
from xbias.space.grid import Grid, Places, places_of
from xbias.space.labels import horizontal_chunks, relabelled
from xbias.space.lapse import check_lapse_rate, estimate_lapse_rate
from xbias.space.plan import Mask, RegridPlan, Relief, link
from xbias.space.tiling import apply_plan
from xbias.space.weights import Scheme, weights_between

METHODS = ("auto", "nearest", "bilinear", "conservative", "idw", "topographic")
_MAPS = ("source_mask", "target_mask", "source_elevation", "target_elevation")
#: The options that only some methods use.
_USED_BY = {
    **dict.fromkeys(["source_elevation", "target_elevation", "lapse_rate", "kind"], METHODS[5:]),
    **dict.fromkeys(["neighbours", "power"], METHODS[4:]),
    "max_distance": ("nearest", "idw", "topographic"),
}

Same = TypeVar("Same", xr.DataArray, xr.Dataset)
Other = TypeVar("Other", xr.DataArray, xr.Dataset)


@dataclass(frozen=True, eq=False)
class Regrid:
    """How to regrid: pass it to a correction as ``regrid``, or call it with ``(data, target)``.

    Parameters
    ----------
    method : {'auto', 'nearest', 'bilinear', 'conservative', 'idw', 'topographic'}, default 'auto'
        'auto' is conservative (first order) for fluxes onto a grid, idw from stations, and else
        bilinear. 'topographic' is idw with an adjustment for elevation.
    land_aware : bool, default True
        Give sea cells the value of their nearest land cell before interpolating, and blank the
        target's sea afterwards. Missing values count as sea, and are filled from up to three cells
        away.
    source_mask, target_mask : xarray.DataArray or xarray.Dataset, optional
        The land of the data and of the target. A mask is True, or at least one half, on land.
    source_elevation, target_elevation : xarray.DataArray or xarray.Dataset, optional
        The heights that 'topographic' goes from and to.
    lapse_rate : float or mapping of str to float, optional
        The change per km of height, for all variables or by name. By default it is estimated by
        regression.
    kind : {'+', '*'}, optional
        Whether the lapse rate adds or multiplies. By default the preset decides.
    neighbours : int, default 9
        The number of nearest points that idw weights.
    power : float, default 2
        The weights of idw are ``w = distance ** -power``.
    max_distance : float, optional
        The farthest point that idw uses, in km.

    Notes
    -----
    With heights z in km, 'topographic' gives ``sum(w_i * (x_i + lapse_rate * (z - z_i))) /
    sum(w_i)``, or for ``kind="*"`` ``sum(w_i * x_i * exp(lapse_rate * (z - z_i))) / sum(w_i)``.

    References
    ----------
    Holthuijzen et al. (2022), doi:10.1007/s00704-022-04035-2.
    Campbell, Gibson and Rampal (2024), NIWA report 2024154WN.

    Examples
    --------
    >>> fine = xbias.Regrid("bilinear")(xbias.example("grid_model").tasmax, xbias.example("grid"))
    """

    method: str = "auto"
    _: KW_ONLY
    land_aware: bool = True
    source_mask: Data | None = None
    target_mask: Data | None = None
    source_elevation: Data | None = None
    target_elevation: Data | None = None
    lapse_rate: Any = None
    kind: str | None = None
    neighbours: int = 9
    power: float = 2.0
    max_distance: float | None = None

    def __repr__(self) -> str:
        return short_repr(self)

    def __post_init__(self) -> None:
        require_choice("method", self.method, METHODS)
        require_choice("land_aware", self.land_aware, (True, False))
        require_choice("kind", self.kind, (None, "+", "*"))
        for name in _MAPS:
            given = getattr(self, name)
            if not isinstance(given, xr.DataArray | xr.Dataset | None):
                raise XbiasError(f"{name} must be an xarray DataArray, not {type(given).__name__}.")
        if not (isinstance(self.neighbours, Integral) and self.neighbours >= 1):
            raise XbiasError(f"neighbours={self.neighbours!r} must be a whole number, at least 1.")
        for name in ("power", "max_distance"):
            value = getattr(self, name)
            if (value is not None or name == "power") and not (_is_number(value) and value > 0):
                raise XbiasError(f"{name}={value!r} must be a positive number.")
        given = self.lapse_rate
        for rate in given.values() if isinstance(given, Mapping) else [given]:
            if not (rate is None or _is_number(rate) or isinstance(rate, Estimate)):
                raise XbiasError(f"lapse_rate={rate!r} must be a number: the change per km.")
        if self.source_mask is not None and not self.land_aware:
            raise XbiasError("source_mask has no effect with land_aware=False. Drop one of them.")
        for name, methods in _USED_BY.items():
            value, default = getattr(self, name), getattr(Regrid, name)
            changed = value is not None if default is None else value != default
            if changed and self.method not in methods:
                raise XbiasError(
                    f"{name} has no effect with method={self.method!r}. "
                    f"Pass method={' or '.join(map(repr, methods))}."
                )

    def __call__(self, data: Same, target: Other) -> Same:
        """Regrid weather: unlike in ``regrid``, impossible values count as fill values too."""
        return self._apply(data, target, weather=True)

    def _settings(self) -> dict[str, Any]:
        """Describe the options as JSON can hold them; a map by its name, shape and digest."""
        described = {}
        for name in (each.name for each in fields(self)):
            value = getattr(self, name)
            if value is not None and self.method in _USED_BY.get(name, METHODS):
                described[name] = _described(value, name)
        return described

    def trained_on(self, data: Same) -> "Regrid":
        """Fix the lapse rates that are to be estimated to those of ``data``, lazily if it is lazy.

        Regrid hist and sim with the result: rates of their own would alter the change between them.

        Parameters
        ----------
        data : xarray.DataArray or xarray.Dataset
            The data that the rates are estimated from, usually hist.

        Returns
        -------
        Regrid
            The same settings, with fixed rates.
        """
        if self.method != "topographic":
            return self
        options, data = self._with_own_elevation(_tidied(data, "the data"))
        source = places_of(data, "the data")
        rates = {}
        for variable in _regriddable(data, source):
            rate = self._given_rate(variable.name)
            if rate is None:
                mask = self.source_mask
                land = None if mask is None else land_mask(mask, source, "source_mask")[0]
                height = options._heights("source_elevation", data, source)
                rate = Estimate(self._estimate(variable, source, height, land, weather=True))
            rates[variable.name] = rate
        single = isinstance(data, xr.DataArray)
        return replace(self, lapse_rate=rates[data.name] if single else rates)

    def _apply(self, data: Same, target: Other, *, weather: bool) -> Same:
        data, target = _tidied(data, "the data"), tidy(target, "the target")
        source, cells = _both_places(data, target)
        chunks = horizontal_chunks(target, cells)
        results: dict[Hashable, xr.Variable] = {}
        options, data = self._with_own_elevation(data)
        for variable in _regriddable(data, source):
            plan = options._plan(variable, target, (source, cells), weather=weather)
            if not results:
                _report_coverage(plan)
            result = apply_plan(plan, variable.variable, chunks)
            result.attrs = variable.attrs | {"regrid_method": plan.method}
            result.attrs["regrid_uncovered"] = round(plan.links.uncovered, 6)
            result.attrs.pop("regrid_lapse_rate", None)
            if isinstance(plan.lapse_rate, float):
                result.attrs["regrid_lapse_rate"] = plan.lapse_rate
            results[variable.name] = result
        return relabelled(data, results, source, target, cells)

    def _with_own_elevation(self, data: Same) -> tuple["Regrid", Same]:
        """A Dataset's orography serves "topographic", and is not itself downscaled."""
        found = find_elevation(data) if self.method == "topographic" else None
        if found is None or isinstance(data, xr.DataArray):
            return self, data
        options = replace(self, source_elevation=found) if self.source_elevation is None else self
        return options, data.drop_vars([found.name])

    def _plan(
        self, data: xr.DataArray, target: Data, places: tuple[Places, Places], *, weather: bool
    ) -> RegridPlan:
        source, cells = places
        quantity = describe(data, "source")
        method = self.method if self.method != "auto" else _automatic(data, quantity, source, cells)
        name = "idw" if method == "topographic" else method
        scheme = Scheme(name, int(self.neighbours), self.power, self.max_distance)
        source_mask = target_mask = None
        if self.source_mask is not None:
            source_mask, known = land_mask(self.source_mask, source, "source_mask")
            _require_cover(known, weights_between(source, cells, scheme).indices, "source_mask")
        if self.target_mask is not None:
            target_mask = land_mask(self.target_mask, cells, "target_mask")[0]
        links = link(
            source,
            cells,
            scheme,
            fill=self.land_aware,
            skips_missing=self.land_aware or not isinstance(source, Grid),
            source_mask=source_mask,
            target_mask=target_mask,
        )
        plan = RegridPlan(method, source, cells, links, fills_of(quantity, weather))
        if method != "topographic":
            return plan
        kind, rate = self._kind(quantity), self._given_rate(data.name)
        low = self._heights("source_elevation", data, source, links.used)
        high = self._heights("target_elevation", target, cells)
        if rate is None:
            rate = self._estimate(data, source, low, source_mask, weather=weather)
        elif isinstance(rate, Estimate):
            rate = rate.value if data.chunks else float(rate.value)
        else:
            check_lapse_rate(rate := float(rate), kind, quantity)
        return replace(plan, relief=Relief(kind, low, high), lapse_rate=rate)

    def _kind(self, quantity: Quantity) -> str:
        if self.kind is not None:
            return self.kind
        if quantity.kind is None:
            raise XbiasError(
                f"The variable {quantity.name!r} is not a known one, so method='topographic' needs "
                "kind='+' (like temperature) or kind='*' (like precipitation)."
            )
        return quantity.kind

    def _given_rate(self, name: Hashable) -> Any:
        if not isinstance(self.lapse_rate, Mapping):
            return self.lapse_rate
        if name not in self.lapse_rate:
            raise XbiasError(
                f"lapse_rate has no entry for {name!r}. Give it a number, or None to estimate it."
                + suggestion(name, self.lapse_rate)
            )
        return self.lapse_rate[name]

    def _heights(
        self, option: str, owner: Data, places: Places, needed: np.ndarray | None = None
    ) -> np.ndarray:
        field = getattr(self, option)
        field = find_elevation(owner) if field is None else field
        if field is None:
            raise XbiasError(f"method='topographic' needs {option}, a DataArray of heights.")
        metres, known = on_cells(in_metres(field, option), places, option)
        if needed is not None:
            _require_cover(known, needed, option)
        elif option == "target_elevation":
            # On a grid a missing height is sea; at a station it is a gap in the metadata.
            lacking = (~known if isinstance(places, Grid) else np.isnan(metres)).sum()
            if lacking:
                warn(f"{option} misses {lacking:,} of {known.size:,} cells, which will be NaN.")
        return metres / 1000

    def _estimate(
        self,
        data: xr.DataArray,
        source: Places,
        km: np.ndarray,
        mask: Mask | None,
        *,
        weather: bool,
    ) -> Any:
        quantity = describe(data, "source")
        km = km if mask is None else np.where(mask.land, km, np.nan)
        kind, fills = self._kind(quantity), fills_of(quantity, weather)
        return estimate_lapse_rate(data.variable, source, km, kind, fills, quantity.name)


def regrid(data: Same, target: Other, **options: Any) -> Same:
    """Put ``data`` on the grid, or at the stations, of ``target``; lazily if ``data`` is lazy.

    Only the coordinates of ``target`` are read. The options are those of ``xbias.Regrid``.
    """
    known = [each.name for each in fields(Regrid)]
    for name in set(options) - set(known):
        raise XbiasError(f"Regridding has no option {name!r}.{suggestion(name, known)}")
    return Regrid(**options)._apply(data, target, weather=False)


@dataclass(frozen=True, eq=False)
class Estimate:
    """A lapse rate from a regression, perhaps still lazy."""

    value: Any


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)


def _described(value: Any, role: str) -> Any:
    if isinstance(value, xr.DataArray | xr.Dataset):
        field = static_field(value, role)
        return {"name": str(field.name), "shape": list(field.shape), "digest": digest(field.values)}
    if isinstance(value, Mapping):
        return {str(name): _described(each, role) for name, each in value.items()}
    if isinstance(value, Estimate):
        return value.value if isinstance(value.value, float) else "estimated"
    return value.item() if isinstance(value, np.generic) else value


def _tidied(data: Any, role: str) -> Any:
    """Tidy ``data``, but leave it its levels and members of length 1."""
    result = tidy(data, role)
    if isinstance(data, xr.DataArray):
        return _unsqueezed(result, data)
    restored = {
        name: _unsqueezed(each, data[name])
        for name, each in result.data_vars.items()
        if name in data.variables and each.ndim < data[name].ndim
    }
    labels = {d: v[d].variable for v in restored.values() for d in v.dims if d in v.coords}
    return result.assign_coords(labels).assign({n: v.variable for n, v in restored.items()})


def _unsqueezed(tidied: xr.DataArray, given: xr.DataArray) -> xr.DataArray:
    lost = [dim for dim, size in given.sizes.items() if size == 1 and dim not in tidied.dims]
    if not lost:
        return tidied
    return tidied.expand_dims(lost).transpose(*given.dims, ..., missing_dims="ignore")


def _both_places(data: Data, target: Data) -> tuple[Places, Places]:
    source, cells = places_of(data, "the data"), places_of(target, "the target")
    for dim in cells.dims:
        if dim in data.dims and dim not in source.dims:
            raise XbiasError(
                f"The target's dimension {dim!r} means something else in the data. Rename one."
            )
    return source, cells


def _regriddable(data: Data, source: Places) -> list[xr.DataArray]:
    variables = [data] if isinstance(data, xr.DataArray) else list(data.data_vars.values())
    found = [v for v in variables if set(source.dims) <= set(v.dims) and v.dtype.kind in "biuf"]
    if not found:
        raise XbiasError(f"The data has no numeric variable along {list(source.dims)} to regrid.")
    return found


def _automatic(data: xr.DataArray, quantity: Quantity, source: Places, target: Places) -> str:
    if data.dtype.kind == "b" or "flag_meanings" in data.attrs:
        return "nearest"
    if not isinstance(source, Grid):
        return "idw"
    flux = quantity.preset is not None and quantity.preset.flux
    return "conservative" if flux and isinstance(target, Grid) else "bilinear"


def fills_of(quantity: Quantity, weather: bool) -> FillRule:
    """An anomaly or a bias bears its variable's name, and may well lie below that one's floor."""
    try:
        rule = fill_rule(quantity)
    except XbiasError:
        return FillRule()
    return rule if weather else replace(rule, floor=-inf, ceiling=inf)


def _require_cover(known: np.ndarray, needed: np.ndarray, option: str) -> None:
    if not known[needed].all():
        lacking = np.unique(needed[~known[needed]]).size
        raise XbiasError(
            f"{option} does not reach {lacking:,} of the data's cells that the target needs. "
            "Pass one that covers the data's grid around the target."
        )


def _report_coverage(plan: RegridPlan) -> None:
    if plan.links.uncovered:
        warn(
            f"{100 * plan.links.uncovered:.3g} % of the target's cells lie outside the data's "
            "domain, and will be NaN."
        )

"""Reading CF grid mappings (CF conventions, section 5.6 and appendix F).

pyproj takes a parameter that it does not find as 0, and an Earth that it cannot build as WGS 84.
Either misplaces a grid without a word, so the parameters are completed or refused first.
"""

from collections.abc import Mapping
from contextlib import suppress
from math import copysign
from typing import Any

import numpy as np
import xarray as xr

from xbias.cf.references import grid_mappings

_WKT = ("crs_wkt", "spatial_ref")
#: Makers and versions of CF use these for one another.
_LONGITUDES = (
    "longitude_of_central_meridian",
    "longitude_of_projection_origin",
    "straight_vertical_longitude_from_pole",
)
_LATITUDE = "latitude_of_projection_origin"
_CONES = ("lambert_conformal_conic", "albers_conical_equal_area")
#: The projections whose origin is seldom on the equator.
_WITH_LATITUDE = (
    *_CONES,
    "azimuthal_equidistant",
    "lambert_azimuthal_equal_area",
    "orthographic",
    "stereographic",
)
_RADII = ("earth_radius", "semi_major_axis", "semi_minor_axis")
#: Without any of these, the semi-major axis is the radius of a sphere.
_SHAPES = (
    "semi_minor_axis",
    "inverse_flattening",
    "reference_ellipsoid_name",
    "horizontal_datum_name",
)
_DEFAULTS = {"false_easting": 0.0, "false_northing": 0.0, "north_pole_grid_longitude": 0.0}


def with_own_mapping(data: xr.Dataset) -> xr.Dataset:
    """Of several grid mappings keep those of the variables' x and y. Changes ``data``."""
    mappings = [name for name in data.coords if "grid_mapping_name" in data.variables[name].attrs]

    def placing(names: list[Any]) -> list[Any]:
        kinds = {name: data.variables[name].attrs["grid_mapping_name"] for name in names}
        return [name for name in names if kinds[name] != "latitude_longitude"] or names

    used = set()
    for name in data.data_vars:
        variable = data.variables[name]
        pairs = grid_mappings(variable.attrs.get("grid_mapping", ""))
        pairs.sort(key=lambda pair: pair[1] not in variable.dims)
        if named := placing([mapping for mapping, _ in pairs if mapping in mappings]):
            variable.attrs["grid_mapping"] = named[0]
            used.add(named[0])
    unused = set(mappings) - (used or set(placing(mappings)))
    return data.drop_vars(unused) if unused else data


def parameters_of(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Give a grid mapping as plain numbers and text, under the names that pyproj looks for."""
    found = {str(name): _plain(str(name), value) for name, value in attrs.items()}
    kind, parallel = found.get("grid_mapping_name"), found.get("standard_parallel")
    if longitudes := [found[name] for name in _LONGITUDES if name in found]:
        found = dict.fromkeys(_LONGITUDES, longitudes[0]) | found
    if kind == "transverse_mercator" and "scale_factor_at_projection_origin" in found:
        scale = found["scale_factor_at_projection_origin"]
        found.setdefault("scale_factor_at_central_meridian", scale)
    if kind in _CONES and isinstance(parallel, float):
        # Of a lone parallel, pyproj makes Lambert's origin, and for Albers adds the equator.
        found["standard_parallel"] = [parallel, parallel]
        found.setdefault(_LATITUDE, parallel)
    if kind == "polar_stereographic" and isinstance(parallel, float):
        # pyproj chooses the pole by the parallel alone.
        pole = found.get(_LATITUDE)
        found["standard_parallel"] = copysign(parallel, pole if pole in (90, -90) else parallel)
    for name in _RADII:
        if isinstance(found.get(name), float) and 6000 < found[name] < 7000:
            found[name] *= 1000
    if "semi_major_axis" in found and not found.keys() & _SHAPES:
        found.setdefault("earth_radius", found.pop("semi_major_axis"))
    if "earth_radius" in found:
        found.pop("horizontal_datum_name", None)  # Its ellipsoid would replace the sphere.
    return found


def _plain(name: str, value: Any) -> Any:
    plain = np.asarray(value).tolist()
    if name.endswith("_name"):
        return plain
    with suppress(TypeError, ValueError):
        parts = plain.replace(",", " ").split() if isinstance(plain, str) else np.ravel(plain)
        if numbers := [float(part) for part in parts]:
            return numbers if len(numbers) > 1 else numbers[0]
    return plain


def crs_of(parameters: Mapping[str, Any]) -> Any:
    """Build the horizontal pyproj CRS from what ``parameters_of`` gave."""
    import pyproj

    given, kind = dict(parameters), parameters.get("grid_mapping_name")
    # Without this, pyproj spends a third of a second searching its database for Greenwich.
    if "prime_meridian_name" not in given:
        given.setdefault("longitude_of_prime_meridian", 0.0)
    crs: Any = pyproj.CRS.from_cf(given)
    if crs.is_compound:
        crs = crs.sub_crs_list[0]
    if crs.is_bound:
        crs = crs.source_crs
    if given.keys() & _WKT or not crs.is_projected:
        return crs
    if _LONGITUDES[0] not in given:
        raise ValueError(f"it has neither {_LONGITUDES[0]} nor {_LONGITUDES[1]}")
    if kind in _WITH_LATITUDE and _LATITUDE not in given:
        raise ValueError(f"it has no {_LATITUDE}")
    if kind == "oblique_mercator":
        # CF refers to PROJ, where north is up at the centre. pyproj turns by a fixed angle.
        described = crs.to_json_dict()
        for parameter in described["conversion"]["parameters"]:
            if "skew" in parameter["name"].lower():
                parameter["value"] = given["azimuth_of_central_line"]
        crs = pyproj.CRS.from_json_dict(described)
    return crs


def same_projection(one: Mapping[Any, Any], other: Mapping[Any, Any]) -> bool:
    """Tell whether two grid mappings agree in every parameter that both state or imply."""
    first, second = parameters_of(one), parameters_of(other)
    if first == second:
        return True
    first, second = (_DEFAULTS | _in_wkt(each) | each for each in (first, second))
    numbers = [key for key in first.keys() & second.keys() if _are_numbers(first[key], second[key])]
    return first["grid_mapping_name"] == second["grid_mapping_name"] and all(
        np.size(first[key]) == np.size(second[key])
        and np.allclose(_reduced(key, first[key]), _reduced(key, second[key]))
        for key in numbers
    )


def _in_wkt(parameters: Mapping[str, Any]) -> dict[str, Any]:
    if not parameters.keys() & _WKT:
        return {}
    import pyproj

    try:
        crs = crs_of(parameters)
    except pyproj.exceptions.CRSError:
        return {}
    # Not every projection has CF parameters, so PROJ's own are compared too.
    own = crs.coordinate_operation.params if crs.coordinate_operation else []
    return parameters_of(crs.to_cf()) | {each.name.lower(): each.value for each in own}


def _are_numbers(*values: Any) -> bool:
    return all(np.asarray(value).dtype.kind in "fiu" for value in values)


def _reduced(parameter: str, value: object) -> np.ndarray:
    numbers = np.asarray(value, np.float64)
    return numbers % 360 if "longitude" in parameter else numbers

"""Finding the time axis and the horizontal coordinates, by CF attributes and then usual names."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import lru_cache

import xarray as xr

from xbias.errors import XbiasError

Data = xr.DataArray | xr.Dataset

# Lower case. Random numbers are seeded from the coordinates that these names find.
# fmt: off
USUAL_NAMES = {
    "time": ("time", "valid_time", "times", "xtime", "time_counter", "date", "dates", "day", "t"),
    "lat": ("lat", "latitude", "xlat", "xlat_m", "nav_lat", "lats", "latcell"),
    "lon": ("lon", "longitude", "xlong", "xlong_m", "nav_lon", "long", "lons", "loncell"),
    "y": ("rlat", "y", "projection_y_coordinate", "grid_latitude", "northing", "yc", "south_north"),
    "x": ("rlon", "x", "projection_x_coordinate", "grid_longitude", "easting", "xc", "west_east"),
    "station": ("station_id", "site_id", "stn_id", "staid", "id", "station", "stations", "stn",
                "location", "locations", "site", "sites", "nstations", "station_name", "site_name",
                "name"),
    "elevation": ("elevation", "elev", "alt", "altitude", "orog", "hsurf", "hgt",
                  "surface_altitude"),
    "member": ("member", "members", "member_id", "ensemble_member", "ensemble", "ens",
               "realization", "realisation", "number", "run", "variant_label"),
    "level": ("height", "height_2m", "height_10m", "heightaboveground", "lev", "level", "plev",
              "pressure_level", "depth", "z", "zlev", "surface", "bottom_top"),
}
# fmt: on
#: The MPAS models give these in radians, often without saying so.
MPAS_NAMES = ("latcell", "loncell")


@dataclass(frozen=True)
class Axes:
    """Names of the coordinates that place data on the Earth. Any of them may be absent."""

    #: True latitude and longitude, of any number of dimensions.
    lat: Hashable | None
    lon: Hashable | None
    #: One-dimensional coordinates of a rotated or projected grid.
    y: Hashable | None
    x: Hashable | None
    #: The variable that holds the CF grid mapping.
    grid_mapping: Hashable | None
    #: The horizontal dimensions: (y, x) for a grid, one for stations, none for a single series.
    dims: tuple[Hashable, ...]
    #: Coordinates that identify stations, ids before names.
    labels: tuple[Hashable, ...]


def time_dim(data: Data, source: str = "the data") -> Hashable:
    """Name the one dimension whose coordinate holds dates."""
    coords = data.coords.variables
    dated = [dim for dim in data.dims if dim in coords and holds_dates(coords[dim])]
    if len(dated) > 1:
        dated = [dim for dim in dated if data.sizes[dim] > 1] or dated[:1]
    if len(dated) == 1:
        return dated[0]
    if dated:
        raise XbiasError(
            f"There are several time axes in {source}: {dated}. Select along all but one."
        )
    raise XbiasError(
        f"There is no time axis of dates in {source}; its dimensions are {list(data.dims)}. "
        "Give the time coordinate CF units such as 'days since 1950-01-01'."
    )


def holds_dates(coordinate: xr.DataArray | xr.Variable) -> bool:
    """Tell whether a coordinate holds numpy or cftime dates."""
    if coordinate.dtype.kind == "M":
        return True
    is_object = coordinate.dtype.kind == "O" and coordinate.size > 0
    return is_object and hasattr(coordinate.values.flat[0], "month")


def has_role(data: Data, name: Hashable, role: str) -> bool:
    """Tell whether a variable or dimension is a "member", a "level" or another usual thing."""
    if str(name).lower() in USUAL_NAMES[role]:
        return True
    attrs = data.coords.variables[name].attrs if name in data.coords else {}
    if role == "level":
        is_vertical = attrs.get("axis") == "Z" or "positive" in attrs
        return is_vertical and not has_role(data, name, "member")
    return role == "member" and attrs.get("standard_name") == "realization"


def find_axes(data: Data, source: str = "the data") -> Axes:
    """Find the horizontal coordinates of ``data``."""
    lat, lon, y, x = _find_places(data, source, any_shape=False)
    dims: tuple[Hashable, ...] = ()
    if y is not None and x is not None:
        dims = (y, x)
    elif lat is not None and lon is not None:
        dims = tuple(dict.fromkeys(data[lat].dims + data[lon].dims))
    return _with_labels(data, (lat, lon, y, x), dims)


def find_cell_axes(data: Data, source: str = "the data") -> Axes:
    """Like ``find_axes``, but y and x are also found in a row, a cell or points cut from a grid."""
    lat, lon, y, x = places = _find_places(data, source, any_shape=True)
    found = [data.coords.variables[name] for name in (y, x, lat, lon) if name is not None]
    return _with_labels(data, places, tuple(dict.fromkeys(d for each in found for d in each.dims)))


@lru_cache(maxsize=256)
def _known_to_cf(
    labelled: tuple[tuple[Hashable, tuple[tuple[Hashable, str], ...]], ...],
) -> tuple[Mapping[str, list[Hashable]], ...]:
    """List coordinates by standard name, by kind and by axis. Every plan asks this many times."""
    import cf_xarray  # noqa: F401  (registers .cf)

    cf = xr.Dataset(coords={name: xr.Variable((), 0, dict(attrs)) for name, attrs in labelled}).cf
    return cf.standard_names, cf.coordinates, cf.axes


def _find_places(data: Data, source: str, *, any_shape: bool) -> tuple[Hashable | None, ...]:
    # Only the coordinates: cf-xarray would let a stale "coordinates" attribute hide some.
    coords = dict(data.coords.variables)
    standard, by_coordinate, by_axis = _known_to_cf(
        tuple(
            (name, tuple((key, text) for key, text in each.attrs.items() if isinstance(text, str)))
            for name, each in coords.items()
        )
    )
    rotated = [*standard.get("grid_latitude", []), *standard.get("grid_longitude", [])]

    def pick(role: str, by_cf: list[Hashable], taken: list[Hashable | None]) -> Hashable | None:
        free = [name for name in coords if name not in taken and coords[name].dtype.kind in "fiu"]
        if role in ("x", "y"):
            free = [name for name in free if any_shape or coords[name].dims == (name,)]
        by_name = [name for name in free if str(name).lower() in USUAL_NAMES[role]]
        found = [name for name in by_cf if name in free] or by_name
        if len(found) > 1:
            found = [name for name in found if name in by_name] or found
        if len(found) > 1:
            # Bounds and vertices repeat their coordinate's attributes, on one more dimension.
            fewest = min(coords[name].ndim for name in found)
            found = [name for name in found if coords[name].ndim == fewest]
        if len(found) > 1 and not (any_shape and role in ("x", "y")):
            raise XbiasError(f"Any of {found} could be {role} in {source}. Drop all but one.")
        return found[0] if found else None

    lat = pick("lat", by_coordinate.get("latitude", []), rotated)
    lon = pick("lon", by_coordinate.get("longitude", []), rotated)
    y = pick("y", by_axis.get("Y", []), [lat, lon])
    return lat, lon, y, pick("x", by_axis.get("X", []), [lat, lon])


def _with_labels(
    data: Data, places: tuple[Hashable | None, ...], dims: tuple[Hashable, ...]
) -> Axes:
    coords = data.coords.variables
    labels = _station_labels(coords) if len(dims) < 2 else ()
    if labels and not dims:
        dims = next((coords[name].dims for name in labels if coords[name].ndim), ())
    labels = tuple(name for name in labels if coords[name].dims == dims)
    mappings = [name for name in data.coords if "grid_mapping_name" in coords[name].attrs]
    lat, lon, y, x = places
    return Axes(lat, lon, y, x, mappings[0] if mappings else None, dims, labels)


def _station_labels(coords: Mapping[Hashable, xr.Variable]) -> tuple[Hashable, ...]:
    flat = [name for name, each in coords.items() if each.ndim <= 1]
    by_role = [name for name in flat if coords[name].attrs.get("cf_role") == "timeseries_id"]
    usual = USUAL_NAMES["station"]
    by_name = [name for each in usual for name in flat if str(name).lower() == each]
    return tuple(dict.fromkeys(by_role + by_name))

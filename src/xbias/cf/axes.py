"""Finding the time axis and the horizontal coordinates, by CF attributes and then usual names."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xbias.errors import XbiasError

Data = xr.DataArray | xr.Dataset

_USUAL_NAMES = {
    "time": ("time", "valid_time", "times", "date", "day", "t"),
    "lat": ("lat", "latitude", "xlat", "nav_lat", "lats"),
    "lon": ("lon", "longitude", "xlong", "nav_lon", "long", "lons"),
    "y": ("rlat", "y", "projection_y_coordinate", "grid_latitude", "northing", "yc"),
    "x": ("rlon", "x", "projection_x_coordinate", "grid_longitude", "easting", "xc"),
}
_STATION_LABELS = ("station_id", "id", "station", "stations", "location", "site", "station_name")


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
    dated = [dim for dim in data.dims if dim in data.coords and holds_dates(data[dim])]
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


def holds_dates(coordinate: xr.DataArray) -> bool:
    """Tell whether a coordinate holds numpy or cftime dates."""
    if coordinate.dtype.kind == "M":
        return True
    is_object = coordinate.dtype.kind == "O" and coordinate.size > 0
    return is_object and hasattr(coordinate.values.flat[0], "month")


def find_axes(data: Data, source: str = "the data") -> Axes:
    """Find the horizontal coordinates of ``data``."""
    import cf_xarray  # noqa: F401  (registers .cf)

    cf = data.cf
    rotated = [
        *cf.standard_names.get("grid_latitude", []),
        *cf.standard_names.get("grid_longitude", []),
    ]

    def pick(role: str, by_cf: list[Hashable], taken: list[Hashable | None]) -> Hashable | None:
        free = [name for name in data.coords if name not in taken]
        if role in "xy":
            free = [name for name in free if data[name].dims == (name,)]
        by_name = [name for name in free if str(name).lower() in _USUAL_NAMES[role]]
        found = [name for name in by_cf if name in free] or by_name
        if len(found) > 1:
            found = [name for name in found if name in by_name] or found
        if len(found) > 1:
            raise XbiasError(f"Any of {found} could be {role} in {source}. Drop all but one.")
        return found[0] if found else None

    lat = pick("lat", cf.coordinates.get("latitude", []), rotated)
    lon = pick("lon", cf.coordinates.get("longitude", []), rotated)
    y = pick("y", cf.axes.get("Y", []), [lat])
    x = pick("x", cf.axes.get("X", []), [lon])
    dims: tuple[Hashable, ...] = ()
    if y is not None and x is not None:
        dims = (y, x)
    elif lat is not None and lon is not None:
        dims = tuple(dict.fromkeys(data[lat].dims + data[lon].dims))
    labels = _station_labels(data) if len(dims) < 2 else ()
    if labels and not dims:
        dims = data[labels[0]].dims
    mappings = [name for name in data.coords if "grid_mapping_name" in data[name].attrs]
    return Axes(lat, lon, y, x, mappings[0] if mappings else None, dims, labels)


def _station_labels(data: Data) -> tuple[Hashable, ...]:
    flat = [name for name in data.coords if data[name].ndim <= 1]
    by_role = [name for name in flat if data[name].attrs.get("cf_role") == "timeseries_id"]
    by_name = [name for usual in _STATION_LABELS for name in flat if str(name).lower() == usual]
    return tuple(dict.fromkeys(by_role + by_name))

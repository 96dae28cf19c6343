"""The area that each region shares with each cell of a grid."""

import os
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import sparse

from xbias.cf.labels import listing
from xbias.digest import digest
from xbias.errors import XbiasError, warn
from xbias.io.geotiff import read_geotiff
from xbias.io.open import expand_paths
from xbias.io.open import open as open_files
from xbias.regions.labels import numbered
from xbias.regions.plane import KM2_PER_UNIT, cell_areas, distinct_cells
from xbias.space.fields import static_field
from xbias.space.frames import EARTH_RADIUS_KM, unit_vectors
from xbias.space.grid import Grid, Places, places_of

if TYPE_CHECKING:
    from xbias.regions.polygons import NamedPolygons

_MAPS = (".nc", ".nc4", ".zarr", ".tif", ".tiff")
#: Less than this share of a cell, or of a smaller region, comes from rounding in the outlines.
_SLIVER = 1e-3
#: A region with less than this share of its area on the grid gets a warning.
_LEAST_ON_GRID = 0.99


@dataclass(frozen=True, eq=False)
class RegionWeights:
    grid: Grid
    names: list[str]
    #: In km²: what (regions, cells) share, and the whole of each region, on the grid or off it.
    shared: sparse.csr_array
    areas: np.ndarray
    #: Each region's middle, as a vector of any length from the centre of the Earth.
    middles: np.ndarray

    @property
    def on_grid(self) -> np.ndarray:
        """The area of each region that lies on the grid; 0 if that is only a sliver."""
        total = self.shared.sum(axis=1)
        return total * (total >= self.slivers)

    @property
    def slivers(self) -> np.ndarray:
        """For each region, the area that is too small to speak for it."""
        cell = (EARTH_RADIUS_KM * np.radians(self.grid.cell_degrees)) ** 2
        return _SLIVER * np.minimum(self.areas, cell)

    @property
    def lonlat(self) -> tuple[np.ndarray, np.ndarray]:
        x, y, z = self.middles.T
        return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def read_regions(regions: Any, column: str | None) -> "xr.DataArray | NamedPolygons":
    """Load a map of labels or polygons, from a file if ``regions`` is a path."""
    source = "regions"
    if isinstance(regions, str | os.PathLike):
        path, *others = expand_paths(regions)
        if others:
            raise XbiasError(f"regions={str(regions)!r} matches several files. Name one.")
        if path.suffix.lower() not in _MAPS:
            return _polygons_in(path, column)
        is_image = path.suffix.lower().startswith(".tif")
        regions, source = read_geotiff(path) if is_image else open_files(path), str(path)
    if not isinstance(regions, xr.DataArray | xr.Dataset):
        _require("Polygons need", "shapely")
        from xbias.regions.polygons import given_polygons

        return given_polygons(regions, column)
    if column is not None:
        if not (isinstance(regions, xr.Dataset) and column in regions.variables):
            raise XbiasError(f"The map of labels {source} has no variable {column!r}.")
        regions = regions[column]
    return static_field(regions, source).rename(source)


def key_of(regions: "xr.DataArray | NamedPolygons") -> str:
    """Identify regions by their content, wherever they were read from."""
    if isinstance(regions, xr.DataArray):
        names, numbers = numbered(regions, str(regions.name))
        return digest(names, numbers, regions.dims, places_of(regions, str(regions.name)).key)
    return digest(regions.crs.to_wkt(), [(name, each.wkb) for name, each in regions.shapes.items()])


def weights_of(regions: "xr.DataArray | NamedPolygons", cells: Places) -> RegionWeights:
    """Weigh the cells, and refuse or warn of regions that lie off them."""
    grid = _as_grid(cells, "The data")
    is_map = isinstance(regions, xr.DataArray)
    weights = _of_labels(regions, grid) if is_map else _of_polygons(regions, grid)  # type: ignore[arg-type]
    names, on_grid = np.array(weights.names, object), weights.on_grid
    if (is_off := on_grid == 0).all():
        lon, lat = (each[0] for each in weights.lonlat)
        raise XbiasError(
            f"No region lies on the grid ({grid.extent()}): {names[0]!r} is at the longitude "
            f"{lon:.1f} and the latitude {lat:.1f}. Check that the file states its projection, "
            "and that the longitude comes first."
        )
    if is_off.any():
        warn(f"These regions lie off the grid, and have no values: {listing(names[is_off])}.")
    shares = on_grid / weights.areas
    if (is_partly := ~is_off & (shares < _LEAST_ON_GRID)).any():
        warn(
            f"These regions lie partly off the grid, by up to {1 - shares[is_partly].min():.0%}: "
            f"{listing(names[is_partly])}. Their means are those of the part on it."
        )
    return weights


def _require(what: str, *packages: str) -> None:
    if lacking := [name for name in packages if find_spec(name) is None]:
        raise XbiasError(f"{what} {' and '.join(lacking)}: pip install 'xbias[regions]'.")


def _polygons_in(path: Path, column: str | None) -> "NamedPolygons":
    _require(f"Reading {path} needs", "shapely", "pyogrio")
    from xbias.regions.polygons import FORMATS, read_polygons

    if path.suffix.lower() not in FORMATS or not path.is_file():
        raise XbiasError(
            f"The format of {path} is unknown. Polygons end in {', '.join(FORMATS)}, and a map of "
            f"labels in {', '.join(_MAPS)}."
        )
    return read_polygons(path, column)


def _as_grid(cells: Places, subject: str) -> Grid:
    if not isinstance(cells, Grid):
        raise XbiasError(
            f"{subject} is at {cells.size} separate points, which have no area. Means over "
            "regions need a grid: put it on one with .bc.regrid first."
        )
    return cells


def _of_polygons(polygons: "NamedPolygons", grid: Grid) -> RegionWeights:
    from xbias.regions import overlap

    to_globe, names = overlap.transformer_to(grid, polygons.crs), list(polygons.shapes)
    shapes = [
        overlap.drawn(shape, to_globe, f"The region {name!r} of {polygons.source}")
        for name, shape in polygons.shapes.items()
    ]
    pieces, owners = overlap.in_small_pieces(np.array(shapes), np.arange(len(names)))
    return _of_pieces(pieces, owners, names, grid)


def _of_pieces(
    pieces: np.ndarray, owners: np.ndarray, names: list[str], grid: Grid
) -> RegionWeights:
    import shapely

    from xbias.regions.overlap import shared_areas

    lon, sine = shapely.get_coordinates(shapely.centroid(pieces)).T
    middles, areas = unit_vectors(lon, np.degrees(np.arcsin(sine))), shapely.area(pieces)
    own = sparse.csr_array((areas * KM2_PER_UNIT, (owners, np.arange(owners.size))))
    own.resize(len(names), owners.size)
    shared = shared_areas(pieces, owners, len(names), grid)
    return RegionWeights(grid, names, shared, own.sum(axis=1), own @ middles)


def _of_labels(labels: xr.DataArray, grid: Grid) -> RegionWeights:
    source = str(labels.name)
    own = _as_grid(places_of(labels, source), f"The map of labels {source}")
    names, numbers = numbered(labels.transpose(*own.dims), source)
    cells = distinct_cells(own)
    cells = cells[numbers[cells] >= 0]
    if _same_centres(own, grid):
        places = numbers[cells], cells
        shared = sparse.csr_array((cell_areas(grid, cells), places), (len(names), grid.size))
        middles = shared[:, cells] @ grid.points(cells)
        return RegionWeights(grid, names, shared, shared.sum(axis=1), middles)
    _require("A map of labels on another grid needs", "shapely")
    from xbias.regions.overlap import cell_polygons

    pieces, owners = cell_polygons(own, cells)
    return _of_pieces(pieces, numbers[owners], names, grid)


def _same_centres(one: Grid, other: Grid) -> bool:
    near = _SLIVER * np.radians(other.cell_degrees)
    return one.shape == other.shape and np.allclose(
        one.points(), other.points(), rtol=0, atol=near, equal_nan=True
    )

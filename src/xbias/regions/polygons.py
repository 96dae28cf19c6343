"""Reading named polygons from a file, a GeoDataFrame or a mapping."""

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely

from xbias.cf.labels import listing
from xbias.errors import XbiasError, option, suggestion

#: Each suffix, and how its files begin. GDAL would also open a script that had such a name.
FORMATS = {
    ".geojson": b"{",
    ".json": b"{",
    ".gpkg": b"SQLite format 3",
    ".shp": b"\0\0\x27\x0a",
    ".zip": b"PK",
}
_DEGREES = "EPSG:4326"


@dataclass(frozen=True)
class NamedPolygons:
    #: Each region's shapely geometry, in the order of the file.
    shapes: dict[str, Any]
    crs: pyproj.CRS
    #: Where they come from, for messages.
    source: str


def read_polygons(path: Path, column: str | None) -> NamedPolygons:
    """Read GeoJSON, a GeoPackage, or a shapefile that may be zipped."""
    import pyogrio

    with path.open("rb") as file:
        start = file.read(1000).lstrip(b"\xef\xbb\xbf \t\r\n")
    if not start.startswith(FORMATS[path.suffix.lower()]):
        raise XbiasError(f"{path} is not what its name says. Save it again, as GeoJSON in UTF-8.")
    try:
        with warnings.catch_warnings():
            # Of heights, measures and the order of rings, none of which matters here.
            warnings.simplefilter("ignore")
            layers = [name for name, kind in pyogrio.list_layers(path) if kind]
            if len(layers) != 1:
                raise XbiasError(
                    f"{path} has {len(layers)} layers of shapes ({listing(layers)}). Save the one "
                    "with the regions as a file of its own."
                )
            about, _, shapes, fields = pyogrio.raw.read(path, layer=layers[0], force_2d=True)
        geometries = shapely.from_wkb(shapes, on_invalid="fix")
    except (RuntimeError, UnicodeError, shapely.errors.ShapelyError) as error:
        raise XbiasError(f"{path} cannot be read as polygons: {error}") from None
    columns = {str(name): each.tolist() for name, each in zip(about["fields"], fields, strict=True)}
    return _named(geometries, columns, column, about["crs"], str(path))


def given_polygons(given: Any, column: str | None) -> NamedPolygons:
    """Take a GeoDataFrame, a FeatureCollection, or a mapping of names to polygons in degrees."""
    crs, content = getattr(given, "crs", None), getattr(given, "__geo_interface__", given)
    try:
        if "features" in content:
            crs = crs or content.get("crs", {}).get("properties", {}).get("name")
            shapes = [each["geometry"] for each in content["features"]]
            rows = [each.get("properties") or {} for each in content["features"]]
        else:
            shapes, rows = list(content.values()), [{"name": name} for name in content]
        geometries = [shapely.geometry.shape(each) if each else None for each in shapes]
    except (AttributeError, KeyError, TypeError, ValueError, shapely.errors.ShapelyError):
        raise XbiasError(
            f"regions cannot be this {type(given).__name__}. Give a file, a map of labels, a "
            "GeoDataFrame, or a mapping of names to polygons."
        ) from None
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = {str(key): [row.get(key) for row in rows] for key in keys}
    return _named(geometries, columns, column, crs, "regions")


def _named(
    geometries: Sequence[Any],
    columns: Mapping[str, list[Any]],
    column: str | None,
    crs: Any,
    source: str,
) -> NamedPolygons:
    if len(geometries) == 0:
        raise XbiasError(f"There are no polygons in {source}.")
    parts: dict[str, list[Any]] = {}
    for name, each in zip(
        _names(columns, column, len(geometries), source), geometries, strict=True
    ):
        parts.setdefault(name, []).append(each)
    shapes = {name: shapely.geometrycollections(each) for name, each in parts.items()}
    return NamedPolygons(shapes, pyproj.CRS(crs or _DEGREES).to_2d(), source)


def _names(
    columns: Mapping[str, list[Any]], column: str | None, count: int, source: str
) -> list[str]:
    texts = {name: [_text(each) for each in values] for name, values in columns.items()}
    choose = (
        f"Choose among its columns {listing(list(columns), 12)}: {option('region_names', 'pass')}."
    )
    if column is not None:
        if column not in texts:
            raise XbiasError(
                f"{source} has no column {column!r}.{suggestion(column, texts)} {choose}"
            )
    elif not texts:
        return [str(number + 1) for number in range(count)]
    else:
        found = [name for name in texts if name.lower() == "name"]
        found = (
            found or [name for name in texts if isinstance(columns[name][0], str)] or list(texts)
        )
        if len(found) > 1:
            raise XbiasError(f"It is not clear what names the regions of {source}. {choose}")
        column = found[0]
        if repeated := [name for name, n in Counter(texts[column]).items() if n > 1 and name]:
            raise XbiasError(
                f"Several polygons of {source} have the {column} {listing(repeated)}. {choose} "
                "Polygons that share a name in the chosen column become one region."
            )
    if "" in texts[column]:
        number = texts[column].index("") + 1
        raise XbiasError(f"Polygon {number} of {source} has no {column}. {choose}")
    return texts[column]


def _text(value: Any) -> str:
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else " ".join(str(value).split())

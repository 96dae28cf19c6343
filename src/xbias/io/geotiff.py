"""Reading heights from a GeoTIFF."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from xbias.errors import XbiasError


def read_geotiff(file: Path) -> xr.DataArray:
    """Load the one band of a north-up GeoTIFF, with CF coordinates."""
    import pyproj

    try:
        import rasterio
    except ImportError:
        raise XbiasError(f"Reading {file} needs rasterio: pip install 'xbias[geotiff]'.") from None

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(file.resolve(), driver="GTiff") as raster:
                if raster.count != 1:
                    raise XbiasError(f"{file} has {raster.count} bands, but a DEM has one.")
                if raster.crs is None or raster.transform.is_identity:
                    raise XbiasError(
                        f"{file} does not say where it lies. Give it a coordinate system and an "
                        "extent, for example with gdal_translate -a_srs and -a_ullr."
                    )
                band = raster.read(1, masked=True)
                values = band.astype(np.result_type(band.dtype, np.float32)).filled(np.nan)
                values = values * raster.scales[0] + raster.offsets[0]
                transform, units = raster.transform, raster.units[0]
                crs = pyproj.CRS.from_wkt(raster.crs.to_wkt())
    except rasterio.errors.RasterioError as error:
        raise XbiasError(f"{file} cannot be read as a GeoTIFF: {error}") from error

    if transform.b or transform.d:
        raise XbiasError(f"The rows of {file} are skewed. Resample it, for example with gdalwarp.")
    y = transform.f + transform.e * (np.arange(values.shape[0]) + 0.5)
    x = transform.c + transform.a * (np.arange(values.shape[1]) + 0.5)
    attrs = {"units": units.replace("US survey foot", "survey_foot")} if units else {}
    if crs.is_compound and not units:
        values, attrs = values * crs.axis_info[-1].unit_conversion_factor, {"units": "m"}
    if not crs.is_projected and not crs.is_derived:
        coords = {
            "lat": ("lat", y, {"standard_name": "latitude", "units": "degrees_north"}),
            "lon": ("lon", x, {"standard_name": "longitude", "units": "degrees_east"}),
        }
        return xr.DataArray(values, dims=("lat", "lon"), coords=coords, attrs=attrs)
    if not crs.is_projected:
        raise XbiasError(f"{file} is on a rotated pole. Convert it to NetCDF, or resample it.")
    metres = crs.axis_info[0].unit_conversion_factor
    axes = {
        name: (
            name,
            centres * metres,
            {"standard_name": f"projection_{name}_coordinate", "units": "m", "axis": name.upper()},
        )
        for name, centres in (("y", y), ("x", x))
    }
    # Not every projection has a CF name; crs_wkt always describes it.
    mapping = {"grid_mapping_name": "unknown", **crs.to_cf()}
    for name in {"false_easting", "false_northing"} & set(mapping):
        mapping[name] *= metres
    attrs["grid_mapping"] = "crs"
    placed = {**axes, "crs": ((), np.int32(0), mapping)}
    return xr.DataArray(values, dims=("y", "x"), coords=placed, attrs=attrs)

"""Reading a digital elevation model."""

import os
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from xbias.cf.axes import find_axes
from xbias.cf.tidy import tidy
from xbias.errors import XbiasError, suggestion
from xbias.space.fields import find_elevation, in_metres
from xbias.space.grid import places_of

_TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def open_dem(path: str | os.PathLike[str], *, var: str | None = None) -> xr.DataArray:
    """Load the heights in a NetCDF file, Zarr store or GeoTIFF as ``elevation``, in metres.

    ``var`` names the variable where a file has several. Heights without units are metres.
    """
    file = Path(path).expanduser()
    if not file.exists():
        raise XbiasError(f"There is no file {file}.")
    if _is_tiff(file):
        if var is not None:
            raise XbiasError(f"{file} is a GeoTIFF, which has no variables. Drop var={var!r}.")
        elevation = in_metres(_read_geotiff(file), str(file))
    else:
        try:
            opened = xr.open_dataset(
                file, engine="zarr" if file.is_dir() else "netcdf4", decode_times=False
            )
        except (OSError, ValueError) as error:
            raise XbiasError(f"{file} is not NetCDF, Zarr or GeoTIFF: {error}") from error
        with opened:
            elevation = in_metres(_heights_in(opened, var, file), str(file))
    places_of(elevation, str(file))
    elevation.attrs["standard_name"] = "surface_altitude"
    return elevation.rename("elevation")


def _is_tiff(file: Path) -> bool:
    if file.is_dir():
        return False
    with file.open("rb") as stream:
        return stream.read(4) in _TIFF_SIGNATURES


def _heights_in(data: xr.Dataset, var: str | None, file: Path) -> xr.DataArray:
    # A DEM's time axis means nothing, and need not even be readable.
    lone = [dim for dim in data.dims if data.sizes[dim] == 1 and "time" in str(dim).lower()]
    data = tidy(data.squeeze(lone, drop=True), str(file))
    dims = set(find_axes(data, str(file)).dims)
    maps = [name for name, each in data.data_vars.items() if each.dims and dims <= set(each.dims)]
    if var is not None:
        if var not in data.variables:
            raise XbiasError(f"{file} has no variable {var!r}, only {maps}.{suggestion(var, maps)}")
        return data[var]
    found = find_elevation(data)
    if found is None and len(maps) != 1:
        raise XbiasError(f"Any of {maps} could be the elevation in {file}. Name one with var.")
    return data[maps[0]] if found is None else found


def _read_geotiff(file: Path) -> xr.DataArray:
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
    attrs = {"units": (units or "m").replace("US survey foot", "survey_foot")}
    if crs.is_compound and not units:
        values = values * crs.axis_info[-1].unit_conversion_factor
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

"""Opening NetCDF and Zarr, without meeting a crash in HDF5.

If a file with a variable of strings is open twice and the later handle is closed, the next opening
crashes the process. Station names are such variables, and a notebook opens its files again and
again. A copy in memory is a file of its own to HDF5, so it cannot take part in that.
"""

import mmap
from collections.abc import Hashable
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from xbias.cf.codecs import require_plain_codecs
from xbias.cf.presets import find_preset
from xbias.errors import warn

_LARGEST_COPY = 64 * 2**20


def open_lazily(path: Path, **options: Any) -> xr.Dataset:
    """Open a NetCDF file, or a folder as a Zarr store, with the options of ``xr.open_dataset``."""
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    path = path.resolve()
    if path.is_dir():
        return _open_zarr(path, **options)
    if not (0 < path.stat().st_size <= _LARGEST_COPY and _holds_strings(path)):
        return xr.open_dataset(path, engine="netcdf4", **options)
    # With the lock, the copy is not opened or closed while another thread reads.
    manager = CachingFileManager(_open_copy, str(path), mode="r", lock=netcdf_lock())
    return xr.open_dataset(NetCDF4DataStore(manager), **options)


def netcdf_lock() -> Any:
    """Give the lock that xarray holds around netCDF-C and HDF5, neither of which is thread-safe."""
    # xarray has no public name for it.
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def _open_zarr(path: Path, **options: Any) -> xr.Dataset:
    require_plain_codecs(path)
    data = xr.open_dataset(path, engine="zarr", **options)
    if (path / ".zgroup").exists():
        for name, variable in data.variables.items():
            if variable.attrs.get("_FillValue") == 0 and not variable.attrs.get("add_offset"):
                _settle_zero(name, variable, path)
    return data


def _settle_zero(name: Hashable, variable: xr.Variable, path: Path) -> None:
    """Format 2 stores a declared no-data value of 0 just as it does zarr's default fill_value."""
    preset = find_preset(name, variable.attrs)
    if preset is None or preset.dry or preset.name == "discharge":
        # Taken as missing, it would remove every dry day, or the sea from a mask.
        del variable.attrs["_FillValue"]
    else:
        warn(
            f"The fill_value of {name!r} in {path} is 0, so values of exactly 0 count as missing. "
            "If they are real, write the store with another fill_value, or with none."
        )


def _holds_strings(path: Path) -> bool:
    import netCDF4

    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            return False
        # Mapped, so that only the header is read. It is unmapped when the last user lets go.
        image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with netcdf_lock(), netCDF4.Dataset(str(path), memory=image) as opened:
        return any(variable.dtype is str for variable in opened.variables.values())


def _open_copy(path: str, mode: Literal["r"]) -> Any:
    import netCDF4

    return netCDF4.Dataset(path, mode, memory=Path(path).read_bytes())

"""Opening NetCDF and Zarr, without meeting a crash in HDF5.

If a file with a variable of strings is open twice and the later handle is closed, the next opening
crashes the process. Station names are such variables, and a notebook opens its files again and
again. A copy in memory is a file of its own to HDF5, so it cannot take part in that.
"""

import mmap
from pathlib import Path
from typing import Any, Literal

import xarray as xr

_LARGEST_COPY = 64 * 2**20


def open_lazily(path: Path, **options: Any) -> xr.Dataset:
    """Open a NetCDF file, or a folder as a Zarr store, with the options of ``xr.open_dataset``."""
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    path = path.resolve()
    if path.is_dir():
        return xr.open_dataset(path, engine="zarr", **options)
    if not (0 < path.stat().st_size <= _LARGEST_COPY and _holds_strings(path)):
        return xr.open_dataset(path, engine="netcdf4", **options)
    return xr.open_dataset(
        NetCDF4DataStore(CachingFileManager(_open_copy, str(path), mode="r")), **options
    )


def _holds_strings(path: Path) -> bool:
    import netCDF4
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            return False
        # Mapped, so that only the header is read. It is unmapped when the last user lets go.
        image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(str(path), memory=image) as opened:
        return any(variable.dtype is str for variable in opened.variables.values())


def _open_copy(path: str, mode: Literal["r"]) -> Any:
    import netCDF4

    return netCDF4.Dataset(path, mode, memory=Path(path).read_bytes())

"""Opening NetCDF and Zarr, without meeting a crash in HDF5.

If a file with a variable of strings is open twice and the later handle is closed, the next opening
crashes the process. Station names are such variables, and a notebook opens its files again and
again. A copy in memory is a file of its own to HDF5, so it cannot take part in that.
"""

import json
import mmap
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from xbias.cf.codecs import require_plain_codecs, require_plain_metadata
from xbias.cf.presets import find_preset
from xbias.errors import warn
from xbias.remote.fetching import remote_at

_LARGEST_COPY = 64 * 2**20


def open_lazily(path: Path, *, group: str = "", **options: Any) -> xr.Dataset:
    """Open a NetCDF file, Zarr store or URL's stand-in, with ``xr.open_dataset``'s options."""
    from xarray.backends import CachingFileManager, NetCDF4DataStore

    path = path.resolve()
    if remote := remote_at(path):
        return _open_remote(remote, path, group, **options)
    if path.is_dir():
        require_plain_codecs(path, group)
        return _open_zarr(path, str(path), (path / ".zgroup").exists(), group, **options)
    if not (0 < path.stat().st_size <= _LARGEST_COPY and _holds_strings(path)):
        return xr.open_dataset(path, engine="netcdf4", group=group or None, **options)
    # With the lock, the copy is not opened or closed while another thread reads.
    manager = CachingFileManager(_open_copy, str(path), mode="r", lock=netcdf_lock())
    return xr.open_dataset(NetCDF4DataStore(manager, group=group or None), **options)


def groups_in(path: Path) -> list[str]:
    """List the groups below the root of a NetCDF-4 file or Zarr store, as "model/historical"."""
    if remote := remote_at(path):
        return remote.groups()
    if path.is_dir():
        return [each.relative_to(path).as_posix() for each in _zarr_groups(path)]
    return from_header(path, lambda groups: [each.path.strip("/") for each in groups[1:]])


def _zarr_groups(folder: Path) -> Iterator[Path]:
    for each in sorted(folder.iterdir()):
        described = each / "zarr.json"
        kind = json.loads(described.read_bytes()).get("node_type") if described.is_file() else None
        if (kind == "group" or (each / ".zgroup").is_file()) and not each.is_symlink():
            yield each
            yield from _zarr_groups(each)


def netcdf_lock() -> Any:
    """Give the lock that xarray holds around netCDF-C and HDF5, neither of which is thread-safe."""
    # xarray has no public name for it.
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    return NETCDF4_PYTHON_LOCK


def _open_remote(remote: Any, path: Path, group: str, **options: Any) -> xr.Dataset:
    if remote.form == "netcdf4":
        return xr.open_dataset(remote.store(group, str(path)), **options)
    url = remote.server.url
    for key, metadata in remote.documents.items():
        require_plain_metadata(metadata, f"{key} in {url}")
    is_format_2 = "zarr.json" not in remote.documents
    # What was consolidated is among those documents, so zarr sees only what was checked.
    data = _open_zarr(remote, url, is_format_2, group, consolidated=False, **options)
    data.encoding["source"] = str(path)
    return data


def _open_zarr(
    store: Any, source: str, is_format_2: bool, group: str, **options: Any
) -> xr.Dataset:
    data = xr.open_dataset(store, engine="zarr", group=group or None, **options)
    if is_format_2:
        for name, variable in data.variables.items():
            if variable.attrs.get("_FillValue") == 0 and not variable.attrs.get("add_offset"):
                _settle_zero(name, variable, source)
    return data


def _settle_zero(name: Hashable, variable: xr.Variable, source: str) -> None:
    """Format 2 stores a declared no-data value of 0 just as it does zarr's default fill_value."""
    preset = find_preset(name, variable.attrs)
    if preset is None or preset.dry or preset.name == "discharge":
        # Taken as missing, it would remove every dry day, or the sea from a mask.
        del variable.attrs["_FillValue"]
    else:
        warn(
            f"The fill_value of {name!r} in {source} is 0, so values of exactly 0 count as "
            "missing. If they are real, write the store with another fill_value, or with none."
        )


def _holds_strings(path: Path) -> list[str]:
    return from_header(
        path, lambda groups: [n for g in groups for n, v in g.variables.items() if v.dtype is str]
    )


def from_header(path: Path, read: Callable[[list[Any]], list[str]]) -> list[str]:
    """Apply ``read`` to all groups of a NetCDF-4 file, the root first."""
    import netCDF4

    with path.open("rb") as file:
        if file.read(3) == b"CDF":
            return []
        # Mapped, so that only the header is read. It is unmapped when the last user lets go.
        image = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    with netcdf_lock(), netCDF4.Dataset(str(path), memory=image) as opened:
        groups = [opened]
        for each in groups:
            groups += each.groups.values()
        return read(groups)


def _open_copy(path: str, mode: Literal["r"]) -> Any:
    import netCDF4

    return netCDF4.Dataset(path, mode, memory=Path(path).read_bytes())

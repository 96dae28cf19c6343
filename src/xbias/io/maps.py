"""Options that name a file, as the command line and job files give them.

Importing this loads nothing heavy: the command line checks its flags against it first.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from xbias.errors import XbiasError

_ELEVATIONS = ("elevation", "source_elevation", "target_elevation")
_MAPS = ("source_mask", "target_mask", "labels", "pool")
#: Options that stand for ``regrid=Regrid(...)``.
REGRID_OPTIONS = (
    "land_aware",
    "source_mask",
    "target_mask",
    "source_elevation",
    "target_elevation",
    "lapse_rate",
)


def map_files(options: Mapping[str, Any], folder: Path = Path()) -> dict[str, Path]:
    """Find the options whose value is a file, relative to ``folder``."""
    return {
        name: folder / Path(value).expanduser()
        for name, value in options.items()
        if name in (*_ELEVATIONS, *_MAPS, "target") and isinstance(value, str | Path)
        if (name, value) != ("pool", "all")
    }


def with_maps(options: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Read the files that ``options`` name, and gather those of regridding into a Regrid."""
    from xbias.io.open import open as open_files
    from xbias.io.terrain import open_dem
    from xbias.space.fields import static_field
    from xbias.space.regrid import Regrid

    loaded = dict(options)
    for name, path in map_files(options, folder).items():
        if name in _ELEVATIONS:
            loaded[name] = open_dem(path)
        elif name == "target":
            is_image = path.suffix.lower() in (".tif", ".tiff")
            loaded[name] = open_dem(path).to_dataset() if is_image else open_files(path)
        else:
            loaded[name] = static_field(open_files(path), f"{name} {path}")
    if given := {name: loaded.pop(name) for name in REGRID_OPTIONS if name in loaded}:
        method = loaded.get("regrid", "auto")
        if method is None:
            raise XbiasError(f"{', '.join(given)} cannot be used with regrid none.")
        loaded["regrid"] = Regrid(method, **given)
    return loaded

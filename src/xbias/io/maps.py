"""Options that name a file, as the command line and job files give them."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from xbias.core.options import BY_NAME


def map_files(options: Mapping[str, Any], folder: Path = Path()) -> dict[str, Path]:
    """Find the options whose value is a file, relative to ``folder``."""
    return {
        name: folder / Path(value).expanduser()
        for name, value in options.items()
        if name in BY_NAME and BY_NAME[name].holds and isinstance(value, str | Path)
        if (name, value) != ("pool", "all")
    }


def with_maps(options: Mapping[str, Any], folder: Path = Path()) -> dict[str, Any]:
    """Read the files that ``options`` name, and gather those of regridding into a Regrid."""
    from xbias.core.method import with_regrid
    from xbias.io.open import open as open_files
    from xbias.io.terrain import open_dem
    from xbias.space.fields import static_field

    loaded = dict(options)
    for name, path in map_files(options, folder).items():
        if BY_NAME[name].holds == "elevation":
            loaded[name] = open_dem(path)
        elif BY_NAME[name].holds == "grid":
            is_image = path.suffix.lower() in (".tif", ".tiff")
            loaded[name] = open_dem(path).to_dataset() if is_image else open_files(path)
        else:
            loaded[name] = static_field(open_files(path), f"{name} {path}")
    return with_regrid(loaded)

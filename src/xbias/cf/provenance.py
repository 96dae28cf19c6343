"""The attributes that say how a result was made."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from xbias.version import __version__

#: They describe the input's values or storage. A reader would mask or rescale the result by them,
#: and the netCDF libraries round whatever is written to a variable that states a precision.
# fmt: off
STALE_ATTRIBUTES = frozenset({
    "actual_range", "valid_range", "valid_min", "valid_max", "scale_factor", "add_offset",
    "_FillValue", "FillValue", "missing_value", "_Unsigned", "_ChunkSizes", "_ChunkSize",
    "coordinates", "ancillary_variables", "unpacked_valid_range", "least_significant_digit",
    "_QuantizeBitGroomNumberOfSignificantDigits", "_QuantizeBitRoundNumberOfSignificantBits",
    "_QuantizeGranularBitRoundNumberOfSignificantDigits", "quantization", "quantization_nsb",
    "quantization_nsd",
})
# fmt: on
#: The attribute of a variable whose name could mislead. A CSV file gives it as a column.
NOTE = "bc_note"
#: Only a result of a saved fit has these.
_OF_A_FIT = ("bc_fit", "bc_fit_id")
PROVENANCE_ATTRIBUTES = (
    *("bc_method", "bc_observation", "bc_period", "bc_settings", "bc_version"),
    *_OF_A_FIT,
)


def sources_of(*objects: xr.DataArray | xr.Dataset) -> list[str]:
    """List the files that the objects were read from, as far as they remember."""
    found: list[str] = []
    for each in objects:
        parts = [each, *each.data_vars.values()] if isinstance(each, xr.Dataset) else [each]
        for part in parts:
            found += part.encoding.get("sources") or [part.encoding.get("source")]
    return [str(path) for path in dict.fromkeys(found) if path]


def describe_origin(data: xr.DataArray | xr.Dataset, variable: str) -> str:
    """Name an input by its title and files, without the folders they were in."""
    names = [Path(path).name for path in sources_of(data)]
    files = ", ".join(names) if len(names) <= 2 else f"{names[0]} to {names[-1]}"
    title = str(data.attrs.get("title", "")).strip()
    return "; ".join(part for part in (title, files) if part) or f"{variable}, given in memory"


def with_history(attrs: Mapping[Any, Any], line: str) -> dict[Any, Any]:
    """Copy ``attrs`` with a line added to the end of ``history``, unless it is there already."""
    history = str(attrs.get("history", "")).rstrip()
    if line not in history:
        history = f"{history}\n{line}".lstrip()
    return {**attrs, "history": history}


def provenance(
    attrs: Mapping[Any, Any],
    method: str,
    settings: Mapping[str, Any],
    observation: str,
    period: str,
) -> dict[Any, Any]:
    """Build a corrected variable's attributes from those of the raw one."""
    kept = {k: v for k, v in attrs.items() if k not in STALE_ATTRIBUTES and k not in _OF_A_FIT}
    line = f"xbias {__version__}: {method} against {observation}, trained on {period}"
    return with_history(kept, line) | {
        "bc_method": method,
        "bc_observation": observation,
        "bc_period": period,
        "bc_settings": json.dumps(settings),
        "bc_version": __version__,
    }

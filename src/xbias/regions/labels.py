"""Reading the regions of a map of labels."""

import numpy as np
import pandas as pd
import xarray as xr

from xbias.errors import XbiasError


def numbered(labels: xr.DataArray, source: str) -> tuple[list[str], np.ndarray]:
    """Give the names of the regions, and each cell's place among them, or -1 if it is in none."""
    values = labels.values.ravel()
    if values.dtype.kind in "fiu":
        # A negative number is how a map of integers says "none".
        values = np.where(values >= 0, values, np.nan)
        if (broken := values[values % 1 > 0]).size:
            raise XbiasError(
                f"{source} holds {broken[0]:g}, but a map of labels has whole numbers or text."
            )
    elif values.dtype.kind == "b":
        values = np.where(values, 1, np.nan)
    else:
        values = np.array([each or None for each in values.tolist()], object)
    if meanings := _meanings(labels):
        values = np.array([meanings.get(each) for each in values.tolist()], object)
    numbers, names = pd.factorize(values, sort=True)
    if len(names) == 0:
        raise XbiasError(f"No cell of {source} has a label.")
    return [f"{each:.0f}" if isinstance(each, float) else str(each) for each in names], numbers


def _meanings(labels: xr.DataArray) -> dict[float, str]:
    """Read the names that CF gives to flags, as regionmask writes them."""
    flags = np.ravel(labels.attrs.get("flag_values", [])).tolist()
    words = str(labels.attrs.get("flag_meanings", "")).split()
    return dict(zip(flags, words, strict=True)) if len(flags) == len(words) else {}

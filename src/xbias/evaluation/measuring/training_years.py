"""What a result's attributes say of the years that it was trained on."""

import re
from collections.abc import Mapping
from math import sqrt
from typing import Any, NamedTuple

import numpy as np

#: A result that was fitted to the evaluated years shares most of ref's sampling noise.
_FITTED = 0.5


class Validation(NamedTuple):
    #: Whether the years evaluated are known to be out of sample, and that in words.
    independent: bool
    words: str
    #: The standard error of a sound result's errors, in standard errors of ref.
    noise: float


def validation_of(attrs: Mapping[Any, Any], years: np.ndarray) -> Validation:
    """Read the attributes. Out of sample, the weather of ref and of the model both add noise, and
    do so again in the training years.
    """
    if "bc_validation" in attrs:
        words = str(attrs["bc_validation"])
        return Validation(True, f"cross-validated ({words})", 2 if "split" in words else sqrt(2))
    trained = re.match(r"(\d+)-(\d+)", str(attrs.get("bc_period", "")))
    if trained is None:
        words = "presumably in-sample (the data does not say what it was trained on)"
        return Validation(False, words, sqrt(2))
    first, last = int(trained[1]), int(trained[2])
    used, length = (years >= first) & (years <= last), max(last - first + 1, 1)
    # The variance of the difference between two means that have some years in common.
    noise = sqrt(max(2 * (1 + (len(years) - 2 * used.sum()) / length), _FITTED**2))
    if not used.any():
        return Validation(True, f"out of sample (trained on {trained[0]})", noise)
    words = f"{'' if used.all() else 'partly '}in-sample (trained on {trained[0]})"
    return Validation(False, words, noise)

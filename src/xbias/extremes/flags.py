"""What can go wrong at a site, as bits of a flag variable. Stored outputs depend on them."""

from typing import Any

import numpy as np

TOO_FEW_SAMPLES = 1
NOT_CONVERGED = 2
OUT_OF_RANGE = 4
COVARIANCE_REPAIRED = 8
RESAMPLES_LOST = 16
UNEVEN_MONTHS = 32
NEGATIVE_VALUES = 64
NO_DATA = 128

DTYPE = np.int16
#: Each bit's CF name, and what a warning says of it.
_MEANINGS = {
    TOO_FEW_SAMPLES: (
        "too_few_samples",
        "too few values above the threshold, so the result is NaN (lower `threshold`)",
    ),
    NOT_CONVERGED: (
        "not_converged",
        "a fit that did not converge, so the result is NaN (try a lower `threshold`)",
    ),
    OUT_OF_RANGE: (
        "out_of_range",
        "a mapped shape or scale that is not positive, so the projection is NaN",
    ),
    COVARIANCE_REPAIRED: (
        "covariance_repaired",
        "a covariance that had to be made positive definite, so the mapping is poorly determined",
    ),
    RESAMPLES_LOST: (
        "resamples_lost",
        "over 5 % of resamples failed or mapped out of range, so intervals may be too narrow "
        "(try a lower `threshold`)",
    ),
    UNEVEN_MONTHS: (
        "uneven_months",
        "months that are mostly missing, which distorts return periods (set `months`)",
    ),
    NEGATIVE_VALUES: (
        "negative_values",
        "negative values, which the distribution cannot hold, so the result is NaN",
    ),
    NO_DATA: ("no_data", ""),
}


def attributes() -> dict[str, Any]:
    """The CF attributes of a flag variable."""
    return {
        "long_name": "problems with the fit or its projection",
        "standard_name": "status_flag",
        "flag_masks": np.array(list(_MEANINGS), DTYPE),
        "flag_meanings": " ".join(name for name, _ in _MEANINGS.values()),
    }


def problems(flags: np.ndarray, *, counted: bool = True) -> list[str]:
    """Describe each problem among the sites' flags. A site without data is not a problem."""
    sites = np.count_nonzero(~flags & NO_DATA)
    return [
        f"{f'At {count} of {sites}' if counted else 'At some'} sites, {name}: {consequence}."
        for bit, (name, consequence) in _MEANINGS.items()
        if bit != NO_DATA and (count := np.count_nonzero(flags & bit))
    ]

"""What can go wrong at a site, as bits of a flag variable. Stored outputs depend on them."""

from typing import Any

import numpy as np

from xbias.errors import warn

TOO_FEW_SAMPLES = 1
NOT_CONVERGED = 2
OUT_OF_RANGE = 4
COVARIANCE_REPAIRED = 8
RESAMPLES_LOST = 16
UNEVEN_MONTHS = 32
NEGATIVE_VALUES = 64
NO_DATA = 128
IMPLAUSIBLE_TAIL_SHAPE = 256
CHANGE_UNLIKE_MODEL = 512
SMALL_SAMPLE = 1024
#: The bits of a result that looks like any other, but should not be relied on.
DOUBTFUL = IMPLAUSIBLE_TAIL_SHAPE | CHANGE_UNLIKE_MODEL | SMALL_SAMPLE

#: The range that Martins and Stedinger (2000) allow for hydrological data. Above it the variance
#: is infinite, and below it maximum likelihood loses its usual properties.
LARGEST_TAIL_SHAPE = 0.5
#: The factor by which the projected change of a level may differ from the model's.
LARGEST_DEPARTURE = 1.5
FEWEST_YEARS, FEWEST_IN_TAIL = 5, 20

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
    IMPLAUSIBLE_TAIL_SHAPE: (
        "implausible_tail_shape",
        f"a tail shape outside -{LARGEST_TAIL_SHAPE} to {LARGEST_TAIL_SHAPE}, so rare levels may "
        "be far off (lower `threshold`, or use more years)",
    ),
    CHANGE_UNLIKE_MODEL: (
        "change_unlike_model",
        f"a projected change that differs from the model's own by a factor of over "
        f"{LARGEST_DEPARTURE}, so the projection should not be used (prefer the ratio "
        "`mapping`, or lower `threshold`)",
    ),
    SMALL_SAMPLE: (
        "small_sample",
        f"under {FEWEST_YEARS} years of data or under {FEWEST_IN_TAIL} values above the "
        "threshold, so rare levels are little more than a guess (use more years, or lower "
        "`threshold`)",
    ),
}


def attributes() -> dict[str, Any]:
    """The CF attributes of a flag variable."""
    return {
        "long_name": "problems with the fit or its projection",
        "standard_name": "status_flag",
        "flag_masks": np.array(list(_MEANINGS), DTYPE),
        "flag_meanings": " ".join(name for name, _ in _MEANINGS.values()),
    }


def names(flag: int) -> list[str]:
    """Name the problems in one flag."""
    return [name for bit, (name, _) in _MEANINGS.items() if flag & bit & ~NO_DATA]


def warn_of(flags: np.ndarray, *, counted: bool = True) -> None:
    """Warn of each problem. Without counts all chunks say the same, which Python shows once."""
    for problem in problems(np.asarray(flags), counted=counted):
        warn(problem)


def problems(flags: np.ndarray, *, counted: bool = True) -> list[str]:
    """Describe each problem among the sites' flags. A site without data is not a problem."""
    sites = np.count_nonzero(~flags & NO_DATA)
    return [
        f"{f'At {count} of {sites}' if counted else 'At some'} sites, {name}: {consequence}."
        for bit, (name, consequence) in _MEANINGS.items()
        if bit != NO_DATA and (count := np.count_nonzero(flags & bit))
    ]

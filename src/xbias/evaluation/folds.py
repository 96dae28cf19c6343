"""Cutting years into folds."""

import numpy as np

from xbias.errors import XbiasError


def year_folds(years: np.ndarray, folds: object) -> list[np.ndarray]:
    """Cut ascending ``years`` into single years, or into ``folds`` runs of near equal length."""
    count = len(years) if isinstance(folds, str) and folds == "year" else folds
    if isinstance(count, bool) or not isinstance(count, int | np.integer):
        raise XbiasError(f"folds={folds!r} must be 'year' or a number of folds.")
    if not 2 <= count <= len(years):
        raise XbiasError(
            f"folds={folds!r} must give at least 2 folds, and no more than the {len(years)} years "
            "that the inputs share."
        )
    return np.array_split(years, int(count))


def fold_numbers(year: np.ndarray, folds: list[np.ndarray]) -> np.ndarray:
    """Number the fold of each step's year, and -1 where it is in none."""
    numbers = np.full(len(year), -1)
    for number, years in enumerate(folds):
        numbers[np.isin(year, years)] = number
    return numbers

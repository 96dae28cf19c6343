"""The shuffle by date: all cells borrow their weather from the same observed days.

It is a Schaake shuffle, conditioned on the leader. In normal scores, with ``l`` the leader's in
sim, ``b`` the correlations of the other variables with the leader in ref, and ``C`` theirs with
each other, the others become ``b l + (C - b b')^1/2 r``. Here ``r`` is the borrowed weather, less
its regression on the borrowed leader and on ``l``, and made uncorrelated with unit variance.

The day that is borrowed depends on the date and the seed alone. So neighbouring cells agree as they
did on that day, although each is reordered by itself.
"""

from collections.abc import Sequence

import numpy as np

from xbias.dependence.blocks import FEWEST_DAYS, Blocks
from xbias.dependence.ways import latent_correlations, matrix_root

_GOLDEN_RATIO = (1 + 5**0.5) / 2


def lay_out_years(scores: np.ndarray, blocks: Blocks, table: np.ndarray) -> None:
    """Fill ``table`` (years, variables, days of the year) with ref's scores (variables, steps).

    Every cell gets all the years of ref's time axis, so that a row means the same year in each.
    """
    steps, usable = blocks.steps, ~np.isnan(scores[0])
    trained = np.array([usable[window].sum() >= FEWEST_DAYS for _, window, _ in blocks.windows])
    usable &= trained[steps.group]
    # Years beyond the table's last take the places of the first.
    row, date = steps.year_index[usable] % len(table), steps.dated.place[usable]
    _, from_last = np.unique((row * table.shape[2] + date)[::-1], return_index=True)
    last = len(row) - 1 - from_last
    table[row[last], :, date[last]] = scores[:, usable].T[last]
    _fill_gaps(table[: len(steps.years)])


def _fill_gaps(table: np.ndarray) -> None:
    """Fill each gap from the same date of another year.

    Each year tries the others in an order of its own, so the gaps of a short record do not all
    repeat one year. The orders are the same in every cell.
    """
    observed, numbers = table.copy(), np.arange(1, len(table) + 1)
    for others in np.argsort(np.outer(numbers, numbers) * _GOLDEN_RATIO % 1, axis=0):
        row, date = np.nonzero(np.isnan(table[:, 0]))
        table[row, :, date] = observed[others[row], :, date]


def borrowed_scores(
    scores: np.ndarray,
    noise: Sequence[np.ndarray],
    blocks: Blocks,
    leader: int,
    table: np.ndarray,
    seed: int,
) -> np.ndarray:
    """Give sim's new scores (variables, steps), and NaN where too few days are known."""
    table = table[~np.isnan(table[:, 0]).all(axis=1)].astype(float)
    found, dates = np.full(scores.shape, np.nan), blocks.steps.dated
    if not len(table):
        return found
    borrowed = table[(dates.year + seed % len(table)) % len(table), :, dates.place].T
    # A date that ref never has, as in a calendar of 360 days, keeps the model's weather.
    borrowed = np.where(np.isnan(borrowed), scores, borrowed)
    borrowed = _without_ties(borrowed, noise, blocks)
    # Wet and dry months stay the model's, or every run would get the droughts of ref.
    month = 12 * blocks.steps.year_index + dates.month
    for own, row in zip(scores, borrowed, strict=True):
        row += np.bincount(month, own - row)[month] / np.bincount(month)[month]
    for _, window, own_days in blocks.windows:
        observed = np.hstack(list(table[:, :, np.unique(dates.place[window])]))
        observed = observed[:, ~np.isnan(observed[0])]
        if own_days and min(len(window), observed.shape[1]) >= FEWEST_DAYS:
            wanted = latent_correlations(observed)[0]
            new = _tied_to_leader(borrowed[:, window], scores[leader, window], leader, wanted)
            found[:, window[:own_days]] = new[:, :own_days]
    return found


def _without_ties(scores: np.ndarray, noise: Sequence[np.ndarray], blocks: Blocks) -> np.ndarray:
    """Rank again, to give the dry days an order: the leader may turn the highest of them wet.

    Those next to rain come highest, and the noise lasts a few days, so spells are not broken up.
    """
    from scipy.ndimage import gaussian_filter1d

    by_date, untied = np.argsort(blocks.steps.dated.key), scores.copy()
    untied[:, by_date] += 1e-6 * gaussian_filter1d((scores + 2 * np.array(noise))[:, by_date], 1)
    return blocks.scores(list(untied), noise, [False] * len(scores))


def _tied_to_leader(
    borrowed: np.ndarray, leading: np.ndarray, leader: int, correlations: np.ndarray
) -> np.ndarray:
    """Put the scores ``leading`` in the borrowed leader's place, and give ``correlations``."""
    others = np.delete(borrowed, leader, axis=0)
    explaining = np.stack([np.ones_like(leading), leading, borrowed[leader]])
    residuals = others - others @ np.linalg.pinv(explaining) @ explaining
    white = np.linalg.solve(matrix_root(residuals @ residuals.T / len(leading)), residuals)
    rows = np.delete(correlations, leader, axis=0)
    slopes, together = rows[:, leader], np.delete(rows, leader, axis=1)
    others = np.outer(slopes, leading) + matrix_root(together - np.outer(slopes, slopes), 0) @ white
    return np.insert(others, leader, leading, axis=0)

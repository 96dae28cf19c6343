"""TDA's clocks against the paper's loop of picking days and rejecting some."""

import numpy as np

from xbias.kernels.triangular import adjust_dry_days

TRIALS, B = 3000, 0.9
DAYS = np.array([0.0] * 10 + list(range(1, 21)))


def compiled(ref_share, hist_share):
    values, random = np.tile(DAYS, (TRIALS, 1)), np.random.default_rng(0)
    starts = np.array([0] + [len(DAYS)] * 12)
    shares = (np.full((TRIALS, 12), share) for share in (ref_share, hist_share))
    draws = random.random((2, *values.shape))
    adjust_dry_days(values, np.arange(len(DAYS)), starts, *shares, *draws, B, 0.1)
    return values


def by_rejection(change, random):
    values, wet = DAYS.copy(), DAYS[DAYS > 0]
    while (values == 0).sum() < 10 + change:
        day = random.choice(np.flatnonzero(values > 0))
        if 1 - max(1 - (wet <= values[day]).mean() / B, 0) ** 2 < random.random():
            values[day] = 0
    for day in random.choice(10, max(-change, 0), replace=False):
        probability = B * (1 - np.sqrt(1 - random.random()))
        values[day] = np.quantile(wet, probability, method="inverted_cdf")
    return values


def test_days_are_dried_as_often_as_by_rejection():
    random = np.random.default_rng(1)
    expected, found = np.array([by_rejection(5, random) for _ in range(TRIALS)]), compiled(0.3, 0.2)
    assert ((found == 0).sum(axis=1) == 15).all()
    np.testing.assert_allclose((found == 0).mean(axis=0), (expected == 0).mean(axis=0), atol=0.04)


def test_days_are_wetted_with_the_same_amounts_as_in_the_paper():
    random = np.random.default_rng(1)
    expected, found = (
        np.array([by_rejection(-4, random) for _ in range(TRIALS)]),
        compiled(0.3, 0.5),
    )
    assert ((found == 0).sum(axis=1) == 6).all()
    shares = [
        np.bincount(each[:, :10].astype(int).ravel(), minlength=21) / TRIALS / 10
        for each in (found, expected)
    ]
    np.testing.assert_allclose(*shares, atol=0.006)

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xbias.kernels.cycles import smooth_cycles


def reference(values, variances, prior, amplitudes, beliefs):
    """Kriging with an unknown constant, by dense algebra, averaged by restricted likelihood."""
    known = np.isfinite(values) & np.isfinite(variances)
    y, noise, index = values[known], variances[known], np.arange(len(values))
    cycle = prior[np.abs(index[:, None] - index)] / np.mean(1 / noise)
    means, evidence = [], []
    for amplitude in amplitudes:
        total = amplitude**2 * cycle[known][:, known] + np.diag(noise)
        inverse = np.linalg.inv(total)
        rest = y - (constant := inverse.sum(axis=0) @ y / inverse.sum())
        means.append(constant + amplitude**2 * cycle[:, known] @ inverse @ rest)
        size = np.linalg.slogdet(total)[1] + np.log(inverse.sum())
        evidence.append(-0.5 * (rest @ inverse @ rest + size))
    weights = np.exp(evidence + beliefs - np.max(evidence + beliefs))
    return weights @ means / weights.sum(), weights / weights.sum()


@given(st.integers(0, 2**32), st.sampled_from([12, 24]), st.floats(0, 0.8), st.floats(0, 20))
def test_it_is_the_average_of_the_gaussian_processes(seed, bins, missing, size):
    random, angle = np.random.default_rng(seed), 2 * np.pi * np.arange(bins) / bins
    variances, beliefs = random.uniform(0.2, 3, (2, bins)), -random.random((2, 3))
    values = 5 + size * np.cos(angle) + random.normal(0, np.sqrt(variances))
    values[:, 1:][random.random((2, bins - 1)) < missing] = np.nan
    prior, amplitudes = 0.8 * np.cos(angle) + 0.2 * np.cos(2 * angle), np.array([0.1, 1, 10])
    out, weights = np.empty((2, bins)), np.empty((2, 3))
    smooth_cycles(values, variances, prior, amplitudes, beliefs, out, weights)
    for row in range(2):
        expected = reference(values[row], variances[row], prior, amplitudes, beliefs[row])
        np.testing.assert_allclose(out[row], expected[0], atol=1e-8)
        np.testing.assert_allclose(weights[row], expected[1], atol=1e-8)

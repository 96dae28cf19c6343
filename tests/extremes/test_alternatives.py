import numpy as np
import pytest
from scipy import stats

from xbias.extremes.alternatives import fit_alternative

SIZE = 4000
PROBABILITIES = np.array([0.1, 0.5, 0.9, 0.99])
PARETO = stats.genpareto(0.2, scale=3)


def naveau(*powers):
    """An ideal synthetic sample of an even mixture of powers of the Pareto's CDF."""
    size = SIZE // len(powers)
    uniform = (np.arange(size) + 0.5) / size
    return PARETO.ppf(np.concatenate([uniform ** (1 / power) for power in powers]))


def frigessi():
    """Ideal samples of both parts, each thinned evenly by its weight."""
    uniform, kept = (np.arange(SIZE) + 0.5) / SIZE, []
    weight = stats.cauchy(3, 1)
    for part, share in ((stats.weibull_min(2, scale=2), weight.sf), (PARETO, weight.cdf)):
        x = part.ppf(uniform)
        kept.append(x[np.diff(np.cumsum(share(x)).round(), prepend=0) > 0])
    return np.concatenate(kept)


@pytest.mark.parametrize(
    ("name", "wet", "count"),
    [
        ("naveau_power", naveau(1.7), 3),
        ("naveau_two_powers", naveau(0.6, 6), 5),
        ("frigessi", frigessi(), 6),
    ],
)
def test_each_model_recovers_itself(name, wet, count):
    fitted = fit_alternative(name, wet, PROBABILITIES)
    assert fitted.converged and fitted.parameter_count == count
    assert fitted.tail_shape == pytest.approx(0.2, abs=0.02)
    np.testing.assert_allclose(fitted.quantiles, np.quantile(wet, PROBABILITIES), rtol=0.01)


def test_log_likelihood_is_in_the_units_of_the_data():
    wet = naveau(1.7)
    truth = np.log(1.7 * PARETO.cdf(wet) ** 0.7 * PARETO.pdf(wet)).sum()
    assert 0 <= fit_alternative("naveau_power", wet, PROBABILITIES).log_likelihood - truth < 0.1

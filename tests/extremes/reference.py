"""The mixture of Lee et al. (2024), written plainly with scipy and sharing nothing with xbias."""

import numpy as np
from scipy import integrate, linalg, optimize, stats

# Table 3's (beta, lambda, xi, sigma). The paper gives only the observations' threshold, 10.27;
# the model's are their Weibull's 0.95 quantile. Widths reach the Pareto's 0.2 quantile.
TABLE_3 = {
    "ref": np.array([0.57, 0.91, 0.05, 8.99, 10.27, 2.02, 0.05, 1]),
    "hist": np.array([1.31, 2.76, -0.13, 2.18, 6.38, 0.48, 0.05, 1]),
    "sim": np.array([1.27, 2.42, 0.01, 3.10, 5.74, 0.69, 0.05, 1]),
}


def unnormalised(x, beta, lam, xi, sigma, u, delta, kappa):
    """Equation 7, in numpy alone: scipy.stats would make the reference needlessly slow."""
    ramp = np.clip((x - u) / delta, 0, 1) if delta else 1.0 * (x > u)
    z = (x / lam) ** beta
    bulk = beta / x * z * np.exp(-z) / -np.expm1(-((u / lam) ** beta))
    t = np.maximum(x - u, 0) / sigma
    tail = (np.maximum(1 + xi * t, 0) ** (-1 / xi - 1) if xi else np.exp(-t)) / sigma
    return (1 - ramp) * (1 - kappa) * bulk + ramp * kappa * tail


def normaliser(*row):
    _, _, xi, sigma, u, delta, kappa = row
    beyond = max(1 + xi * delta / sigma, 0) ** (-1 / xi) if xi else np.exp(-delta / sigma)
    within = integrate.fixed_quad(unnormalised, u, u + delta, args=row, n=40)[0] if delta else 0
    return 1 - kappa + within + kappa * beyond


def density(x, row):
    return row[7] * unnormalised(x, *row[:7]) / normaliser(*row[:7])


def sample(row, size, rng):
    """Draw from the mixture by accepting and rejecting draws from its two parts."""
    beta, lam, xi, sigma, u, delta, kappa, wet = row
    bulk = stats.weibull_min(beta, scale=lam)
    weight = (1 - kappa) / bulk.cdf(u)
    from_tail = rng.random(2 * size) < kappa / (kappa + weight)
    tail = stats.genpareto.rvs(xi, u, sigma, size=2 * size, random_state=rng)
    x = np.where(from_tail, tail, bulk.rvs(size=2 * size, random_state=rng))
    ramp = np.clip((x - u) / delta, 0, 1) if delta else 1.0 * (x > u)
    kept = x[rng.random(2 * size) < np.where(from_tail, ramp, 1 - ramp)][:size]
    assert kept.size == size
    return kept * (rng.random(size) < wet)


def fit(wet, threshold=0.95, transition=0.96, *, start=None, precise=True):
    """Return the first seven parameters, and the inverse of the observed information."""
    u, end = np.quantile(wet, [threshold, transition])
    fixed = (u, end - u, np.mean(wet > u))

    def cost(theta):
        with np.errstate(all="ignore"):
            found = unnormalised(wet, *theta, *fixed) / normaliser(*theta, *fixed)
            return -np.log(np.fmax(found, 1e-300)).sum()

    if start is None:
        start = [1, wet.mean(), 0.1, np.mean(wet[wet > u] - u)]
    if precise:
        settings = {"method": "Nelder-Mead", "options": {"xatol": 1e-8, "maxfev": 5000}}
    else:
        settings = {"method": "L-BFGS-B"}
    bounds = [(1e-3, None), (1e-6 * u, None), (-0.99, None), (1e-6 * u, None)]
    theta = optimize.minimize(cost, start, bounds=bounds, **settings).x
    steps = np.diag(2e-4 * np.array([theta[0], theta[1], 1, theta[3]]))
    information = np.empty((4, 4))
    for j, k in zip(*np.tril_indices(4), strict=True):
        a, b = steps[j], steps[k]
        second = cost(theta + a + b) - cost(theta + a - b) - cost(theta - a + b)
        information[j, k] = information[k, j] = (second + cost(theta - a - b)) / (4 * a[j] * b[k])
    return np.array([*theta, *fixed]), np.linalg.inv(information)


def project(ref, hist, sim, ref_covariance, hist_covariance):
    """Equations 9 to 11 for the four fitted parameters, each side in its historical threshold."""
    obs, model = (np.diag([1, 1 / row[4], 1, 1 / row[4]]) for row in (ref, hist))
    a = linalg.sqrtm(obs @ ref_covariance @ obs) @ linalg.inv(
        linalg.sqrtm(model @ hist_covariance @ model)
    )
    b = obs @ ref[:4] - a @ model @ hist[:4]
    return linalg.solve(obs, a @ model @ sim[:4] + b)


def far_level(row, exceedance):
    """The level with a daily probability of being exceeded, if it lies beyond the transition."""
    _, _, xi, sigma, u, _, kappa, wet = row
    return stats.genpareto.isf(exceedance * normaliser(*row[:7]) / (wet * kappa), xi, u, sigma)


def project_by_ratios(ref, hist, sim, days_per_year=365.25):
    """The ratio mapping of the four fitted parameters, by a search for the tail."""
    row, rare = ref * sim / hist, 1 / (100 * days_per_year)
    own, before, after = (each[5] / each[4] for each in (ref, hist, sim))
    if after > before:
        row[5] = row[4] * (own + after - before)
    at = np.array([stats.gmean([row[6] * row[7], rare]), rare])
    wanted = far_level(ref, at) * far_level(sim, at) / far_level(hist, at)

    def errors(tail):
        return far_level([*row[:2], *tail, *row[4:]], at) / wanted - 1

    return np.array([*row[:2], *optimize.fsolve(errors, ref[2:4])])

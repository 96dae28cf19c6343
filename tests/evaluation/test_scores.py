import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xbias
from tests.synthetic import rain, refuse_to_compute, temperature
from xbias import scores


def test_paired_scores_follow_their_formulas():
    ref = temperature(1991, 1993, seed=1, shape=(1, 1)).squeeze()
    sim = temperature(1991, 1994, seed=2, mean=281, shape=(1, 1)).squeeze()
    ref[5] = np.nan
    in_celsius = (sim - 273.15).assign_attrs(units="degC")
    for above in (None, 0.95):
        kept = ref.values > (np.nanquantile(ref, above) if above else 0)
        x, y = ref.values[kept], sim.values[: len(ref)][kept]
        expected = {
            "bias": (y - x).mean(),
            "mae": abs(y - x).mean(),
            "rmse": np.sqrt(((y - x) ** 2).mean()),
            "mape": 100 * abs(y / x - 1).mean(),
            "r2": np.corrcoef(x, y)[0, 1] ** 2,
            "nse": 1 - ((y - x) ** 2).sum() / ((x - x.mean()) ** 2).sum(),
        }
        found = scores.paired(ref, in_celsius, above=above)
        assert {name: float(found[name]) for name in expected} == pytest.approx(expected)


def test_pattern_correlation_weights_cells_by_area():
    random, lat = np.random.default_rng(0), np.arange(0.0, 90, 10)
    ref, sim = (
        xr.DataArray(random.random((9, 4)), {"lat": lat, "lon": np.arange(4.0)}) for _ in "ab"
    )
    weights = np.repeat(np.cos(np.radians(lat)), 4)
    moments = np.cov(ref.values.ravel(), sim.values.ravel(), aweights=weights)
    expected = moments[0, 1] / np.sqrt(moments[0, 0] * moments[1, 1])
    assert float(scores.pattern(ref, sim[::-1].T)["correlation"]) == pytest.approx(expected)
    assert scores.pattern(ref * 0 + 283.1, sim)["correlation"].isnull()


def test_distribution_scores_by_fold_and_month_of_pooled_cells():
    ref = rain(1991, 1996, seed=1, calendar="standard")
    sim = rain(1989, 1996, seed=2, scale=4, calendar="360_day")
    flux = (sim / 86_400).assign_attrs(units="kg m-2 s-1")
    options = {"group": "month", "folds": 3, "pool": True, "bins": [1, 5, 20]}
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = scores.distribution(ref.chunk(lon=1), flux.chunk(time=500), **options)
    xr.testing.assert_allclose(lazy, scores.distribution(ref, flux, **options))
    x, y = (
        each[each["time.year"].isin([1993, 1994]) & (each["time.month"] == 7)].values.ravel()
        for each in (ref, sim)
    )
    every, top = (np.arange(1000) + 0.5) / 1000, np.linspace(0.95, 1, 19)
    shares = [np.histogram(each, [-1, 1, 5, 20, 999])[0] / each.size for each in (x, y)]
    high = np.quantile(x, top), np.quantile(y, top)
    expected = {
        "quantile_mae": abs(np.quantile(x, every) - np.quantile(y, every)).mean(),
        "mae95": abs(high[0] - high[1]).mean(),
        "r2_95": np.corrcoef(*high)[0, 1] ** 2,
        "nse95": 1 - ((high[0] - high[1]) ** 2).mean() / high[0].var(),
        "perkins": np.minimum(*shares).sum(),
    }
    found = lazy.sel(fold=1, month=7).compute()
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected)


def test_evaluate_gives_the_same_distribution_scores():
    ref, raw = rain(1991, 1995, seed=1), rain(1991, 1995, seed=2, scale=3)
    ref[:200, 0, 0] = raw[:300, 0, 0] = np.nan
    alone = scores.distribution(ref, raw)
    within = xbias.evaluate(ref, raw, raw).scores.sel(data="raw", drop=True)
    xr.testing.assert_allclose(alone, within[list(alone)])


def test_residual_biases_of_the_lag_1_autocorrelation_of_van_de_velde():
    found = scores.residual_bias(*map(xr.DataArray, (0.33, 0.44, 0.36)))
    assert float(found["rb_o"]) == pytest.approx(1 - 0.08 / 0.33)
    assert float(found["rb_mb"]) == pytest.approx(0.03 / 0.11)
    assert scores.residual_bias(*map(xr.DataArray, (0.0, 0.0, 1.0))).to_dataarray().isnull().all()


def test_ks_tests_are_adjusted_by_holm():
    random = np.random.default_rng(0)
    ref = xr.DataArray(random.normal(size=30), dims="year")
    sims = random.normal(size=(4, 25)) + np.array([[0.9], [0], [2], [np.nan]])
    found = scores.ks_test(ref, xr.DataArray(sims, dims=("method", "year")))
    p = [stats.ks_2samp(ref, each).pvalue for each in sims[:3]]
    assert p[2] < p[0] < p[1]
    expected = [2 * p[0], max(p[1], 2 * p[0]), 3 * p[2], np.nan]
    np.testing.assert_allclose(found["p_holm"], expected)


def test_credible_intervals_match_draws_from_the_posterior():
    random = np.random.default_rng(0)
    logs = random.normal([[0], [0.1], [1]], 0.3, (3, 5))
    errors = xr.DataArray(np.exp(logs), {"method": list("abc"), "fold": range(5)})
    found = scores.compare_errors(errors)
    variance = ((logs.T - logs.mean(axis=1)) ** 2).sum() / random.chisquare(12, 200_000)
    means = random.normal(logs.mean(axis=1)[:, None], np.sqrt(variance / 5))
    expected = np.exp(np.quantile(means[0] - means[2], [0.025, 0.975]))
    np.testing.assert_allclose(
        found[["low", "high"]].sel(pair="a / c").to_dataarray(), expected, 0.01
    )
    assert found["differ"].values.tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: scores.paired(x, x, dim="year"), "not among the dimensions"),
        (lambda x: scores.paired(x[:300], x[400:]), "no labels in common"),
        (lambda x: scores.distribution(x.to_dataset(), x), "must be a DataArray"),
        (lambda x: scores.distribution(x, x, folds=3), "no more than the 2 years"),
        (lambda x: scores.distribution(x, x, above=95), "probability"),
        (lambda x: scores.pattern(x, x.assign_coords(lon=x.lon + 0.2)), "different grids"),
        (lambda x: scores.compare_errors(x, between="lat"), "must be positive"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(xbias.XbiasError, match=message):
        call(rain(1991, 1992, seed=1))

import json

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import signal, stats

import xbias
from tests.extremes import reference
from tests.extremes.synthetic import meanings, record, records
from tests.synthetic import refuse_to_compute
from xbias import ParameterMapping, XbiasError, XbiasWarning
from xbias.kernels import mixture

NAMES = list(mixture.PARAMETERS)
#: Ten years of the paper's distributions often map to a change or a tail that is flagged.
may_be_doubtful = pytest.mark.filterwarnings("ignore:.*(change_unlike_model|implausible_tail)")
both_mappings = pytest.mark.parametrize("mapping", ["linear", "ratio"])


def study(ref, hist, sim, bootstrap=0, block=1, seed=0, **options):
    fit = ParameterMapping(**options).fit(ref, hist)
    return fit.project(sim, bootstrap=bootstrap, block=block, seed=seed)


def rows(result, series="projected"):
    return result.parameters[NAMES].sel(series=series).to_dataarray().values


def in_units(data, factor, units):
    return (data * factor).assign_attrs(units=units)


@may_be_doubtful
def test_projection_matches_the_scipy_reference_with_zeros_and_unequal_lengths():
    ref, hist, sim = records(wet=0.7)
    hist = hist[:2500]
    wet = [each.values[each.values > 0] for each in (ref, hist, sim)]
    fitted, covariances = zip(*map(reference.fit, wet), strict=True)
    per_value = [wet[role].size * covariances[role] for role in (0, 1)]
    result = study(ref, hist, sim)
    np.testing.assert_allclose(rows(result)[:4], reference.project(*fitted, *per_value), rtol=1e-3)
    assert rows(result, "ref")[mixture.WET] == wet[0].size / ref.size
    errors = result.parameters[[f"{name}_standard_error" for name in NAMES[:4]]].sel(series="sim")
    np.testing.assert_allclose(errors.to_dataarray() ** 2, np.diag(covariances[2]), rtol=1e-3)
    np.testing.assert_allclose(result.covariance.sel(series="sim"), covariances[2], atol=1e-4)


@both_mappings
def test_with_ref_equal_to_hist_the_mapping_is_the_identity(mapping):
    _, hist, sim = records(wet=0.8)
    result = study(hist, hist, sim, mapping=mapping)
    np.testing.assert_allclose(rows(result), rows(result, "sim"), rtol=1e-10)


@both_mappings
def test_without_a_change_the_projection_is_ref(mapping):
    ref, hist, _ = records()
    result = study(ref, hist, hist, mapping=mapping)
    np.testing.assert_allclose(rows(result), rows(result, "ref"), rtol=1e-10)


def test_a_longer_record_of_the_same_climate_does_not_change_the_mapping():
    ref, hist, sim = records(days=3001)
    # At 3001 values the thresholds are data values, which repeating the record leaves in place.
    twice = record(np.tile(hist.values, 2))
    np.testing.assert_allclose(rows(study(ref, twice, sim)), rows(study(ref, hist, sim)), rtol=1e-5)


@may_be_doubtful
@both_mappings
def test_units_change_neither_estimates_nor_intervals(mapping):
    ref, hist, sim = (each.round(2) for each in records(name="pr", units="mm/day", wet=0.7))
    expected = study(ref, hist, sim, 20, "auto", mapping=mapping).return_level([10, 100])
    converted = (
        in_units(ref, 1e-3, "m/day"),
        in_units(hist, 1 / 86400, "kg m-2 s-1"),
        in_units(sim, 1 / 24, "mm/h"),
    )
    found = study(*converted, 20, "auto", mapping=mapping).return_level([10, 100])
    assert found.return_level.units == "m/day"
    for name in ("return_level", "return_level_lower", "return_level_upper"):
        np.testing.assert_allclose(1000 * found[name], expected[name], rtol=1e-5, equal_nan=False)


def test_a_model_that_is_too_large_by_a_factor_is_scaled_back():
    _, hist, sim = records()
    result = study(hist, *(in_units(each, 3, hist.units) for each in (hist, sim)))
    np.testing.assert_allclose(rows(result), rows(study(hist, hist, sim), "sim"), rtol=1e-6)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_return_periods_count_the_days_of_the_season(calendar):
    series = records(days=7300, calendar=calendar)
    result = study(*series, months=range(4, 9))
    assert result.days_per_year == 153
    np.testing.assert_allclose(
        result.return_level(10).return_level, result.quantile(1 - 1 / 1530)["quantile"]
    )
    only_season = study(*(each[each.time.dt.month.isin(range(4, 9))] for each in series))
    xr.testing.assert_equal(only_season.return_level(10), result.return_level(10))


def test_return_levels_are_exceeded_as_often_as_they_say():
    ref = records(days=365 * 200, wet=0.5)[0]
    levels = ParameterMapping().estimate(ref, bootstrap=0).return_level([0.2, 1])
    counts = (ref > levels.return_level.sel(series="ref")).sum("time")
    np.testing.assert_allclose(counts, [1000, 200], rtol=0.1)


def test_cdf_density_and_sample_describe_one_distribution():
    result, p = study(*records(wet=0.6)), np.array([0.5, 0.9, 0.972, 0.999])
    x = result.quantile(p)["quantile"].sel(series="projected").values
    cdf = [result.cdf(x + step).probability.sel(series="projected").values for step in (0, 1e-7)]
    np.testing.assert_allclose(cdf[0], p)
    density = result.density(x).density.sel(series="projected")
    np.testing.assert_allclose(density, (cdf[1] - cdf[0]) / 1e-7, rtol=1e-4)
    drawn = result.sample(40_000).sel(series="projected").values
    np.testing.assert_allclose((drawn[:, None] <= x).mean(0), p, atol=0.007)
    assert not result.sample(50).equals(result.sample(50, seed=1))


def test_bootstrap_agrees_with_the_observed_information_for_independent_days():
    ref = records(days=10_000)[0]
    resampled, asymptotic = (
        ParameterMapping().estimate(ref, bootstrap=count).parameters for count in (200, 0)
    )
    assert resampled.block_length <= 2
    for name in NAMES[:3]:
        error = f"{name}_standard_error"
        np.testing.assert_allclose(resampled[error], asymptotic[error], rtol=0.25)
        assert resampled[f"{name}_lower"] < resampled[name] < resampled[f"{name}_upper"]


def test_blocks_recover_the_uncertainty_of_dependent_days():
    noise = np.random.default_rng(0).normal(size=(60, 6000))
    normal = signal.lfilter([0.6], [1, -0.8], noise)
    ref = record(stats.weibull_min(0.9, scale=3).ppf(stats.norm.cdf(normal)))
    spread = ParameterMapping().estimate(ref, bootstrap=0).parameters.bulk_scale.std()
    blocked, plain = (
        ParameterMapping().estimate(ref[:3], bootstrap=100, block=block).parameters
        for block in ("auto", 1)
    )
    assert ((blocked.block_length > 30) & (blocked.block_length < 60)).all()
    assert 0.75 < blocked.bulk_scale_standard_error.mean() / spread < 1.25
    assert plain.bulk_scale_standard_error.mean() / spread < 0.5


def test_wald_test_is_one_sided():
    ref, hist, sim = records(days=30_000)
    result = study(ref, hist, sim)
    table = result.parameters.sel(series=["hist", "sim"])
    z = np.diff(table.tail_shape)[0] / np.hypot(*table.tail_shape_standard_error.values)
    assert result.wald_test().wald_statistic == pytest.approx(z)
    assert result.wald_test().wald_p_value == pytest.approx(stats.norm.sf(z))
    assert result.wald_test().wald_p_value < 0.05
    assert study(ref, sim, hist).wald_test().wald_p_value > 0.95


@may_be_doubtful
def test_chunks_order_and_subsets_change_no_resample():
    series = records(stations=3)
    expected = study(*series, 20, "auto").return_level([10, 100])
    lazy = [each.T.chunk(station=size, time=1000) for size, each in enumerate(series, 1)]
    with dask.config.set(scheduler=refuse_to_compute):
        result = study(*lazy, 20, "auto")
        tables = [result.return_level([10, 100]), result.parameters, result.wald_test()]
        assert result.sample(3).chunks and "not computed" in repr(result)
    assert all(table.chunks for table in tables)
    xr.testing.assert_equal(tables[0].compute(), expected)
    xr.testing.assert_equal(
        result.sel(station="S1").return_level([10, 100]).compute(), expected.sel(station="S1")
    )
    shuffled = series[2].isel(station=[2, 0], time=np.random.default_rng(0).permutation(3650))
    found = study(*series[:2], shuffled, 20, "auto").return_level([10, 100])
    xr.testing.assert_equal(found, expected.sel(station=found.station))
    assert not study(*series, 20, "auto", seed=1).return_level([10, 100]).equals(expected)


def test_each_member_of_an_ensemble_is_projected():
    ref, hist, sim = records(stations=2)
    members = xr.concat([hist, sim], xr.Variable("member", ["r1", "r2"]))
    result = study(ref, hist, members)
    np.testing.assert_allclose(rows(result.sel(member="r2")), rows(study(ref, hist, sim)))
    np.testing.assert_allclose(rows(result.sel(member="r1")), rows(result, "ref")[:, 0])


@both_mappings
def test_a_bad_site_is_flagged_and_stops_no_other(mapping):
    ref, hist, _ = records(stations=6, name="yield")
    ref[1], ref[2] = np.nan, 0
    ref[3] = np.linspace(0.001, 1, 3650) ** 0.3
    ref[4] -= 3
    ref[5, ref.time.dt.month.values < 3] = np.nan
    with pytest.warns(XbiasWarning) as caught:
        result = study(ref, hist, hist, 20, mapping=mapping)
    table = result.return_level(100).sel(series="projected")
    expected = ["no_data", "too_few_samples", "not_converged", "negative_values", "uneven_months"]
    assert [meanings(flag) for flag in table.flag] == [[], *([x] for x in expected)]
    assert np.isfinite(table.return_level_upper).values.tolist() == [True, *4 * [False], True]
    assert len(caught) == 4 and all("At 1 of 5 sites" in str(each.message) for each in caught)


def test_undeclared_fill_values_are_missing():
    ref, hist, sim = records()
    gaps = np.arange(ref.size) % 50 == 0
    found, expected = (study(ref.where(~gaps, fill), hist, sim) for fill in (-9999, np.nan))
    np.testing.assert_array_equal(rows(found), rows(expected))


@pytest.mark.parametrize(("factor", "flag"), [(0.3, "out_of_range"), (0.5, "resamples_lost")])
def test_parameters_mapped_out_of_range_are_counted_and_never_used(factor, flag):
    ref, hist, _ = records()
    with pytest.warns(XbiasWarning, match=flag):
        result = study(ref, hist, in_units(hist, factor, hist.units), 50)
    table = result.parameters.sel(series="projected")
    assert meanings(table.flag) == [flag]
    assert table.resamples_out_of_range > 2 and "mapped out of range" in repr(result)
    level = result.return_level(10).return_level.sel(series="projected")
    assert np.isnan(level) == np.isnan(table.bulk_scale) == (flag == "out_of_range")
    assert not table.bulk_scale_lower <= 0


@may_be_doubtful
def test_tables_are_written_with_their_units_and_settings(tmp_path):
    series = records(stations=2)
    before = [each.copy(deep=True) for each in series]
    table = study(*series, 20, threshold=0.9).parameters
    for each, copy in zip(series, before, strict=True):
        xr.testing.assert_identical(each, copy)
    with xr.open_dataset(xbias.write(table, tmp_path / "table.nc")) as stored:
        xr.testing.assert_equal(stored, table)
        assert (stored.tail_scale_upper.units, stored.tail_shape.units) == ("m3 s-1", "1")
        assert json.loads(stored.bc_settings)["transition"] == 0.92


def test_a_century_is_not_silently_one_climate():
    ref, hist, _ = records()
    sim = records(days=36_500)[2]
    fit = ParameterMapping().fit(ref, hist)
    with pytest.warns(XbiasWarning, match="one climate"):
        fit.project(sim, bootstrap=0)
    found = fit.project(sim, period="2051:2070", bootstrap=0)
    expected = study(ref, hist, sim.sel(time=slice("2051", "2070")))
    np.testing.assert_array_equal(rows(found), rows(expected))


@pytest.mark.parametrize(
    "options",
    [
        {"mapping": "ratios"},
        {"threshold": 95},
        {"transition": 0.9},
        {"months": [0, 1]},
        {"months": "JJA"},
        {"months": []},
        {"dry": -1},
        {"bootstrap": 5},
        {"block": 0},
        {"block": 3000},
        {"seed": -1},
    ],
)
def test_bad_options_are_refused_by_name(options):
    with pytest.raises(XbiasError, match=next(iter(options))):
        study(*records(), **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x.rename("tas").assign_attrs(units="degC"), "start at zero"),
        (lambda x: x.resample(time="MS").mean(), "is monthly"),
        (lambda x: xr.Dataset({"flow": x, "other": x}), "one variable"),
        (lambda x: x.expand_dims(series=2), "a name in the results"),
    ],
)
def test_unsuitable_data_is_refused(change, message):
    with pytest.raises(XbiasError, match=message):
        study(*map(change, records()))


def test_inputs_of_different_seasons_need_months():
    ref, hist, sim = records()
    with pytest.raises(XbiasError, match=r"ref .* has no days in March.*\[1, 2, 12\]"):
        study(ref[ref.time.dt.season == "DJF"], hist, sim)


def test_mislabelled_units_are_refused_even_when_lazy():
    ref, hist, sim = records(name="pr", units="mm/day")
    wrong = sim.assign_attrs(units="kg m-2 s-1")
    for data in (wrong, wrong.chunk()):
        with pytest.raises(XbiasError, match="mislabelled"):
            study(ref, hist, data).compute()


@pytest.mark.parametrize(
    ("table", "points"),
    [("quantile", 99), ("quantile", []), ("return_level", 0), ("return_level", "ten")],
)
def test_bad_points_are_refused(table, points):
    with pytest.raises(XbiasError, match="must be a number"):
        getattr(study(*records()), table)(points)

"""Results that cannot be believed are flagged, and the ratio mapping follows the model."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xbias
from tests.extremes import reference
from tests.extremes.synthetic import meanings, rain, record, records, scaled
from xbias import ParameterMapping, XbiasWarning

quietly = pytest.mark.filterwarnings("ignore::xbias.errors.XbiasWarning")


def project(ref, hist, sim, bootstrap=0, **options):
    return ParameterMapping(**options).fit(ref, hist).project(sim, bootstrap=bootstrap)


def with_tail_shape(shape, days=7300):
    row = reference.TABLE_3["hist"].copy()
    row[2] = shape
    return record(reference.sample(row, days, np.random.default_rng(0)))


@pytest.fixture(scope="module")
def exploding():
    """A heavy tail in ref and a bounded one in the model, which the linear mapping magnifies."""
    hist = with_tail_shape(-0.3)
    return with_tail_shape(0.25), hist, scaled(hist, 3)


@pytest.mark.parametrize("shape", [-0.7, 0.8])
def test_an_implausible_tail_is_flagged_and_kept(shape):
    with pytest.warns(XbiasWarning, match="At 1 of 1 sites, implausible_tail_shape"):
        table = ParameterMapping().estimate(with_tail_shape(shape), bootstrap=0).parameters
    assert meanings(table.flag) == ["implausible_tail_shape"]
    assert table.tail_shape.item() == pytest.approx(shape, abs=0.15)


def test_a_projection_inherits_the_doubts_about_its_series():
    ref, hist = with_tail_shape(0.1), with_tail_shape(0.8)
    with pytest.warns(XbiasWarning, match="implausible_tail_shape"):
        flag = project(ref, hist, hist).return_level(100).flag
    assert [bool(each) for each in flag] == [False, True, True, True]


@quietly
def test_flags_are_set_exactly_where_shape_or_change_pass_their_limits():
    ref, hist, sim = records(stations=60)
    result = project(ref, hist, sim)
    table = result.return_level([10, 100])
    level = {name: table.return_level.sel(series=name) for name in table.series.values}
    projected, model = level["projected"] / level["ref"], level["sim"] / level["hist"]
    np.testing.assert_allclose(table.projected_change, projected)
    np.testing.assert_allclose(table.model_change, model)
    unlike = (abs(np.log(projected / model)) > np.log(1.5)).any("return_period")
    implausible = (abs(result.parameters.tail_shape) > 0.5).any("series")
    for name, expected in (
        ("change_unlike_model", unlike),
        ("implausible_tail_shape", implausible),
    ):
        found = [name in meanings(each) for each in table.flag.sel(series="projected")]
        assert found == expected.values.tolist() and 0 < sum(found) < 30


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "call",
    [
        lambda ref, hist, sim: project(ref, hist, sim).return_level(100).return_level.values,
        lambda ref, hist, sim: project(ref, hist, sim).parameters.tail_shape.values,
        lambda ref, hist, sim: project(ref, hist, sim).sample(5).values,
        lambda ref, hist, sim: sim.bc.parameter_mapping(ref, hist).values,
    ],
)
def test_every_way_to_a_result_warns_once(exploding, call, lazy):
    with pytest.warns(XbiasWarning) as caught:
        call(*(each.chunk() if lazy else each for each in exploding))
    assert sum("change_unlike_model" in str(each.message) for each in caught) == 1


def test_computing_a_lazy_result_warns_once_with_a_count(exploding):
    with pytest.warns(XbiasWarning) as caught:
        project(*(each.chunk() for each in exploding)).compute().return_level(100)
    (message,) = [str(each.message) for each in caught if "unlike" in str(each.message)]
    assert message.startswith("At 1 of 1 sites")


@quietly
def test_the_ratio_mapping_has_the_models_change_where_the_linear_one_strays():
    table = project(*records(stations=60), mapping="ratio").return_level([10, 100])
    np.testing.assert_allclose(table.projected_change, table.model_change, 0.03, equal_nan=False)


def test_the_ratio_mapping_does_not_explode(exploding):
    ref, hist, sim = exploding
    np.testing.assert_allclose(
        project(*exploding, mapping="ratio").return_level(100).model_change, 3
    )
    corrected = sim.bc.parameter_mapping(ref, hist, mapping="ratio", flags=True)
    assert corrected.discharge_flag == 0
    unchanged = hist.bc.parameter_mapping(ref, hist)
    np.testing.assert_allclose(corrected.discharge, 3 * unchanged, rtol=1e-6)


@quietly
@given(st.floats(0.05, 20), st.integers(0, 100), st.sampled_from([0.1, 0.5, 0.9]))
def test_under_ratios_scaling_the_model_scales_the_levels_despite_drizzle(factor, seed, wet):
    ref, hist, sim = (rain(seed=seed + role, wet=wet) for role in range(3))
    plain, multiplied = (
        project(ref, hist, each, mapping="ratio").return_level([1, 10, 100, 1000])
        for each in (sim, scaled(sim, factor))
    )
    for name in ("projected_change", "model_change"):
        np.testing.assert_allclose(multiplied[name], factor * plain[name], 1e-6, equal_nan=False)


def test_under_ratios_a_series_with_drizzle_scales_too():
    ref, hist = rain(), rain(seed=1)
    plain, halved = (
        each.bc.parameter_mapping(ref, hist, mapping="ratio") for each in (hist, scaled(hist, 0.5))
    )
    np.testing.assert_allclose(halved, plain / 2, rtol=1e-6)


def test_the_interval_of_a_change_comes_from_the_ratio_of_each_resample():
    _, hist, sim = records()
    result = project(hist, hist, sim, bootstrap=100, mapping="ratio")
    table = result.return_level(10)
    lower, upper = table.return_level_lower, table.return_level_upper
    widest = upper.sel(series="sim") / lower.sel(series="hist")
    assert 1 < table.model_change_lower < table.model_change < table.model_change_upper < widest


def test_a_change_from_a_dry_quantile_is_missing():
    table = project(rain(), rain(seed=1), rain(seed=2)).quantile([0.1, 0.9])
    assert table.model_change.isnull().values.tolist() == [True, False]


@pytest.mark.parametrize(
    ("ref", "small"),
    [
        (rain(days=1460), True),
        (rain(days=1800), False),
        (rain().where(lambda x: x.time.dt.year % 5 == 0), True),
        (rain(wet=0.03), True),
        (rain(wet=0.06), False),
    ],
    ids=["four years", "five years", "four years among gaps", "very dry", "dry"],
)
def test_short_gappy_and_dry_records_are_flagged(ref, small):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        table = ParameterMapping().estimate(ref, bootstrap=0).return_level(100)
    assert np.isfinite(table.return_level)
    assert ("small_sample" in meanings(table.flag)) == small
    assert any("small_sample" in str(each.message) for each in caught) == small


@pytest.mark.parametrize("role", [1, 2])
def test_under_ratios_a_model_without_rain_gives_no_projection(role):
    inputs = [rain(seed=seed) for seed in range(3)]
    inputs[role] = rain(stations=2, seed=role)
    inputs = [x if x.ndim == 2 else x.expand_dims(station=["S0", "S1"]) for x in inputs]
    inputs[role][1] = 0
    with pytest.warns(XbiasWarning, match="too_few_samples"):
        table = project(*inputs, mapping="ratio").return_level(100).sel(series="projected")
    assert table.return_level.isnull().values.tolist() == [False, True]


@quietly
@pytest.mark.parametrize("threshold", [0.95, 0.97])
def test_iberian_winters_have_no_wild_level_without_a_flag(data, threshold):
    names = ("EOBS_Iberia_pr", "CORDEX_Iberia_pr", "CORDEX_Iberia_pr_rcp85")
    ref, hist, sim = (xbias.open(data / f"iberia/{name}.nc").pr.load() for name in names)
    ref = ref.sel(lon=slice(-10, 4))
    table = project(ref, hist, sim, threshold=threshold).return_level(100).sel(series="projected")
    assert table.return_level.max() > 7000
    assert table.return_level.where(table.flag == 0).max() < 2 * ref.max()
    fit = ParameterMapping(mapping="ratio", threshold=threshold).fit(ref, hist)
    assert fit.project(sim, bootstrap=0).return_level(100).return_level.max() < 400
    change = fit.project(scaled(hist, 1.5), bootstrap=0).return_level(100).projected_change
    assert change.count() > 250 and abs(change / 1.5 - 1).max() < 0.001

"""What must hold for every method and part."""

from functools import cache

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xbias
from tests.methods.cases import each_case, is_pooled
from tests.synthetic import refuse_to_compute, temperature, trio
from tests.warned import odd_on_purpose, without_fit_name
from xbias.methods.registry import make_method

#: Their published formulas resample the values, and so give them back only nearly.
REFITTING = ("isimip", "sdm")


@cache
def inputs(variable):
    """Synthetic float32 inputs with gaps. They are read-only, so a write to one would raise."""
    found = []
    for seed, each in enumerate(trio(variable)):
        each = each.where(np.random.default_rng(seed).random(each.shape) > 0.01).astype("f4")
        each.values.flags.writeable = False
        found.append(each)
    return found


@cache
def first_years(variable):
    """As few as still make a climate, in which sim is ranked."""
    return [each[: 5 * 365] for each in inputs(variable)]


def run(method, options, ref, hist, sim):
    return sim.bc.adjust(ref, hist, method=method, flags=True, **options)


@cache
def chunked_inputs(variable):
    """Made once, because xarray hashes every date of an array that it chunks."""
    ref, hist, sim = inputs(variable)
    return {
        "turned": (
            ref.transpose("lon", "time", "lat").chunk(time=1000, lat=1),
            hist.transpose("lat", "lon", "time").isel(lat=slice(None, None, -1)),
            sim.transpose("lon", "lat", "time").chunk(time=2500, lon=2),
        ),
        "training": (ref.chunk(lon=2), hist),
    }


RESULTS = {}


@pytest.fixture
def expected(request, method, variable, options):
    """The result of a case in memory, which several tests compare theirs with."""
    label = request.node.callspec.id
    if label not in RESULTS:
        RESULTS[label] = run(method, options, *inputs(variable))
    return RESULTS[label]


@each_case()
def test_result_is_shaped_like_sim_and_finite_where_it_is(method, variable, options, expected):
    (ref, _, sim), out = inputs(variable), expected[variable]
    like = ref if method == "delta" else sim
    assert (out.name, out.dims, out.dtype, out.units) == (sim.name, sim.dims, sim.dtype, sim.units)
    xr.testing.assert_equal(np.isfinite(out), like.notnull())
    assert out.min() >= 0
    assert abs(out.mean() - like.mean()) > 0.02


@each_case()
def test_chunks_and_dimension_order_change_nothing(method, variable, options, expected):
    sim = inputs(variable)[2]
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = run(method, options, *chunked_inputs(variable)["turned"])
    assert lazy[variable].chunks is not None
    assert lazy[variable].dims == ("lon", "lat", "time")
    xr.testing.assert_identical(lazy.compute().transpose(*sim.dims), expected)


@each_case()
def test_a_subset_of_cells_gets_the_same_values(method, variable, options, expected):
    ref, hist, sim = inputs(variable)
    for part in ({"lon": slice(1, 3)}, {"lat": 1, "lon": 2}):
        training = (ref, hist)
        if not is_pooled(method, variable, options):
            training = ref.isel(part), hist.isel(part)
        xr.testing.assert_equal(
            run(method, options, *training, sim.isel(part)), expected.isel(part)
        )


@each_case()
def test_units_change_nothing(method, variable, options):
    ref, hist, sim = (each.astype(float) for each in inputs(variable))
    expected = sim.bc.adjust(ref, hist, method=method, **options)
    if variable == "tas":
        ref = ((ref - 273.15) * 1.8 + 32).assign_attrs(units="degF")
        hist = (hist - 273.15).assign_attrs(units="degC")
    else:
        ref = (ref / 1000).assign_attrs(units="m")
        hist = (hist / 86_400).assign_attrs(units="kg m-2 s-1")
    out = sim.bc.adjust(ref, hist, method=method, **options)
    assert (out.name, out.dims, out.dtype, out.units) == (sim.name, sim.dims, sim.dtype, sim.units)
    np.testing.assert_allclose(out, expected, rtol=0, atol=1e-7)


@each_case()
def test_fit_save_and_load_change_nothing(method, variable, options, expected, tmp_path):
    ref, hist, sim = inputs(variable)
    fit = make_method(method, options).fit(ref, hist)
    xr.testing.assert_identical(fit.adjust(sim, flags=True), expected)
    # Zarr is slow, and gets each form of fit: tables, series, bands and named pools.
    in_zarr = method in ("auto", "delta", "isimip") or is_pooled(method, variable, options)
    suffix = "zarr" if in_zarr and variable == "tas" else "nc"
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = make_method(method, options).fit(*chunked_inputs(variable)["training"])
    loaded = xbias.load_fit(lazy.save(tmp_path / f"fit.{suffix}"))
    xr.testing.assert_identical(without_fit_name(loaded.adjust(sim, flags=True)), expected)


@each_case(lambda method, variable, options: method in REFITTING)
def test_hist_equal_to_ref_changes_little_where_distributions_are_refitted(
    method, variable, options
):
    ref, _, sim = inputs(variable)
    out = sim.bc.adjust(ref, ref, method=method, **options)
    assert abs(out - sim).mean() < 0.02 * sim.std()


@each_case(lambda method, variable, options: method not in ("delta", *REFITTING))
def test_hist_equal_to_ref_changes_nothing_but_dry_days(method, variable, options):
    ref, _, sim = (each.astype(float) for each in inputs(variable))
    # Wetter in amount, but no more often: a day ranked among ref's dry days would be dried.
    sim = sim if variable == "tas" else ref * 1.1
    out = sim.bc.adjust(ref, ref, method=method, **options)
    # Next to the dry days, the tables hold noise or the edge of a threshold.
    clear = (sim > (0 if variable == "tas" else 3)).values
    tolerance = 1e-9 if variable == "tas" else 0.02
    np.testing.assert_allclose(out.values[clear], sim.values[clear], rtol=tolerance)


@each_case(lambda method, variable, options: method != "delta")
@pytest.mark.filterwarnings("ignore:.*(Check their units|counts as dry)")
@odd_on_purpose
@settings(max_examples=3)
@given(seed=st.integers(0, 2**32), power=st.sampled_from([0.0, 0.3, 2.0]))
def test_finite_in_gives_finite_out_for_wild_cells(method, variable, options, seed, power):
    random = np.random.default_rng(seed)

    def wild(like):
        scale = 10 ** random.uniform(-2, 0, like.shape[1:])
        values = random.exponential(1, like.shape) ** power * scale
        values *= random.random(like.shape) < random.choice([0, 0.002, 0.3, 1], like.shape[1:])
        values[0, 0, 0] = 1
        return like.copy(data=(values + (variable == "tas") * 280).astype("f4"))

    out = run(method, options, *map(wild, first_years(variable)))[variable]
    assert np.isfinite(out).all()
    assert 0 <= out.min() <= out.max() < 5000


@pytest.mark.parametrize("scheduler", ["synchronous", "threads", "processes", "distributed"])
def test_the_scheduler_changes_nothing(scheduler):
    ref, hist, sim = inputs("pr")
    cases = {"qdm": {}, "dqm": {"occurrence": xbias.TDA()}, "eqm": {"pool": "all"}}
    expected = [run(name, options, ref, hist, sim) for name, options in cases.items()]
    lazy = [run(name, options, ref, hist, sim.chunk(lon=2)) for name, options in cases.items()]
    if scheduler == "distributed":
        from distributed import Client

        local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False}
        with Client(n_workers=2, protocol="tcp://", **local):
            found = dask.compute(*lazy)
    else:
        found = dask.compute(*lazy, scheduler=scheduler, num_workers=1 + (scheduler == "threads"))
    for one, other in zip(found, expected, strict=True):
        xr.testing.assert_identical(one, other)


@given(st.integers(0, 2**32), st.floats(0.5, 3), st.floats(-6, 6))
def test_additive_qdm_keeps_the_change_in_each_quantile(seed, stretch, warming):
    ref = temperature(1991, 2000, seed=seed, spread=4, shape=(1, 1))
    hist = temperature(1991, 2000, seed=seed + 1, mean=280, shape=(1, 1))
    sim = temperature(
        2051, 2060, seed=seed + 2, mean=280 + warming, spread=3 * stretch, shape=(1, 1)
    )
    fit = xbias.QDM(group=None, quantiles=np.linspace(0, 1, 3650)).fit(ref, hist)
    # Value by value, since the corrected values need not stay in order.
    past, future = (
        fit.adjust(each).values.ravel()[each.values.ravel().argsort()] for each in (hist, sim)
    )
    np.testing.assert_allclose(future - past, np.sort(sim, None) - np.sort(hist, None), atol=1e-8)


@given(st.integers(0, 2**32), st.floats(0.5, 3), st.sampled_from(["dayofyear", "month", None]))
def test_dqm_keeps_the_change_in_the_mean_when_the_variance_changes(seed, stretch, group):
    ref = temperature(1991, 2000, seed=seed, spread=6, shape=(1, 1))
    hist = temperature(1991, 2000, seed=seed + 1, mean=280, spread=2, shape=(1, 1))
    sim = temperature(2051, 2060, seed=seed + 2, spread=2 * stretch, trend=0.2, shape=(1, 1))
    fit = xbias.DQM(group=group).fit(ref, hist)
    change = fit.adjust(sim).mean() - fit.adjust(hist).mean()
    assert float(change) == pytest.approx(float(sim.mean() - hist.mean()), abs=1e-8)


@pytest.mark.parametrize("group", ["month", "season"])
def test_multiplicative_dqm_keeps_the_ratio_of_each_groups_means(group):
    ref, hist, sim = trio("pr")
    fit = xbias.DQM(group=group, occurrence=None).fit(ref, hist)
    past, future, raw_past, raw_future = (
        each.groupby(f"time.{group}").mean()
        for each in (fit.adjust(hist), fit.adjust(sim), hist, sim)
    )
    np.testing.assert_allclose(future / past, raw_future / raw_past, rtol=1e-9)


def test_the_task_count_does_not_depend_on_the_groups():
    ref, hist, sim = (each.chunk(lon=1, time=500) for each in inputs("pr"))
    counts = {
        len(sim.bc.qdm(ref, hist, group=group).data.dask)
        for group in ("dayofyear", "month", "season", None)
    }
    assert len(counts) == 1


def test_chunks_too_large_for_a_task_are_split():
    ref, hist, sim = inputs("tas")
    cells = {"lat": np.linspace(40, 50, 200), "lon": np.linspace(0, 10, 200)}
    ref, hist, sim = (
        each.isel(lat=0, lon=0, drop=True).chunk(time=365).expand_dims(cells)
        for each in (ref, hist, sim)
    )
    with dask.config.set(scheduler=refuse_to_compute):
        out = sim.bc.qdm(ref, hist)
    assert np.prod(out.data.chunksize) * 4 < 32 * 2**20

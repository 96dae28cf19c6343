"""The kernels of the stage for dependence, against plain numpy and against R."""

import numpy as np
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from xbias.dependence.ways import turns_of
from xbias.kernels.dependence.rotations import Resolution, apply_shifts, learn_shifts
from xbias.kernels.dependence.scores import donors, normal_scores

TABLE = special.ndtri(np.linspace(0, 1, 4097).clip(1e-5, 1 - 1e-5))


def sample(seed):
    random = np.random.default_rng(seed)
    values = random.normal(size=200).round(1).clip(0)
    values[random.random(200) < 0.1] = np.nan
    return values, random.integers(0, 4, 200).astype(np.uint32), random.random(200)


@settings(max_examples=20)
@given(st.integers(0, 2**32), st.booleans())
def test_scores_are_those_of_the_ranks_in_each_block(seed, share_ties):
    values, block, noise = sample(seed)
    scores = np.empty(200)
    normal_scores(values, block, noise, share_ties, TABLE, scores)
    np.testing.assert_array_equal(np.isnan(scores), np.isnan(values))
    for own in range(4):
        x, z = (each[(block == own) & ~np.isnan(values)] for each in (values, scores))
        order = np.lexsort((z, x))
        plain = special.ndtri((np.arange(len(x)) + 0.5) / len(x))
        if share_ties:
            plain = [plain[x[order] == value].mean() for value in x[order]]
        np.testing.assert_allclose(z[order], plain, atol=1e-3)


@settings(max_examples=20)
@given(st.integers(0, 2**32))
def test_the_kth_smallest_value_goes_to_the_kth_smallest_key(seed):
    values, block, keys = sample(seed)
    keys[:20] = np.nan
    plain = values.copy()
    for own in range(4):
        steps = np.flatnonzero((block == own) & ~np.isnan(values + keys))
        plain[steps[np.argsort(keys[steps])]] = np.sort(values[steps])
    np.testing.assert_array_equal(values[donors(values, keys, block)], plain)


def looped(ref, hist, sim, rotations, nodes, grain):
    turns, shifts = turns_of(rotations), np.empty((len(ref), len(rotations), nodes), np.float32)
    ref, hist, sim = map(np.ascontiguousarray, (ref, hist, sim))
    learn_shifts(ref, hist, turns, grain, shifts)
    return apply_shifts(sim, turns, grain, shifts)


def test_histograms_come_close_to_sorting():
    random = np.random.default_rng(0)
    ref, hist, sim = random.normal(size=(3, 3, 900))
    ref[1] = 0.8 * ref[0] + 0.6 * ref[1]
    rotations = stats.ortho_group.rvs(3, 5, random_state=random)
    found, nodes = looped(ref, hist, sim, rotations, 20, Resolution()), (np.arange(20) + 0.5) / 20
    before = sim
    for turn in rotations:
        o, h, s = (turn.T @ each for each in (ref, hist, sim))
        for axis in range(3):
            shift = np.quantile(o[axis], nodes) - np.quantile(h[axis], nodes)
            for each in (h, s):
                each[axis] += np.interp((stats.rankdata(each[axis]) - 1) / 899, nodes, shift)
        hist, sim = turn @ h, turn @ s
    assert np.std(found - sim) < 0.03 < 0.3 < np.std(before - sim)


def test_the_loop_gives_what_r_gives_with_its_rotations(data):
    """R starts from QDM, and has a node for each day of sim."""
    names, kinds = ["tas", "huss", "rsds"], "+*+"
    ref, hist, sim = (
        xr.load_dataset(data / f"canada/cccma_{role}.nc")[names].astype(float)
        for role in ("ref", "hist", "sim")
    )
    expected = xr.load_dataset(data / "expected/mbcn_cccma.nc").astype(float)
    observed, modelled, future = (each.to_array().values for each in (ref, hist, sim))
    nodes = np.linspace(0, 1, future.shape[1])
    for index, kind in enumerate(kinds):
        qo, qh, qs = (np.quantile(each[index], nodes) for each in (observed, modelled, future))
        tau = np.interp(future[index], qs, nodes)
        o, h = (np.interp(tau, nodes, each) for each in (qo, qh))
        future[index] = future[index] + o - h if kind == "+" else future[index] * o / h
        modelled[index] = np.interp(modelled[index], qh, qo)
    pooled = np.hstack([modelled, future])
    mean, deviation = pooled.mean(axis=1)[:, None], pooled.std(axis=1, ddof=1)[:, None]
    start = (
        stats.zscore(observed, axis=1, ddof=1),
        *((each - mean) / deviation for each in (modelled, future)),
    )

    def miss(name, rotations, bins):
        found = looped(*start, rotations, len(nodes), Resolution(bins, 8.0, 0.0))
        wanted = expected[name].transpose(..., "day").values
        return found - (wanted - mean) / deviation

    rotations = expected["rotation"].values
    first = np.abs(miss("r_after_1", rotations[:1], 2**22))
    # In deviations. The few larger misses are of values that tie in the QDM above.
    assert (np.quantile(first, [0.9, 0.99, 1]) < [5e-6, 1e-4, 2e-3]).all()
    # Rounding alone moves R's result by 0.013, and transposed rotations by 0.06.
    assert miss("r_after_20", rotations, 2**16).std() < 0.025

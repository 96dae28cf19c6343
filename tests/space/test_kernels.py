"""The geometry and sparse kernels against slow, plain references."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from tests.space.synthetic import grid_of_kind
from xbias.kernels.geometry import overlap_areas
from xbias.kernels.sparse import fill_from_donors, weighted_means
from xbias.space.frames import Mesh

seeds = st.integers(0, 2**31)


def clipped_area(polygon, west, east, south, north):
    """Sutherland-Hodgman clipping, then the shoelace formula."""
    for axis, limit, side in ((0, west, 1), (0, east, -1), (1, south, 1), (1, north, -1)):
        kept = []
        for a, b in zip(polygon, polygon[1:] + polygon[:1], strict=True):
            da, db = side * (a[axis] - limit), side * (b[axis] - limit)
            if da >= 0:
                kept.append(a)
            if da * db < 0:
                kept.append(a + (b - a) * da / (da - db))
        polygon = kept
    pairs = zip(polygon, polygon[1:] + polygon[:1], strict=True)
    return abs(sum(a[0] * b[1] - a[1] * b[0] for a, b in pairs)) / 2


@given(seeds, st.booleans(), st.booleans())
def test_overlaps_equal_those_of_clipped_polygons(seed, clockwise, on_edges):
    random = np.random.default_rng(seed)
    angles = (np.arange(6) + random.random(6) * 0.9) * np.pi / 3 * (-1 if clockwise else 1)
    radii = random.uniform(1, 3, 6)
    x, y = radii * np.cos(angles), radii * np.sin(angles)
    if on_edges:
        x, y = np.round(2 * np.cos(angles)), np.round(2 * np.sin(angles))
    x_edges, y_edges = np.array([-2.0, -1, 0.3, 2]), np.array([-4.0, 0, 1, 1.5, 4])
    (rows, columns), areas = np.empty((2, 12), np.int32), np.empty(12)
    spans = np.array([[0, 4, 0, 3]])
    overlap_areas(x[None], y[None], x_edges, y_edges, spans, rows, columns, areas)
    polygon = list(np.column_stack([x, y]))
    expected = [
        clipped_area(polygon, *x_edges[i : i + 2], *y_edges[j : j + 2])
        for j, i in zip(rows, columns, strict=True)
    ]
    assert len(set(zip(rows, columns, strict=True))) == 12
    np.testing.assert_allclose(areas, expected, atol=1e-12)


@given(seeds)
def test_locating_on_a_mesh_inverts_bilinear_interpolation(seed):
    _, lon, lat = grid_of_kind("curvilinear")
    mesh = Mesh(lon, lat)
    x, y = np.random.default_rng(seed).uniform(-2, 27, (2, 50))
    np.testing.assert_allclose(mesh.to_plane(*mesh.to_globe(x, y)), (x, y), atol=1e-6)


def gappy(random, steps):
    values = random.normal(size=(8, steps))
    values[random.random(values.shape) < random.choice([0, 0.5, 1], (8, 1))] = np.nan
    return values


@given(seeds)
def test_gaps_take_the_first_donor_that_has_a_value(seed):
    random = np.random.default_rng(seed)
    values = gappy(random, 9)
    donors = np.array([random.permutation(8)[:4] for _ in range(5)], np.int32)
    out = np.empty((5, 9))
    fill_from_donors(values, np.isnan(values).sum(axis=1), donors, out)
    expected = [
        [next((v for v in values[cells, t] if not np.isnan(v)), np.nan) for t in range(9)]
        for cells in donors
    ]
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("skipping", [True, False])
@given(seed=seeds, steps=st.sampled_from([1, 7, 1024, 2100]))
def test_weighted_means_equal_a_dense_sum(skipping, seed, steps):
    random = np.random.default_rng(seed)
    values, dense = gappy(random, steps), random.random((6, 8)) * (random.random((6, 8)) < 0.3)
    matrix, out = sparse.csr_array(dense), np.empty((6, steps))
    skip = np.isnan(values).any(axis=1) & skipping
    weighted_means(values, skip, matrix.indptr.astype(np.int64), matrix.indices, matrix.data, out)
    with np.errstate(invalid="ignore"):
        expected = dense @ np.nan_to_num(values) / (dense @ ~np.isnan(values))
    if not skipping:
        expected[dense @ np.isnan(values) > 0] = np.nan
    np.testing.assert_allclose(out, expected, atol=1e-12)

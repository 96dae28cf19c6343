"""Steps along the nodes of a table, each beside numpy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xbias.kernels.lookup import places_in_table, places_of_ranks
from xbias.kernels.nodes import count_up_to_nodes, interpolate
from xbias.kernels.sorting import sort_rows
from xbias.methods.auto.shrinkage import MeasuredNodes, among_neighbours

seeds, sizes = st.integers(0, 2**32), st.integers(1, 40)


@given(seeds, sizes, st.integers(1, 4))
def test_nodes_are_averaged_with_their_measured_neighbours(seed, nodes, reach):
    random, node = np.random.default_rng(seed), np.arange(nodes)
    table, (first, last) = (
        random.normal(size=(2, 3, nodes)),
        np.sort(random.choice(node, (2, 2, 3)), 0),
    )
    weights = (reach + 1 - np.abs(node[:, None] - node)).clip(0)
    weights = weights / weights.sum(axis=0)
    held = np.take_along_axis(table, node.clip(first[..., None], last[..., None]), axis=2)
    found = among_neighbours(table, reach, MeasuredNodes(first, last))
    np.testing.assert_allclose(found, held @ weights, atol=1e-12)
    np.testing.assert_allclose(among_neighbours(table, reach), table @ weights, atol=1e-12)


@given(seeds, st.integers(2, 40))
def test_tables_are_read_as_by_interp(seed, points):
    random, out = np.random.default_rng(seed), np.empty((2, 9, 5))
    table, xs = 2 * random.normal(size=out.shape).round(1), np.sort(random.normal(size=(2, points)))
    table[0, 3], xs, ys = np.nan, xs.round(1), random.random(xs.shape)
    interpolate(table, xs, ys, np.zeros(5, np.uint64), out)
    np.testing.assert_allclose(out, [np.interp(*each) for each in zip(table, xs, ys, strict=True)])


@given(seeds, sizes)
def test_values_are_counted_up_to_the_node_at_or_after_their_place(seed, nodes):
    random, starts = np.random.default_rng(seed), np.array([0, 30, 90])
    # Many are tied, or tied but for rounding.
    values = random.normal(size=(2, 90)).round(1) + 1e-16 * random.integers(0, 2, (2, 90))
    values[1, ::4] = np.nan
    table = np.sort(random.normal(size=(2, 2, nodes)).round(1))
    group, year = (
        np.repeat(np.uint32([0, 1]), np.diff(starts)),
        random.integers(0, 3, 90, np.uint32),
    )
    out, places = np.zeros((2, 2, nodes + 1, 3)), np.empty_like(values)
    count_up_to_nodes(*sort_rows(values)[1:], group, year, table, np.zeros((2, 2), np.uint64), out)
    places_in_table(values, table, np.arange(2), starts, places)
    for cell, own, column in np.ndindex(2, 2, 3):
        held = places[cell, (group == own) & (year == column), None]
        np.testing.assert_array_equal(out[cell, own, :, column], (held <= range(nodes + 1)).sum(0))


@given(seeds, st.integers(2, 40), st.booleans())
def test_a_rank_finds_its_place_among_any_probabilities(seed, nodes, even):
    random = np.random.default_rng(seed)
    # Several nodes lie close together at the top, as those of rain do.
    wanted = np.linspace(0.1, 0.9, nodes) if even else np.sort(1 - random.random(nodes) ** 4)
    places = np.r_[random.random(50), 1 - random.random(50) ** 6, wanted, 0, 1, np.nan]
    expected = np.interp(places, wanted, np.arange(nodes), left=-1, right=nodes)
    places_of_ranks(places, wanted)
    np.testing.assert_allclose(places, expected, atol=1e-9)

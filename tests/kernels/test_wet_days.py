"""The steps that treat wet and dry days apart, each beside numpy's."""

import numpy as np

from xbias.kernels.wet_days import apply_threshold, fill_excess, keep_wet

RANDOM = np.random.default_rng(0)
VALUES = np.where(RANDOM.random((2, 200)) < 0.1, np.nan, RANDOM.normal(size=(2, 200)).round(1))


def test_the_excess_is_stretched_below_zero():
    out, stretch, excess = np.empty_like(VALUES), np.array([1.0, 30.0]), VALUES - 0.1
    fill_excess(VALUES, 0.1, stretch, out)
    expected = np.minimum(excess, 0) * stretch[:, None] + np.maximum(excess, 0)
    np.testing.assert_array_equal(out, expected)


def test_a_threshold_dries_drizzle_or_makes_room_for_wetted_days():
    by_group = np.array([[0.3, -0.5, 0, np.inf], [np.nan, -np.inf, -0.1, 1]])
    reached, amounts = np.empty((2, *VALUES.shape))
    apply_threshold(VALUES, by_group, np.arange(0, 201, 50), 0.05, reached, amounts)
    threshold = np.repeat(by_group, 50, axis=1)
    room = np.maximum(-threshold, 0)
    raised = np.where(VALUES > 0, np.sqrt(VALUES**2 + room**2), np.maximum(VALUES + room, 0))
    np.testing.assert_array_equal(amounts, raised + 0.05)
    np.testing.assert_array_equal(reached, np.where(np.isnan(VALUES), np.nan, threshold <= VALUES))


def test_only_wet_days_keep_their_amounts_and_flags():
    out, raw, wet = VALUES.copy(), VALUES[::-1].copy(), np.arange(400).reshape(2, 200) % 3 > 0
    flags = np.full(out.shape, 5, np.uint8)
    keep_wet(out, flags, wet, raw, 0.2)
    np.testing.assert_array_equal(out, np.where(wet, np.maximum(VALUES, 0.2), 0 * raw))
    np.testing.assert_array_equal(flags, 5 * wet)

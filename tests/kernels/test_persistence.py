"""The kernels of persistence, each beside a plain loop."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xbias.kernels.downscaling.memory import MOST_MEMORY, add_memory, fit_memory
from xbias.kernels.persistence import (
    LARGEST_ANOMALY,
    PRESENT_SHARE,
    add_scales,
    dry_spells,
    haar_variances,
    list_by_block,
    move,
)
from xbias.kernels.sorting import sort_rows

seeds, gaps = st.integers(0, 2**32), st.sampled_from([0, 0.1, 0.5])


def with_gaps(seed, days, missing):
    random = np.random.default_rng(seed)
    return np.where(random.random((2, days)) < missing, np.nan, random.normal(size=(2, days)))


def in_units(anomalies):
    """Give values with these anomalies, and their mean and deviation. Some have been spikes."""
    mean, deviation = np.random.default_rng(0).uniform(1, 9, (2, *anomalies.shape))
    spiked = np.where(np.abs(anomalies) == LARGEST_ANOMALY, 3 * anomalies, anomalies)
    return mean + deviation * spiked, mean, deviation


def some_anomalies(seed, days, missing):
    return (3 * with_gaps(seed, days, missing)).clip(-LARGEST_ANOMALY, LARGEST_ANOMALY)


def mean_of(row, first, width):
    held = row[max(first, 0) : first + width]
    held = held[~np.isnan(held)]
    inside = first >= 0 and first + width <= len(row)
    return held.mean() if inside and len(held) > PRESENT_SHARE * width else np.nan


@given(seeds, st.integers(3, 110), gaps)
def test_haar_variances_are_those_of_differences_between_means(seed, days, missing):
    values, edges = some_anomalies(seed, days, missing), [0, days // 3, days]
    runs = np.array([[0, days // 3, 0], [days // 3, days // 2, 1], [days // 2, days, 1]])
    totals, counts = haar_variances(*in_units(values), runs, 4, 2)
    for cell, scale, run in np.ndindex(totals.shape):
        row, width = values[cell], 2**scale
        squares = [
            mean_of(row, day - width // 2, width) ** 2
            if scale == 3
            else (mean_of(row, day - width, width) - mean_of(row, day, width)) ** 2 / 4
            for day in range(edges[run], edges[run + 1])
        ]
        assert counts[cell, scale, run] == np.isfinite(squares).sum()
        np.testing.assert_allclose(totals[cell, scale, run], np.nansum(squares), atol=1e-12)


@given(seeds, st.integers(3, 110), gaps)
def test_scales_are_what_each_smoothing_takes_away(seed, days, missing):
    values, random = some_anomalies(seed, days, missing), np.random.default_rng(seed)
    amounts, next_share = random.normal(size=(2, 4, 4)), random.random(days)
    runs, (raw, mean, deviation) = (
        np.array([[0, days // 3, 3], [days // 3, days, 1]]),
        in_units(values),
    )
    out, whole = (
        (add_scales(raw, mean, deviation, each, runs, next_share) - raw) / deviation
        for each in (amounts, np.ones_like(amounts))
    )
    np.testing.assert_allclose(whole, values, atol=1e-12)

    season, seasons = np.repeat([3, 1], runs[:, 1] - runs[:, 0]), np.zeros((4, days))
    seasons[season, range(days)], seasons[(season + 1) % 4, range(days)] = (
        1 - next_share,
        next_share,
    )

    apart, weights, smooth = np.abs(np.arange(days)[:, None] - np.arange(days)), np.eye(days), []
    for scale in range(4):
        with np.errstate(invalid="ignore"):
            smooth.append(np.nan_to_num(values) @ weights.T / (np.isfinite(values) @ weights.T))
        weights = (0.5 * (apart == 0) + 0.25 * (apart == 2**scale)) @ weights
    scales = -np.diff([*smooth, 0 * values], axis=0)
    expected = np.einsum("csb,sd,bcd->cd", amounts, seasons, scales)
    np.testing.assert_allclose(out, expected, atol=1e-12)


@given(seeds, st.integers(1, 80), gaps)
def test_days_are_listed_by_block_and_then_by_key(seed, days, missing):
    keys = with_gaps(seed, days, missing).round(1) + 0.0
    block, label = np.random.default_rng(seed).integers(0, [[4], [99]], (2, days), np.uint32)
    sizes, out = np.bincount(block), np.empty((2, days), np.uint32)
    slots = np.tile(np.cumsum(sizes) - sizes, (2, 1)).astype(np.uint32)
    list_by_block(sort_rows(keys).steps, block, slots, label, out)
    np.testing.assert_array_equal(out, [label[np.lexsort((row, block))] for row in keys])


def test_values_move_from_their_sources_to_their_targets():
    random, (out, expected) = np.random.default_rng(0), np.empty((2, 3, 50))
    values = random.random(out.shape)
    sources, targets = random.random((2, 3, 50)).argsort().astype(np.uint32)
    np.put_along_axis(expected, targets, np.take_along_axis(values, sources, 1), 1)
    move(values, *(np.pad(each, ((0, 0), (0, 9))) for each in (sources, targets)), out)
    np.testing.assert_array_equal(out, expected)


@given(seeds, st.integers(1, 60), gaps)
def test_each_day_gets_the_length_of_its_dry_spell(seed, days, missing):
    amounts, lengths = with_gaps(seed, days, missing), np.empty((2, days))
    dry_spells(amounts, 0.5, lengths)
    np.testing.assert_array_equal(np.isnan(lengths), np.isnan(amounts))
    for row, found in zip(amounts, lengths, strict=True):
        text = "".join("w" if each >= 0.5 else "d" for each in row[~np.isnan(row)])
        expected = [
            len(text[:at].split("w")[-1]) + 1 + len(text[at + 1 :].split("w")[0])
            for at in range(len(text))
        ]
        np.testing.assert_array_equal(found[~np.isnan(row)], expected)


@given(seeds, st.sampled_from([0, 0.1]))
def test_memory_is_fitted_and_added_as_a_loop_does_it(seed, missing):
    anomalies, month = with_gaps(seed + 1, 240, 0), (np.arange(240) // 10 % 12).astype(np.uint8)
    rests = with_gaps(seed, 241, missing)
    departures = 0.4 * anomalies + rests[:, 1:] + rests[:, :-1]
    follows, slopes, memory = np.arange(240) % 50 > 0, np.empty((2, 12)), np.empty(2)
    fit_memory(departures, anomalies, month, follows, slopes, memory)
    filtered, kept, fresh = departures + 5, np.array([0.3, 0.8]), np.array([0.9, 0.5])
    add_memory(filtered, np.full((2, 240), 5.0), anomalies, month, follows, slopes, kept, fresh)

    for cell, (y, x) in enumerate(zip(departures, anomalies + 0 * departures, strict=True)):
        dx, dy = (v - np.array([np.nanmean(v[month == m]) for m in month]) for v in (x, y))
        near = (month.astype(int) - np.arange(12)[:, None] + 1) % 12 < 3
        slope = np.nansum(near * dx * dy, axis=1) / np.nansum(near * dx * dx, axis=1)
        np.testing.assert_allclose(slopes[cell], slope)
        rest = dy - slope[month] * dx
        step, pairs = np.diff(rest), follows[1:] & np.isfinite(np.diff(rest))
        jumps = step * (step + 2 * (1 + slope[month[1:]]) * np.diff(x))
        wanted = 1 - jumps[pairs].sum() / (rest[1:] ** 2 + rest[:-1] ** 2)[pairs].sum()
        np.testing.assert_allclose(memory[cell], np.clip(wanted, 0, MOST_MEMORY))

        rest = y - slope[month] * x
        for day in np.flatnonzero(pairs) + 1:
            rest[day] = kept[cell] * rest[day - 1] + fresh[cell] * rest[day]
        np.testing.assert_allclose(filtered[cell], 5 + slope[month] * x + rest)

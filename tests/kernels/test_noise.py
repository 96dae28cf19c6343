"""The random numbers against plain integer arithmetic."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xbias.kernels import noise

WORD = st.integers(0, 2**64 - 1)
GOLDEN, MASK = 0x9E3779B97F4A7C15, 2**64 - 1


def mix(word):
    word = (word + GOLDEN) & MASK
    word = (word ^ word >> 30) * 0xBF58476D1CE4E5B9 & MASK
    word = (word ^ word >> 27) * 0x94D049BB133111EB & MASK
    return word ^ word >> 31


def draws(keys, seed, purpose, dates):
    started = noise.streams(np.array(keys, np.uint64)[:, None], np.uint64(seed), np.uint64(purpose))
    out = np.empty((len(keys), len(dates)))
    noise.fill_uniform(started, np.zeros(len(dates), np.uint32), np.array(dates, np.uint64), out)
    return out


@given(WORD, WORD, WORD, st.integers(10101, 99991231))
def test_a_draw_is_the_hash_of_what_it_is_for(key, seed, purpose, date):
    stream = mix(key ^ mix(mix(seed) ^ purpose))
    assert draws([key], seed, purpose, [date]) == (mix(stream + date * GOLDEN) >> 11) / 2**53


@given(st.integers(1, 200), st.integers(1, 3), st.booleans())
def test_dry_days_take_their_own_draws_and_wet_ones_stay(steps, members, one_limit):
    random = np.random.default_rng(steps)
    values = random.choice([-1e-9, 0, 0.03, 0.05, 4, np.nan], (2, steps))
    dry = 0.05 if one_limit else random.choice([0.02, 0.05], values.shape)
    counters = (
        random.integers(0, 2**64, (2, members), np.uint64),
        random.integers(0, members, steps, np.uint32),
        random.integers(10101, 99991231, steps, np.uint64),
    )
    found, drawn = np.empty_like(values), np.empty_like(values)
    noise.replace_dry(values, dry, *counters, found)
    noise.fill_uniform(*counters, drawn)
    expected = np.where(values < dry, dry * (0.500001 + 0.499998 * drawn), values)
    np.testing.assert_array_equal(found, expected)


def test_neighbouring_cells_and_days_are_uniform_and_uncorrelated():
    found = draws(range(300), 0, 0, range(19900101, 19903101))
    assert abs(np.histogram(found, 10, (0, 1))[0] / found.size - 0.1).max() < 0.002
    for one, other in ((found[1:], found[:-1]), (found[:, 1:], found[:, :-1])):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.005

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


def test_neighbouring_cells_and_days_are_uniform_and_uncorrelated():
    found = draws(range(300), 0, 0, range(19900101, 19903101))
    assert abs(np.histogram(found, 10, (0, 1))[0] / found.size - 0.1).max() < 0.002
    for one, other in ((found[1:], found[:-1]), (found[:, 1:], found[:, :-1])):
        assert abs(np.corrcoef(one.ravel(), other.ravel())[0, 1]) < 0.005

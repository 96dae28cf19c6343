"""Counter-based random numbers: each is a hash of what it is for, so order never matters.

Stored fits depend on these values, so they never change.
"""

import numpy as np

from xbias.kernels.bits import choose
from xbias.kernels.compile import element, inlined, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inlined
def mix(word: np.uint64) -> np.uint64:
    """Scramble a word with the SplitMix64 step (Steele, Lea and Flood 2014)."""
    word += _GOLDEN
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inlined
def uniform(stream: np.uint64, counter: np.uint64) -> float:
    """Give number ``counter`` of a stream, on [0, 1)."""
    return np.int64(mix(stream + counter * _GOLDEN) >> np.uint64(11)) * 2.0**-53


@kernel
def streams(keys: np.ndarray, seed: np.uint64, purpose: np.uint64) -> np.ndarray:
    """Start a stream for each key of a (cells, members) block."""
    salt = mix(mix(seed) ^ purpose)
    started = np.empty_like(keys)
    for cell in range(keys.shape[0]):
        for member in range(keys.shape[1]):
            started[cell, member] = mix(keys[cell, member] ^ salt)
    return started


@kernel
def fill_uniform(
    started: np.ndarray, member: np.ndarray, date: np.ndarray, out: np.ndarray
) -> None:
    """Fill ``out`` (cells, steps) with each cell's number for each step's member and date."""
    for cell in range(out.shape[0]):
        row, stream = out[cell], started[cell, 0]
        if started.shape[1] == 1:  # The usual case, which can use vector instructions.
            for step in range(np.uint64(row.size)):
                row[step] = uniform(stream, date[step])
        else:
            for step in range(np.uint64(row.size)):
                row[step] = uniform(started[cell, member[step]], date[step])


@kernel
def replace_dry(
    values: np.ndarray,
    dry: np.ndarray | float,
    started: np.ndarray,
    member: np.ndarray,
    date: np.ndarray,
    out: np.ndarray,
) -> None:
    """Copy ``values`` (cells, steps), with noise on [dry / 2, dry) for those under ``dry``.

    The noise is made of the numbers that ``fill_uniform`` gives.
    """
    for cell in range(values.shape[0]):
        row, noisy, limits, stream = values[cell], out[cell], element(dry, cell), started[cell, 0]
        if started.shape[1] == 1:  # With vectors, it is quicker to hash the wet days too.
            for step in range(np.uint64(row.size)):
                draw = uniform(stream, date[step])
                noisy[step] = _wet_or_noise(row[step], element(limits, step), draw)
        else:
            for step in range(np.uint64(row.size)):
                draw = uniform(started[cell, member[step]], date[step])
                noisy[step] = _wet_or_noise(row[step], element(limits, step), draw)


@inlined
def _wet_or_noise(value: float, limit: float, draw: float) -> float:
    # Stops short of the limit, so that rounding a table to float32 leaves it dry.
    return choose(value < limit, limit * (0.500001 + 0.499998 * draw), value)

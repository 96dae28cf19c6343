"""Every method on every preset, with unkind models: each result is plausible, announced or refused.

What is plausible is told here by the true future of a synthetic climate, which xbias never sees.
"""

import warnings
from functools import cache

import numpy as np
import pytest

import xbias
from tests.correction.execute.unkind import CLIMATES, LATITUDE, MODELS, climate, unkind_model
from xbias.cf.presets import BASIC_PRESETS, PRESETS
from xbias.cf.sun import top_of_atmosphere
from xbias.kernels.flags import IMPLAUSIBLE
from xbias.methods.registry import METHODS

WARMING = 0.7
LONG_TAILED = ("precipitation", "discharge", "runoff", "snow amount", "snow depth")


@cache
def inputs(preset):
    sim = unkind_model(preset, 2071, 3, shift=WARMING)
    return climate(preset, 1991, 1), unkind_model(preset, 1991, 2), sim


@cache
def truth(preset):
    """Give the least and greatest plausible value, and the least and greatest share of zeros."""
    past, future = (climate(preset, 2071, 4, shift=s, cells=20).values for s in (0, WARMING))
    low, high = min(past.min(), future.min()), max(past.max(), future.max())
    room = 4 * high if preset in LONG_TAILED else high - low
    shares = [np.mean(each <= zero_of(preset)) for each in (past, future)]
    return low - room, high + room, min(shares) - 0.35, max(shares) + 0.35


def zero_of(preset):
    return 0.05 if preset in ("precipitation", "PET") else 0


def test_every_preset_has_a_climate():
    assert set(CLIMATES) == {each.name for each in (*PRESETS, *BASIC_PRESETS)}


@pytest.mark.parametrize(
    ("method", "own"),
    [*((name, {}) for name in METHODS), ("auto", {"rule": 1})],
    ids=str,
)
def test_each_result_is_plausible_announced_or_refused(method, own):
    accepted = 0
    for preset in CLIMATES:
        ref, hist, sim = inputs(preset)
        heights = ref.lon.copy(data=500.0 * np.arange(len(MODELS))).assign_attrs(units="m")
        # Each model is a pool of its own.
        pools = {"band-eqm": {"elevation": heights}, "eqm-lin": {"pool": heights.astype(int)}}
        options = pools.get(method, own)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", xbias.XbiasWarning)
            try:
                out = sim.bc.adjust(ref, hist, method=method, flags=True, **options)
            except xbias.XbiasError:
                continue
        accepted += 1
        told, values = " ".join(str(each.message) for each in caught), out[ref.name].values
        flags, (low, high, fewest, most) = out[f"{ref.name}_flag"].values, truth(preset)
        if preset == "shortwave radiation":
            high = top_of_atmosphere(LATITUDE, out.time.dt.dayofyear.values[:, None]) + 10
        flagged = flags & IMPLAUSIBLE > 0
        silent = ((values < low) | (values > high)) & ~flagged | np.isnan(values) & (flags == 0)
        assert not silent.any(), (preset, np.array(MODELS)[silent.any(0)], values[silent].max())
        assert (f"{ref.name!r}: {flagged.sum():,} in all" in told) == flagged.any(), (preset, told)
        zeros = np.mean(values <= zero_of(preset), axis=0)
        if ref.min() >= 0 and ((zeros < fewest) | (zeros > most)).any():
            assert "zeros than ref has" in told, (preset, zeros)
    assert accepted >= 2

"""Fits that released versions saved must go on loading and give the same values.

The files are synthetic. Never regenerate them; a new format version gets a folder of its own.
"""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xbias
from xbias.methods.registry import DOWNSCALING_METHODS, METHODS, PARTS

HERE = Path(__file__).parent
FOLDERS = [path.parent for path in HERE.glob("format-*/**/series.nc")]
FITS = sorted(p for each in FOLDERS for p in each.iterdir() if p.suffix and p.stem != "series")


@pytest.mark.filterwarnings("ignore:bcsd divides", "ignore:Downscaling by bcsd gives implausible")
@pytest.mark.parametrize("path", FITS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_released_fit_gives_the_values_that_it_gave(path):
    sim = xr.load_dataset(path.with_name("series.nc"), group="sim")
    expected = xr.load_dataset(path.with_name("series.nc"), group=path.stem)
    out = xbias.load_fit(path).adjust(sim)
    assert set(out) == set(expected)
    for name in expected:
        np.testing.assert_allclose(out[name], expected[name], rtol=1e-6)


def test_every_method_and_part_has_a_released_fit():
    settings = "".join(xbias.load_fit(path).dataset.xbias_fit for path in FITS)
    parts = [part.__name__ for option in PARTS.values() for part in option]
    assert [
        name
        for name in [*METHODS, *DOWNSCALING_METHODS, *parts, "Bands", "Labels", "analogues"]
        if f'"{name}"' not in settings
    ] == [], "For a new method, run: python -m tests.released.add_method NAME"

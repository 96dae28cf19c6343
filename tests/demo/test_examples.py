import numpy as np
import pytest

import xbias

#: Four by four cells of land within one cell of the model.
BLOCK = {"lat": slice(12, 16), "lon": slice(12, 16)}


@pytest.mark.parametrize(
    ("name", "spreads"),
    [
        ("grid", [8.865591, 6.077927, 6.98892]),
        ("grid_model", [4.611784e-05, 4.230761, 5.064619]),
        ("stations", [7.605111, 5.363617, 6.407796]),
    ],
)
def test_the_released_examples_keep_their_values(name, spreads):
    data = xbias.example(name)[["pr", "tasmin", "tasmax"]].astype(float)
    np.testing.assert_allclose(data.std().to_array(), spreads, rtol=1e-6)


def test_the_correlation_of_fine_rain_falls_with_distance():
    row = xbias.example("fine_grid").pr.isel(lat=12, lon=[7, 8, 10, 17]).values
    near, middle, far = np.corrcoef(row.T)[0, 1:]
    assert 0.95 > near > middle + 0.1 > far + 0.2 > 0.4


def test_valleys_are_much_colder_than_their_surroundings_on_some_nights():
    fine = xbias.example("fine_grid")
    low = fine.tasmin.isel(BLOCK)
    local = low - low.mean(["lat", "lon"])
    assert (local.quantile(0.02, "time") - local.median("time")).min() < -2
    assert (fine.tasmax - fine.tasmin).min() > 0


def test_mapping_each_cell_loses_the_showers_and_inflates_the_area_mean():
    observed = xbias.example("fine_grid").pr.isel(BLOCK)
    model = xbias.example("coarse_model").pr.sel(time=slice("1995", "2014"))
    found = []
    for data in (observed, 86_400 * model.bc.qdm(observed, model)):
        wet = (data >= 1).mean(["lat", "lon"])
        found.append((((wet > 0) & (wet < 1)).mean(), data.mean(["lat", "lon"]).quantile(0.99)))
    (patchy, extreme), (mapped_patchy, mapped_extreme) = found
    assert patchy > 0.3 and mapped_patchy < 0.1 and mapped_extreme > 1.1 * extreme

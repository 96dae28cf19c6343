"""Synthetic files that say which model run they belong to."""

import pytest
import xarray as xr

import xbias
from tests.cf.samples import grid

CMIP6 = {"source_id": "EC-Earth3", "variant_label": "r1i1p1f1", "experiment_id": "ssp245"}
CMIP5 = {"model_id": "CanESM2", "realization": 1, "physics_version": 1, "experiment_id": "rcp45"}
CORDEX = {
    "model_id": "SMHI-RCA4",
    "driving_model_id": "ICHEC-EC-EARTH",
    "driving_model_ensemble_member": "r12i1p1",
    "experiment_id": "rcp45",
    "rcm_version_id": "v1",
}
PAST = {"experiment_id": "historical"}


def opened(folder, *attributes):
    for at, attrs in enumerate(attributes):
        part = grid(12)[4 * at : 4 * at + 4].to_dataset().assign_attrs(attrs)
        part.to_netcdf(folder / f"{9 - at}.nc")
    return xbias.open(folder / "*.nc")


@pytest.mark.parametrize(
    ("facet", "files"),
    [
        ("member", [CMIP6, CMIP6 | {"variant_label": "r2i1p1f1"}]),
        ("member", [CMIP6 | PAST, {}, CMIP6 | {"variant_label": "r11i1p1f1"}]),
        ("member", [CMIP5, CMIP5 | {"physics_version": 2}]),
        ("member", [CMIP5, CMIP5 | {"realization": 2, "parent_experiment_rip": "r1i1p1"}]),
        ("model", [CMIP6 | PAST, CMIP6 | {"source_id": "EC-Earth3-Veg"}]),
        ("experiment", [CMIP6 | PAST, CMIP6, CMIP6 | {"experiment_id": "ssp585"}]),
        ("driving model", [CORDEX, CORDEX | {"driving_model_id": "MOHC-HadGEM2-ES"}]),
        ("member", [CORDEX | PAST, CORDEX | {"driving_model_ensemble_member": "r3i1p1"}]),
    ],
)
def test_different_runs_are_not_spliced(tmp_path, facet, files):
    with pytest.raises(xbias.XbiasError, match=rf"The {facet} is .*\d\.nc and .*\d\.nc"):
        opened(tmp_path, *files)


@pytest.mark.parametrize(
    "files",
    [
        [CMIP6 | PAST, CMIP6, CMIP6],
        [CMIP5 | PAST, CMIP5 | {"experiment_id": "historicalExt"}, CMIP5],
        [CMIP5 | PAST, CMIP5 | {"realization": 2, "parent_experiment_rip": "r1i1p1"}],
        [CMIP6, CMIP6 | {"experiment_id": "ssp534-over", "parent_experiment_id": "ssp245"}],
        [CORDEX | PAST, CORDEX | {"driving_model_id": "EC-Earth"}],
        [{"source_id": "gauges-v1"}, {"source_id": "gauges-v2"}],
    ],
)
def test_a_run_and_its_continuation_are_joined(tmp_path, files):
    xr.testing.assert_equal(opened(tmp_path, *files).tas, grid(4 * len(files)))


@pytest.mark.parametrize("change", [{"rcm_version_id": "v2"}, {"experiment_id": "warmer"}])
def test_a_doubtful_continuation_is_joined_with_a_warning(tmp_path, change):
    with pytest.warns(xbias.XbiasWarning, match="check that one continues the other"):
        assert opened(tmp_path, CORDEX | PAST, CORDEX | change).sizes["time"] == 8


def test_variables_of_different_members_get_a_warning(tmp_path):
    for name, member in (("tasmin", "r1i1p1f1"), ("tasmax", "r2i1p1f1")):
        data = grid().to_dataset(name=name).assign_attrs(CMIP6 | {"variant_label": member})
        data.to_netcdf(tmp_path / f"{name}.nc")
    with pytest.warns(xbias.XbiasWarning, match="do not describe the same days"):
        xbias.open(tmp_path / "*.nc")

"""``.bc`` on a DataTree of synthetic models."""

import pytest
import xarray as xr

import xbias
from tests.synthetic import refuse_to_compute, trio

REF, HIST, SIM = (each.to_dataset() for each in trio("tas"))
RUNS = {
    "a/historical": HIST,
    "a/ssp585": SIM,
    "b/historical": HIST.copy(data={"tas": HIST.tas + 4}),
    "b/ssp585": SIM,
}
TREE = xr.DataTree.from_dict({"/": xr.Dataset(attrs={"title": "runs"}), **RUNS})


def test_each_group_is_trained_on_the_historical_run_beside_it():
    import dask

    with dask.config.set(scheduler=refuse_to_compute):
        found = TREE.chunk().bc.scaling(REF, hist="historical")
    assert found.groups == TREE.groups and found.title == "runs"
    for path, run in RUNS.items():
        expected = run.bc.scaling(REF, RUNS[f"{path[0]}/historical"])
        xr.testing.assert_identical(found[path].to_dataset(), expected)


def test_a_tree_of_inputs_serves_by_path():
    hist = xr.DataTree.from_dict({model: RUNS[f"{model}/historical"] for model in "ab"})
    expected = TREE.bc.scaling(REF, "historical")
    xr.testing.assert_identical(TREE.bc.adjust(xr.DataTree(REF), hist, method="scaling"), expected)
    xr.testing.assert_equal(
        TREE["b"].bc.scaling(REF, "historical").ssp585.tas, expected["b/ssp585"].tas
    )


def test_results_may_leave_the_cells_that_the_groups_shared():
    tree = xr.DataTree.from_dict({"/": HIST.drop_dims("time"), "run": HIST})
    target = xr.Dataset(coords={"lat": [45.2], "lon": [7.2, 7.4]})
    xr.testing.assert_equal(tree.bc.regrid(target).run.tas, HIST.tas.bc.regrid(target))


def test_groups_without_the_variable_are_left_out():
    tree = xr.DataTree.from_dict({"day": HIST, "fx": HIST.isel(time=0, drop=True)})
    with pytest.warns(xbias.XbiasWarning, match="'/fx' share no series"):
        assert list(tree.bc.scaling(REF).children) == ["day"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((REF,), "In the group '/a/ssp585': There are no common years"),
        ((REF, "past"), "hist='past' is not a group beside it"),
        ((xr.DataTree.from_dict({"c": REF}),), "ref has no variables at that path"),
        ((REF.rename(tas="pr"),), "No group of the tree has a variable that ref has too"),
    ],
)
def test_errors_name_the_group(arguments, message):
    with pytest.raises(xbias.XbiasError, match=message):
        TREE.bc.scaling(*arguments)

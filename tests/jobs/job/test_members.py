import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import assert_same, run, save, write_job
from tests.synthetic import rain

VARIABLES = {"pr": {"method": "scaling", "group": "month"}}
KEYS = {
    "hist": "{model}/past_{member}.nc",
    "sim": "{model}/{experiment}_{member}.nc",
    "experiments": ["low"],
    "output": "out/{model}_{member}.nc",
}


@pytest.fixture
def files(tmp_path):
    names = ["ref", "a/past_r1", "a/past_r2", "a/past_r3", "a/low_r1", "a/low_r2", "b/low_r1"]
    made = {name: rain(1991, 1992, seed=seed) for seed, name in enumerate(names)}
    return dict(zip(names, save(tmp_path, **made), strict=True))


def states(tmp_path, ok=False, **keys):
    summary = run(write_job(tmp_path, VARIABLES, **KEYS | keys), ok=ok)
    return {each.output.path.stem: each.error or each.status for each in summary.outcomes}, summary


def test_each_member_has_its_own_past_and_one_without_fails_alone(tmp_path, files):
    found, summary = states(tmp_path)
    assert "past_r1.nc" in found.pop("b_r1") and found == dict.fromkeys(["a_r1", "a_r2"], "written")
    assert [each["member"] for each in summary.as_json()["outputs"]] == ["r1", "r2", "r1"]
    expected = files["a/low_r2"].bc.scaling(files["ref"], files["a/past_r2"], group="month")
    assert_same(tmp_path / "out/a_r2.nc", expected)


@pytest.mark.parametrize("listed", [None, ["r1", "r2"]])
def test_members_train_together(tmp_path, files, listed):
    found, _ = states(tmp_path, pool_members=True, members=listed, report=bool(listed))
    assert found["a_r1"] == "written" and "past_r1.nc" in found["b_r1"]
    members = listed or ["r1", "r2", "r3"]
    hist = xr.concat([files[f"a/past_{each}"] for each in members], xr.Variable("member", members))
    expected = files["a/low_r2"].bc.scaling(files["ref"], hist, group="month", members="member")
    assert_same(tmp_path / "out/a_r2.nc", expected)
    assert (tmp_path / "out/a_r2.html").exists() == bool(listed)


def test_a_listed_member_that_a_model_lacks_is_told(tmp_path, files):
    found, summary = states(tmp_path, members=["r1", "r2"])
    assert len(found) == 3 and "b has no sim files for low r2" in " ".join(summary.warnings)


def test_members_that_disagree_do_not_train_together(tmp_path, files):
    save(tmp_path, **{"a/past_r3": (rain(1991, 1992, seed=9) / 86_400).assign_attrs(units="mm/s")})
    assert "differ in their units" in states(tmp_path, pool_members=True)[0]["a_r1"]
    save(tmp_path, **{"a/past_r3": rain(1991, 1993, seed=9)})
    assert "r3 has 1991" in " ".join(states(tmp_path, pool_members=True)[1].warnings)


@pytest.mark.parametrize(
    ("keys", "problem"),
    [
        ({"output": "out/{model}.nc"}, r"Put \{member\} in it"),
        ({"hist": "ref.nc", "pool_members": True}, r"needs \{member\} in hist"),
        ({"members": ["r1", ".."]}, "cannot be part"),
        ({"members": [1]}, "cannot be part"),
    ],
)
def test_refusals(tmp_path, files, keys, problem):
    with pytest.raises(xbias.XbiasError, match=problem):
        states(tmp_path, **keys)

"""The same doubtful inputs get the same warnings and refusals, whichever way they come in."""

import re
import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import read, run, save, write_job
from tests.synthetic import rain, trio
from tests.warned import odd_on_purpose
from xbias.cli.main import main
from xbias.methods.registry import METHODS, make_method


def scaled(factor):
    return lambda data: data.copy(data=data.values * factor)


def one_year_scaled(data):
    return data.copy(data=data.where(data.time.dt.year != 2052, data / 86_400).values)


def winters(data):
    return data.sel(time=data.time.dt.month.isin([12, 1, 2]))


def summers_padded(data):
    return data.where(data.time.dt.month.isin(range(4, 11)))


def late_start(data):
    return data.where(data.time.dt.year > 1997)


#: The variable, the method, what is done to each input, and the messages that must follow.
CASES = {
    "sound": ("pr", "qdm", {}, []),
    "rain times 24": ("pr", "qdm", {"sim": scaled(24)}, ["warning: .* differ ..-fold"]),
    "rain times 100, scaling": (
        "pr",
        "scaling",
        {"sim": scaled(100)},
        ["warning: .* differ .*-fold", "warning: scaling gives implausible values"],
    ),
    "rain in metres": ("pr", "eqm", {"sim": scaled(1e-3)}, ["error: .*-fold gap"]),
    "rain in a month": ("pr", "delta", {"sim": scaled(30)}, ["warning: .* differ .*-fold"]),
    "a flux as mm": ("pr", "qdm", {"sim": scaled(86_400)}, ["error: .* look mislabelled"]),
    "celsius as kelvin": ("tas", "dqm", {"sim": scaled(0.05)}, ["error: .* look mislabelled"]),
    "another planet": ("tas", "dqm", {"sim": scaled(1.11)}, ["warning: .* K apart"]),
    "one odd year": ("pr", "qdm", {"sim": one_year_scaled}, ["warning: In 2052 the sim"]),
    "winters alone": ("tas", "qdm", {"ref": winters}, ["warning: .* hardly covers"]),
    "no winters": ("tas", "qdm", {"ref": summers_padded}, ["warning: .* hardly covers"]),
    "a fortnight": ("pr", "qdm", {"sim": lambda d: d[:14]}, ["warning: .* under a year"]),
    "three years": ("pr", "dqm", {"sim": lambda d: d[:1095]}, ["warning: .* for a climate"]),
    "a padded record": ("tas", "qdm", {"ref": late_start}, ["warning: .* under half of the"]),
    "no units": ("pr", "qdm", {"sim": lambda d: d.drop_attrs()}, ["error: .* has no units"]),
    "months for days": (
        "tas",
        "qdm",
        {"sim": lambda d: d.resample(time="MS").mean(keep_attrs=True)},
        ["error: The inputs must all be daily or all monthly"],
    ),
}


def in_python(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xbias.XbiasWarning)
        try:
            call()
            errors = []
        except xbias.XbiasError as error:
            errors = [f"error: {error}"]
    return [f"warning: {w.message}" for w in caught if w.category is xbias.XbiasWarning] + errors


def in_commands(capsys, line):
    with pytest.raises(SystemExit):
        main([*line.split(), "--overwrite"])
    found = re.findall(r"^(Warning|Error): (.*(?:\n  .*)?)", capsys.readouterr().err, re.M)
    return [f"{kind.lower()}: {text.split('out.nc: ')[-1]}" for kind, text in found]


@pytest.mark.parametrize("case", CASES)
def test_every_way_in_says_the_same(case, tmp_path, monkeypatch, capsys):
    variable, method, changes, expected = CASES[case]
    monkeypatch.chdir(tmp_path)
    made = dict(zip(("ref", "hist", "sim"), trio(variable, shape=(1, 2)), strict=True))
    ref, hist, sim = save(tmp_path, **made | {r: change(made[r]) for r, change in changes.items()})
    write_job(tmp_path, {variable: {"method": method}})
    training = f"--ref ref.nc --hist hist.nc --method {method}"
    adjust, fit = "adjust --sim sim.nc -o out.nc", f"fit {training} -o fit.nc"

    # Each fit is trained once, and what its training said counts for both of its uses.
    fits = []
    trained = in_python(lambda: fits.append(make_method(method, {}).fit(ref, hist)))
    trained_by_command = in_commands(capsys, fit)

    def with_the_fit(prepared):
        return trained + (in_python(lambda: prepared(*fits).adjust(sim).compute()) if fits else [])

    def with_the_file(flags):
        return trained_by_command + in_commands(capsys, f"{adjust} --fit fit.nc {flags}")

    said = {
        "accessor": in_python(lambda: sim.bc.adjust(ref, hist, method=method).compute()),
        "fit": with_the_fit(lambda fit: fit),
        "saved fit": with_the_fit(lambda fit: xbias.load_fit(fit.save("saved.nc"))),
        "adjust": in_commands(capsys, f"{adjust} {training}"),
        "adjust in batch": in_commands(capsys, f"{adjust} {training} --workers 0"),
        "adjust with a fit": with_the_file(""),
        "batch with a fit": with_the_file("--workers 0"),
        "job": in_commands(capsys, "run job.toml --workers 0"),
    }
    for way, messages in said.items():
        messages = list(dict.fromkeys(messages))
        assert len(messages) == len(expected), (way, messages)
        assert all(map(re.match, expected, messages)), (way, messages)


@cache
def rain_in_memory_and_lazy():
    ref, hist, sim = trio("pr", shape=(1, 2))
    return ref, hist, sim, sim.chunk()


@pytest.mark.parametrize(
    "method", [m for m in METHODS if "*" in METHODS[m]._kinds and m != "band-eqm"]
)
@odd_on_purpose
def test_every_fit_notices_rain_on_another_scale(method):
    ref, hist, *sims = rain_in_memory_and_lazy()
    fit = make_method(method, {}).fit(ref, hist)
    for sim in sims:
        fit.adjust(sim).compute()
        with pytest.warns(xbias.XbiasWarning, match="-fold|mislabelled"):
            fit.adjust(sim.copy(deep=False, data=24 * sim.data)).compute()


def test_a_dry_season_alone_is_on_the_scale_of_its_own_season():
    ref, hist, sim = (each.where(each.time.dt.month > 2, each / 100) for each in trio("pr"))
    january = sim.sel(time=sim.time.dt.month == 1)
    assert xbias.Scaling(group="month").fit(ref, hist).adjust(january).notnull().all()


def test_the_settings_of_regridding_are_options_in_python_too(tmp_path):
    ref, hist, sim = trio("tas", shape=(3, 3))
    ref = ref.isel(lat=[0, 1]).assign_coords(lat=[45.2, 45.7])
    hist[:, 0, 0] = sim[:, 0, 0] = np.nan
    out = sim.bc.qdm(ref, hist, land_aware=False)
    xr.testing.assert_identical(out, sim.bc.qdm(ref, hist, regrid=xbias.Regrid(land_aware=False)))
    assert out[:, 0, 0].isnull().all()
    assert sim.bc.qdm(ref, hist).notnull().all()
    save(tmp_path, ref=ref, hist=hist, sim=sim)
    run(write_job(tmp_path, {"tas": {"method": "qdm", "land_aware": False}}))
    np.testing.assert_array_equal(read(tmp_path / "out.nc")["tas"], out)


def test_the_options_of_compare_go_to_the_methods_given_as_text():
    ref, raw, _ = trio("tas", shape=(1, 1))
    mixed = xbias.compare({"a": xbias.QDM(), "b": "eqm"}, ref, raw, group="month")
    objects = xbias.compare({"a": xbias.QDM(), "b": xbias.EQM(group="month")}, ref, raw)
    assert mixed.ranking().equals(objects.ranking())


class Doubled(xbias.Scaling):
    def _apply(self, sim, lookup, context):
        return 2 * super()._apply(sim, lookup, context)


class OwnStep(xbias.Threshold):
    pass


@pytest.mark.parametrize("method", [Doubled(), xbias.EQM(occurrence=OwnStep())])
def test_a_subclass_is_not_saved_as_its_parent(method, tmp_path):
    fit = method.fit(rain(1991, 1995, seed=1), rain(1991, 1995, seed=2))
    with pytest.raises(xbias.XbiasError, match=r"(Doubled|OwnStep) is a subclass of your own"):
        fit.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())
    fit.dataset.to_netcdf(tmp_path / "tables.nc")
    with pytest.raises(xbias.XbiasError, match="is not a fit"):
        xbias.load_fit(tmp_path / "tables.nc")


@pytest.mark.parametrize("cell", [{"lat": 0, "lon": [1]}, {"lat": [0], "lon": [1]}])
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("pool", [None, "all"])
def test_a_single_cell_keeps_the_order_of_its_dimensions(cell, turned, pool):
    ref, hist, sim = (each.isel(cell) for each in trio("tas"))
    sim = sim.T if turned else sim
    assert sim.bc.qdm(ref, hist, pool=pool).dims == sim.dims
    assert xbias.QDM(pool=pool).fit(ref, hist).adjust(sim).dims == sim.dims

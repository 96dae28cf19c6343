"""Jobs and ``xbias adjust`` give the hours that the accessor gives."""

import pytest
import xarray as xr

import xbias
from tests.hourly.cases import days_of, hours, restamped
from xbias import XbiasError
from xbias.cli.main import main
from xbias.jobs.run_job import run_job
from xbias.jobs.summary import Listener

STATIONS = ["Harbour", "Pass"]


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    ref = restamped(hours("pr", "tas", station=STATIONS, years=slice("2001", "2005")), 9)
    model = xbias.example("station_model_3h")[["pr", "tas"]].sel(station=STATIONS)
    files = {"ref": ref, "ref_days": days_of(ref), "A": model, "A_days": days_of(model, steps=8)}
    monkeypatch.chdir(tmp_path)
    for name, data in files.items():
        xbias.write(data, f"{name}.nc")
    return ref, model


def run(tmp_path, text, **options):
    path = tmp_path / "job.toml"
    path.write_text(f'variables = ["pr", "tas"]\nmethod = "eqm"\nworkers = 0\n{text}')
    return run_job(path, Listener(print, print), **options)


def assert_holds(path, wanted):
    with xbias.open(path) as found:
        xr.testing.assert_equal(found, wanted)


def test_a_sub_daily_model(inputs, tmp_path):
    ref, model = inputs
    wanted = model.bc.eqm(ref, time_zone=9, period="2002:2003")
    keys = 'ref = "ref.nc"\nsim = "A.nc"\ntime_zone = 9\nperiod = "2002:2003"\noutput = "job.nc"'
    assert run(tmp_path, keys).tally() == "1 written"
    assert_holds("job.nc", wanted)
    flags = "--ref ref.nc --sim A.nc --method eqm --time-zone 9 --period 2002:2003 -o command.nc"
    with pytest.raises(SystemExit, match="0"):
        main(["adjust", *flags.split()])
    assert_holds("command.nc", wanted)


def test_hours_are_made_of_a_run_s_days_and_again_when_they_are_outdated(inputs, tmp_path):
    keys = (
        'ref = "ref_days.nc"\nsim = "{model}_days.nc"\nmodels = ["A"]\nperiod = "2005:2005"\n'
        'output = "{variable}.nc"\nhourly_ref = "ref.nc"\nhourly_output = "{model}_hours.nc"\n'
    )
    assert run(tmp_path, keys, dry_run=True).tally() == "3 planned"
    assert run(tmp_path, keys + "time_zone = 0").tally() == "3 written"
    assert run(tmp_path, keys + "time_zone = 9").tally() == "2 up to date, 1 written"
    assert run(tmp_path, keys + "time_zone = 9").tally() == "3 up to date"
    with xbias.open(["pr.nc", "tas.nc"]) as daily:
        assert_holds("A_hours.nc", daily.bc.disaggregate(inputs[0], time_zone=9))
    with pytest.raises(XbiasError, match=r"(?s)\{years\} does not name a run.*no hours to lend"):
        run(tmp_path, keys.replace('"ref.nc"', '"ref_days.nc"').replace("_hours", "{years}"))

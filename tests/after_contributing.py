"""test_contributing.py runs these, on a source to which it has added the manual's examples."""

import doctest
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import xbias
from tests.jobs.jobs import read, run, save, write_job
from tests.released import test_fits
from tests.released.add_method import add_method
from tests.released.surface import surface
from tests.synthetic import trio
from tests.warned import odd_on_purpose
from xbias.cli.main import main

REF, HIST, SIM = trio("tas", shape=(1, 2))
SHIFT = REF.median("time") - HIST.median("time")


def test_it_has_a_call():
    assert "median_scaling" in dir(SIM.bc)
    np.testing.assert_allclose(SIM.bc.median_scaling(REF, HIST, group=None), SIM + SHIFT)


def test_it_is_in_the_help(capsys):
    with pytest.raises(SystemExit):
        main(["adjust", "--help"])
    assert ",median-scaling" in "".join(capsys.readouterr().out.split())


def test_a_job_can_name_it(tmp_path):
    save(tmp_path, ref=REF, hist=HIST, sim=SIM)
    run(write_job(tmp_path, {"tas": {"method": "median-scaling"}}))
    np.testing.assert_allclose(read(tmp_path / "out.nc").tas, SIM.bc.median_scaling(REF, HIST))


@pytest.mark.parametrize("options", [{}, {"pool": "all"}])
def test_its_fit_is_drawn_over_the_range_of_hist(options):
    figure = xbias.MedianScaling(group=None, **options).fit(REF[..., :1], HIST[..., :1]).plot()
    x, y = figure.axes[0].lines[0].get_xydata().T
    np.testing.assert_allclose(x[[0, -1]], [HIST[..., 0].min(), HIST[..., 0].max()])
    np.testing.assert_allclose(y - x, SHIFT[0, 0].item(), rtol=0.01)


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(("variable", "factor"), [("tas", 1.11), ("pr", 24)])
@odd_on_purpose
def test_its_fit_checks_the_units_of_sim(variable, factor, lazy):
    ref, hist, sim = trio(variable, shape=(1, 2))
    fit, sim = xbias.MedianScaling().fit(ref, hist), sim.chunk() if lazy else sim
    fit.adjust(sim).compute()
    with pytest.warns(xbias.XbiasWarning, match="K apart|-fold|mislabelled"):
        fit.adjust(sim.copy(data=sim.data * factor)).compute()


def test_its_docstring_has_the_options_and_an_example_that_runs():
    text, names = SIM.bc.median_scaling.__doc__, {"xbias": xbias}
    assert text.startswith("Correction of the median.") and "\nwindow : int" in text
    exec("".join(each.source for each in doctest.DocTestParser().get_examples(text)), names)
    assert names["corrected"].bc_method == "median-scaling"


def test_one_command_puts_it_under_the_promises(tmp_path):
    listing = Path(shutil.copy(test_fits.HERE / "surface.txt", tmp_path))
    test_fits.test_a_released_fit_gives_the_values_that_it_gave(
        add_method("median-scaling", tmp_path)
    )
    own = {line for line in surface() if "median" in line.partition("(")[0].lower()}
    assert "method median-scaling" in own and own <= set(listing.read_text().splitlines())


def test_the_index_is_counted():
    nights = (REF + 3).rename("tasmin").assign_attrs(units="K")
    found = xbias.indices(nights)["TR20"]
    assert found.units == "days" and found.min() > 0
    counted = (nights > 293.15).groupby("time.year").sum()
    xr.testing.assert_allclose(found.variable, counted.variable.transpose(*found.dims))

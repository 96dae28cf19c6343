"""What a user finds in the notebook and in --help: docstrings, types, reprs and examples."""

import doctest
import inspect
import re
import shlex
import sys
from types import SimpleNamespace

import pytest
import xarray as xr

import xbias
from xbias.accessor import Accessor
from xbias.cli.help import EXAMPLES as COMMANDS
from xbias.cli.main import app, main
from xbias.compiling.notice import NOTICE, CompileNotice
from xbias.core.docstrings import sections
from xbias.core.keywords import MethodKeywords
from xbias.demo.examples import EXAMPLES
from xbias.methods.registry import OPTIONS


def public():
    found = {name: getattr(xbias, name) for name in xbias.__all__ if name[0] != "_"}
    owners = {".bc": Accessor} | {n: x for n, x in found.items() if not inspect.isfunction(x)}
    for name, owner in owners.items():
        members = inspect.getmembers(owner, inspect.isfunction)
        found |= {f"{name}.{member}": x for member, x in members if member[0] != "_"}
    return {name: x for name, x in found.items() if callable(x) and not name.startswith("Xbias")}


PUBLIC = public()
WITH_EXAMPLES = {
    text: name for name, x in PUBLIC.items() if (text := sections(x.__doc__).get("Examples"))
}


def test_every_public_name_describes_its_parameters_and_result():
    missing = []
    for name, thing in PUBLIC.items():
        parts = sections(thing.__doc__)
        heads = " ".join(re.findall(r"^\S[^:\n]*", parts.get("Parameters", ""), re.MULTILINE))
        wanted = set(inspect.signature(thing).parameters) - {"self", "options"}
        wanted -= set(getattr(thing, "_refused", ()))
        if name not in ("Fit", "Evaluation"):  # Only xbias makes these.
            missing += [f"{name}({each})" for each in wanted - set(re.findall(r"\w+", heads))]
        if not parts[""] or (inspect.isfunction(thing) and "Returns" not in parts):
            missing.append(name)
    assert missing == []


@pytest.mark.parametrize("text", WITH_EXAMPLES, ids=WITH_EXAMPLES.values())
def test_the_example_in_a_docstring_runs(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    steps = doctest.DocTestParser().get_examples(text)
    assert steps
    exec("".join(each.source for each in steps), {"xbias": xbias})


def test_a_method_documents_its_own_defaults():
    assert "quantiles : int or sequence of float, default 100\n" in xbias.BandEQM.__doc__
    assert "detrend :" in xr.Dataset().bc.dqm.__doc__
    assert "detrend :" not in xr.Dataset().bc.qdm.__doc__


def test_the_types_name_the_options_of_the_table():
    assert MethodKeywords.__optional_keys__ == OPTIONS


def test_a_repr_shows_what_differs_from_the_defaults():
    for name in ("QDM", "EQMLin", "MBCn", "ISIMIP", "Regrid"):
        assert repr(getattr(xbias, name)()) == f"{name}()"
    assert repr(xbias.DQM(window=15, rolling=None)) == "DQM(window=15, rolling=None)"
    banded = xbias.BandEQM(pool=xbias.Bands(xbias.example("terrain").elevation))
    assert repr(banded) == "BandEQM(pool=Bands(elevation=<DataArray {'lat': 8, 'lon': 8}>))"


def test_the_html_of_a_fit_keeps_names_as_text():
    ref, hist = (xbias.example(name).tas.rename("<b>") for name in ("stations", "station_hist"))
    page = xbias.Scaling().fit(ref, hist)._repr_html_()
    assert "1976-2005" in page
    assert "&lt;b&gt;" in page
    assert "<b>" not in page


def test_a_slice_is_a_period():
    ref, model = xbias.example("stations").tas, xbias.example("station_hist").tas
    by_slice = model.bc.scaling(ref, train=slice("1980", "1999"), period=slice(2000, 2001))
    by_pair = model.bc.scaling(ref, train=("1980", "1999"), period=(2000, 2001))
    xr.testing.assert_equal(by_slice, by_pair)
    held_out = xbias.cross_validate(ref, model, method="scaling", folds=slice("1976", "1980"))
    assert held_out.sizes["time"] == 5 * 365
    for bad in (slice("1980", None), slice("1980", "1999", 2)):
        with pytest.raises(xbias.XbiasError, match="is not a period"):
            model.bc.scaling(ref, train=bad)


@pytest.mark.parametrize("watched", [True, False])
def test_compiling_is_announced_once_to_someone_who_watches(watched, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: watched)
    listener = CompileNotice()
    for function, said in [(shlex.split, False), (xbias.example, watched), (xbias.example, False)]:
        listener.on_start(SimpleNamespace(data={"dispatcher": SimpleNamespace(py_func=function)}))
        assert capsys.readouterr().err == (f"{NOTICE}\n" if said else "")


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_is_the_same_every_time_and_says_that_it_is_synthetic(name):
    for variable in xbias.example(name).data_vars.values():
        variable.values[...] = 0
    xr.testing.assert_equal(xbias.example(name), EXAMPLES[name]())
    assert "Synthetic" in xbias.example(name).title


@pytest.mark.parametrize("command", [each.callback.__name__ for each in app.registered_commands])
def test_help_has_an_example_that_uses_its_own_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    flags, example = capsys.readouterr().out.split("\nExample:\n")
    assert example.split() == ["xbias", command, *COMMANDS[command].split()]
    assert all(word in flags for word in example.split() if word.startswith("-"))
    assert ("\nRegridding:\n" in flags) == ("--regrid" in flags)

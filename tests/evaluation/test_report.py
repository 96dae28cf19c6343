import io
import os
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib.image import imread

import xbias
from tests.synthetic import rain, temperature
from xbias.cli.main import main
from xbias.evaluation.figures.plots import PLOTS

MARKUP = '</dd><script>document.title="run"</script><img src=x> $\\frac$'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """Every plot, of stations whose names and attributes are markup."""

    def stations(last, seed, scale):
        grid = rain(1991, last, seed=seed, scale=scale, shape=(1, 10)).isel(lat=0, drop=True)
        data = grid.rename(lon="station").assign_coords(station=[MARKUP, "$_$", *"_abcdefg"])
        data = data.assign_coords(alt=("station", np.arange(10, 1000, 100))).rename(
            f"rain {MARKUP}"
        )
        return data.assign_attrs(standard_name="lwe_precipitation_rate", long_name=MARKUP)

    ref, raw = stations(1995, 1, 6), stations(2006, 2, 3)
    adjusted = raw.bc.scaling(ref.assign_attrs(title=MARKUP))
    adjusted[-1, 0] = 5000
    path = tmp_path_factory.mktemp("report") / "report.html"
    xbias.evaluate(ref, raw, {MARKUP: adjusted, "other": adjusted}).report(path)
    return path


def test_the_page_is_self_contained_and_keeps_names_as_text(report):
    page = Page(report.read_text(encoding="utf-8"))
    assert "script" not in page.tags and "link" not in page.tags
    # These stations have no coordinates.
    assert page.tags.count("img") == len(PLOTS.keys() - {"spatial"})
    assert all(link.startswith(("data:image/png;base64,", "#")) for link in page.links)
    assert f"the highest value at {MARKUP} is 5,000 mm/day" in page.text
    assert page.text.index("Do not use") < page.text.index("Values and biases")


def test_chromium_shows_the_verdict_and_the_plots(report, tmp_path):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("Chromium is not installed")
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
        f"--user-data-dir={tmp_path / 'profile'}",
        f"--screenshot={tmp_path / 'page.png'}",
        "--window-size=1200,1800",
        "--dump-dom",
    ]
    command = [browser, *flags, report.as_uri()]
    shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    assert "<title>Evaluation of the bias correction" in shown.stdout
    assert "script" not in Page(shown.stdout).tags
    pixels = np.round(255 * imread(tmp_path / "page.png")[..., :3])
    alarm, raw_in_a_plot = (253, 238, 227), (230, 159, 0)
    assert (pixels[:200] == alarm).all(axis=-1).sum() > 10_000
    assert (pixels == raw_in_a_plot).all(axis=-1).sum() > 100


@pytest.mark.filterwarnings("ignore:.*(outside the data|no time step)")
@pytest.mark.parametrize(("observed", "drawn"), [("EOBS", "QuadMesh"), ("VALUE", "PathCollection")])
def test_grids_get_maps_and_stations_points_on_shared_scales(data, observed, drawn):
    ref = xbias.open(data / f"iberia/{observed}_Iberia_tas.nc").compute()
    raw = xbias.open(data / "iberia/CORDEX_Iberia_tas.nc").compute()
    figure = xbias.evaluate(ref, raw, raw.bc.scaling(ref)).plot("maps")
    shapes = [axes.collections[0] for axes in figure.axes if axes.get_title()][:5]
    assert {type(each).__name__ for each in shapes} == {drawn}
    assert shapes[0].norm is shapes[2].norm and shapes[3].norm is shapes[4].norm
    assert abs(shapes[4].get_array()).max() < 0.2 < abs(shapes[3].get_array()).max()
    assert "mean (°C)" in [axes.get_xlabel() for axes in figure.axes]
    assert figure.canvas.manager is None
    assert imread(io.BytesIO(figure._repr_png_())).std() > 0


@pytest.fixture
def command(tmp_path, capsys, monkeypatch):
    """Run ``xbias evaluate`` on small files, drawing one plot only."""
    monkeypatch.chdir(tmp_path)
    for kind in set(PLOTS) - {"qq"}:
        monkeypatch.setitem(PLOTS, kind, PLOTS[kind]._replace(suits=lambda _: False))
    ref, raw = rain(1991, 1996, seed=1), rain(1991, 2008, seed=2, scale=3)
    for name, each in (("ref", ref), ("raw", raw), ("out", raw.bc.qdm(ref, flags=True))):
        xbias.write(each, f"{name}.nc")

    def run(words):
        with pytest.raises(SystemExit) as stop:
            main(f"evaluate --ref ref.nc --raw raw.nc {words}".split())
        return stop.value.code, " ".join(" ".join(capsys.readouterr()).split())

    return run


def test_the_command_prints_the_verdict_and_keeps_earlier_reports(command, tmp_path):
    code, said = command("--adjusted out.nc --var pr --sites 45.4,7.6 -o report.html")
    assert code == 0 and "In-sample" in said and "beyond table" in said
    assert "SSR(threshold=0.05 mm/d)" in (tmp_path / "report.html").read_text(encoding="utf-8")
    code, said = command("--adjusted out.nc -o report.html")
    assert code == 1 and "--overwrite" in said


def test_the_command_cross_validates_several_methods(command):
    code, said = command("--folds year --method qdm,scaling --group month --seeds 1 -o cv.html")
    assert code == 0 and "pr by scaling" in said and "each year left out in turn" in said
    for words, message in (
        ("-o a.html", "either --adjusted"),
        ("--adjusted out.nc --method qdm -o a.html", "--method goes with --folds"),
        ("--adjusted out.nc -o out.nc --overwrite", "ends in .html"),
    ):
        code, said = command(words)
        assert code == 1 and message in said


def test_a_short_dry_record_on_one_row_of_cells_can_be_drawn():
    raw = rain(1991, 1991, seed=1, shape=(1, 3))[:40]
    ref = raw.copy(data=np.zeros(raw.shape))
    found = xbias.evaluate(ref, raw, ref)
    assert "Not checked" in str(found.verdict())
    assert found.plot("maps").axes[1].collections[0].get_array().size == 3
    with pytest.raises(xbias.XbiasError, match="at least ten cells"):
        found.plot("taylor")
    assert found.plot("verdict").axes
    assert found.plot("methods").axes[0].get_yticklabels()[0].get_text().startswith("adjusted")


@pytest.fixture(scope="module")
def warming():
    ref = temperature(1991, 1993, seed=1, mean=277, shape=(3, 4)).to_dataset(name="tasmin")
    raw = temperature(1991, 2003, seed=2, mean=275, shape=(3, 4)).to_dataset(name="tasmin")
    raw["tasmin"].values += (raw["time.year"] > 1993).values[:, None, None] * np.linspace(2, 4, 4)
    raw.attrs = {"source_id": "Model-1", "experiment_id": "ssp370"}
    return xbias.evaluate(ref, raw, raw.bc.scaling(ref, group=None))


def meshes(figure):
    return [axes.collections[0] for axes in figure.axes if axes.get_title()]


def test_the_title_names_the_run_and_only_the_verdict_is_unfolded(warming, tmp_path, monkeypatch):
    for kind in set(PLOTS) - {"verdict", "qq"}:
        monkeypatch.delitem(PLOTS, kind)
    html = warming.report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<h1>Model-1, ssp370: tasmin by scaling</h1>" in html
    assert html.split("<details")[0].count("<img") == 1 and "<details open" not in html


def test_warming_has_a_sequential_scale_and_its_difference_its_own(warming):
    figure = warming.plot("signal")
    raw, _, difference = meshes(figure)[:3]
    assert raw.cmap.name == "YlOrRd" and 1.5 < raw.norm.vmin < 2.2 and 3.8 < raw.norm.vmax < 4.5
    assert difference.norm.vmax < 0.1
    assert "change in FD (days)" in [axes.get_xlabel() for axes in figure.axes]


def test_any_index_of_any_season_can_be_mapped(warming):
    ref = temperature(1991, 1993, seed=1, mean=277, shape=(3, 4))
    frost = (ref < 273.15).where(ref["time.season"] == "MAM").groupby("time.year").sum()
    figure = warming.plot("maps", index="FD", season="MAM")
    np.testing.assert_allclose(meshes(figure)[0].get_array(), frost.mean("year"), 1e-6)
    assert "FD in MAM (days)" in [axes.get_xlabel() for axes in figure.axes]
    assert len(meshes(warming.plot("signal", index="P99", season="DJF"))) == 3
    for kind, options, message in (
        ("maps", {"index": "CDD"}, "index='CDD' is not one of"),
        ("maps", {"season": "winter"}, "season='winter' is not one of"),
        ("qq", {"season": "DJF"}, "go with 'maps' or 'signal'"),
    ):
        with pytest.raises(xbias.XbiasError, match=message):
            warming.plot(kind, **options)

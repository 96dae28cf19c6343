"""Every example in the manual runs in an empty folder, and every link in it leads somewhere."""

import json
import re
import shlex
from pathlib import Path

import matplotlib as mpl
import pytest

from xbias.cli.main import main
from xbias.demo.job import write_demo

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL, NOTEBOOK = ROOT / "docs/tutorial.md", ROOT / "docs/tutorial.ipynb"
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)

pytestmark = pytest.mark.filterwarnings("default::xbias.errors.XbiasWarning")


def examples(page):
    if page == NOTEBOOK:
        cells = json.loads(page.read_text())["cells"]
        return [("python", "".join(c["source"]) + "\n") for c in cells if c["cell_type"] == "code"]
    return [each for each in BLOCK.findall(page.read_text()) if each[0] in ("python", "console")]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    mpl.use("agg")
    monkeypatch.chdir(tmp_path)


RUN = [NOTEBOOK, *(page for page in PAGES if examples(page) and page != TUTORIAL)]


@pytest.mark.parametrize("page", RUN, ids=lambda page: page.name)
def test_examples_run(page, folder):
    if page.name == "README.md":
        write_demo(Path("xbias-demo"), overwrite=False)
    names = {"__name__": "example"}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, str(page), "exec"), names)
            continue
        for line in text.replace("\\\n", " ").splitlines():
            if line.startswith("$ xbias "):
                with pytest.raises(SystemExit) as stopped:
                    main(shlex.split(line, comments=True)[2:])
                assert stopped.value.code == 0, line


def test_the_notebook_has_the_code_of_the_tutorial():
    """So that running the notebook runs the tutorial's examples too."""
    assert examples(NOTEBOOK) == examples(TUTORIAL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text())):
        if "://" in path:
            continue
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]


def test_the_site_lists_every_page():
    listed = re.findall(r"^ +- (\w+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    assert set(listed) - {"contributing.md"} == {page.name for page in (ROOT / "docs").glob("*.md")}

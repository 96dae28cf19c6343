"""Every example in the manual runs in an empty folder, and every link in it leads somewhere."""

import json
import re

import pytest

from docs import examples
from docs.examples import PAGES, ROOT

BLOCK = re.compile(r"^```\w+\n.*?^```", re.MULTILINE | re.DOTALL)


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


@pytest.mark.parametrize("page", [page for page in PAGES if examples.examples(page)], ids=name_of)
def test_examples_run(page, tmp_path):
    if page.name == "recipes.md":
        pytest.importorskip("cfgrib", reason="make docs installs cfgrib, and runs the recipes")
    examples.run(page, tmp_path)
    if page.name == "README.md":  # A new user may well run it twice.
        examples.run(page, tmp_path)


def test_the_site_gets_what_a_run_gave_until_an_example_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(examples, "KEPT", tmp_path / "kept")
    monkeypatch.setattr(examples, "ROOT", tmp_path)
    page = tmp_path / "page.md"
    code = "import os, matplotlib.figure\nprint(os.urandom(8).hex())\nmatplotlib.figure.Figure()"
    page.write_text(f"```python\n{code}\n```\n")
    first = examples.outputs_of(page)
    assert len(first[0]["text"]) == 17
    assert (examples.folder_of(page) / first[0]["figures"][0]).exists()
    assert examples.outputs_of(page) == first
    page.write_text("```console\n$ xbias inspect absent.nc\n```\n")
    with pytest.raises(RuntimeError, match="ended with code 1"):
        examples.outputs_of(page)


def test_the_notebook_has_the_code_of_the_tutorial():
    cells = json.loads((ROOT / "docs/tutorial.ipynb").read_text())["cells"]
    code = [("python", "".join(c["source"]) + "\n") for c in cells if c["cell_type"] == "code"]
    assert code == examples.examples(ROOT / "docs/tutorial.md")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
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
    listed = re.findall(r"([\w/-]+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    assert {name_of(page) for page in PAGES if page.parent != ROOT} <= set(listed)

"""The layout that docs/architecture.md describes is the one that the code has."""

import ast
import re
import traceback
from collections import Counter
from graphlib import TopologicalSorter
from pathlib import Path

import grimp

import xbias
from tests.synthetic import trio
from tests.warned import odd_on_purpose
from xbias.core import mapping

SOURCE = Path(xbias.__file__).parent


def test_no_files_import_each_other_in_a_circle():
    """grimp also finds imports inside functions, and those that only type checkers follow."""
    graph = grimp.build_graph("xbias", cache_dir=None)
    imports = {each: graph.find_modules_directly_imported_by(each) for each in graph.modules}
    assert "xbias.correction.plan.plan" in imports["xbias.accessor"]
    TopologicalSorter(imports).prepare()


def test_no_public_class_name_is_used_twice():
    trees = (ast.parse(path.read_text()) for path in SOURCE.rglob("*.py"))
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1 and name[0] != "_"] == []


@odd_on_purpose
def test_a_correction_reaches_its_kernel_by_the_documented_files(monkeypatch):
    stacks = []
    monkeypatch.setattr(mapping, "map_values", lambda *_: stacks.append(traceback.extract_stack()))
    ref, hist, sim = trio("tas")
    sim.bc.qdm(ref, hist)
    paths = [Path(frame.filename) for frame in stacks[0]]
    passed = [p.relative_to(SOURCE).as_posix() for p in paths if p.is_relative_to(SOURCE)]
    page = (Path(__file__).parents[1] / "docs/architecture.md").read_text()
    documented = re.findall(
        r"^\d\. `([\w/]+\.py)`", page.split("## The path")[1].split("\n## ")[0], re.M
    )
    assert list(dict.fromkeys(passed)) == documented
    assert len(documented) <= 6

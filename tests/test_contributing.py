"""A method and an index that are added just as CONTRIBUTING.md says work everywhere."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xbias
from xbias.core.method_names import CLASS_NAMES
from xbias.methods import registry

ROOT, SOURCE = Path(__file__).parents[1], Path(xbias.__file__).parent
MANUAL = (ROOT / "CONTRIBUTING.md").read_text()


def block(language, start):
    return re.search(rf"^```{language}\n({re.escape(start)}.*?)^```", MANUAL, re.M | re.S)[1]


def follow_the_manual(root):
    """Copy the parts of the source that it changes, and change them."""
    package = root / "src/xbias"
    for folder in ("methods", "climate_indices"):
        shutil.copytree(SOURCE / folder, package / folder)
    # The rest stays where it is, since numba would compile a copy of the kernels again.
    rest = f"__path__.append({str(SOURCE)!r})\n"
    (package / "__init__.py").write_text(rest + (SOURCE / "__init__.py").read_text())

    method = root / re.search(r"`(src/xbias/methods/\w+\.py)`, which holds", MANUAL)[1]
    method.write_text(block("python", '"""'))
    exports = (SOURCE / "__init__.pyi").read_text() + block("text", "from .methods")
    (package / "__init__.pyi").write_text(exports)

    for name, before, added in re.findall(r"--- (.*)\n (.*\n)\+(.*\n)", block("diff", "---")):
        text = (root / name).read_text()
        assert text.count(before) == 1, before
        (root / name).write_text(text.replace(before, before + added))


def test_a_method_and_an_index_are_added_as_the_manual_says(tmp_path):
    follow_the_manual(tmp_path)
    files = ["tests/after_contributing.py", "tests/methods/test_invariants.py"]
    options = ["-k", "after_contributing or median-scaling", "-rp", "-p", "no:cacheprovider"]
    done = subprocess.run(
        [sys.executable, "-m", "pytest", *files, *options, f"--basetemp={tmp_path / 'tests'}"],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "src")},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert all(f"PASSED {name}" in done.stdout for name in files)


def test_a_method_whose_name_is_not_its_files_is_told_so(monkeypatch):
    monkeypatch.setitem(CLASS_NAMES, "mean", "Scaling")
    with pytest.raises(ImportError, match="Give Scaling the _name 'mean', or rename"):
        registry._exported("mean")

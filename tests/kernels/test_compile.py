"""The cache of compiled kernels, where the package's own folder cannot hold it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xbias

SCRIPT = """
import numpy as np
from xbias.kernels.transfer import clip

values = np.array([2.0])
clip(values, 0.0, 1.0, np.zeros(1, np.uint8))
print(values[0], sum(clip.stats.cache_hits.values()))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="XDG_CACHE_HOME is Linux's")
def test_a_read_only_install_caches_for_the_user_or_else_just_compiles(tmp_path):
    package = shutil.copytree(
        Path(xbias.__file__).parent,
        tmp_path / "xbias",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    # A file in the folder's place stops root too, which permissions do not.
    blocked = package / "kernels" / "__pycache__"
    blocked.touch()

    def run(user_cache):
        settings = {"PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(user_cache)}
        environment = os.environ | settings | {"NUMBA_CACHE_DIR": ""}
        return subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment).split()

    assert [run(tmp_path / "cache") for _ in range(2)] == [[b"1.0", b"0"], [b"1.0", b"1"]]
    # As after an upgrade that changed only a file whose helpers the kernel calls.
    with (package / "kernels" / "bits.py").open("a") as file:
        file.write("\n")
    assert run(tmp_path / "cache") == [b"1.0", b"0"]
    assert run(blocked) == [b"1.0", b"0"]

"""The cache of compiled kernels: filling it, and where the package's folder cannot hold it."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xbias
from xbias.cli.main import main
from xbias.compiling import parallel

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
        environment = os.environ | settings | {"NUMBA_CACHE_DIR": "", "OMP_NUM_THREADS": "1"}
        return subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment).split()

    assert [run(tmp_path / "cache") for _ in range(2)] == [[b"1.0", b"0"], [b"1.0", b"1"]]
    # As after an upgrade that changed only a file whose helpers the kernel calls.
    with (package / "kernels" / "bits.py").open("a") as file:
        file.write("\n")
    assert run(tmp_path / "cache") == [b"1.0", b"0"]
    assert run(blocked) == [b"1.0", b"0"]


BY_ANOTHER_PROCESS = """
import gc, numpy as np
from xbias.compiling import parallel, usual
from xbias.kernels.transfer import all_within, clip

names = ("transfer.clip", "transfer.all_within")
parallel.AHEAD._expected = [each for each in usual.USUAL if each.name in names]
parallel._processes, parallel._compile_claimed = lambda: 2, lambda folder: None
values = np.array([2.0])
assert not all_within(values, 0.0, 1.0)
clip(values, 0.0, 1.0, np.zeros(1, np.uint8))
assert values[0] == 1 and clip.stats.cache_hits and not clip.stats.cache_misses
assert gc.isenabled()
"""


def test_the_first_kernel_has_another_process_compile_the_rest(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    subprocess.run([sys.executable, "-c", BY_ANOTHER_PROCESS], env=environment, check=True)


USUAL_CALLS = """
import sys, numpy as np, xarray as xr, xbias
from xbias.compiling.parallel import AHEAD
from xbias.compiling.usual import USUAL
from xbias.compute.transposing import in_c_order

AHEAD.stop()
ref, model = (xbias.example(name).isel(station=[0]) for name in ("stations", "station_model"))
model = model.sel(time=slice("2005"))
for method in ("auto", "qdm", "dqm"):
    model[["pr", "tas"]].bc.adjust(ref, method=method)
model.pr.astype(float).bc.qdm(ref, flags=True)
fine, coarse = (xbias.example(name).pr[:9] for name in ("grid", "grid_model"))
for dtype in ("f4", "f8"):
    coarse.astype(dtype).bc.regrid(fine)
maps = xr.Dataset({"depth": (("step", "cell"), np.zeros((2**10, 2**11), "f4"))})
xbias.write(maps, sys.argv[1])
in_c_order(xbias.open(sys.argv[1]).depth.values.T)

called = {
    (kernel, signature)
    for name, module in list(sys.modules.items())
    if name.startswith("xbias.kernels.")
    for kernel in vars(module).values()
    if getattr(kernel, "targetoptions", {}).get("nogil")
    for signature in kernel.signatures
}
listed = {(each.kernel, each.signature) for each in USUAL}
assert called == listed, f"Not listed: {called - listed}. Not called: {listed - called}."
"""


def test_the_lists_hold_just_the_kernels_that_the_usual_corrections_call(tmp_path):
    subprocess.run([sys.executable, "-c", USUAL_CALLS, tmp_path / "maps.nc"], check=True)


def test_the_command_fills_the_cache_or_says_that_there_is_none(capsys, monkeypatch):
    monkeypatch.setattr(parallel, "_processes", lambda: 1)
    with pytest.raises(SystemExit, match="0"):
        main(["compile"])
    assert all(each.signature in each.kernel.signatures for each in parallel.USUAL)
    assert any(Path(capsys.readouterr().out.split(" in ", 1)[1].strip()).glob("*.nbi"))
    monkeypatch.setattr(parallel, "cache_folder", lambda: None)
    with pytest.raises(SystemExit, match="1"):
        main(["compile"])
    assert "Set NUMBA_CACHE_DIR" in capsys.readouterr().err

"""Time how long xbias takes to start, each time in a new process."""

import os
import subprocess
import sys
import tempfile
import time

#: The README's first example, which corrects three stations.
CALL = """
import time, xbias
observed, model = xbias.example("stations").pr, xbias.example("station_model").pr
started = time.perf_counter()
model.bc.auto(observed, train="1976:2005")
print(time.perf_counter() - started)
"""


def python(*arguments, **environment):
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=os.environ | environment, check=True, capture_output=True)


def help_seconds():
    started = time.perf_counter()
    python("-m", "xbias", "--help")
    return time.perf_counter() - started


def rows():
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (float(python("-c", CALL, NUMBA_CACHE_DIR=cache).stdout) for _ in range(4))
    yield "The README's first correction, with an empty cache", f"{first:.1f}"
    yield "The same in a later process", f"{min(later):.2f}"
    yield "`xbias --help`", f"{min(help_seconds() for _ in range(3)):.2f}"

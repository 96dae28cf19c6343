import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "quick",
    max_examples=25,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
#: One worker compiles nearly all kernels in the first of these, while the other takes the next two,
#: which need few. The long files follow, so that neither is left alone with one at the end.
FIRST = (
    "methods/test_invariants.py",
    "cf",
    "space",
    "jobs/cluster",
    "test_docs.py",
    "correction/plan",
    "jobs",
    "evaluation",
    "methods/test_dry_climates.py",
    "dependence",
    "climate_indices",
    "stages",
)


def pytest_sessionstart():
    # As in the command: the libraries' many objects make each full collection slow.
    gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    places = {Path(__file__).parent / name: place for place, name in enumerate(FIRST)}
    order = {
        path: min(places.get(each, len(places)) for each in (path, *path.parents))
        for path in {item.path for item in items}
    }
    items.sort(key=lambda item: order[item.path])


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which is read in place and never copied."""
    if not DATA.is_dir():
        if os.environ.get("CI"):
            pytest.fail(f"CI needs the real data in {DATA}")
        pytest.skip("the real data is not in ../shared/data")
    return DATA

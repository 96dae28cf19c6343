import threading
import tracemalloc

import dask
import pytest
import xarray as xr

import xbias
from tests.synthetic import temperature, trio
from xbias.compute.threads import on_every_core, own_share
from xbias.correction.execute import arrays
from xbias.stages.pipeline import Pipeline


@pytest.mark.parametrize("options", [{}, {"pool": "all"}])
def test_data_in_memory_uses_threads_and_gets_the_same(monkeypatch, options):
    ref, hist, sim = trio("pr", shape=(3, 4))
    monkeypatch.setattr(arrays, "_MOST_CELLS_IN_BATCH", 1)
    threads, adjust = set(), Pipeline.adjust
    monkeypatch.setattr(
        Pipeline, "adjust", lambda *given: threads.add(threading.get_ident()) or adjust(*given)
    )
    with dask.config.set(num_workers=1):
        alone = sim.bc.qdm(ref, hist, flags=True, **options)
    assert len(threads) == 1
    with dask.config.set(num_workers=3):
        xr.testing.assert_identical(sim.bc.qdm(ref, hist, flags=True, **options), alone)
        assert len(threads) > 1
        fit = xbias.QDM(flags=True, **options).fit(ref, hist)
        xr.testing.assert_equal(fit.adjust(sim), alone)


def test_an_error_in_another_thread_reaches_the_caller():
    both = threading.Barrier(2, timeout=20)

    def work(number):
        if number:
            both.wait()
        if threading.current_thread() is not threading.main_thread():
            raise KeyError(number)

    with dask.config.set(num_workers=2), on_every_core(), pytest.raises(KeyError):
        for number in own_share(range(3), work):
            work(number)


def test_large_tables_are_made_for_few_cells_at_a_time():
    ref, hist, sim = (temperature(1991, 1993, seed=seed, shape=(2, 4)) for seed in range(3))
    sim.bc.qdm(ref, hist)  # Loads the kernels.
    tracemalloc.start()
    with dask.config.set(num_workers=1):
        sim.bc.qdm(ref, hist, quantiles=5000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2 * 365 * 5000 * 8

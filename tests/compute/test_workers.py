import asyncio
import pickle
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import dask
import pytest

import xbias
from xbias.compute.budget import Resources
from xbias.compute.cluster import worker_side, workers
from xbias.compute.cluster.watchdog import Watchdog
from xbias.errors import warn

EVENTS = {}


@pytest.mark.parametrize(("rooms", "at_once"), [(1, 8), (1.5, 2), (3, 1), (9, 1)])
def test_a_large_task_keeps_other_workers_idle(monkeypatch, rooms, at_once):
    monkeypatch.setattr(workers, "start_fork_server", lambda: None)
    pool, running, most = workers.Workers(Resources("4GB", 4)), [], []

    async def task():
        async with pool._admitted(int(rooms * pool.room)):
            running.append(1)
            await asyncio.sleep(0.001)
            most.append(len(running))
            running.pop()

    async def tasks():
        await asyncio.gather(*(task() for _ in range(20)))

    asyncio.run(tasks())
    assert max(most) == at_once


def warn_when_told(name):
    EVENTS[name, "began"].set()
    assert EVENTS[name, "may end"].wait(20)
    warn(name)
    return dask.config.get("scheduler", None)


def test_tasks_that_overlap_in_one_worker_keep_their_own_warnings():
    names, before = ("first", "second"), (dask.config.get("scheduler", None), warnings.filters[:])
    with ThreadPoolExecutor(2) as threads:
        tasks = {}
        for name in names:
            EVENTS[name, "began"], EVENTS[name, "may end"] = threading.Event(), threading.Event()
            call = pickle.dumps((warn_when_told, (name,)))
            tasks[name] = threads.submit(worker_side.serve, xbias.__version__, call)
            assert EVENTS[name, "began"].wait(20)
        found = []
        for name in names:
            EVENTS[name, "may end"].set()
            found.append(pickle.loads(tasks[name].result()))
    assert found == [("synchronous", [name]) for name in names]
    assert (dask.config.get("scheduler", None), warnings.filters) == before


def test_a_silent_worker_of_another_cluster_is_named_once():
    dog = Watchdog()
    with pytest.warns(xbias.XbiasWarning) as caught:
        for look in range(40):
            dog.report_silent({"busy": {"last_seen": look}, "mute": {"last_seen": 0}})
    assert [str(each.message)[:20] for each in caught] == ["The worker mute has "]


def test_a_cluster_without_workers_is_named_each_time():
    dog, busy = Watchdog(), ({"busy": {"last_seen": look}} for look in range(99))
    with pytest.warns(xbias.XbiasWarning, match="no workers") as caught:
        for looks in (20, 10, 10, 20):
            for found in [{}] * looks + [next(busy)]:
                dog.report_silent(found)
    assert len(caught) == 2


def test_a_worker_that_freezes_with_its_result_does_not_stop_the_watchdog():
    """The result comes only after something else has had its turn in the event loop."""
    replaced = threading.Event()

    def result():
        assert replaced.wait(20)
        return b"result"

    def add_done_callback(callback):
        threading.Thread(target=callback, args=(future,)).start()

    future = Mock(result=result, add_done_callback=add_done_callback)

    async def watched():
        asyncio.get_running_loop().call_later(0.05, replaced.set)
        return await workers._outcome(Mock(submit=lambda *_, **__: future), b"")

    assert asyncio.run(watched()) == b"result"

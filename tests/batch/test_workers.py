import asyncio

import pytest

from xbias.batch import workers
from xbias.batch.resources import Resources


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

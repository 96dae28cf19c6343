"""Where tasks run: on a local cluster, on an existing one, or on threads of this process."""

import asyncio
import logging
import pickle
import tempfile
import warnings
from collections.abc import AsyncIterator, Awaitable, Callable, Collection, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, asynccontextmanager, suppress
from contextvars import Context, copy_context
from importlib.util import find_spec
from typing import Any, TypeVar

from xbias.compute.budget import (
    IDLE_WORKER,
    LEAST_ROOM,
    MAIN_PROCESS,
    THREAD_ROOM,
    Resources,
    size_text,
)
from xbias.compute.cluster.allocator import return_freed_memory
from xbias.compute.cluster.forking import CAN_FORK, ONE_THREAD, start_fork_server
from xbias.compute.cluster.watchdog import SECONDS_BETWEEN_LOOKS, Watchdog
from xbias.compute.cluster.worker_side import serve
from xbias.errors import XbiasError, warn
from xbias.version import __version__

Item = TypeVar("Item")
Value = TypeVar("Value")

_LOOPBACK = "127.0.0.1"
#: With a second task waiting, a worker does not idle while the first one's result travels.
_TASKS_PER_THREAD = 2
_LOCAL_SETTINGS: dict[str, Any] = {
    "distributed.worker.profile.enabled": False,
    "distributed.scheduler.worker-ttl": None,
    # By default every process wakes 50 times a second, which takes a tenth of two cores.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "5s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.worker.multiprocessing-method": "forkserver" if CAN_FORK else "spawn",
    # dask's own setting for malloc makes the kernels' small arrays cost a page fault each time.
    "distributed.nanny.pre-spawn-environ": {} if CAN_FORK else ONE_THREAD,
}


async def all_of(awaitables: Iterable[Awaitable[Value]]) -> list[Value]:
    """Wait for all to end, even if one fails: what the others finish is kept for the next run."""
    results = await asyncio.gather(*awaitables, return_exceptions=True)
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results  # type: ignore[return-value]


class Workers:
    """Runs functions of plain arguments. Tasks pass their data on through the scratch store."""

    def __init__(self, resources: Resources) -> None:
        self.resources = resources
        if resources.scheduler and (resources.workers is not None or resources.dashboard):
            raise XbiasError("workers and dashboard are for a local cluster: omit the scheduler.")
        if resources.dashboard and find_spec("bokeh") is None:
            raise XbiasError("The dashboard needs bokeh: pip install 'dask[diagnostics]'.")
        if not resources.scheduler and resources.workers != 0:
            start_fork_server()
        #: How many tasks run at once, and the bytes that each may hold.
        self.count, self.room = (1, LEAST_ROOM) if resources.scheduler else resources.local_share()
        self._in_process = self.count == 0
        self._exits = ExitStack()
        self._starting: Future[Any] | None = None
        self._watching: asyncio.Task[None] | None = None
        self._watchdog = Watchdog()
        self._threads: ThreadPoolExecutor | None = None
        self._gate = asyncio.Lock()
        self._slots = asyncio.Semaphore(max(self.count * _TASKS_PER_THREAD, 1))

    @classmethod
    def of_threads(cls, count: int) -> "Workers":
        """Threads need no start, and would not run a user's script again as new processes do."""
        workers = cls(Resources(f"{MAIN_PROCESS + LEAST_ROOM}B", 0))
        if count > 1:
            workers._threads = workers._exits.enter_context(ThreadPoolExecutor(count))
            workers.count, workers.room = count, THREAD_ROOM
            workers._slots = asyncio.Semaphore(count * _TASKS_PER_THREAD)
        return workers

    @classmethod
    def of_client(cls, client: Any) -> "Workers":
        """Use a client of dask.distributed that is the caller's, and leave it open."""
        workers = cls(Resources(scheduler=client.scheduler.address))
        workers._starting = Future()
        workers._starting.set_result(client)
        return workers

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._starting is not None:
            self._starting.exception()
        self._exits.close()

    def describe(self) -> str:
        each = f"up to {size_text(self.room)} of data in each task"
        if self.resources.scheduler:
            return f"the workers of {self.resources.scheduler}, with {each}"
        where = f"{self.count} worker(s) and this process" if self.count else "this process"
        return f"at most {size_text(self.resources.budget())} in {where}"

    def start(self) -> None:
        """Begin to start or reach the cluster, without waiting for it."""
        if self._starting is None and not self._in_process:
            # Importing in two threads at once can deadlock on circular imports.
            import distributed  # noqa: F401

            thread = ThreadPoolExecutor(1)
            self._starting = thread.submit(self._connect)
            thread.shutdown(wait=False)

    async def ready(self) -> Any:
        """Wait for the cluster and give its client, or None if tasks run in this process."""
        self.start()
        if self._starting is None:
            return None
        client = await asyncio.shield(asyncio.wrap_future(self._starting))
        if self._watching is None:
            self._look(client)
            # In a context of its own, for its warnings are not about the batch that came first.
            self._watching = asyncio.create_task(self._watch(client), context=Context())
        return client

    @property
    def most_room(self) -> int:
        """The bytes that a task can have if local workers stand idle for it."""
        return self.room * (1 if self.resources.scheduler else max(self.count, 1))

    @asynccontextmanager
    async def _admitted(self, size: int) -> AsyncIterator[None]:
        """Wait for a task's turn. One that needs more than its room takes that of others."""
        wanted, taken = 1, 0
        if self.room < size and self.room < self.most_room:
            at_once = max(self.most_room // size, 1)
            wanted = -(-self.count * _TASKS_PER_THREAD // at_once)
        try:
            async with self._gate:
                while taken < wanted:
                    await self._slots.acquire()
                    taken += 1
            yield
        finally:
            for _ in range(taken):
                self._slots.release()

    async def run(self, function: Callable[..., Value], *arguments: Any, size: int = 0) -> Value:
        """Call ``function``, whose arrays take ``size`` bytes if that may exceed its room."""
        import cloudpickle

        client = await self.ready()
        async with self._admitted(size):
            if self._threads is not None:
                task = self._threads.submit(copy_context().run, function, *arguments)
                return await asyncio.wrap_future(task)
            if client is None:
                await asyncio.sleep(0)
                return function(*arguments)
            # As bytes, so that the scheduler needs no xbias and dask leaves the arguments alone.
            call = cloudpickle.dumps((function, arguments))
            result, messages = pickle.loads(await _outcome(client, call))
        for message in messages:
            warn(message)
        return result

    async def for_each(
        self, work: Callable[[Item], Awaitable[None]], items: Iterable[Item]
    ) -> None:
        """Keep the workers busy with ``work``. A failure is raised when running tasks end."""
        waiting, failures = iter(items), list[Exception]()

        async def lane() -> None:
            try:
                for item in waiting:
                    if failures:
                        break
                    await work(item)
            except Exception as error:
                failures.append(error)

        lanes: list[asyncio.Task[None]] = []
        while not lanes or not all(each.done() for each in lanes):
            if not any(each.done() for each in lanes):
                # A batch system may add workers at any time.
                wanted = max(self.count * _TASKS_PER_THREAD, 1)
                lanes += [asyncio.create_task(lane()) for _ in range(wanted - len(lanes))]
            await asyncio.wait(lanes, timeout=SECONDS_BETWEEN_LOOKS)
        if failures:
            raise failures[0]

    def _connect(self) -> Any:
        import dask
        from distributed import Client, LocalCluster

        # dask would keep its last 1,000 messages for debugging, with all their tasks' arguments.
        self._exits.enter_context(dask.config.set({"distributed.admin.low-level-log-length": 0}))
        address, port = self.resources.scheduler, self.resources.dashboard
        if address:
            try:
                return self._exits.enter_context(Client(address, set_as_default=False))
            except (OSError, ValueError) as error:
                raise XbiasError(f"The scheduler {address} does not answer: {error}") from None
        folder = self._exits.enter_context(tempfile.TemporaryDirectory(prefix="xbias-"))
        self._exits.enter_context(dask.config.set(_LOCAL_SETTINGS, temporary_directory=folder))
        cluster = LocalCluster(
            n_workers=self.count,
            threads_per_worker=1,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:{port or 0}",
            scheduler_kwargs={"dashboard": bool(port)},
            # Tasks are sized to the budget, and leave dask nothing that it could spill.
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        self._exits.enter_context(cluster)
        return self._exits.enter_context(Client(cluster, set_as_default=False))

    async def _watch(self, client: Any) -> None:
        while True:
            await asyncio.sleep(SECONDS_BETWEEN_LOOKS)
            return_freed_memory()
            with suppress(Exception):  # If the cluster is gone, the tasks will say so.
                self._look(client)

    def _look(self, client: Any) -> None:
        if self.resources.scheduler:
            found = client.sync(client.scheduler.identity, n_workers=-1)["workers"]
            self._recount(found.values())
            self._watchdog.report_silent(found)
        else:
            nannies = list(client.cluster.workers.values())
            self._watchdog.end_frozen(each.pid for each in nannies if each.pid)

    def _recount(self, found: Collection[Any]) -> None:
        threads = sum(each["nthreads"] for each in found)
        for _ in range((threads - self.count) * _TASKS_PER_THREAD):
            self._slots.release()
        self.count = max(self.count, threads)
        limits = [(w["memory_limit"], w["nthreads"]) for w in found if w["memory_limit"]]
        # dask pauses a worker at 80 % of its limit.
        rooms = [int(0.8 * limit - IDLE_WORKER) // threads for limit, threads in limits]
        self.room = max(min(rooms, default=LEAST_ROOM), LEAST_ROOM // 4)


async def _outcome(client: Any, call: bytes) -> bytes:
    from distributed import KilledWorker

    fetched: Future[bytes] = Future()
    fetched.set_running_or_notify_cancel()

    def fetch(future: Any) -> None:
        """This waits for a worker that froze just after its task, so it must not block the loop."""
        try:
            fetched.set_result(future.result())
        except BaseException as error:
            fetched.set_exception(RuntimeError(error) if future.cancelled() else error)

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        future = client.submit(serve, __version__, call, pure=False)
    future.add_done_callback(fetch)
    try:
        return await asyncio.wrap_future(fetched)
    except KilledWorker:
        raise XbiasError(
            "A task ended every worker that tried it: a damaged file can do that, or too little "
            "memory."
        ) from None
    except Exception as error:
        if future.cancelled():
            raise XbiasError(f"The cluster dropped a task ({error}). Run the job again.") from None
        raise
    finally:
        # dask runs a finished task again if its worker is lost while the result is still wanted.
        future.release()

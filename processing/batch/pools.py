"""Where the work runs: in this process, on this machine's cores, or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib.metadata import version
from itertools import islice
from multiprocessing.connection import wait as wait_for_handles
from typing import Any, Protocol, TypeVar

from threadpoolctl import threadpool_limits

from towerd.core.errors import InputError, TowerdError

Job = TypeVar("Job")
Outcome = TypeVar("Outcome")

_CONNECT_TIMEOUT_S = 15
_RESTARTS = 2


class Pool(Protocol):
    @property
    def width(self) -> int:
        """How many jobs run at once."""

    def run(self, work: Callable[[Job], Outcome], jobs: Iterable[Job]) -> Iterator[Outcome]:
        """The outcomes as they come. Few jobs are taken ahead, so memory stays flat."""


@contextmanager
def open_pool(jobs: int | None, scheduler: str | None) -> Iterator[Pool]:
    pool: _Here | _Cores | _Cluster
    if scheduler:
        pool = _Cluster(scheduler)
    elif (width := jobs or _usable_cores()) > 1:
        pool = _Cores(width)
    else:
        pool = _Here()
    try:
        yield pool
    finally:
        pool.close()


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _on_one_thread(work: Callable[[Job], Outcome], job: Job) -> Outcome:
    """Sums then add up in the same order everywhere, and workers do not fight for cores."""
    with threadpool_limits(1):
        return work(job)


class _Here:
    width = 1

    def run(self, work: Callable[[Job], Outcome], jobs: Iterable[Job]) -> Iterator[Outcome]:
        return (_on_one_thread(work, job) for job in jobs)

    def close(self) -> None:
        pass


class _Cores:
    def __init__(self, width: int) -> None:
        self.width = width
        self._executor: ProcessPoolExecutor | None = None

    def run(self, work: Callable[[Job], Outcome], jobs: Iterable[Job]) -> Iterator[Outcome]:
        waiting = iter(jobs)
        unfinished = list(islice(waiting, 2 * self.width))
        if len(unfinished) == 1:  # not worth starting a process
            yield _on_one_thread(work, unfinished[0])
            return
        for _ in range(_RESTARTS + 1):
            try:
                yield from self._drain(work, unfinished, waiting)
                return
            except BrokenProcessPool:
                self.close()
        raise TowerdError(
            "Worker processes keep dying, perhaps for lack of memory. Run it again with fewer "
            "--jobs; it goes on where it stopped."
        )

    def _drain(
        self, work: Callable[[Job], Outcome], unfinished: list[Job], waiting: Iterator[Job]
    ) -> Iterator[Outcome]:
        # Forking a process that has threads can deadlock.
        context = multiprocessing.get_context("spawn")
        self._executor = self._executor or ProcessPoolExecutor(self.width, context, _start_worker)
        submit = self._executor.submit
        running: dict[Future[Outcome], Job] = {
            submit(_on_one_thread, work, job): job for job in unfinished
        }
        while running:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                outcome = future.result()
                unfinished.remove(running.pop(future))
                yield outcome
                for job in islice(waiting, 1):
                    unfinished.append(job)
                    running[submit(_on_one_thread, work, job)] = job

    def close(self) -> None:
        if self._executor is not None:
            # Before Python 3.14 there is no public way to stop a job that is under way.
            for process in list(self._executor._processes.values()):
                process.terminate()
            self._executor.shutdown(cancel_futures=True)
            self._executor = None


def _start_worker() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            wait_for_handles([parent.sentinel])
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


class _Cluster:
    """Dask runs a lost worker's jobs again on the others."""

    def __init__(self, address: str) -> None:
        try:
            import distributed
        except ImportError:
            raise InputError("A cluster needs Dask: pip install 'towerd[cluster]'") from None
        self._dask: Any = distributed
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False
            )
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"No Dask scheduler answers at {address}: {error}") from None

    @property
    def width(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def run(self, work: Callable[[Job], Outcome], jobs: Iterable[Job]) -> Iterator[Outcome]:
        waiting, running = iter(jobs), self._dask.as_completed(loop=self._client.loop)

        def fill() -> None:
            for job in islice(waiting, max(0, 2 * self.width - running.count())):
                call = _Call(work, job, version("towerd"))
                running.add(self._client.submit(call, pure=False))

        try:
            fill()
            for future in running:
                yield future.result()
                future.release()
                fill()
        except (self._dask.KilledWorker, self._dask.CancelledError, OSError) as error:
            raise TowerdError(
                f"The cluster failed: {error}\nRun it again; it goes on where it stopped."
            ) from None

    def close(self) -> None:
        self._client.close()


class _Call:
    """One job, in a form that Dask does not take apart."""

    def __init__(self, work: Callable[[Any], Any], job: Any, release: str) -> None:
        self._work, self._job, self._release = work, job, release

    def __call__(self) -> Any:
        if version("towerd") != self._release:
            raise TowerdError(
                f"A worker has towerd {version('towerd')}, and this is {self._release}. "
                "Install the same release everywhere."
            )
        return _on_one_thread(self._work, self._job)

"""Runs independent tasks here, on local cores, or on a Dask cluster, with the same results."""

import functools
import gc
import os
import signal
import sys
import tempfile
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import Any, Generic, TypeVar, cast

from threadpoolctl import ThreadpoolController

from sparsefolio.errors import MissingExtraError, SettingsError, WorkerError
from sparsefolio.progress import Progress, silent

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Answer = TypeVar("Answer")

# Starting workers takes about a second, so shorter work is quicker done here.
_WORTH_WORKERS_SECONDS = 3.0
# Each worker gets a copy of a Market, which costs time and, above all, memory.
_BYTES_WORTH_A_SECOND = 30e6
_CONNECT_SECONDS = 10
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def one_thread() -> AbstractContextManager[object]:
    """Limits linear algebra to one thread, so that its sums round alike on any number of cores."""
    limit: AbstractContextManager[object] = _thread_pools(len(sys.modules)).limit(limits=1)
    return limit


@functools.lru_cache(maxsize=1)
def _thread_pools(module_count: int) -> ThreadpoolController:
    """The loaded libraries' thread pools.

    Finding them is slow and only an import can add one, so `module_count` is the cache's key.
    """
    return ThreadpoolController()


def map_tasks(
    function: Callable[[Shared, Task], Answer],
    shared: Shared,
    tasks: Sequence[Task],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Progress = silent,
    label: str = "",
    slow: bool = False,
) -> list[Answer]:
    """`function(shared, task)` for each task, in the tasks' order."""
    answers: dict[int, Answer] = {}
    progress(label, 0, len(tasks))
    with Workers(shared, jobs, scheduler) as workers:
        for position, answer in workers.finished(function, tasks, slow=slow):
            answers[position] = answer
            progress(label, len(answers), len(tasks))
    return [answers[position] for position in range(len(tasks))]


class Workers(ExitStack, Generic[Shared]):
    """Runs rounds of tasks that all need `shared`, which each worker receives only once.

    Linear algebra runs on one thread everywhere, so that sums round alike.
    """

    def __init__(
        self, shared: Shared, jobs: int | None = None, scheduler: str | None = None
    ) -> None:
        super().__init__()
        self._shared = shared
        self._jobs = jobs
        self._scheduler = scheduler
        self._name = f"sparsefolio-{uuid.uuid4().hex}"

    def finished(
        self,
        function: Callable[[Shared, Task], Answer],
        tasks: Sequence[Task],
        *,
        slow: bool = False,
    ) -> Iterator[tuple[int, Answer]]:
        """Each task's position and answer, as it finishes.

        Without a number of jobs, all cores are used once the first tasks show that it pays, or
        at once for tasks known to be `slow`.
        """
        waiting = list(enumerate(tasks))
        if self._starts_here(len(waiting), slow):
            durations: list[float] = []
            with one_thread():
                while waiting and not self._workers_would_pay(durations, len(waiting)):
                    position, task = waiting.pop(0)
                    began = time.perf_counter()
                    answer = function(self._shared, task)
                    durations.append(time.perf_counter() - began)
                    yield position, answer
        if not waiting:
            return
        if self._scheduler:
            yield from self._on_cluster(function, waiting)
        else:
            yield from self._on_cores(function, waiting)

    def _starts_here(self, task_count: int, slow: bool) -> bool:
        """Whether the first tasks run in this process."""
        if self._scheduler:
            return False
        if task_count == 1 or self._jobs == 1:
            return True
        return self._jobs is None and not slow

    def _workers_would_pay(self, durations: list[float], remaining: int) -> bool:
        """Whether the remaining tasks would take longer here than it takes to start workers.

        `durations` has the seconds that each task so far has taken.
        """
        if self._jobs == 1 or len(durations) < 2 or remaining < 2:
            return False
        parts = self._shared if isinstance(self._shared, tuple) else (self._shared,)
        copying_seconds = sum(getattr(part, "nbytes", 0) for part in parts) / _BYTES_WORTH_A_SECOND
        # The first task also pays for imports, so the quicker of the last two is the guide.
        remaining_seconds = min(durations[-2:]) * remaining
        return remaining_seconds > max(_WORTH_WORKERS_SECONDS, copying_seconds)

    def _on_cores(self, function: Any, tasks: list[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
        import joblib

        # joblib takes a worker's late imports for a memory leak, and replaces it harmlessly.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs")
        with joblib.parallel_config(
            "loky", inner_max_num_threads=1, initializer=_follow_parent, initargs=(os.getpid(),)
        ):
            run = joblib.Parallel(
                self._jobs or -1, return_as="generator_unordered", max_nbytes=None
            )
            try:
                yield from run(
                    joblib.delayed(_run_on_core)(self._shared_file, function, position, task)
                    for position, task in tasks
                )
            except BrokenExecutor as error:
                raise WorkerError(
                    "A worker process died, perhaps for lack of memory. Try --jobs 1."
                ) from error

    def _on_cluster(self, function: Any, tasks: list[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
        # This comes before the import, as it explains how to install a missing Dask.
        client = self._client
        import distributed

        futures = [
            client.submit(_run_on_worker, self._name, function, position, task, pure=False)
            for position, task in tasks
        ]
        try:
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        except distributed.KilledWorker as error:
            raise WorkerError(
                "One task killed every worker that took it. See their logs."
            ) from error

    def _pickled(self) -> bytes:
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self._shared))
        except Exception as error:
            raise WorkerError(
                f"A plugin cannot be sent to workers ({error}). Try --jobs 1."
            ) from error

    @functools.cached_property
    def _shared_file(self) -> Path:
        """A temporary file from which local workers load the shared object."""
        path = Path(self.enter_context(tempfile.TemporaryDirectory())) / self._name
        path.write_bytes(self._pickled())
        return path

    @functools.cached_property
    def _client(self) -> Any:
        """A client of the Dask scheduler, whose workers have all been sent the shared object."""
        try:
            import distributed
        except ImportError as error:
            raise MissingExtraError("--scheduler", "dask") from error

        class Holder(distributed.WorkerPlugin):
            """Holds the shared object on each worker.

            Unlike scattered data, a plugin survives any worker's death and reaches new workers.
            """

            def __init__(self, pickled: bytes) -> None:
                self.pickled = pickled

        try:
            client = distributed.Client(
                self._scheduler, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise SettingsError(
                f"No Dask scheduler answers at {self._scheduler}. Start one with `dask scheduler`, "
                "or leave --scheduler out to use this machine's cores."
            ) from error
        self.enter_context(client)
        client.register_plugin(Holder(self._pickled()), name=self._name)
        self.callback(client.unregister_worker_plugin, self._name)
        return client


class Background(ExitStack):
    """Runs `count` jobs in other processes while this one goes on.

    Each of those processes calls `prepare` when it starts. With one core to use, or `jobs=1`, a
    job runs here when its answer is asked for.
    """

    def __init__(self, count: int, jobs: int | None, prepare: Callable[[], None]) -> None:
        super().__init__()
        self._pool: Any = None
        if not count or jobs == 1:
            return
        from joblib.externals import loky

        cores = jobs or loky.cpu_count()
        if cores <= 1:
            return
        self._pool = loky.ProcessPoolExecutor(
            min(count, cores),
            initializer=_prepare_worker,
            initargs=(os.getpid(), prepare),
            env=dict.fromkeys(_THREAD_VARIABLES, "1"),
        )
        self.callback(self._pool.shutdown, kill_workers=True)
        # Workers start only with the first job, so an empty job makes them prepare now.
        self._pool.submit(int)

    def start(self, job: Callable[[], Answer]) -> Callable[[], Answer]:
        """Start the job, and return a function that waits for its answer.

        If the workers have died, that function runs the job in this process.
        """
        if self._pool is None:
            return job
        try:
            future = self._pool.submit(job)
        except BrokenExecutor:
            return job

        def wait_for_answer() -> Answer:
            try:
                return cast(Answer, future.result())
            except BrokenExecutor:
                return job()

        return wait_for_answer


def _prepare_worker(parent: int, prepare: Callable[[], None]) -> None:
    _follow_parent(parent)
    if hasattr(os, "nice"):
        # Someone is waiting for the run itself, so it gets the cores first.
        os.nice(10)
    prepare()


def _follow_parent(parent: int) -> None:
    """Set up a worker to ignore Ctrl-C, and to exit when its parent process has gone."""
    # By default, the garbage collector would walk every imported module dozens of times.
    gc.set_threshold(100_000)
    # Ctrl-C reaches the whole process group, and the parent handles it.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_when_orphaned, args=[parent], daemon=True).start()


def _exit_when_orphaned(parent: int) -> None:
    # A killed parent cannot dismiss its workers, which would hold their memory for minutes.
    while _is_alive(parent):
        time.sleep(1)
    os._exit(1)


def _is_alive(parent: int) -> bool:
    # Windows cannot tell: a launcher starts the worker, and getppid never changes.
    return os.name == "nt" or os.getppid() == parent


@functools.lru_cache(maxsize=1)
def _unpickled(source: Path | bytes) -> Any:
    """The shared object, which a worker loads once for all its tasks."""
    import cloudpickle

    return cloudpickle.loads(source if isinstance(source, bytes) else source.read_bytes())


def _run_on_core(file: Path, function: Any, position: int, task: object) -> tuple[int, Any]:
    return position, function(_unpickled(file), task)


def _run_on_worker(name: str, function: Any, position: int, task: object) -> tuple[int, Any]:
    import distributed

    holder: Any = distributed.get_worker().plugins[name]
    with one_thread():
        return position, function(_unpickled(holder.pickled), task)

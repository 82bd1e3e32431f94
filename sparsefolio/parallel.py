"""Runs independent tasks here, on local cores, or on a Dask cluster, with the same results."""

import functools
import tempfile
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from sparsefolio.errors import MissingExtraError, SettingsError
from sparsefolio.progress import Progress, silent

Shared = TypeVar("Shared")
Task = TypeVar("Task")
Answer = TypeVar("Answer")

# Starting workers takes about a second, so shorter work is quicker done here.
_WORTH_WORKERS_SECONDS = 3.0
_CONNECT_SECONDS = 10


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
    """`function(shared, task)` for each task, in the tasks' order. See `finished_tasks`."""
    answers: dict[int, Answer] = {}
    progress(label, 0, len(tasks))
    for position, answer in finished_tasks(
        function, shared, tasks, jobs=jobs, scheduler=scheduler, slow=slow
    ):
        answers[position] = answer
        progress(label, len(answers), len(tasks))
    return [answers[position] for position in range(len(tasks))]


def finished_tasks(
    function: Callable[[Shared, Task], Answer],
    shared: Shared,
    tasks: Sequence[Task],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    slow: bool = False,
) -> Iterator[tuple[int, Answer]]:
    """Each task's position and answer as it finishes. `shared` goes to each worker once.

    With `jobs` unset, all cores are used once the first tasks show that it pays, or at once
    for tasks known to be `slow`. Linear algebra runs on one thread, so that sums round alike.
    """
    if scheduler:
        yield from _on_cluster(function, shared, tasks, scheduler)
        return
    waiting = list(enumerate(tasks))
    if len(waiting) == 1 or jobs == 1 or (jobs is None and not slow):
        durations: list[float] = []
        with threadpool_limits(1):
            while waiting and (jobs == 1 or not _workers_pay(durations, len(waiting))):
                position, task = waiting.pop(0)
                began = time.perf_counter()
                answer = function(shared, task)
                durations.append(time.perf_counter() - began)
                yield position, answer
    if waiting:
        yield from _on_cores(function, shared, waiting, jobs)


def _workers_pay(durations: list[float], remaining: int) -> bool:
    # The first task also pays for imports, so the quicker of the last two is the guide.
    recent = durations[-2:]
    return len(recent) == 2 and remaining > 1 and min(recent) * remaining > _WORTH_WORKERS_SECONDS


def _on_cores(
    function: Callable[[Shared, Task], Answer],
    shared: Shared,
    tasks: list[tuple[int, Task]],
    jobs: int | None,
) -> Iterator[tuple[int, Answer]]:
    import cloudpickle
    import joblib

    workers = min(jobs or joblib.cpu_count(), len(tasks))
    with tempfile.TemporaryDirectory(prefix="sparsefolio-") as folder:
        work = Path(folder) / "work.pickle"
        work.write_bytes(cloudpickle.dumps((function, shared)))
        with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
            yield from joblib.Parallel(workers, return_as="generator_unordered")(
                joblib.delayed(_run_on_core)(work, position, task) for position, task in tasks
            )
    _load_work.cache_clear()


@functools.lru_cache(maxsize=1)
def _load_work(path: Path) -> Any:
    import cloudpickle

    return cloudpickle.loads(path.read_bytes())


def _run_on_core(work: Path, position: int, task: object) -> tuple[int, Any]:
    function, shared = _load_work(work)
    return position, function(shared, task)


def _on_cluster(
    function: Callable[[Shared, Task], Answer], shared: Shared, tasks: Sequence[Task], address: str
) -> Iterator[tuple[int, Answer]]:
    try:
        import distributed
    except ImportError as error:
        raise MissingExtraError("--scheduler", "dask") from error
    import cloudpickle

    class Work(distributed.WorkerPlugin):
        """Unlike scattered data, a plugin survives any worker's death and reaches new ones."""

        def __init__(self, pickled: bytes) -> None:
            self.pickled = pickled

        @functools.cached_property
        def loaded(self) -> Any:
            return cloudpickle.loads(self.pickled)

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SettingsError(
            f"No Dask scheduler answers at {address}. Start one with `dask scheduler`, "
            "or leave --scheduler out to use this machine's cores."
        ) from error
    name = f"sparsefolio-{uuid.uuid4().hex}"
    with client:
        client.register_plugin(Work(cloudpickle.dumps((function, shared))), name=name)
        try:
            futures = [
                client.submit(_run_on_worker, name, position, task, key=f"{name}-{position}")
                for position, task in enumerate(tasks)
            ]
            for future in distributed.as_completed(futures, loop=client.loop):
                yield future.result()
        finally:
            client.unregister_worker_plugin(name)


def _run_on_worker(name: str, position: int, task: object) -> tuple[int, Any]:
    import distributed

    plugin: Any = distributed.get_worker().plugins[name]
    function, shared = plugin.loaded
    with threadpool_limits(1):
        return position, function(shared, task)

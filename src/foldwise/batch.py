"""Many solves at once: in local processes, on any executor, or on a Dask cluster."""

import os
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing
from dataclasses import asdict
from numbers import Integral
from typing import Any

from foldwise.errors import FoldwiseError, FoldwiseWarning, ModelError, SolverError
from foldwise.size_limits import limits

_ATTEMPTS = 3
"""How often a job is started before the death of its process is blamed on it."""
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def solve_many(
    models: Iterable[Any], *, executor: Any = None, workers: int | None = None, **options: Any
) -> list[Any]:
    """The result of each model, in order. The arguments are those of `solve_each`.

    A job that fails has its `FoldwiseError` in the place of a result, and a warning says so.

    >>> import foldwise as fw
    >>> model = fw.Model()
    >>> model.minimize(model.decision("x", stage=1, lower=3))
    >>> [round(result.upper, 6) for result in fw.solve_many([model], workers=1)]
    [3.0]
    """
    ended = dict(solve_each(models, executor=executor, workers=workers, **options))
    results = [ended[index] for index in range(len(ended))]
    failed = [index for index, result in enumerate(results) if isinstance(result, FoldwiseError)]
    if failed:
        warnings.warn(
            f"{len(failed)} of {len(results)} jobs failed, and the list holds their errors. "
            f"The first is job {failed[0]}: {results[failed[0]]}",
            FoldwiseWarning,
            stacklevel=2,
        )
    return results


def solve_each(
    models: Iterable[Any], *, executor: Any = None, workers: int | None = None, **options: Any
) -> Iterator[tuple[int, Any]]:
    """Yield `(index, result)` as each solve ends, or `(index, error)` if it fails.

    Each job is a model, or a pair of a model and its own options, which win over `options`.
    `executor` is a `concurrent.futures` executor, a Dask client or a Dask scheduler's address;
    by default the jobs run in local processes. At most `workers` jobs run at a time.

    >>> import foldwise as fw
    >>> model = fw.Model()
    >>> model.minimize(model.decision("x", stage=1, lower=3))
    >>> for index, result in fw.solve_each([(model, {"breakpoints": 0})], workers=1):
    ...     print(index, result.status)
    0 solved
    """
    if not isinstance(models, Iterable) or isinstance(models, str | Mapping) or _solves(models):
        raise ModelError(
            f"A batch is a list or generator of models, not a {type(models).__name__}. "
            "Pass, for example, [model] or models.values()."
        )
    check_executor(executor, workers)
    return run(_solve, ((job, options) for job in models), executor, workers)


def _solves(model: object) -> bool:
    return callable(getattr(model, "solve", None))


def _solve(job: Any, shared: dict[str, Any]) -> Any:
    model, own = job if isinstance(job, tuple | list) and len(job) == 2 else (job, {})
    if not _solves(model) or not isinstance(own, Mapping):
        raise ModelError(f"{job!r:.60} is no job. Give a model, or a pair (model, options dict).")
    options = {**shared, **own}
    if options.get("time_limit") is None:  # Only a deadline needs processes that can be killed.
        options.setdefault("processes", 1)
    return model.solve(**options)


def check_executor(executor: Any, workers: Any = None) -> None:
    """Refuse arguments that `run` cannot use."""
    if not (executor is None or isinstance(executor, str) or hasattr(executor, "submit")):
        raise ModelError(
            f"executor={executor!r:.60} cannot run jobs. Give a concurrent.futures executor, "
            "a Dask client or a scheduler's address; a number of processes goes in workers."
        )
    if workers is not None and not (isinstance(workers, Integral) and int(workers) >= 1):
        raise ModelError(f"workers={workers!r:.60} is no count. Give a whole number from 1 up.")


def run(
    function: Callable[..., Any],
    jobs: Iterable[tuple[Any, ...]],
    executor: Any = None,
    workers: int | None = None,
) -> Generator[tuple[int, Any], None, None]:
    """Yield each job's index with `function(*job)` or a `FoldwiseError`, as it ends.

    Jobs are drawn only as room comes free, and each is pickled when it is drawn.
    """
    import cloudpickle  # type: ignore[import-untyped]

    with ExitStack() as stack:
        free = _lanes(stack, executor, workers)
        running: dict[Future[Any], tuple[int, bytes, Any, int]] = {}

        @stack.callback
        def cancel() -> None:
            for future, (_, _, lane, _) in running.items():
                if not isinstance(lane, _Process):
                    future.cancel()

        def start(index: int, payload: bytes, attempt: int) -> None:
            lane, future = free.pop(), Future[Any]()
            try:
                future = lane.submit(_call, payload)
            except Exception as error:
                future.set_exception(error)
            running[future] = index, payload, lane, attempt

        def collect() -> Iterator[tuple[int, Any]]:
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index, payload, lane, attempt = running.pop(future)
                free.append(lane)
                try:
                    value = pickle.loads(future.result())
                except Exception as error:
                    if isinstance(error, BrokenExecutor) and isinstance(lane, _Process):
                        lane.close()
                        if attempt < _ATTEMPTS:
                            start(index, payload, attempt + 1)
                            continue
                    value = _failure(error)
                yield index, value

        for index, job in enumerate(jobs):
            try:
                payload = cloudpickle.dumps((function, job, asdict(limits)))
            except Exception as error:
                remedy = "Keep open files, locks and the like out of models and options."
                yield index, ModelError(f"The job cannot be sent to a worker: {error}. {remedy}")
                continue
            start(index, payload, 1)
            while not free:
                yield from collect()
        while running:
            yield from collect()


def _call(payload: bytes) -> bytes:
    """Run one job in a worker, under the limits of the process that sent it."""
    import cloudpickle

    function, job, settings = pickle.loads(payload)
    for field, value in settings.items():
        setattr(limits, field, value)
    return cloudpickle.dumps(function(*job))


def _failure(error: Exception) -> FoldwiseError:
    if isinstance(error, FoldwiseError):
        return error
    if isinstance(error, BrokenExecutor) or type(error).__name__ == "KilledWorker":
        failure = SolverError(
            "The job's worker died, perhaps for lack of memory. Use fewer workers or smaller rules."
        )
    else:
        failure = SolverError(
            f"The job failed with {type(error).__name__}: {error}. Run it alone to see where."
        )
    failure.__cause__ = error
    return failure


def _lanes(stack: ExitStack, executor: Any, workers: int | None) -> list[Any]:
    """One thing to submit to for each job that may be in flight."""
    if executor is None:
        from loky import cpu_count  # type: ignore[import-untyped]

        return [stack.enter_context(closing(_Process())) for _ in range(workers or cpu_count())]
    if isinstance(executor, str):
        executor = stack.enter_context(_connect(executor))
    threads = getattr(executor, "_max_workers", None) or os.cpu_count() or 1
    if hasattr(executor, "get_executor"):
        threads = max(threads, sum(executor.nthreads().values()))
        executor = executor.get_executor(pure=False)  # Otherwise Dask merges equal jobs.
    return [executor] * (workers or 2 * threads)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ModelError(
            f'The scheduler address "{address}" needs Dask. Run: pip install "foldwise[dask]"'
        ) from None
    try:
        return Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ModelError(
            f'No Dask scheduler answers at "{address}" ({error}). Check the address.'
        ) from error


class _Process:
    """A pool of one process, started on demand. Its death takes no other job with it."""

    def __init__(self) -> None:
        self._pool: Any = None

    def submit(self, function: Callable[[bytes], bytes], payload: bytes) -> Future[Any]:
        from loky import ProcessPoolExecutor

        if self._pool is None:
            self._pool = ProcessPoolExecutor(
                1, initializer=_follow, initargs=(os.getpid(),), env=_ONE_THREAD
            )
        return self._pool.submit(function, payload)

    def close(self) -> None:
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None


def _follow(parent: int) -> None:
    """End this worker when its parent is gone, however that happened."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":  # Elsewhere a launcher may stand between the two.
        threading.Thread(target=watch, daemon=True).start()

"""Running tasks here or through joblib, with a progress bar if they take long."""

import pickle
import tempfile
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from r2mixed.progress import QUIET_SECONDS, watched
from r2mixed.resampling.options import check_jobs

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def worker_count(n_jobs: int | None) -> int:
    """How many workers joblib's active backend gives for `n_jobs`."""
    check_jobs(n_jobs)
    if n_jobs == 1:
        return 1
    from joblib import effective_n_jobs

    return max(1, int(effective_n_jobs(n_jobs)))


def parallel_map(
    function: Callable[[Task], Outcome],
    tasks: Sequence[Task],
    *,
    n_jobs: int | None = 1,
    label: str = "",
    unit: str = "task",
    sizes: Sequence[int] | None = None,
) -> list[Outcome]:
    """`function` of each task, in order. The bar counts `sizes`, or else tasks."""
    sizes = [1] * len(tasks) if sizes is None else sizes
    return list(parallel_each(function, tasks, sizes, n_jobs, label, unit))


def parallel_each(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    sizes: Sequence[int],
    n_jobs: int | None,
    label: str,
    unit: str,
) -> Iterator[Outcome]:
    """As `parallel_map`, holding few tasks at a time. `function` goes to each worker once."""
    check_jobs(n_jobs)
    here = n_jobs == 1 or len(sizes) < 2
    pending = (function(task) for task in tasks) if here else _dispatch(function, tasks, n_jobs)
    with progress(sum(sizes), label, unit) as advance, closing(pending):
        for outcome, size in zip(pending, sizes, strict=True):
            advance(size)
            yield outcome


@contextmanager
def progress(total: int, label: str, unit: str) -> Iterator[Callable[[int], object]]:
    """A function that advances a bar on standard error, in a terminal or a notebook."""
    if not watched():
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, unit=f" {unit}", delay=QUIET_SECONDS, leave=False) as bar:
        yield bar.update


@dataclass(frozen=True, eq=False)
class _Parcel:
    """A task that looks small. joblib would scatter a large one, and lose it with its worker."""

    task: Any


@dataclass(frozen=True)
class _OnDisk:
    """A function that each process reads once from a file."""

    path: Path

    def __call__(self, task: Any) -> Any:
        return _read(self.path)(task)


@lru_cache(maxsize=1)
def _read(path: Path) -> Any:
    return pickle.loads(path.read_bytes())


@contextmanager
def _shared(function: Callable[[Any], Any], backend: Any) -> Iterator[Any]:
    """What stands for `function` in every task, so that it travels once."""
    from joblib import wrap_non_picklable_objects

    kind = type(backend).__name__
    if kind not in ("DaskDistributedBackend", "LokyBackend"):
        yield function
        return
    packed = pickle.dumps(wrap_non_picklable_objects(function, keep_wrapper=False))
    if kind == "DaskDistributedBackend":
        # Unlike scattered data, a task's result is made again if its worker dies.
        yield backend.client.submit(pickle.loads, packed, pure=False)
        return
    with tempfile.TemporaryDirectory(prefix="r2mixed-") as folder:
        (path := Path(folder, "function")).write_bytes(packed)
        yield _OnDisk(path)


def _dispatch(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], n_jobs: int | None
) -> Generator[Outcome]:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend
    from threadpoolctl import threadpool_limits

    backend = get_active_backend()[0]
    streams = backend.supports_return_generator
    pool = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list", batch_size=1)
    # Workers that are threads share this limit, and could restore it in the wrong order.
    with threadpool_limits(1), _shared(function, backend) as shared:
        yield from pool(delayed(_on_one_thread)(shared, _Parcel(task)) for task in tasks)


def _on_one_thread(function: Callable[[Any], Outcome], parcel: _Parcel) -> Outcome:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return function(parcel.task)

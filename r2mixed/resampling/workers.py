"""Running tasks here or through joblib, with a progress bar if they take long."""

from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TypeVar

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
    check_jobs(n_jobs)
    sizes = [1] * len(tasks) if sizes is None else sizes
    here = n_jobs == 1 or len(tasks) < 2
    pending = (function(task) for task in tasks) if here else _dispatch(function, tasks, n_jobs)
    outcomes: list[Outcome] = []
    with progress(sum(sizes), label, unit) as advance, closing(pending):
        for outcome, size in zip(pending, sizes, strict=True):
            outcomes.append(outcome)
            advance(size)
    return outcomes


@contextmanager
def progress(total: int, label: str, unit: str) -> Iterator[Callable[[int], object]]:
    """A function that advances a bar on standard error, in a terminal or a notebook."""
    if not watched():
        yield lambda count: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=label, unit=f" {unit}", delay=QUIET_SECONDS, leave=False) as bar:
        yield bar.update


def _dispatch(
    function: Callable[[Task], Outcome], tasks: Sequence[Task], n_jobs: int | None
) -> Generator[Outcome]:
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend
    from threadpoolctl import threadpool_limits

    streams = get_active_backend()[0].supports_return_generator
    pool = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list", batch_size=1)
    # Workers that are threads share this limit, and could restore it in the wrong order.
    with threadpool_limits(1):
        yield from pool(delayed(_on_one_thread)(function, task) for task in tasks)


def _on_one_thread(function: Callable[[Task], Outcome], task: Task) -> Outcome:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):
        return function(task)

"""Progress on standard error, for a person who is watching a terminal or a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

QUIET_SECONDS = 1.5

# What counts the steps of the fit that is under way, if that is shown.
_counter = ContextVar[Callable[[int], None] | None]("counter", default=None)


def watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def step(count: int = 1) -> None:
    """Count a step of the search. A count of 0 only shows that time has passed."""
    if counter := _counter.get():
        counter(count)


@contextmanager
def fitting() -> Iterator[None]:
    """Show the steps of a fit, once it proves slow. Nothing is imported for a quick one."""
    start, steps, bar = time.monotonic(), 0, None

    def count(more: int) -> None:
        nonlocal steps, bar
        steps, seconds = steps + more, time.monotonic() - start
        if seconds > QUIET_SECONDS:
            bar = stack.enter_context(_status()) if bar is None else bar
            bar.set_description_str(f"Fitting: step {steps}, {seconds:.0f} s")

    with ExitStack() as stack:
        stack.callback(_counter.reset, _counter.set(count if watched() else None))
        yield


def _status() -> Any:
    from multiprocessing import parent_process

    from tqdm import tqdm

    return tqdm(bar_format="{desc}", leave=False, disable=parent_process() is not None)

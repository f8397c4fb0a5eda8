"""Progress on standard error: a bar on a terminal, and a line every few seconds in a log."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from qstore.progress import reporting_to

LOG_INTERVAL_S = 3.0


@contextmanager
def show_progress() -> Iterator[None]:
    """Show the progress of whatever qstore does inside the block."""
    with _bar() if sys.stderr.isatty() else _lines():
        yield


@contextmanager
def _bar() -> Iterator[None]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("", total=None)

    def listen(doing: str, done: int, total: int | None) -> None:
        bar.start()
        bar.tasks[0].total = total
        bar.update(task, description=doing, completed=done)

    try:
        with reporting_to(listen):
            yield
    finally:
        if bar.live.is_started:
            bar.stop()


@contextmanager
def _lines() -> Iterator[None]:
    last = time.monotonic()

    def listen(doing: str, done: int, total: int | None) -> None:
        nonlocal last
        if time.monotonic() - last > LOG_INTERVAL_S:
            print(doing + (f" ({done:,} of {total:,} done)" if total else ""), file=sys.stderr)
            last = time.monotonic()

    with reporting_to(listen):
        yield

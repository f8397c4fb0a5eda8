"""Arguments and options that several commands share, and opening the store for them."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qstore.errors import InputError
from qstore.progress_display import show_progress

if TYPE_CHECKING:
    from qstore.api.store import Store

MAX_PERIODS = 10_000

Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Say what would happen, and store nothing.")]
Model = Annotated[str, typer.Argument(help="NAME for the newest version, NAME@N or NAME@TAG.", show_default=False)]
Period = Annotated[float | None, typer.Option("--period", help="Period in seconds.")]
Depth = Annotated[float | None, typer.Option("--depth", help="Depth in km.")]
Periods = Annotated[
    str | None, typer.Option("--periods", metavar="LIST", help="Seconds: 50,75,100 or first:last:step.")
]
Event = Annotated[str | None, typer.Option(help="An event's name.")]
Station = Annotated[str | None, typer.Option(help="STA or NET.STA.")]
AsOf = Annotated[
    str | None, typer.Option(metavar="BATCH|DATE", help="Use the archive as it stood after a batch or on a date.")
]
Columns = Annotated[
    str | None,
    typer.Option(
        help="Name the columns in order (event,event_lat,-,amplitude; - skips one), or rename some (evid=event)."
    ),
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Do the heavy work on this Dask cluster.")]
Encoding = Annotated[str | None, typer.Option(help="The text encoding, where it cannot be told from the file.")]


@contextmanager
def opened(context: typer.Context, scheduler: str | None = None) -> Iterator["Store"]:
    """The store, with progress shown until the block ends. Print results after it."""
    from qstore.api.store import Store

    with show_progress():
        store = Store(context.obj)
        with store.on_cluster(scheduler) if scheduler else nullcontext():
            yield store


def settings_of(texts: list[str] | None) -> dict[str, Any]:
    from qstore.recipes.recipe import parse_setting

    return dict(map(parse_setting, texts or []))


def numbers(text: str, option: str, example: str, count: int | None = None) -> list[float]:
    try:
        values = [float(part) for part in text.replace(",", " ").split()]
    except ValueError:
        values = []
    if not values or count not in (None, len(values)) or not all(abs(value) < float("inf") for value in values):
        raise InputError(f"{option} is {text!r}. Write it as {example}.")
    return values


def periods_of(text: str | None) -> list[float] | None:
    if text is None:
        return None
    example, periods = "50,75,100 or 20:100:2.5", []
    for part in text.split(","):
        if ":" in part:
            first, last, step = numbers(part.replace(":", " "), "--periods", example, 3)
            if step <= 0 or not 0 <= (last - first) / step <= MAX_PERIODS:
                raise InputError(
                    f"--periods is {text!r}. Write first:last:step, rising, with at most {MAX_PERIODS:,} steps."
                )
            periods += [round(first + step * i, 9) for i in range(int((last - first) / step + 1e-9) + 1)]
        else:
            periods += numbers(part, "--periods", example)
    if min(periods) <= 0:
        raise InputError(f"--periods is {text!r}, and a period must be positive")
    return periods

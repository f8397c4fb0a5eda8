"""qstore plot."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Json, Model, Period, opened
from .output import print_json


def plot(
    context: typer.Context,
    model: Model,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="A .png, .pdf or .svg file.")] = None,
    what: Annotated[str, typer.Option(help="value, std, coverage, first_pass or rejected.")] = "value",
    period: Period = None,
    centre: Annotated[float | None, typer.Option(metavar="LON", help="The longitude at the centre.")] = None,
    as_json: Json = False,
) -> None:
    """Draw a model's maps."""
    with opened(context) as store:
        report = store.plot(model, output, what=what, period_s=period, centre_lon=centre)
    if as_json:
        print_json(report)
    else:
        print(f"Wrote {report['file']}")

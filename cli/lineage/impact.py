"""qstore impact."""

from typing import Annotated

import typer

from qstore.cli.options import Event, Json, Station, opened
from qstore.cli.output import print_rows


def impact(
    context: typer.Context,
    event: Event = None,
    station: Station = None,
    batch: Annotated[
        int | None, typer.Option(metavar="N", help="Number of a batch, as `qstore query growth` lists them.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the versions that used an event, a station or a batch.

    A version counts also if it used them by way of another model, or of a selection that a rule read.
    """
    with opened(context) as store:
        rows = store.impact(event=event, station=station, batch=batch).to_pylist()
    print_rows(rows, as_json, "No model version used it.")

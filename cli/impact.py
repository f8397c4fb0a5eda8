"""qstore impact."""

from typing import Annotated

import typer

from .options import Event, Json, Station, opened
from .output import print_rows


def impact(
    context: typer.Context,
    event: Event = None,
    station: Station = None,
    batch: Annotated[int | None, typer.Option(help="A batch's number.")] = None,
    as_json: Json = False,
) -> None:
    """List the versions that used an event, a station or a batch."""
    with opened(context) as store:
        rows = store.impact(event=event, station=station, batch=batch).to_pylist()
    print_rows(rows, as_json, "No model version used it.")

"""qstore report."""

from pathlib import Path
from typing import Annotated

import typer

from .figure_options import Centre, Hotspots, Plates, SomeDepths, SomePeriods, levels
from .options import Json, Model, opened
from .output import print_json


def report(
    context: typer.Context,
    model: Model,
    output: Annotated[Path | None, typer.Option("--output", "-o", help="An .html file. Otherwise NAME@N.html.")] = None,
    period: SomePeriods = None,
    depth: SomeDepths = None,
    centre: Centre = None,
    plates: Plates = None,
    hotspots: Hotspots = None,
    as_json: Json = False,
) -> None:
    """Write one HTML file about a version, for a co-author to open offline."""
    with opened(context) as store:
        made = store.report(model, output, **levels(period, depth), centre_lon=centre, plates=plates, hotspots=hotspots)
    if as_json:
        print_json(made)
    else:
        print(f"Wrote {made['file']} ({made['bytes'] / 1e6:.1f} MB)")

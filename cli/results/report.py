"""qstore report."""

from pathlib import Path
from typing import Annotated

import typer

from qstore.cli.options import Json, Model, opened
from qstore.cli.output import print_json
from qstore.cli.results.options import (
    Centre,
    Depths,
    Hotspots,
    MinResolution,
    Periods,
    Plates,
    parse_levels,
)


def report(
    context: typer.Context,
    model: Model,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Write the report to this .html file.", show_default="NAME@N.html"
        ),
    ] = None,
    period: Periods = None,
    depth: Depths = None,
    centre: Centre = None,
    plates: Plates = None,
    hotspots: Hotspots = None,
    min_resolution: MinResolution = None,
    as_json: Json = False,
) -> None:
    """Write one HTML file about a version, which opens offline.

    It has the maps, funnel, fit, recipe, inputs and latest resolution tests.
    """
    with opened(context) as store:
        written = store.report(
            model,
            output,
            **parse_levels(period, depth),
            centre_lon=centre,
            plates=plates,
            hotspots=hotspots,
            min_resolution=min_resolution,
        )
    if as_json:
        print_json(written)
    else:
        print(f"Wrote {written['file']} ({written['bytes'] / 1e6:.1f} MB)")

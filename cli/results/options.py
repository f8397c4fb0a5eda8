"""The options that the commands for figures and files share, and reading their values."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qstore.cli.options import PERIOD_SPELLINGS
from qstore.cli.parsing import parse_periods, parse_tuple

PERIODS_HELP = f"One period in seconds, or several {PERIOD_SPELLINGS}."

Periods = Annotated[
    str | None, typer.Option("--period", "--periods", metavar="LIST", help=PERIODS_HELP, show_default="the model's own")
]
Depths = Annotated[
    str | None,
    typer.Option(
        "--depth",
        "--depths",
        metavar="LIST",
        help="One depth in km, or several as a list such as 100,200.",
        show_default="the model's own",
    ),
]
Degrees = Annotated[
    str | None,
    typer.Option(metavar="LOW,HIGH", help="Keep only this band of spherical harmonic degrees, such as 1,12."),
]
Centre = Annotated[
    float | None,
    typer.Option(
        "--centre",
        "--center",
        metavar="LON",
        help="Longitude at the centre of the maps, in degrees east.",
        show_default="the middle of the data",
    ),
]
MinResolution = Annotated[
    float | None,
    typer.Option(metavar="SHARE", help="Mask the model where its resolution, from 0 to 1, is below this."),
]
Plates = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Draw the lines or polygons of this GeoJSON file, such as plate boundaries."),
]
Hotspots = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Mark the longitudes and latitudes in this text file.")
]


def parse_levels(periods: str | None, depths: str | None) -> dict[str, Any]:
    """Return the arguments `period_s` and `depth_km` that --period and --depth stand for."""
    return {
        "period_s": parse_periods(periods, "--period"),
        "depth_km": parse_tuple(depths, "--depth", "100 or 100,200"),
    }


def parse_degrees(text: str | None) -> Any:
    """Return the lowest and highest harmonic degree of --degrees, which may be written as 1,12 or 1-12 or 1:12."""
    if text is None:
        return None
    return parse_tuple(text.replace("-", ",").replace(":", ","), "--degrees", "1,12", 2)

"""Options that the commands for figures and files share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qstore.errors import InputError

from .options import numbers, periods_of

Output = Annotated[Path | None, typer.Option("--output", "-o", help="A .png, .pdf or .svg file for the figure.")]
SomePeriods = Annotated[
    str | None, typer.Option("--period", "--periods", metavar="LIST", help="Seconds: 50, 50,100 or first:last:step.")
]
SomeDepths = Annotated[str | None, typer.Option("--depth", "--depths", metavar="LIST", help="Km: 100 or 100,200.")]
Degrees = Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="A band of harmonic degrees, such as 1,12.")]
Centre = Annotated[float | None, typer.Option("--centre", "--center", metavar="LON", help="The central longitude.")]
Plates = Annotated[Path | None, typer.Option(help="GeoJSON lines or polygons to draw, such as plate boundaries.")]
Hotspots = Annotated[Path | None, typer.Option(help="A text file of longitudes and latitudes to mark.")]


def levels(periods: str | None, depths: str | None) -> dict[str, Any]:
    try:
        periods_s = periods_of(periods)
    except InputError as error:
        raise InputError(str(error).replace("--periods", "--period")) from None
    return {"period_s": periods_s, "depth_km": several(depths, "--depth", "100 or 100,200")}


def several(text: str | None, option: str, example: str, count: int | None = None) -> Any:
    """A tuple of numbers, or None for an option that was not given."""
    return None if text is None else tuple(numbers(text, option, example, count))


def band(text: str | None) -> Any:
    return several(text and text.replace("-", ",").replace(":", ","), "--degrees", "1,12", 2)

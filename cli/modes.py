"""qstore modes."""

from pathlib import Path
from typing import Annotated

import typer

from qstore.errors import InputError
from qstore.progress_display import show_progress

from .options import Json, numbers, periods_of
from .output import print_rows


def modes(
    earth: Annotated[str, typer.Argument(help="prem, prem-no-ocean, a Mineos deck or a TauP .nd file.")] = "prem",
    wave: Annotated[str, typer.Option(help="rayleigh, love, or both with a comma.")] = "rayleigh",
    periods: Annotated[str, typer.Option(metavar="LIST", help="Seconds: 50,75,100 or first:last:step.")] = "50:250:25",
    mode: Annotated[str, typer.Option(metavar="LIST", help="0 is the fundamental; 0,1,2 adds two overtones.")] = "0",
    table: Annotated[str, typer.Option(help="dispersion; or kernels or eigenfunctions, by depth.")] = "dispersion",
    kernels: Annotated[Path | None, typer.Option(help="Read your own kernel table in place of solving.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The table as .csv, or the kernels drawn as .png, .pdf or .svg."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Phase and group velocity, Q and depth kernels of a radial Earth model. Needs no store."""
    from qstore.api.earth import EarthVerbs

    overtones = numbers(mode, "--mode", "0 or 0,1,2")
    if not all(number.is_integer() for number in overtones):
        raise InputError(f"--mode is {mode!r}. Write it as 0 or 0,1,2.")
    with show_progress():
        rows = EarthVerbs.modes(
            earth,
            periods_s=periods_of(periods) or [],
            wave=wave.replace(",", " ").split(),
            mode=map(int, overtones),
            table=table,
            kernels=kernels,
            output=output,
        )
    if as_json or not output or output.suffix.lower() != ".csv":
        print_rows(rows.to_pylist(), as_json)
    if output and not as_json:
        print(f"Wrote {output}")

"""qstore synth."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Json, Periods, numbers, opened, periods_of
from .output import print_json, print_notes


def synth(
    context: typer.Context,
    model: Annotated[str | None, typer.Argument(help="A stored model. Without one, a checkerboard about PREM.")] = None,
    checkerboard: Annotated[float, typer.Option(metavar="DEG", help="The width of its squares.")] = 30.0,
    contrast: Annotated[
        float | None, typer.Option(help="Its peak in the logarithm: 0.5 for Q, 0.03 for velocity.")
    ] = None,
    truth: Annotated[str | None, typer.Option(metavar="NAME", help="Also store the checkerboard as a model.")] = None,
    periods: Periods = None,
    quantity: Annotated[
        str | None, typer.Option(help="q_spatial, q_temporal, ln_amplitude_ratio, amplitude or a velocity.")
    ] = None,
    wave: Annotated[str, typer.Option(help="rayleigh or love.")] = "rayleigh",
    mode: Annotated[int, typer.Option(help="0 is the fundamental.")] = 0,
    orbit: Annotated[int, typer.Option(help="1 is the minor arc, 2 the major arc.")] = 1,
    on: Annotated[str, typer.Option(help="generated or catalogue events and stations, or stored paths.")] = "generated",
    where: Annotated[
        str | None, typer.Option(metavar="SQL", help="With --on stored, which observations' paths.")
    ] = None,
    events: Annotated[int | None, typer.Option(help="How many events to draw pairs from.")] = None,
    stations: Annotated[int | None, typer.Option(help="How many stations to draw pairs from.")] = None,
    paths: Annotated[int, typer.Option(help="How many pairs to draw.")] = 20_000,
    distance: Annotated[str, typer.Option(metavar="MIN,MAX", help="Their range of distance in degrees.")] = "20,120",
    noise: Annotated[float, typer.Option(help="Standard deviation of ln Q, ln A or ln velocity.")] = 0.0,
    outliers: Annotated[float, typer.Option(help="The share of paths with a gross error.")] = 0.0,
    focusing: Annotated[str | None, typer.Option(metavar="MODEL", help="Focus by this phase-velocity model.")] = None,
    source_terms: Annotated[float, typer.Option(help="Their standard deviation in ln A.")] = 0.0,
    receiver_terms: Annotated[float, typer.Option(help="Their standard deviation in ln A.")] = 0.0,
    seed: Annotated[int, typer.Option(help="Another seed gives other events and other noise.")] = 0,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write a .csv or .parquet file, and store nothing.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Make synthetic measurements, as a batch that is marked so."""
    nearest, farthest = numbers(distance, "--distance", "20,120", 2)
    with opened(context) as store:
        report = store.synth(
            model,
            checkerboard_deg=checkerboard,
            contrast=contrast,
            truth=truth,
            periods_s=periods_of(periods),
            quantity=quantity,
            wave=wave,
            mode=mode,
            orbit=orbit,
            on=on,
            where=where,
            events=events,
            stations=stations,
            paths=paths,
            distance_deg=(nearest, farthest),
            noise=noise,
            outliers=outliers,
            focusing=focusing,
            source_terms=source_terms,
            receiver_terms=receiver_terms,
            seed=seed,
            output=output,
        )
    if as_json:
        print_json(report)
        return
    place = f"batch {report['batch_id']}" if report["batch_id"] else output or "no new batch"
    print(f"{report['rows_stored']:,} synthetic values of {report['quantity']} on {report['paths']:,} paths ({place})")
    print_notes(report["notes"] + ([f"the checkerboard is stored as {report['truth']}"] if "truth" in report else []))

"""qstore resolution."""

from typing import Annotated

import typer

from .figure_options import Output, SomePeriods, levels, several
from .options import Json, Model, opened
from .output import print_json, print_rows, print_table


def resolution(
    context: typer.Context,
    model: Model,
    checkerboard: Annotated[float | None, typer.Option(metavar="DEG", help="Recover squares of this width.")] = None,
    harmonic: Annotated[str | None, typer.Option(metavar="L,M", help="Recover one spherical harmonic.")] = None,
    spike: Annotated[str | None, typer.Option(metavar="LAT,LON", help="Recover a spike: the point spread.")] = None,
    input: Annotated[str | None, typer.Option(metavar="MODEL", help="Recover a stored model.")] = None,
    tradeoff: Annotated[
        bool, typer.Option("--tradeoff", help="L-curve and held-out misfit against damping or correlation length.")
    ] = False,
    period: SomePeriods = None,
    depth: Annotated[float | None, typer.Option(help="In 3-D, put the input in the radial spline at this km.")] = None,
    contrast: Annotated[
        float | None, typer.Option(help="The input's peak: in ln Q or as a fraction. 0.5 for Q, 0.03 for velocity.")
    ] = None,
    width: Annotated[float | None, typer.Option(metavar="DEG", help="The spike's Gaussian width.")] = None,
    rotate: Annotated[str | None, typer.Option(metavar="LAT,LON,DEG", help="Turn the input about a pole.")] = None,
    noise: Annotated[float, typer.Option(help="Add noise, as a multiple of the version's rms residual.")] = 0.0,
    both_passes: Annotated[
        bool,
        typer.Option("--both-passes", help="Apply the residual rule afresh, in place of the version's kept paths."),
    ] = False,
    values: Annotated[str | None, typer.Option(metavar="LIST", help="The settings for --tradeoff to try.")] = None,
    samples: Annotated[int | None, typer.Option(help="Solves behind each estimate from LSQR: 32.")] = None,
    seed: Annotated[int, typer.Option(help="Another seed gives other noise.")] = 0,
    output: Output = None,
    listing: Annotated[bool, typer.Option("--list", help="List the version's stored tests, and run none.")] = False,
    as_json: Json = False,
) -> None:
    """Test what a version can resolve. With no test named: its resolution diagonal and uncertainty."""
    if listing:
        with opened(context) as store:
            stored = store.appraisals(model)
        brief = [{key: row[key] for key in ("appraisal_id", "model", "title", "created_at")} for row in stored]
        print_rows(stored if as_json else brief, as_json, "no tests are stored with this version")
        return
    with opened(context) as store:
        report = store.resolution(
            model,
            checkerboard_deg=checkerboard,
            harmonic=several(harmonic, "--harmonic", "12,6", 2),
            spike=several(spike, "--spike", "LAT,LON", 2),
            input=input,
            tradeoff=tradeoff,
            period_s=levels(period, None)["period_s"],
            depth_km=depth,
            contrast=contrast,
            width_deg=width,
            rotate=several(rotate, "--rotate", "LAT,LON,DEG", 3),
            noise=noise,
            both_passes=both_passes,
            values=several(values, "--values", "0.1,1,10"),
            samples=samples,
            seed=seed,
            output=output,
        )
    if as_json:
        print_json(report)
        return
    print(f"{report['model']}: {report['title']}")
    print_table(report["results"])
    drawing = f"To draw it: qstore plot {report['model']} --appraisal {report['appraisal_id']}"
    print(
        f"Stored as appraisal {report['appraisal_id']}. " + (f"Wrote {report['file']}" if report["file"] else drawing)
    )

"""qstore resolution."""

from typing import Annotated

import typer

from qstore.cli.options import Figure, Json, Model, opened
from qstore.cli.output import print_json, print_rows, print_table
from qstore.cli.parsing import parse_periods, parse_tuple
from qstore.cli.results.options import PERIODS_HELP

LISTED_COLUMNS = ("appraisal_id", "model", "title", "created_at")


def resolution(
    context: typer.Context,
    model: Model,
    checkerboard: Annotated[
        float | None,
        typer.Option(metavar="DEG", help="Recover a checkerboard whose squares are this wide, in degrees."),
    ] = None,
    harmonic: Annotated[
        str | None, typer.Option(metavar="L,M", help="Recover the spherical harmonic of degree L and order M.")
    ] = None,
    spike: Annotated[
        str | None, typer.Option(metavar="LAT,LON", help="Recover a spike at this place, which gives the point spread.")
    ] = None,
    input_model: Annotated[
        str | None, typer.Option("--input", metavar="MODEL", help="Recover the anomalies of this stored model.")
    ] = None,
    tradeoff: Annotated[
        bool,
        typer.Option(
            "--tradeoff", help="Compute the L-curve and the held-out misfit against damping or correlation length."
        ),
    ] = False,
    period: Annotated[
        str | None,
        typer.Option(
            "--period",
            "--periods",
            metavar="LIST",
            help=PERIODS_HELP,
            show_default="all of the model's, or the middle one for --tradeoff",
        ),
    ] = None,
    depth: Annotated[
        float | None,
        typer.Option(
            metavar="KM",
            help="For a 3-D model, put the input in the radial spline that is largest at this depth in km.",
            show_default="every depth",
        ),
    ] = None,
    contrast: Annotated[
        float | None,
        typer.Option(
            metavar="X",
            help="Peak anomaly of the input, in ln Q or as a fraction of 1/Q or of slowness.",
            show_default="0.5 for Q, 0.03 for velocity",
        ),
    ] = None,
    width: Annotated[
        float | None,
        typer.Option(
            metavar="DEG",
            help="Gaussian width of the spike, in degrees.",
            show_default="half of what the model's basis resolves",
        ),
    ] = None,
    rotate: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON,DEG", help="Turn the input anticlockwise about this pole by this angle."),
    ] = None,
    noise: Annotated[
        float, typer.Option(metavar="X", help="Add Gaussian noise of X times the version's rms weighted residual.")
    ] = 0.0,
    both_passes: Annotated[
        bool,
        typer.Option(
            "--both-passes",
            help="Apply the residual rule afresh to every path, in place of using the paths that the version kept.",
        ),
    ] = False,
    values: Annotated[
        str | None,
        typer.Option(
            metavar="LIST",
            help="Dampings, correlation lengths in degrees, or sizes of the prior, for --tradeoff to try.",
            show_default="around the version's own",
        ),
    ] = None,
    samples: Annotated[
        int | None,
        typer.Option(metavar="N", help="Number of random solves used to estimate errors with LSQR.", show_default="32"),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seed of the random numbers. Another gives other noise.")] = 0,
    output: Figure = None,
    only_list: Annotated[bool, typer.Option("--list", help="List the version's stored tests, and run none.")] = False,
    as_json: Json = False,
) -> None:
    """Test what a version can resolve, and store the test with it.

    Name one test: --checkerboard, --harmonic, --spike, --input or --tradeoff. With none of them, it computes the
    diagonal of the resolution matrix and the uncertainty.
    """
    if only_list:
        _list_stored_tests(context, model, as_json)
        return

    with opened(context) as store:
        report = store.resolution(
            model,
            checkerboard_deg=checkerboard,
            harmonic=parse_tuple(harmonic, "--harmonic", "12,6", 2),
            spike=parse_tuple(spike, "--spike", "LAT,LON", 2),
            input=input_model,
            tradeoff=tradeoff,
            period_s=parse_periods(period, "--period"),
            depth_km=depth,
            contrast=contrast,
            width_deg=width,
            rotate=parse_tuple(rotate, "--rotate", "LAT,LON,DEG", 3),
            noise=noise,
            both_passes=both_passes,
            values=parse_tuple(values, "--values", "0.1,1,10"),
            samples=samples,
            seed=seed,
            output=output,
        )
    if as_json:
        print_json(report)
        return

    print(f"{report['model']}: {report['title']}")
    print_table(report["results"])
    if report["file"]:
        figure = f"Wrote {report['file']}"
    else:
        figure = f"To draw it: qstore plot {report['model']} --appraisal {report['appraisal_id']}"
    print(f"Stored as appraisal {report['appraisal_id']}. {figure}")


def _list_stored_tests(context: typer.Context, model: str, as_json: bool) -> None:
    with opened(context) as store:
        tests = store.appraisals(model)
    if not as_json:
        tests = [{key: test[key] for key in LISTED_COLUMNS} for test in tests]
    print_rows(tests, as_json, "no tests are stored with this version")

"""qstore export."""

from pathlib import Path
from typing import Annotated

import typer

from qstore.errors import InputError

from .figure_options import Degrees, SomeDepths, SomePeriods, band, levels
from .options import Json, Model, opened
from .output import print_json, print_notes

FILE = (
    "Its ending says what to write: .nc, .xyz or .sh (harmonics) for grids; .csv or .parquet for the selected data; "
    ".json for the lineage; .zip or a .qstore folder for a bundle."
)


def export(
    context: typer.Context,
    model: Model,
    file: Annotated[Path, typer.Argument(help=FILE, show_default=False)],
    format: Annotated[str | None, typer.Option(help="netcdf, xyz, coefficients, csv, parquet, prov or bundle.")] = None,
    period: SomePeriods = None,
    depth: SomeDepths = None,
    degrees: Degrees = None,
    variable: Annotated[str | None, typer.Option(help="For xyz: std or coverage in place of the value.")] = None,
    attribute: Annotated[
        list[str] | None, typer.Option(metavar="NAME=TEXT", help="A global attribute of the netCDF. Repeatable.")
    ] = None,
    rejected: Annotated[bool, typer.Option("--rejected", help="Write the rejected data too, with reasons.")] = False,
    as_json: Json = False,
) -> None:
    """Write a version's grids, its data, its lineage, or a bundle that replays it."""
    parts = [text.partition("=") for text in attribute or []]
    if malformed := [name for name, equals, _ in parts if not equals]:
        raise InputError(f'--attribute is {malformed[0]!r}. Write it as author_name="A. Author".')
    with opened(context) as store:
        report = store.export(
            model,
            file,
            format=format,
            **levels(period, depth),
            degrees=band(degrees),
            variable=variable,
            attributes={name.strip(): text for name, _, text in parts},
            rejected=rejected,
        )
    if as_json:
        print_json(report)
        return
    contents = f": {report['rows']:,} measurements" if "rows" in report else ""
    if "models" in report:
        contents = f": {', '.join(report['models'])}, with {report['bytes'] / 1e6:.1f} MB of tables and grids"
    print(f"Wrote {report['file']}{contents}")
    print_notes(report["notes"])
    if unstated := report.get("not_stated"):
        print_notes([f"before it goes to the EMC, state with --attribute NAME=TEXT: {', '.join(unstated)}"])

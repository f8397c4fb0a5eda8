"""qstore compare."""

from pathlib import Path
from typing import Annotated, Any

import typer

from .figure_options import Degrees, Output, SomeDepths, SomePeriods, band, levels, several
from .options import Json, Model, opened
from .output import print_json, print_notes, print_table, text

MOST_DEGREE_ROWS = 60


def compare(
    context: typer.Context,
    first: Model,
    second: Annotated[str | None, typer.Argument(help="Without it: the first's own spectra or averages.")] = None,
    what: Annotated[
        str | None, typer.Option(help="correlation (by degree), spectra, levels (by depth or period), scaling or maps.")
    ] = None,
    period: SomePeriods = None,
    depth: SomeDepths = None,
    degrees: Degrees = None,
    regions: Annotated[Path | None, typer.Option(help="Average over GeoJSON polygons, or a grid of classes.")] = None,
    name_property: Annotated[str | None, typer.Option(help="The GeoJSON property that names a region.")] = None,
    age: Annotated[Path | None, typer.Option(help="Average by a grid of sea-floor age in Myr.")] = None,
    age_edges: Annotated[str | None, typer.Option(metavar="LIST", help="The edges of the bins, in Myr.")] = None,
    output: Output = None,
    as_json: Json = False,
) -> None:
    """Compare models by degree, depth or period, or average them by region or sea-floor age."""
    with opened(context) as store:
        report = store.compare(
            first,
            second,
            what=what,
            **levels(period, depth),
            degrees=band(degrees),
            regions=regions,
            name_property=name_property,
            age=age,
            age_edges_myr=several(age_edges, "--age-edges", "0,20,80,200"),
            output=output,
        )
    if as_json:
        print_json(report)
        return
    if "averages" in report:
        print_table(
            [{key: value for key, value in row.items() if not key.endswith("_myr")} for row in report["averages"]]
        )
    else:
        _print_comparison(report)
    print_notes(report["notes"])
    if report["file"]:
        print(f"Wrote {report['file']}")


def _print_comparison(report: dict[str, Any]) -> None:
    for side in ("first", "second"):
        if side in report:
            print(f"{side}: {report[side]['model']}, as {text(report[side]['variable'])}")
    print_table(report["levels"], title="Degrees {} to {}".format(*report["band"]) if "band" in report else "By cell")
    if report["what"] == "scaling":
        print_table(report["scaling"], title="δln Q / ln Q against δc / c")
    elif report["what"] in ("correlation", "spectra"):
        if len(report["levels"]) == 1 or len(report["degrees"]) <= MOST_DEGREE_ROWS:
            print_table(report["degrees"], title="By degree")
        else:
            print_notes(["for the table by degree, give one --period or --depth, or --json"])

"""qstore plot."""

from typing import Annotated

import typer

from .figure_options import Centre, Degrees, Hotspots, Output, Plates, SomeDepths, SomePeriods, band, levels, several
from .options import Json, Model, opened
from .output import print_json, print_notes, print_table

WHAT = (
    "A map: value (the default), std, coverage, first_pass or rejected. Or difference, section, profile, paths, "
    "stations, terms, residuals, funnel or lineage. Of a 1-D profile: value, kernels or resolution."
)


def plot(
    context: typer.Context,
    model: Model,
    output: Output = None,
    what: Annotated[str | None, typer.Option(help=WHAT)] = None,
    period: SomePeriods = None,
    depth: SomeDepths = None,
    against: Annotated[
        str | None, typer.Option(metavar="MODEL", help="To subtract, in place of the parent; or a second profile.")
    ] = None,
    section: Annotated[str | None, typer.Option(metavar="LAT,LON,LAT,LON", help="The ends of a cross-section.")] = None,
    at: Annotated[str | None, typer.Option(metavar="LAT,LON", help="The place of a profile; else the mean.")] = None,
    appraisal: Annotated[int | None, typer.Option(metavar="ID", help="Draw a stored resolution test.")] = None,
    degrees: Degrees = None,
    limits: Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="One colour scale for all maps.")] = None,
    unmasked: Annotated[bool, typer.Option("--unmasked", help="Also show where no path passes.")] = False,
    centre: Centre = None,
    plates: Plates = None,
    hotspots: Hotspots = None,
    title: Annotated[str | None, typer.Option(help="In place of the usual title.")] = None,
    dpi: Annotated[float, typer.Option(help="Dots per inch of a PNG.")] = 200,
    as_json: Json = False,
) -> None:
    """Draw a model's maps, sections, data or lineage, and print the figure's numbers."""
    with opened(context) as store:
        report = store.plot(
            model,
            output,
            what=what,
            **levels(period, depth),
            against=against,
            section=several(section, "--section", "LAT,LON,LAT,LON", 4),
            at=several(at, "--at", "LAT,LON", 2),
            appraisal=appraisal,
            degrees=band(degrees),
            limits=several(limits, "--limits", "LOW,HIGH", 2),
            unmasked=unmasked,
            centre_lon=centre,
            plates=plates,
            hotspots=hotspots,
            title=title,
            dpi=dpi,
        )
    if as_json:
        print_json(report)
        return
    print_table(report["table"])
    print_notes(report["notes"])
    print(f"Wrote {report['file']}")

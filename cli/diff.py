"""qstore diff."""

import typer

from .options import Json, Model, opened
from .output import print_json, print_table, text
from .summaries import print_map_change

FIT_HEADINGS = {
    "wave": "wave",
    "mode": "mode",
    "period_s": "period (s)",
    "data_first": "data before",
    "data_second": "after",
    "variance_reduction_first": "VR before",
    "variance_reduction_second": "after",
}


def diff(context: typer.Context, first: Model, second: Model, as_json: Json = False) -> None:
    """Show what changed from one version to another: recipe, data, fit and values."""
    with opened(context) as store:
        report = store.diff(first, second)
    if as_json:
        print_json(report)
        return
    recipe = f"{len(report['recipe'])} recipe keys differ" if report["recipe"] else "the same recipe"
    print(
        f"From {report['first']} to {report['second']}: {recipe}; "
        f"{report['added']:,} measurements added, {report['dropped']:,} dropped."
    )
    print_table([{name: text(value) for name, value in row.items()} for row in report["recipe"]], title="Recipe")
    print_table(report["data"], title="Data")
    print_table(report["fit"], FIT_HEADINGS, "Fit (VR: variance reduction)")
    print_map_change(report["map_change"])
    if not report["map_change"]:
        print("\nThey share no map of one quantity and period, so their values are not compared.")

"""qstore select and invert."""

from typing import Annotated

import typer

from .options import AsOf, Json, Scheduler, opened, settings_of
from .output import print_json, print_notes
from .summaries import print_funnel, print_result

Name = Annotated[str, typer.Argument(help="Its name. An existing name gets its next version.", show_default=False)]
Where = Annotated[str | None, typer.Option(metavar="SQL", help="One more rule: a condition on `observations`.")]
Set = Annotated[
    list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Change the recipe, as in inversion.cell_deg=2.")
]
RECIPE_HELP = "A built-in recipe (see `qstore recipe`) or a TOML file."


def select(
    context: typer.Context,
    name: Name,
    recipe: Annotated[str, typer.Option(help=RECIPE_HELP)],
    where: Where = None,
    settings: Set = None,
    as_of: AsOf = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Judge every measurement by a recipe's rules, and store the verdicts."""
    with opened(context, scheduler) as store:
        report = store.select(name, recipe=recipe, where=where, settings=settings_of(settings), as_of=as_of)
    if as_json:
        print_json(report)
        return
    print_funnel(report["measurements"], report["funnel"])
    print()
    print_notes(report["notes"])
    print(
        f"Stored the selection {report['selection']}: "
        f"{report['kept']:,} of {report['measurements']:,} measurements kept."
    )


def invert(
    context: typer.Context,
    name: Name,
    recipe: Annotated[str | None, typer.Option(help=RECIPE_HELP)] = None,
    selection: Annotated[str | None, typer.Option(help="A stored selection. Without one, it selects first.")] = None,
    where: Where = None,
    settings: Set = None,
    as_of: AsOf = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Invert a selection, and store the result as a model version."""
    with opened(context, scheduler) as store:
        report = store.invert(
            name, recipe=recipe, selection=selection, where=where, settings=settings_of(settings), as_of=as_of
        )
    if as_json:
        print_json(report)
        return
    print_result(report)
    print(
        f"Stored {report['model']} from the selection {report['selection']}"
        + " of synthetic data" * report["synthetic"]
        + "."
    )

"""qstore update."""

import sys
from typing import Annotated, Any

import typer

from qstore.errors import InputError

from .options import DryRun, Json, Scheduler, opened
from .output import print_json, print_notes
from .summaries import print_map_change, print_result


def update(
    context: typer.Context,
    model: Annotated[str | None, typer.Argument(help="The model's name.")] = None,
    every: Annotated[bool, typer.Option("--all", help="Every model that is stale.")] = False,
    retune: Annotated[bool, typer.Option("--retune", help="Choose automatic damping again.")] = False,
    newest_focusing: Annotated[
        bool, typer.Option("--newest-focusing", help="Take the focusing model's newest version.")
    ] = False,
    dry_run: DryRun = False,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Make a model's next version from what has changed in the archive."""
    if every == (model is not None):
        raise InputError("name one model, or give --all")
    options = {"retune": retune, "newest_focusing": newest_focusing, "dry_run": dry_run}
    with opened(context, scheduler) as store:
        reports = store.update_all(**options) if model is None else [store.update(model, **options)]
    if as_json:
        print_json(reports if every else reports[0])
    elif not reports:
        print("The store has no inverted model yet.")
    for report in reports:
        if "error" in report:
            print(f"error: {report['parent']}: {report['error']}", file=sys.stderr)
        elif not as_json:
            _print(report)
    raise typer.Exit(int(any("error" in report for report in reports)))


def _print(report: dict[str, Any]) -> None:
    if not report["needed"]:
        print(f"{report['parent']} is up to date: nothing new, so no version was made.")
        print_notes(report["reasons"])
        return
    print(f"Since {report['parent']}: {'; '.join(report['reasons']) or 'nothing new'}.")
    if report["model"] is None:
        print("An update would make a new version.")
        return
    print_result(report | {"notes": report["notes"] + report["work"]})
    print_map_change(report["map_change"])
    print(f"\nStored {report['model']}.")

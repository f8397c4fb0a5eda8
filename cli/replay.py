"""qstore replay."""

import typer

from .options import Json, Model, opened
from .output import print_json, print_notes, print_table


def replay(context: typer.Context, model: Model, as_json: Json = False) -> None:
    """Compute a version again from the archive as it then stood. Exits with 1 if it differs."""
    with opened(context) as store:
        report = store.replay(model)
    if as_json:
        print_json(report)
    else:
        print_table(report["checks"])
        print_notes(f"{name} was {change}" for name, change in report["software_changes"].items())
        print(f"\n{report['model']} " + ("comes out the same." if report["same"] else "does NOT come out the same."))
    raise typer.Exit(0 if report["same"] else 1)

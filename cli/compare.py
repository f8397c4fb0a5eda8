"""qstore compare."""

import typer


def compare(context: typer.Context) -> None:
    raise typer.Exit(2)

"""qstore modes."""

import typer


def modes(context: typer.Context) -> None:
    raise typer.Exit(2)

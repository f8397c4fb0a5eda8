"""qstore resolution."""

import typer


def resolution(context: typer.Context) -> None:
    raise typer.Exit(2)

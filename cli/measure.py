"""qstore measure."""

import typer

app = typer.Typer(help="Measure seismograms into the catalogue.")

"""qstore demo: a tour of the main commands, on synthetic data."""

import shlex
from contextlib import chdir
from pathlib import Path
from typing import Annotated

import typer

from qstore.cli.exit_codes import SUCCESS, run_for_exit_code
from qstore.errors import InputError

DEFAULT_FOLDER = Path("qstore-demo")
SYNTH_OPTIONS = "--periods 50,100 --checkerboard 45 --noise 0.05 --outliers 0.001"
TOUR = [
    (
        "Make a synthetic archive through a checkerboard of Q, and ingest it.",
        f"synth --paths 20000 {SYNTH_OPTIONS} -o archive.csv",
    ),
    ("", "ingest measurements archive.csv"),
    ("Select, and invert for Q with a prior that the data choose.", "select good --recipe q-map"),
    ("", "invert q --selection good"),
    (
        "New earthquakes arrive. The update keeps the prior, and reuses what it can.",
        f"synth --paths 300 {SYNTH_OPTIONS} --seed 1 -o new-events.csv",
    ),
    ("", "ingest measurements new-events.csv"),
    ("", "update q"),
    ("Ask what determines the value under Hawaii.", "why q --at 20,-156 --period 100 --top 3"),
    ("Draw the maps.", "plot q -o q.png"),
]
"""Each step is a comment to print, or none if it goes on from the step before, and a command."""


def demo(
    context: typer.Context,
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="New or empty folder for the demo's store.")
    ] = DEFAULT_FOLDER,
) -> None:
    """Build a small synthetic archive, invert it, update it and draw the maps."""
    from qstore import Store

    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty. Remove it, or name a new folder: `qstore demo DIR`.")

    program = context.find_root().command
    with chdir(Store.init(folder).path):
        for comment, command in TOUR:
            if comment:
                print(f"\n# {comment}", end="")
            print(f"\n$ qstore {command}", flush=True)
            code = run_for_exit_code(program, ["--store", ".", *shlex.split(command)])
            if code != SUCCESS:
                raise SystemExit(code)  # The step has printed why it failed.

    print(f"\nThe maps are in {folder / 'q.png'}. To go on: qstore --store {shlex.quote(str(folder))} status")

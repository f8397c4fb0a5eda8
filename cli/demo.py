"""qstore demo: a tour of the main commands, on synthetic data."""

import shlex
from contextlib import chdir
from pathlib import Path
from typing import Annotated

import typer

from qstore.errors import InputError

DATA = "--periods 50,100,150,200 --checkerboard 45 --noise 0.05 --outliers 0.001"
TOUR = [
    (
        "Make a synthetic archive through a checkerboard of Q, and ingest it.",
        f"synth --paths 40000 {DATA} -o archive.csv",
    ),
    ("", "ingest measurements archive.csv"),
    ("Select and invert as Adenis et al. (2017) did.", "select good --recipe qadr17"),
    ("", "invert q --selection good"),
    (
        "New earthquakes arrive. Only what changed is computed again.",
        f"synth --paths 600 {DATA} --seed 1 -o new-events.csv",
    ),
    ("", "ingest measurements new-events.csv"),
    ("", "update q"),
    ("Ask what determines the value under Hawaii.", "why q --at 20,-156 --period 100 --top 3"),
    ("Draw the maps.", "plot q -o q.png"),
]


def demo(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new folder for its store.")] = Path("qstore-demo"),
) -> None:
    """Build a small synthetic archive, invert it, update it and draw the maps."""
    from qstore.api.store import Store

    from .main import run

    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder} is not empty. Remove it, or name a new folder: `qstore demo DIR`.")
    with chdir(Store.init(folder).path):
        for comment, command in TOUR:
            print(f"\n# {comment}" * bool(comment) + f"\n$ qstore {command}", flush=True)
            if code := run(["--store", ".", *shlex.split(command)]):
                raise SystemExit(code)  # the step has said why
    print(f"\nThe maps are in {folder / 'q.png'}. To go on: qstore --store {shlex.quote(str(folder))} status")

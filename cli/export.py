"""qstore export."""

from pathlib import Path
from typing import Annotated

import typer

from .options import Json, Model, opened
from .output import print_json


def export(
    context: typer.Context,
    model: Model,
    file: Annotated[Path, typer.Argument(help="A .json file.")],
    as_json: Json = False,
) -> None:
    """Write a version's lineage as W3C PROV-JSON."""
    with opened(context) as store:
        report = store.export(model, file)
    if as_json:
        print_json(report)
    else:
        print(f"Wrote {report['file']}")

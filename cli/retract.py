"""qstore retract."""

from typing import Annotated

import typer

from .options import DryRun, Json, opened
from .output import print_json


def retract(
    context: typer.Context,
    where: Annotated[
        str, typer.Option(metavar="SQL", help="A condition on `observations`, such as \"station = 'ANMO'\".")
    ],
    reason: Annotated[str, typer.Option(help="Why, for the record.")],
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Withdraw measurements from future selections. Nothing is deleted."""
    with opened(context) as store:
        report = store.retract(where=where, reason=reason, dry_run=dry_run)
    if as_json:
        print_json(report)
    elif not report["rows_retracted"]:
        print("The condition matches no live measurement, so nothing was retracted.")
    else:
        print(
            f"{report['rows_retracted']:,} measurements "
            + ("would be retracted" if dry_run else f"retracted (batch {report['batch_id']})")
        )

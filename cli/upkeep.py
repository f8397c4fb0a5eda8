"""qstore init, status and verify."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from .options import Json, opened
from .output import print_json, print_pairs, print_table


def init(
    context: typer.Context,
    folder: Annotated[Path | None, typer.Argument(metavar="DIR", help="Where; by default here.")] = None,
    catalogue: Annotated[
        str | None, typer.Option(metavar="URL", help="An empty PostgreSQL database, in place of SQLite.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Create an empty store."""
    from qstore.api.store import Store

    store = Store.init(folder or context.obj or ".", catalogue=catalogue)
    if as_json:
        return print_json({"store": str(store.path)})
    return print(f"Created a store in {store.path}")


def status(context: typer.Context, as_json: Json = False) -> None:
    """Show what the store holds, and which models are stale."""
    with opened(context) as store:
        report = store.status()
    if as_json:
        print_json(report)
        return
    counts = {
        name.replace("_", " "): value
        for name, value in report.items()
        if not isinstance(value, list) and name != "bytes"
    }
    print_pairs(counts | {"size": f"{report['bytes'] / 1e6:,.1f} MB"})
    print_table(report["contents"], title="Live measurements")
    print_table(report["models"], title="Models")


def verify(context: typer.Context, as_json: Json = False) -> None:
    """Check every file and reference. Exits with 1 if any is wrong."""
    with opened(context) as store:
        report = store.verify()
    if as_json:
        print_json(report)
    elif report["ok"]:
        print(f"The store is sound: {report['files']:,} files checked.")
    else:
        print_table(report["problems"])
    raise typer.Exit(0 if report["ok"] else 1)


COMMANDS: list[Callable[..., None]] = [init, status, verify]

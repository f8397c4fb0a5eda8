"""qstore init, status, verify, gc, compact, backup and upgrade."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from qstore.progress_display import show_progress

from .options import Json, opened
from .output import print_json, print_notes, print_pairs, print_table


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
    print(f"Created a store in {store.path}")
    return print_notes(
        ["the store keeps no password: if the server asks for one, put it in ~/.pgpass"] * bool(catalogue)
    )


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
    print_pairs(counts | {"size": _size(report["bytes"])})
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


def gc(
    context: typer.Context,
    grace_hours: Annotated[
        float | None,
        typer.Option(help="How long compacted files are kept for running readers; a week by default.", min=0),
    ] = None,
    cache: Annotated[bool, typer.Option("--cache", help="Empty the cache too. The next updates take longer.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the garbage, and remove nothing.")] = False,
    as_json: Json = False,
) -> None:
    """Remove what interrupted commands and compaction left behind."""
    from qstore.store.writing import GRACE_HOURS

    with opened(context) as store:
        report = store.gc(grace_hours=GRACE_HOURS if grace_hours is None else grace_hours, cache=cache, dry_run=dry_run)
    if as_json:
        print_json(report)
        return
    if dry_run:
        print_table(report["removed"])
    amount = f"{len(report['removed']):,} items, {_size(report['bytes'])}"
    print(f"{'Would remove' if dry_run else 'Removed'} {amount}." if report["removed"] else "Nothing to remove.")
    if kept := report["kept_for_readers"]:
        print_notes([f"{kept:,} compacted files are kept for readers; if none is running, use --grace-hours 0"])
    print_notes(f"{path} is not qstore's, and was left" for path in report["not_recognised"])


def compact(context: typer.Context, as_json: Json = False) -> None:
    """Merge small table files now. Ingesting does so by itself when there are many."""
    with opened(context) as store:
        report = store.compact()
    if as_json:
        print_json(report)
    elif report["files_merged"]:
        print(f"Merged {report['files_merged']:,} files into {report['files_written']:,}.")
    else:
        print("Nothing to merge.")


def backup(
    context: typer.Context,
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.", show_default=False)],
    as_json: Json = False,
) -> None:
    """Copy the store, even while it is in use. The copy is a store of its own."""
    with opened(context) as store:
        report = store.backup(folder)
    if as_json:
        print_json(report)
    else:
        print(f"Copied the catalogue and {report['files']:,} files, {_size(report['bytes'])}, to {report['backup']}")


def upgrade(context: typer.Context, as_json: Json = False) -> None:
    """Migrate a store from an older qstore, after copying its catalogue."""
    from qstore.api.store import Store

    with show_progress():
        report = Store.upgrade(context.obj)
    if as_json:
        print_json(report)
    elif report["catalogue_backup"]:
        print(f"Upgraded from format {report['was']} to {report['format']}.")
        print(f"The old catalogue is in {report['catalogue_backup']}")
    else:
        print(f"The store already has the newest format, {report['format']}.")


def _size(count: int) -> str:
    return f"{count / 1e6:,.1f} MB" if count >= 1e5 else f"{count / 1e3:.0f} kB"


COMMANDS: list[Callable[..., None]] = [init, status, verify, gc, compact, backup, upgrade]

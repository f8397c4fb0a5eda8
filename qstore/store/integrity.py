"""Checking every file against the manifest, and every reference."""

from collections.abc import Iterator

import sqlalchemy as sa

from qstore.errors import QstoreError, StoreError
from qstore.progress import track
from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import label
from qstore.store.session import open_session
from qstore.store.writing import sha256

OWNERS = ("batch_id", "selection_id", "version_id")

# Each gives the owners of the Parquet rows that point at nothing, or that disagree with the catalogue's counts.
_REFERENCES = {
    "measurements on a path that does not exist": (
        "select distinct batch_id from raw.measurements anti join raw.paths using (path_id)"
    ),
    "paths whose event or station does not exist": (
        "select distinct batch_id from raw.paths anti join paths using (path_id)"
    ),
    "retractions of a measurement that does not exist": (
        "select distinct batch_id from raw.retractions anti join raw.measurements using (measurement_id)"
    ),
    "another number of measurements than the batch records": """
        select batch_id from raw.batches
        left join (select batch_id, count(*) as found from raw.measurements group by all) using (batch_id)
        where kind = 'measurements' and rows_stored != coalesce(found, 0)""",
    "another number of flags than the selection records": """
        select selection_id from raw.selections
        left join (select selection_id, count(*) as found from raw.selection_flags group by all) using (selection_id)
        where measurements != coalesce(found, 0)""",
    "a model version with no files": (
        "select version_id from raw.model_versions "
        "anti join (from raw.files where content = 'model') using (version_id)"
    ),
}


def verify(archive: Archive) -> Row:
    """Every fault found, each with the model versions that can no longer be trusted or replayed."""
    files = archive.catalogue.rows(schema.files.select().order_by(schema.files.c.path))
    faults = [*_catalogue_faults(archive), *_file_faults(archive, files)]
    if not any(where.startswith("tables/") for where, _, _ in faults):
        faults += _reference_faults(archive)
    problems = [
        {"where": where, "problem": what, "affects": _affected(archive, owner)} for where, what, owner in faults
    ]
    return {
        "ok": not problems,
        "files": len(files),
        "bytes": sum(entry["bytes"] for entry in files),
        "problems": problems,
    }


def _file_faults(archive: Archive, files: list[Row]) -> Iterator[tuple[str, str, Row]]:
    for entry in track(files, "checking files"):
        try:
            path = archive.path(entry["path"])
            if not path.is_file():
                yield entry["path"], "missing", entry
            elif path.stat().st_size != entry["bytes"] or sha256(path) != entry["sha256"]:
                yield entry["path"], "changed since it was written", entry
        except StoreError:
            yield entry["path"], "leads outside the store", entry
        except OSError as error:
            yield entry["path"], f"unreadable: {error.strerror}", entry


def _catalogue_faults(archive: Archive) -> Iterator[tuple[str, str, Row]]:
    if archive.catalogue.is_sqlite:
        for row in archive.catalogue.rows(sa.text("pragma integrity_check")):
            if row["integrity_check"] != "ok":
                yield "catalogue", row["integrity_check"], {"batch_id": 0}
    for table in schema.metadata.sorted_tables:
        for key in table.foreign_keys:
            target = key.column.table.alias()
            broken = table.select().where(
                key.parent.is_not(None), ~sa.exists().where(target.c[key.column.name] == key.parent)
            )
            for row in archive.catalogue.rows(broken.limit(100)):
                yield f"catalogue table {table.name}", f"{key.parent.name} {row[key.parent.name]} does not exist", row


def _reference_faults(archive: Archive) -> Iterator[tuple[str, str, Row]]:
    with open_session(archive) as session:
        for what, query in track(list(_REFERENCES.items()), "checking references"):
            try:
                for row in session.rows(query):
                    ((key, value),) = row.items()
                    yield f"{key.removesuffix('_id')} {value}", what, row
            except QstoreError as error:
                yield "tables", str(error), {"batch_id": 0}


def _affected(archive: Archive, owner: Row) -> list[str]:
    catalogue = archive.catalogue
    versions = catalogue.rows(schema.model_versions.select().order_by(schema.model_versions.c.version_id))
    if owner.get("version_id") is not None:
        hit = {owner["version_id"]}
    elif owner.get("selection_id") is not None:
        sharing = {owner["selection_id"]}
        if owner.get("content") == "corrections":
            layers = schema.selection_layers
            sharing |= {
                row["selection_id"]
                for row in catalogue.rows(layers.select().where(layers.c.layer_id == owner["selection_id"]))
            }
        hit = {version["version_id"] for version in versions if version["selection_id"] in sharing}
    elif owner.get("content") == "refusals":
        hit = set()
    else:  # a selection reads the whole archive as it stood
        hit = {
            v["version_id"] for v in versions if v["selection_id"] and v["as_of_batch"] >= (owner.get("batch_id") or 0)
        }
    links = catalogue.rows(schema.model_dependencies.select()) + catalogue.rows(schema.selection_dependencies.select())
    for version in versions:  # oldest first, and a version depends only on older ones
        own = (link for link in links if any(key in link and link[key] == version[key] for key in OWNERS[1:]))
        if any(link["depends_on_id"] in hit for link in own):
            hit.add(version["version_id"])
    return [label(version) for version in versions if version["version_id"] in hit]

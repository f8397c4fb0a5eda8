"""Checking every file against the manifest, and every reference."""

from collections import defaultdict
from collections.abc import Iterator

import sqlalchemy as sa

from qstore.errors import QstoreError, StoreError
from qstore.progress import track
from qstore.store import schema, tables
from qstore.store.archive import Archive
from qstore.store.catalogue import Row, rows_of
from qstore.store.names import label
from qstore.store.session import open_session
from qstore.store.writing import sha256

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
    "another number of retractions than the batch records": """
        select batch_id from raw.batches
        left join (select batch_id, count(*) as found from raw.retractions group by all) using (batch_id)
        where rows_retracted != coalesce(found, 0)""",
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
    if not any(owner.get("content") in tables.SCHEMAS for where, _, owner in faults if where == owner.get("path")):
        faults += _reference_faults(archive)
    lineage = _Lineage(archive)
    problems = [{"where": where, "problem": what, "affects": lineage.affected(owner)} for where, what, owner in faults]
    return {
        "ok": not problems,
        "files": len(files),
        "bytes": sum(entry["bytes"] for entry in files),
        "problems": problems,
    }


def has_broken_reference(archive: Archive) -> bool:
    return bool([*_catalogue_faults(archive), *_reference_faults(archive)])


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
    with archive.catalogue.connect() as connection:
        for table in schema.metadata.sorted_tables:
            for key in sorted(table.foreign_keys, key=lambda key: key.parent.name):
                name, target = key.parent.name, key.column
                absent = sa.text(
                    f"not exists (select 1 from {target.table.name} t where t.{target.name} = {key.parent})"
                )
                for row in rows_of(connection, table.select().where(key.parent.is_not(None), absent).limit(100)):
                    yield f"catalogue table {table.name}", f"{name} {row[name]} does not exist", row


def _reference_faults(archive: Archive) -> Iterator[tuple[str, str, Row]]:
    with open_session(archive) as session:
        for what, query in track(list(_REFERENCES.items()), "checking references"):
            try:
                for row in session.rows(query):
                    ((key, value),) = row.items()
                    yield f"{key.removesuffix('_id')} {value}", what, row
            except QstoreError as error:
                yield "tables", str(error), {"batch_id": 0}


class _Lineage:
    def __init__(self, archive: Archive) -> None:
        rows, versions = archive.catalogue.rows, schema.model_versions
        columns = (versions.c[name] for name in ("version_id", "name", "version", "selection_id", "as_of_batch"))
        self._versions = rows(sa.select(*columns).order_by(versions.c.version_id))
        self._layers = rows(schema.selection_layers.select())
        self._made_with: dict[tuple[str, int], set[int]] = defaultdict(set)
        for table, key in ((schema.model_dependencies, "version_id"), (schema.selection_dependencies, "selection_id")):
            for link in rows(table.select()):
                self._made_with[key, link[key]].add(link["depends_on_id"])

    def affected(self, owner: Row) -> list[str]:
        """The versions that rest on a manifest entry or catalogue row, directly or by way of another version."""
        hit = self._directly(owner)
        for version in self._versions:  # oldest first, and a version depends only on older ones
            if any(hit & self._made_with[key, version[key]] for key in ("version_id", "selection_id")):
                hit.add(version["version_id"])
        return [label(version) for version in self._versions if version["version_id"] in hit]

    def _directly(self, owner: Row) -> set[int]:
        if owner.get("version_id") is not None:
            return {owner["version_id"]}
        if (selection := owner.get("selection_id")) is not None:
            sharing = {selection}
            if owner.get("content") == "corrections":
                sharing |= {layer["selection_id"] for layer in self._layers if layer["layer_id"] == selection}
            return {version["version_id"] for version in self._versions if version["selection_id"] in sharing}
        if owner.get("content") == "refusals":
            return set()
        first = owner.get("batch_id") or 0  # a selection reads the whole archive as it stood
        return {row["version_id"] for row in self._versions if row["selection_id"] and row["as_of_batch"] >= first}

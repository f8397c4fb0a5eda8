"""A batch being written: its row in the catalogue, its notes, and the check that it is not there already."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pyarrow as pa

from qstore.errors import InputError
from qstore.formats.rows import REFUSALS
from qstore.store import schema, tables
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.writing import Transaction, now, sha256
from qstore.workflows.software import software

COUNTS = ("rows_read", "rows_stored", "rows_known", "rows_refused", "rows_retracted")
MAX_NOTES_OF_A_KIND = 1000


@dataclass(frozen=True)
class Source:
    """Where a batch comes from. The same bytes read with the same options are the same source."""

    kind: str
    name: str | None = None
    sha256: str | None = None
    options: dict[str, Any] = field(default_factory=dict)
    synthetic: bool = False

    @classmethod
    def of_file(cls, kind: str, path: Path, options: dict[str, Any], synthetic: bool = False) -> "Source":
        try:
            digest = sha256(path)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        given = {key: list(value) if isinstance(value, tuple) else value for key, value in options.items()}
        given = {key: value for key, value in given.items() if value is not None and value is not False}
        return cls(kind, str(path).encode(errors="replace").decode(), digest, given, synthetic)

    def seen(self, archive: Archive) -> Row | None:
        """The report for a source that is in the store already, or None. One with refused rows is read again."""
        batches = schema.batches
        same = batches.select().where(batches.c.kind == self.kind, batches.c.file_sha256 == self.sha256)
        for batch in archive.catalogue.rows(same) if self.sha256 else []:
            if batch["options"] == self.options and not batch["rows_refused"]:
                counts = dict.fromkeys(COUNTS, 0) | {"rows_read": batch["rows_read"], "rows_known": batch["rows_read"]}
                return _report(
                    self, None, batch["format"], counts, [f"already in the store as batch {batch['batch_id']}"]
                )
        return None


class Batch:
    """Gathers a batch's rows, and enters them all at `finish`. Use it inside one transaction."""

    def __init__(self, writing: Transaction, source: Source, file_format: str | None = None) -> None:
        self.writing, self.source, self._format = writing, source, file_format
        last = writing.rows(schema.batches.select().order_by(schema.batches.c.batch_id.desc()).limit(1))
        self.id: int = last[0]["batch_id"] + 1 if last else 1
        self.last_measurement_id: int = last[0]["last_measurement_id"] if last else 0
        self.last_path_id: int = last[0]["last_path_id"] if last else 0
        self.counts = dict.fromkeys(COUNTS, 0)
        self.reason: str | None = None
        self._notes: list[tuple[str, str]] = []
        self._noted: Counter[str] = Counter()
        self._rows: dict[Any, list[Row]] = {}
        self._files: list[tuple[str, Any]] = []

    def note(self, kind: str, message: str) -> None:
        self._noted[kind] += 1
        if self._noted[kind] <= MAX_NOTES_OF_A_KIND:
            self._notes.append((kind, message))

    def add_rows(self, table: Any, rows: list[Row]) -> None:
        """Catalogue rows that belong to this batch; keys that the table lacks are ignored."""
        names = table.c.keys()
        self._rows.setdefault(table, []).extend(
            {name: row.get(name) for name in names} | {"batch_id": self.id} for row in rows
        )

    def add_file(self, name: str, staged: Any) -> None:
        self._files.append((name, staged))

    def add_table(self, name: str, columns: dict[str, Any], folder: Path) -> None:
        """Rows of a Parquet table, staged in `folder` with this batch's id filled in."""
        self.add_file(name, tables.stage(folder, name, tables.make(name, columns | {"batch_id": self.id})))

    def refuse(self, refusals: pa.Table, folder: Path, skip_bad: bool) -> None:
        """Record the refused rows, or without `skip_bad` fail on the first."""
        if len(refusals):
            refusals = refusals.sort_by("line")
            if not skip_bad:
                raise first_refusal(self.source, refusals)
            self.add_table("refusals", {name: refusals[name] for name in refusals.column_names}, folder)
            self.counts["rows_refused"] = len(refusals)

    def finish(self, changed: bool = False) -> Row:
        """Write the batch and report on it. A file that was read before and changes nothing makes no batch."""
        counts, source, batches = self.counts, self.source, schema.batches
        counts["rows_read"] = counts["rows_stored"] + counts["rows_known"] + counts["rows_refused"]
        if counts["rows_read"] == 0 and source.kind != "retraction":
            self.note("empty", "the file has no rows")
        summary = [
            next(text for k, text in self._notes if k == kind)
            + (f" (and {count - 1:,} more: `qstore query doubts`)" * (count > 1))
            for kind, count in self._noted.items()
        ]
        if not (changed or counts["rows_stored"] or counts["rows_retracted"]):
            same = batches.select().where(batches.c.kind == source.kind, batches.c.file_sha256 == source.sha256)
            if source.sha256 is None or self.writing.rows(same.limit(1)):
                return _report(source, None, self._format, counts, summary)
        row = {
            "batch_id": self.id,
            "kind": source.kind,
            "file_name": source.name,
            "file_sha256": source.sha256,
            "format": self._format,
            "reason": self.reason,
            "options": source.options,
            "software": software(),
            "synthetic": source.synthetic,
            "last_measurement_id": self.last_measurement_id,
            "last_path_id": self.last_path_id,
            "created_at": now(),
        }
        self.writing.insert(batches, [row | counts])
        self.add_rows(
            schema.batch_notes, [{"note": n, "kind": k, "message": m} for n, (k, m) in enumerate(self._notes, 1)]
        )
        for table in schema.metadata.sorted_tables:
            self.writing.insert(table, self._rows.get(table, []))
        for name, staged in self._files:
            tables.publish(self.writing, name, staged, self.id)
        return _report(source, self.id, self._format, counts, summary)


def first_refusal(source: Source, refusals: pa.Table) -> InputError:
    first = refusals.slice(0, 1).to_pylist()[0]
    cause = first["cause"] if first["cause"][-1] in ".?" else first["cause"] + "."
    return InputError(
        f"{source.name} line {first['line']}: {cause} Nothing was stored; --skip-bad stores the good rows."
    )


def refusal_table(refusals: list[tuple[int, str, str]]) -> pa.Table:
    return pa.Table.from_pylist([dict(zip(REFUSALS.names, refusal, strict=True)) for refusal in refusals], REFUSALS)


def _report(source: Source, batch_id: int | None, file_format: str | None, counts: Row, notes: list[str]) -> Row:
    return {"file": source.name, "batch_id": batch_id, "format": file_format, **counts, "notes": notes}

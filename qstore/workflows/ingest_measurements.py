"""Ingesting measurements: only what is new is stored, and every row is accounted for."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa

from qstore.arrays import Bools, Ints
from qstore.errors import InputError
from qstore.formats.measurements import MeasurementOptions, open_measurements
from qstore.formats.rows import Chunk
from qstore.progress import report
from qstore.store import tables
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.session import Session, identifier, open_session
from qstore.store.writing import Staged, staging, transaction
from qstore.workflows.batch import Batch, Source, refusal_table
from qstore.workflows.ingest_paths import PairPaths, find_paths
from qstore.workflows.spool import Spool

KEY = "path_id, period_s, wave, mode, orbit, component, quantity"
SYNTHETIC_COLUMN = "qstore_synthetic"
"""Files that `synth` writes have this column, so that they stay marked wherever they are ingested."""


def ingest_measurements(
    archive: Archive, path: Path, options: MeasurementOptions, replace: bool, skip_bad: bool, synthetic: bool
) -> Row:
    source = Source.of_file("measurements", path, dataclasses.asdict(options) | {"replace": replace}, synthetic)
    if seen := source.seen(archive):
        return seen
    before, opened = _stamp(path), open_measurements(path, options)

    def chunks() -> Iterator[Chunk]:
        yield from opened.chunks()
        if _stamp(path) != before:
            raise InputError(f"{path} changed while it was read. Ingest it again when it is complete.")

    return store_measurements(archive, source, opened.format, chunks(), replace, skip_bad)


def preview(path: Path, options: MeasurementOptions) -> Row:
    """How a file would be read, without a store."""
    opened, count, refused = open_measurements(path, options), 0, 0
    first: list[Row] = []
    for chunk in opened.chunks():
        count, refused = count + len(chunk.rows), refused + len(chunk.refusals)
        first = (first + chunk.refusals.slice(0, 5).to_pylist())[:5]
    summary = {"rows_readable": count, "rows_refused": refused, "columns": opened.understood, "first_refusals": first}
    return {"file": str(path), "format": opened.format, **summary}


def store_measurements(
    archive: Archive,
    source: Source,
    file_format: str | None,
    chunks: Iterable[Chunk],
    replace: bool,
    skip_bad: bool,
    extra_tables: Mapping[str, pa.Table] | None = None,
) -> Row:
    """Store rows in the layout of `formats.measurements` as one batch.

    `extra_tables` are rows of other tables that belong to a batch (see `store.tables`), without their batch_id.
    """
    with staging(archive) as folder:
        spool = Spool(folder, source, chunks, skip_bad)
        if SYNTHETIC_COLUMN in spool.schema.names:
            source = dataclasses.replace(source, synthetic=True)
        with transaction(archive, f"ingesting {source.name}") as writing, open_session(archive) as session:
            report("matching events and stations")
            batch = Batch(writing, source, file_format)
            last_known_path = batch.last_path_id
            paths = find_paths(session, batch, spool, folder, replace)
            batch.refuse(pa.concat_tables([spool.refusals, *_refused(spool, paths)]), folder, skip_bad)
            known = np.zeros(spool.count, bool)
            if ((paths.path_id > 0) & (paths.path_id <= last_known_path)).any():
                report("comparing with what is stored")
                _set_aside(spool, paths, last_known_path, session)
                known[_compare(session, batch, spool, replace, folder)] = True
            batch.counts["rows_known"] = int(known.sum())
            _write(batch, spool, paths.path_id, known, folder)
            extras = {name: rows for name, rows in (extra_tables or {}).items() if len(rows)}
            for name, rows in extras.items():
                batch.add_table(name, dict(zip(rows.column_names, rows.columns, strict=True)), folder)
            return batch.finish(paths.revised or bool(extras))


def _stamp(path: Path) -> tuple[int, int]:
    return path.stat().st_size, path.stat().st_mtime_ns


def _refused(spool: Spool, paths: PairPaths) -> Iterator[pa.Table]:
    if (paths.fault >= 0).any():
        reasons = refusal_table([(0, *reason) for reason in paths.faults])
        for rows, pair in spool.parts():
            fault = paths.fault[pair]
            yield reasons.take(fault[fault >= 0]).set_column(0, "line", rows["line"].filter(fault >= 0))


def _set_aside(spool: Spool, paths: PairPaths, last_known_path: int, session: Session) -> None:
    """Make the table `incoming` of the rows on paths that the store had: only those can be known."""
    start = 0
    for rows, pair in spool.parts():
        path_id = paths.path_id[pair]
        rows = rows.append_column("path_id", pa.array(path_id)).append_column(
            "_row", pa.array(start + np.arange(len(rows)))
        )
        relation = session.connection.from_arrow(rows.filter((path_id > 0) & (path_id <= last_known_path)))
        (relation.insert_into if start else relation.create)("incoming")
        start += len(rows)


def _compare(session: Session, batch: Batch, spool: Spool, replace: bool, folder: Path) -> Ints:
    """The rows that the store has. Repeats count: the nth copy in the file is known if the store has n.

    A retracted row stays known, so that reading its file again does not bring it back. With `replace`, whatever
    else is live for the same path, period and quantity is superseded, and the further columns are compared too.
    """
    stored = session.columns("raw.measurements")
    further = (
        [name for name in spool.schema.names if name not in tables.SCHEMAS["measurements"].names] if replace else []
    )
    compared = ["value", *(["sigma"] if replace else [])]
    ours = ", ".join([*compared, *(f"{identifier(name)}::varchar" for name in further)])
    theirs = ", ".join(
        [*compared, *(f"m.{identifier(name)}::varchar" if name in stored else "null::varchar" for name in further)]
    )
    content = "row({})" if replace else "{}"
    matches = f"""
        with new as (
            select _row, line, {KEY}, {content.format(ours)} as content,
                row_number() over (partition by {KEY}, content order by _row) as copy
            from incoming
        ), old as (
            select measurement_id, r.batch_id is null as live, {KEY}, {content.format(theirs)} as content,
                row_number() over (partition by {KEY}, content order by r.batch_id is null, measurement_id) as copy
            from raw.measurements m
            semi join incoming using ({KEY})
            left join raw.retractions r using (measurement_id)
            where {"r.superseded is not true" if replace else "true"}
        )
        select _row, line, measurement_id, live, dense_rank() over (order by {KEY}) as key
        from new full join old using ({KEY}, content, copy)
        where measurement_id is null or _row is null and live
    """
    differences = session.table(matches)
    in_file = differences["_row"].is_valid()
    new, left_over = differences.filter(in_file), differences.filter(differences["_row"].is_null())
    if replace and len(left_over):
        columns = {
            "measurement_id": np.sort(left_over["measurement_id"].to_numpy()),
            "batch_id": batch.id,
            "superseded": True,
        }
        batch.add_file("retractions", tables.stage(folder, "retractions", tables.make("retractions", columns)))
        batch.counts["rows_retracted"] = len(left_over)
    elif len(lines := new["line"].to_numpy()[np.isin(new["key"].to_numpy(), left_over["key"].to_numpy())]):
        batch.note(
            "conflict",
            f"{len(lines):,} values (the first on line {lines.min()}) differ from stored ones for the same path "
            "and period, and are kept beside them. See `qstore query conflicts`; "
            "ingest with --replace to supersede the old ones.",
        )
    return np.setdiff1d(
        session.table("select _row from incoming")[0].to_numpy(), new["_row"].to_numpy(), assume_unique=True
    )


def _write(batch: Batch, spool: Spool, path_ids: Ints, known: Bools, folder: Path) -> None:
    fixed = tables.SCHEMAS["measurements"]
    columns = pa.schema([*fixed, *(field for field in spool.schema if field.name not in fixed.names)])
    path, start = folder / "measurements.parquet", 0
    with tables.writer(path, columns) as parquet:
        for rows, pair in spool.parts():
            report("writing measurements", start, spool.count)
            path_id = path_ids[pair]
            wanted = (path_id > 0) & ~known[start : start + len(rows)]
            start += len(rows)
            rows = rows.append_column("path_id", pa.array(path_id))
            rows = rows if wanted.all() else rows.filter(wanted)
            rows = rows.append_column("measurement_id", pa.array(batch.last_measurement_id + 1 + np.arange(len(rows))))
            rows = rows.append_column("batch_id", pa.array(np.full(len(rows), batch.id, np.int32)))
            if len(rows):
                parquet.write_table(rows.select(columns.names).cast(columns), tables.ROW_GROUP)
            batch.last_measurement_id += len(rows)
            batch.counts["rows_stored"] += len(rows)
    if batch.counts["rows_stored"]:
        batch.add_file("measurements", Staged.seal(path))

"""A measurement file's rows, set aside on disk until the write lock is held.

Each row's dozen columns of names and coordinates shrink to one number, its pair of source and receiver. Deciding
who is who then costs time per event and station, not per row.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qstore.arrays import Ints
from qstore.formats.rows import Chunk
from qstore.progress import report
from qstore.store.catalogue import Row
from qstore.workflows.batch import Source, first_refusal, refusal_table

SOURCE = (
    "event",
    "event_time",
    "event_lat",
    "event_lon",
    "event_depth_km",
    "magnitude",
    "source_is_station",
    "source_network",
)
RECEIVER = ("network", "station", "location", "station_lat", "station_lon")


class Spool:
    def __init__(self, folder: Path, source: Source, chunks: Iterable[Chunk], skip_bad: bool) -> None:
        self._ends = _Distinct(SOURCE), _Distinct(RECEIVER)
        self._parts: list[tuple[Path, Ints]] = []
        self._types: dict[str, pa.DataType] = {}
        self.count, refusals = 0, [refusal_table([])]
        for chunk in chunks:
            if len(chunk.refusals) and not skip_bad:
                raise first_refusal(source, chunk.refusals)
            refusals.append(chunk.refusals)
            if len(chunk.rows):
                self._add(folder / f"spool-{len(self._parts)}.arrow", chunk.rows.combine_chunks())
            report(f"reading {Path(source.name or '').name}: {self.count:,} measurements")
        self.refusals = pa.concat_tables(refusals)
        self._pairs = np.unique(np.concatenate([np.empty(0, np.int64), *(pairs for _, pairs in self._parts)]))
        self.pair_source, self.pair_receiver = self._pairs >> 32, self._pairs & 0xFFFFFFFF
        self.sources, self.receivers = (end.rows for end in self._ends)

    @property
    def schema(self) -> pa.Schema:
        """A further column that is text anywhere in the file is text throughout."""
        return pa.schema(self._types)

    def parts(self) -> Iterator[tuple[pa.Table, Ints]]:
        """The rows in file order, with each one's index among the pairs."""
        for path, pairs in self._parts:
            with pa.OSFile(str(path)) as stream:
                table = pa.ipc.open_file(stream).read_all()
            columns = [table[name] if name in table.column_names else pa.nulls(len(table)) for name in self._types]
            yield (
                pa.table(columns, names=list(self._types)).cast(self.schema),
                np.searchsorted(self._pairs, pairs)[table["_pair"].to_numpy()],
            )

    def _add(self, path: Path, rows: pa.Table) -> None:
        source, receiver = (end.number(rows) for end in self._ends)
        pairs = pc.dictionary_encode(pa.array(source << 32 | receiver))
        rows = rows.drop_columns([*SOURCE, *RECEIVER])
        for field in rows.schema:
            kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
            self._types[field.name] = kind if self._types.get(field.name, kind) == kind else pa.string()
        rows = rows.append_column("_pair", pairs.indices)
        with pa.OSFile(str(path), "wb") as stream, pa.ipc.new_file(stream, rows.schema) as writer:
            writer.write_table(rows)
        self._parts.append((path, pairs.dictionary.to_numpy()))
        self.count += len(rows)


class _Distinct:
    """Numbers the distinct combinations of some columns, across chunks. Each keeps the line where it first stood."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._columns = columns
        self._numbers: dict[tuple[object, ...], int] = {}
        self.rows: list[Row] = []

    def number(self, table: pa.Table) -> Ints:
        starts = _run_starts([table[name].chunk(0) for name in self._columns])
        heads = table.select([*self._columns, "line"]).take(starts)
        groups = heads.append_column("run", pa.array(np.arange(len(starts)))).group_by(self._columns, use_threads=False)
        distinct = groups.aggregate([("line", "min"), ("run", "list")])
        numbers = []
        for *key, line in zip(*(distinct[name].to_pylist() for name in (*self._columns, "line_min")), strict=True):
            numbers.append(self._numbers.setdefault(tuple(key), len(self.rows)))
            if numbers[-1] == len(self.rows):
                self.rows.append(dict(zip(self._columns, key, strict=True)) | {"line": line})
        runs, per_run = distinct["run_list"].combine_chunks(), np.empty(len(starts), np.int64)
        per_run[runs.flatten().to_numpy()] = np.repeat(numbers, runs.value_lengths().to_numpy())
        return np.repeat(per_run, np.diff(starts, append=len(table)))


def _run_starts(columns: list[pa.Array]) -> Ints:
    """Where a row differs from the one before. Files mostly give a path's periods one after another."""
    changes = np.zeros(len(columns[0]), bool)
    changes[0] = True
    for column in columns:
        values = column.indices if pa.types.is_dictionary(column.type) else column
        if values.null_count < len(values):
            differs = pc.not_equal(values[1:], values[:-1])
            if values.null_count:
                differs = pc.coalesce(differs, pc.not_equal(values.is_null()[1:], values.is_null()[:-1]))
            changes[1:] |= differs.to_numpy(zero_copy_only=False)
    return np.flatnonzero(changes)

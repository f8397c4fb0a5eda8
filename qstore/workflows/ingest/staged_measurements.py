"""A measurement file's rows, set aside on disk until the write lock is held.

Each row's dozen columns of names and coordinates shrink to one number, the index of its pair of source and receiver.
Deciding which event and station is meant then costs time per event and station, and not per row.
"""

from collections.abc import Collection, Iterable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qstore.arrays import Bools, Ints
from qstore.formats.rows import Chunk, without_repeats
from qstore.formats.tabular.number_columns import numbers_and_text
from qstore.formats.tabular.text_columns import CODES
from qstore.progress import report_progress
from qstore.store import tables
from qstore.store.catalogue import Row
from qstore.workflows.ingest.batch import BatchOrigin, first_refusal_error, refusal_table

SOURCE_COLUMNS = (
    "event",
    "event_time",
    "event_lat",
    "event_lon",
    "event_depth_km",
    "magnitude",
    "source_is_station",
    "source_network",
)
RECEIVER_COLUMNS = ("network", "station", "location", "station_lat", "station_lon")

# A pair's key is one 64-bit integer, with the index of its source above that of its receiver.
_RECEIVER_BITS = 32
_RECEIVER_MASK = 2**_RECEIVER_BITS - 1


class StagedMeasurements:
    """The readable rows of a measurement file, kept chunk by chunk as Arrow files in a staging folder.

    Attributes:
        count: The number of rows.
        sources: The file's distinct sources, each with `SOURCE_COLUMNS` and the `line` where it first stands.
        receivers: The file's distinct receivers, likewise with `RECEIVER_COLUMNS`.
        source_of_pair: For each distinct pair of source and receiver, an index into `sources`.
        receiver_of_pair: For each pair, an index into `receivers`.
        refusals: The line, column and cause of each row that the reader refused.
        notes: What the reader has to tell the user, by topic.
        reading_notes: What the reader ignored or assumed.
    """

    def __init__(self, folder: Path, origin: BatchOrigin, chunks: Iterable[Chunk], skip_bad: bool) -> None:
        """Read the chunks to their end. Without `skip_bad`, the first refused row raises an error."""
        self._distinct_sources = _DistinctRows(SOURCE_COLUMNS)
        self._distinct_receivers = _DistinctRows(RECEIVER_COLUMNS)
        self._chunk_files: list[tuple[Path, Ints]] = []  # each with the keys of the pairs that it holds
        self._column_types: dict[str, pa.DataType] = {}
        self._text_column_of: dict[str, str] = {}  # see `read_as_numbers`
        self.notes: dict[str, str] = {}
        self.reading_notes: list[str] = []
        self.count = 0

        refusals = [refusal_table([])]
        for chunk in chunks:
            if len(chunk.refusals) and not skip_bad:
                raise first_refusal_error(origin, chunk.refusals)
            refusals.append(chunk.refusals)
            self.notes = chunk.notes | self.notes  # the first note on a topic stands
            self.reading_notes = without_repeats(self.reading_notes, chunk.reading_notes)
            if len(chunk.rows):
                self._write_chunk(folder / f"chunk-{len(self._chunk_files)}.arrow", chunk.rows.combine_chunks())
            report_progress(f"reading {Path(origin.name or '').name}: {self.count:,} measurements")
        self.refusals = pa.concat_tables(refusals)

        keys_by_chunk = [pair_keys for _, pair_keys in self._chunk_files]
        keys = np.sort(np.concatenate([np.empty(0, np.int64), *keys_by_chunk]))
        self._pair_keys = keys[np.diff(keys, prepend=-1) > 0]  # `np.unique` hashes first, which is far slower here
        self.source_of_pair = self._pair_keys >> _RECEIVER_BITS
        self.receiver_of_pair = self._pair_keys & _RECEIVER_MASK
        self.sources = self._distinct_sources.rows
        self.receivers = self._distinct_receivers.rows

    @property
    def further_columns(self) -> dict[str, pa.DataType]:
        """The types of the columns that not every measurement has. One that is text anywhere is text throughout."""
        standard = tables.SCHEMAS["measurements"].names
        return {name: column_type for name, column_type in self._column_types.items() if name not in standard}

    def read_as_text(self, name: str) -> None:
        """Have `chunks` give a column of numbers as text."""
        self._column_types[name] = pa.string()

    def read_as_numbers(self, name: str) -> str:
        """Have `chunks` give a column of text as numbers. Other cells go to a new column, whose name is returned."""
        text_column = f"{name}_text"
        while text_column in self._column_types:
            text_column += "_"
        self._column_types |= {name: pa.float64(), text_column: pa.string()}
        self._text_column_of[name] = text_column
        return text_column

    def pairs_by_chunk(self) -> Iterator[tuple[slice, Ints]]:
        """Yield, for each chunk, the span of its rows among all rows, and the index of each row's pair."""
        for span, _, pair_of_row in self._read_chunks():
            yield span, pair_of_row

    def chunks(
        self, wanted_pairs: Bools | None = None, as_codes: Collection[str] = ()
    ) -> Iterator[tuple[slice, pa.Table, Ints]]:
        """Yield, for each chunk, the span of its rows among all rows, the rows, and the index of each row's pair.

        Every chunk has the same columns and types. `wanted_pairs` leaves out the chunks that have none of the pairs
        that it marks; the others come whole. The columns of text named in `as_codes` come dictionary-encoded.
        """
        types = self._column_types | dict.fromkeys(as_codes, CODES)
        for span, rows, pair_of_row in self._read_chunks():
            if wanted_pairs is None or wanted_pairs[pair_of_row].any():
                yield span, self._with_final_columns(rows, types), pair_of_row

    def _with_final_columns(self, rows: pa.RecordBatch, types: dict[str, pa.DataType]) -> pa.Table:
        """Return a chunk with the columns and types of the whole file. A column that the chunk lacks is null."""
        columns = dict(zip(rows.column_names, rows.columns, strict=True))
        for name in self._text_column_of.keys() & columns.keys():
            numbers, text = numbers_and_text(columns[name])
            columns[name] = numbers
            columns[self._text_column_of[name]] = text

        nulls = pa.nulls(len(rows))
        return pa.table({name: columns.get(name, nulls).cast(final) for name, final in types.items()})

    def _read_chunks(self) -> Iterator[tuple[slice, pa.RecordBatch, Ints]]:
        start = 0
        for path, pair_keys in self._chunk_files:
            with pa.memory_map(str(path)) as stream:
                rows = pa.ipc.open_file(stream).get_batch(0)
            # The column `_pair` counts among the pairs of this chunk alone.
            pair_of_row = np.searchsorted(self._pair_keys, pair_keys)[rows["_pair"].to_numpy()]
            yield slice(start, start + len(rows)), rows, pair_of_row
            start += len(rows)

    def _write_chunk(self, path: Path, rows: pa.Table) -> None:
        """Write rows to an Arrow file, with the one column `_pair` in place of those of source and receiver."""
        source_of_row = self._distinct_sources.index_of_each(rows)
        receiver_of_row = self._distinct_receivers.index_of_each(rows)
        pair_keys = pc.dictionary_encode(pa.array(source_of_row << _RECEIVER_BITS | receiver_of_row))
        rows = rows.drop_columns([*SOURCE_COLUMNS, *RECEIVER_COLUMNS])

        for field in rows.schema:
            column_type = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
            earlier_type = self._column_types.get(field.name, column_type)
            self._column_types[field.name] = column_type if column_type == earlier_type else pa.string()

        rows = rows.append_column("_pair", pair_keys.indices)
        with pa.OSFile(str(path), "wb") as stream, pa.ipc.new_file(stream, rows.schema) as writer:
            writer.write_table(rows)
        self._chunk_files.append((path, pair_keys.dictionary.to_numpy()))
        self.count += len(rows)


class _DistinctRows:
    """Collects the distinct combinations of some columns, across chunks. Each keeps the line where it first stood."""

    def __init__(self, columns: tuple[str, ...]) -> None:
        self._columns = columns
        self._index_of_values: dict[tuple[object, ...], int] = {}
        self.rows: list[Row] = []

    def index_of_each(self, table: pa.Table) -> Ints:
        """Return the index in `rows` of each row of a table, adding the combinations that are new."""
        # Files mostly give a path's periods one after another, so only the first row of each run is looked at.
        run_starts = _run_starts([table[name].chunk(0) for name in self._columns])
        runs = table.select([*self._columns, "line"]).take(run_starts)
        runs = runs.append_column("run", pa.array(np.arange(len(run_starts))))
        distinct = runs.group_by(self._columns, use_threads=False).aggregate([("line", "min"), ("run", "list")])

        index_of_distinct = []
        value_columns = [distinct[name].to_pylist() for name in self._columns]
        for values, line in zip(zip(*value_columns, strict=True), distinct["line_min"].to_pylist(), strict=True):
            index = self._index_of_values.setdefault(values, len(self.rows))
            if index == len(self.rows):
                self.rows.append(dict(zip(self._columns, values, strict=True)) | {"line": line})
            index_of_distinct.append(index)

        runs_of_distinct = distinct["run_list"].combine_chunks()
        run_counts = runs_of_distinct.value_lengths().to_numpy()
        index_of_run = np.empty(len(run_starts), np.int64)
        index_of_run[runs_of_distinct.flatten().to_numpy()] = np.repeat(index_of_distinct, run_counts)

        run_lengths = np.diff(run_starts, append=len(table))
        return np.repeat(index_of_run, run_lengths)


def _run_starts(columns: list[pa.Array]) -> Ints:
    """Return the indices of the first row, and of each row that differs in any column from the one before it."""
    starts_run = np.zeros(len(columns[0]), bool)
    starts_run[0] = True
    for column in columns:
        values = column.indices if pa.types.is_dictionary(column.type) else column
        if values.null_count == len(values):
            continue
        differs = pc.not_equal(values[1:], values[:-1])
        if values.null_count:  # a null differs from a value, and not from another null
            is_null = values.is_null()
            differs = pc.coalesce(differs, pc.not_equal(is_null[1:], is_null[:-1]))
        starts_run[1:] |= differs.to_numpy(zero_copy_only=False)
    return np.flatnonzero(starts_run)

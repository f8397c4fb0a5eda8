"""The Parquet tables: their columns, and where and how their files are written."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from qstore.store.writing import Staged, Transaction

ROW_GROUP = 2**18
_ID, _SMALL_ID, _SHORT, _FLOAT, _TEXT, _FLAG = pa.int64(), pa.int32(), pa.int16(), pa.float64(), pa.string(), pa.bool_()
_CHANNEL = {"period_s": _FLOAT, "wave": _TEXT, "mode": _SHORT}
_RECORD = {"batch_id": _SMALL_ID, "record": _SMALL_ID}

COLUMNS: dict[str, dict[str, dict[str, pa.DataType]]] = {
    "batch_id": {
        "paths": {
            "path_id": _SMALL_ID,
            "batch_id": _SMALL_ID,
            "event_id": _SMALL_ID,
            "source_station_id": _SMALL_ID,
            "station_id": _SMALL_ID,
            "location": _TEXT,
        },
        "measurements": {
            "measurement_id": _ID,
            "batch_id": _SMALL_ID,
            "line": _ID,
            "path_id": _SMALL_ID,
            **_CHANNEL,
            "orbit": _SHORT,
            "component": _TEXT,
            "quantity": _TEXT,
            "value": _FLOAT,
            "sigma": _FLOAT,
        },
        "retractions": {"measurement_id": _ID, "batch_id": _SMALL_ID, "superseded": _FLAG},
        "refusals": {"batch_id": _SMALL_ID, "line": _ID, "column": _TEXT, "cause": _TEXT},
        "waveform_records": {
            **_RECORD,
            **dict.fromkeys(("method", "event", "receiver", "reference_model", "settings", "inputs_sha256"), _TEXT),
            "event_time": pa.timestamp("us"),
            **dict.fromkeys(("event_lat", "event_lon", "event_depth_km"), _FLOAT),
        },
        "waveform_traces": {
            **_RECORD,
            **dict.fromkeys(("role", "trace", "file", "sha256", "components"), _TEXT),
        },
        "waveform_windows": {
            **_RECORD,
            "line": _ID,
            **dict.fromkeys(("component", "window_name", "window_kind", "category"), _TEXT),
            **dict.fromkeys(("window_start_s", "window_end_s", "correlation", "envelope_correlation"), _FLOAT),
            **dict.fromkeys(("envelope_misfit", "aligned_correlation", "waveform_amplitude_ratio"), _FLOAT),
            **dict.fromkeys(("cc_delay_s", "sigma_cc_delay_s", "sigma_cc_ln_amplitude"), _FLOAT),
        },
        "waveform_rejections": {
            **_RECORD,
            **dict.fromkeys(("level", "role", "trace", "window_name", "reason", "detail"), _TEXT),
            "period_s": _FLOAT,
        },
        "event_corrections": {
            "batch_id": _SMALL_ID,
            "event_id": _SMALL_ID,
            "reference_model": _TEXT,
            **dict.fromkeys(("origin_shift_s", "ln_moment", "misfit_before", "misfit_after"), _FLOAT),
            "windows": _SMALL_ID,
            "at_limit": _FLAG,
        },
    },
    "selection_id": {
        "selection_flags": {"measurement_id": _ID, "step": _SHORT},
        "corrections": {"measurement_id": _ID, "ln_focusing": _FLOAT},
        "clusters": {
            "cluster_id": _SMALL_ID,
            "station_id": _SMALL_ID,
            "orbit": _SHORT,
            "lat": _FLOAT,
            "lon": _FLOAT,
            "founder_path_id": _SMALL_ID,
            "members": _SMALL_ID,
            "outliers": _SMALL_ID,
        },
        "cluster_paths": {
            "path_id": _SMALL_ID,
            "orbit": _SHORT,
            "cluster_id": _SMALL_ID,
            "outlier": _FLAG,
            "deviation": pa.float32(),
        },
    },
    "version_id": {
        "model_data": {
            **_CHANNEL,
            "measurement_id": _ID,
            "cluster_id": _SMALL_ID,
            "observed": _FLOAT,
            "predicted": _FLOAT,
            "weight": _FLOAT,
            "used": _FLAG,
        },
        "source_terms": {**_CHANNEL, "source_id": _SMALL_ID, "term": _FLOAT, "measurements": _SMALL_ID},
        "receiver_terms": {**_CHANNEL, "station_id": _SMALL_ID, "term": _FLOAT, "measurements": _SMALL_ID},
    },
}
OWNER = {name: owner for owner, tables in COLUMNS.items() for name in tables}
SCHEMAS = {name: pa.schema(columns.items()) for tables in COLUMNS.values() for name, columns in tables.items()}

_COUNTERS = ("measurement_id", "line", "path_id", "cluster_id")
_NOISY = ("value", "ln_focusing", "observed", "predicted", "deviation", "term", "lat", "lon")


def make(name: str, columns: Mapping[str, Any]) -> pa.Table:
    """A table with the named schema from arrays; a single value is repeated and an absent column is null."""
    count = max(
        len(column) for column in columns.values() if hasattr(column, "__len__") and not isinstance(column, str)
    )
    arrays = []
    for field in SCHEMAS[name]:
        column = columns.get(field.name)
        if column is None or isinstance(column, str | int | float):
            arrays.append(pa.repeat(pa.scalar(column, field.type), count))
        else:
            arrays.append(
                (column if isinstance(column, pa.Array | pa.ChunkedArray) else pa.array(column)).cast(field.type)
            )
    return pa.table(arrays, schema=SCHEMAS[name])


@contextmanager
def writer(path: Path, columns: pa.Schema) -> Iterator[pq.ParquetWriter]:
    """Counters are stored as differences, and measured values plain: no codec shrinks them by much."""
    counters = [name for name in columns.names if name in _COUNTERS]
    with pq.ParquetWriter(
        path,
        columns,
        compression={name: "none" if name in _NOISY else "zstd" for name in columns.names},
        use_dictionary=[name for name in columns.names if name not in _COUNTERS + _NOISY],
        dictionary_pagesize_limit=2**16,
        column_encoding=dict.fromkeys(counters, "DELTA_BINARY_PACKED"),
        write_batch_size=2**14,
        store_schema=False,
    ) as parquet:
        yield parquet


def stage(folder: Path, name: str, table: pa.Table) -> Staged:
    path = folder / f"{name}.parquet"
    with writer(path, table.schema) as parquet:
        parquet.write_table(table, ROW_GROUP)
    return Staged.seal(path)


def publish(writing: Transaction, name: str, staged: Staged, owner_id: int) -> None:
    """A selection's or version's id is not known until its commit, so its files carry it in their folder's name."""
    owner = OWNER[name]
    place = f"batch-{owner_id:06d}.parquet" if owner == "batch_id" else f"{owner}={owner_id}/rows.parquet"
    writing.publish(staged, f"tables/{name}/{place}", name, **{owner: owner_id})

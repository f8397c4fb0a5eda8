"""The catalogue's tables as they are today. Only the migrations create or alter them.

Rows are added and never changed, and only compaction removes any, from the manifest.
Ids count up from 1 in the order of commits, so "as of batch N" is a comparison.
"""

from typing import Any

from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Double,
    ForeignKey,
    Integer,
    MetaData,
    Table,
    Text,
    UniqueConstraint,
)

FORMAT = "0001"
"""The newest migration. It stands for the Parquet and zarr layouts too."""

metadata = MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_name)s",
        "ix": "ix_%(table_name)s_%(column_0_name)s",
    }
)


def _id(name: str) -> Column[int]:
    return Column(name, Integer, primary_key=True, autoincrement=False)


def _link(target: str, name: str | None = None, key: bool = False, nullable: bool = False) -> Column[int]:
    return Column(name or target.split(".")[1], Integer, ForeignKey(target), primary_key=key, nullable=nullable)


def _required(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind, nullable=False) for name in names]


def _optional(kind: Any, *names: str) -> list[Column[Any]]:
    return [Column(name, kind) for name in names]


batches = Table(
    "batches",
    metadata,
    _id("batch_id"),
    *_required(Text, "kind"),
    *_optional(Text, "file_name", "file_sha256", "format", "reason"),
    *_required(JSON, "options", "software"),
    *_required(Boolean, "synthetic"),
    *_required(BigInteger, "rows_read", "rows_stored", "rows_known", "rows_refused", "rows_retracted"),
    *_required(BigInteger, "last_measurement_id", "last_path_id"),
    *_required(DateTime, "created_at"),
)

batch_notes = Table(
    "batch_notes", metadata, _link("batches.batch_id", key=True), _id("note"), *_required(Text, "kind", "message")
)

events = Table("events", metadata, _id("event_id"), _link("batches.batch_id"))

event_revisions = Table(
    "event_revisions",
    metadata,
    _link("events.event_id", key=True),
    _link("batches.batch_id", key=True),
    *_required(Text, "name", "placed_by"),
    *_optional(DateTime, "origin_time"),
    *_required(Double, "lat", "lon"),
    *_optional(Double, "depth_km", "magnitude", "m_rr", "m_tt", "m_pp", "m_rt", "m_rp", "m_tp", "half_duration_s"),
    *_optional(Text, "origin_kind", "agency"),
    *_optional(BigInteger, "line"),
)

event_aliases = Table(
    "event_aliases",
    metadata,
    Column("name", Text, primary_key=True),
    _link("batches.batch_id", key=True),
    _link("events.event_id"),
    *_optional(DateTime, "origin_time"),
    *_required(Double, "lat", "lon"),
    *_optional(Double, "depth_km", "magnitude"),
)

stations = Table("stations", metadata, _id("station_id"), _link("batches.batch_id"))

station_revisions = Table(
    "station_revisions",
    metadata,
    _link("stations.station_id", key=True),
    _link("batches.batch_id", key=True),
    *_required(Text, "network", "station", "location", "placed_by"),
    *_required(Double, "lat", "lon"),
    *_optional(Double, "elevation_m"),
    *_optional(DateTime, "start_time", "end_time"),
    *_optional(BigInteger, "line"),
)

selections = Table(
    "selections",
    metadata,
    _id("selection_id"),
    *_required(Text, "name"),
    *_required(Integer, "version"),
    _link("selections.selection_id", "parent_id", nullable=True),
    _link("batches.batch_id", "as_of_batch"),
    *_required(JSON, "recipe", "automatic", "notes", "software"),
    *_required(BigInteger, "measurements", "kept"),
    *_required(DateTime, "created_at"),
    UniqueConstraint("name", "version"),
)

selection_steps = Table(
    "selection_steps",
    metadata,
    _link("selections.selection_id", key=True),
    _id("step"),
    *_required(Text, "name"),
    *_optional(Text, "rule"),
    *_required(BigInteger, "rejected", "unjudged", "remaining"),
)

# A selection's corrections are its own file and those of the earlier selections listed here.
selection_layers = Table(
    "selection_layers",
    metadata,
    _link("selections.selection_id", key=True),
    _link("selections.selection_id", "layer_id", key=True),
)

model_versions = Table(
    "model_versions",
    metadata,
    _id("version_id"),
    *_required(Text, "name"),
    *_required(Integer, "version"),
    *_required(Text, "method", "quantity"),
    _link("model_versions.version_id", "parent_id", nullable=True),
    _link("selections.selection_id", nullable=True),
    _link("batches.batch_id", "as_of_batch"),
    *_required(Boolean, "synthetic"),
    *_required(JSON, "recipe", "automatic", "fit", "funnel", "notes", "software"),
    *_required(DateTime, "created_at"),
    UniqueConstraint("name", "version"),
)

selection_dependencies = Table(
    "selection_dependencies",
    metadata,
    _link("selections.selection_id", key=True),
    _link("model_versions.version_id", "depends_on_id", key=True),
    Column("role", Text, primary_key=True),
)

model_dependencies = Table(
    "model_dependencies",
    metadata,
    _link("model_versions.version_id", key=True),
    _link("model_versions.version_id", "depends_on_id", key=True),
    Column("role", Text, primary_key=True),
)

# Resolution tests and the like. Their grids are zarr groups beside the version's own.
appraisals = Table(
    "appraisals",
    metadata,
    _id("appraisal_id"),
    _link("model_versions.version_id"),
    *_required(Text, "kind"),
    *_required(JSON, "settings", "results", "software"),
    *_required(DateTime, "created_at"),
)

tags = Table(
    "tags",
    metadata,
    Column("name", Text, primary_key=True),
    Column("tag", Text, primary_key=True),
    _link("model_versions.version_id"),
    *_required(DateTime, "created_at"),
)

files = Table(
    "files",
    metadata,
    Column("path", Text, primary_key=True),
    *_required(Text, "content", "sha256"),
    *_required(BigInteger, "bytes"),
    _link("batches.batch_id", nullable=True),
    _link("selections.selection_id", nullable=True),
    _link("model_versions.version_id", nullable=True),
)

# Files whose rows compaction has copied into others. They stay on disk for readers that began before.
superseded_files = Table(
    "superseded_files", metadata, Column("path", Text, primary_key=True), *_required(DateTime, "since")
)

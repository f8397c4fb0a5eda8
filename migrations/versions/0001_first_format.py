"""The first store format."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "batches",
        sa.Column("batch_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("file_name", sa.Text(), nullable=True),
        sa.Column("file_sha256", sa.Text(), nullable=True),
        sa.Column("format", sa.Text(), nullable=True),
        sa.Column("reason", sa.Text(), nullable=True),
        sa.Column("options", sa.JSON(), nullable=False),
        sa.Column("software", sa.JSON(), nullable=False),
        sa.Column("synthetic", sa.Boolean(), nullable=False),
        sa.Column("rows_read", sa.BigInteger(), nullable=False),
        sa.Column("rows_stored", sa.BigInteger(), nullable=False),
        sa.Column("rows_known", sa.BigInteger(), nullable=False),
        sa.Column("rows_refused", sa.BigInteger(), nullable=False),
        sa.Column("rows_retracted", sa.BigInteger(), nullable=False),
        sa.Column("last_measurement_id", sa.BigInteger(), nullable=False),
        sa.Column("last_path_id", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("batch_id", name=op.f("pk_batches")),
    )
    op.create_table(
        "superseded_files",
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("since", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("path", name=op.f("pk_superseded_files")),
    )
    op.create_table(
        "batch_notes",
        sa.Column("batch_id", sa.Integer(), nullable=False),
        sa.Column("note", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("message", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.batch_id"], name=op.f("fk_batch_notes_batch_id")),
        sa.PrimaryKeyConstraint("batch_id", "note", name=op.f("pk_batch_notes")),
    )
    op.create_table(
        "events",
        sa.Column("event_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("batch_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.batch_id"], name=op.f("fk_events_batch_id")),
        sa.PrimaryKeyConstraint("event_id", name=op.f("pk_events")),
    )
    op.create_table(
        "selections",
        sa.Column("selection_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("parent_id", sa.Integer(), nullable=True),
        sa.Column("as_of_batch", sa.Integer(), nullable=False),
        sa.Column("recipe", sa.JSON(), nullable=False),
        sa.Column("automatic", sa.JSON(), nullable=False),
        sa.Column("notes", sa.JSON(), nullable=False),
        sa.Column("software", sa.JSON(), nullable=False),
        sa.Column("measurements", sa.BigInteger(), nullable=False),
        sa.Column("kept", sa.BigInteger(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["as_of_batch"], ["batches.batch_id"], name=op.f("fk_selections_as_of_batch")),
        sa.ForeignKeyConstraint(["parent_id"], ["selections.selection_id"], name=op.f("fk_selections_parent_id")),
        sa.PrimaryKeyConstraint("selection_id", name=op.f("pk_selections")),
        sa.UniqueConstraint("name", "version", name=op.f("uq_selections_name")),
    )
    op.create_table(
        "stations",
        sa.Column("station_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("batch_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.batch_id"], name=op.f("fk_stations_batch_id")),
        sa.PrimaryKeyConstraint("station_id", name=op.f("pk_stations")),
    )
    op.create_table(
        "event_aliases",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("batch_id", sa.Integer(), nullable=False),
        sa.Column("event_id", sa.Integer(), nullable=False),
        sa.Column("origin_time", sa.DateTime(), nullable=True),
        sa.Column("lat", sa.Double(), nullable=False),
        sa.Column("lon", sa.Double(), nullable=False),
        sa.Column("depth_km", sa.Double(), nullable=True),
        sa.Column("magnitude", sa.Double(), nullable=True),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.batch_id"], name=op.f("fk_event_aliases_batch_id")),
        sa.ForeignKeyConstraint(["event_id"], ["events.event_id"], name=op.f("fk_event_aliases_event_id")),
        sa.PrimaryKeyConstraint("name", "batch_id", name=op.f("pk_event_aliases")),
    )
    op.create_table(
        "event_revisions",
        sa.Column("event_id", sa.Integer(), nullable=False),
        sa.Column("batch_id", sa.Integer(), nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("placed_by", sa.Text(), nullable=False),
        sa.Column("origin_time", sa.DateTime(), nullable=True),
        sa.Column("lat", sa.Double(), nullable=False),
        sa.Column("lon", sa.Double(), nullable=False),
        sa.Column("depth_km", sa.Double(), nullable=True),
        sa.Column("magnitude", sa.Double(), nullable=True),
        sa.Column("m_rr", sa.Double(), nullable=True),
        sa.Column("m_tt", sa.Double(), nullable=True),
        sa.Column("m_pp", sa.Double(), nullable=True),
        sa.Column("m_rt", sa.Double(), nullable=True),
        sa.Column("m_rp", sa.Double(), nullable=True),
        sa.Column("m_tp", sa.Double(), nullable=True),
        sa.Column("half_duration_s", sa.Double(), nullable=True),
        sa.Column("origin_kind", sa.Text(), nullable=True),
        sa.Column("agency", sa.Text(), nullable=True),
        sa.Column("line", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.batch_id"], name=op.f("fk_event_revisions_batch_id")),
        sa.ForeignKeyConstraint(["event_id"], ["events.event_id"], name=op.f("fk_event_revisions_event_id")),
        sa.PrimaryKeyConstraint("event_id", "batch_id", name=op.f("pk_event_revisions")),
    )
    op.create_table(
        "model_versions",
        sa.Column("version_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("version", sa.Integer(), nullable=False),
        sa.Column("method", sa.Text(), nullable=False),
        sa.Column("quantity", sa.Text(), nullable=False),
        sa.Column("parent_id", sa.Integer(), nullable=True),
        sa.Column("selection_id", sa.Integer(), nullable=True),
        sa.Column("as_of_batch", sa.Integer(), nullable=False),
        sa.Column("synthetic", sa.Boolean(), nullable=False),
        sa.Column("recipe", sa.JSON(), nullable=False),
        sa.Column("automatic", sa.JSON(), nullable=False),
        sa.Column("fit", sa.JSON(), nullable=False),
        sa.Column("funnel", sa.JSON(), nullable=False),
        sa.Column("notes", sa.JSON(), nullable=False),
        sa.Column("software", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["as_of_batch"], ["batches.batch_id"], name=op.f("fk_model_versions_as_of_batch")),
        sa.ForeignKeyConstraint(["parent_id"], ["model_versions.version_id"], name=op.f("fk_model_versions_parent_id")),
        sa.ForeignKeyConstraint(
            ["selection_id"], ["selections.selection_id"], name=op.f("fk_model_versions_selection_id")
        ),
        sa.PrimaryKeyConstraint("version_id", name=op.f("pk_model_versions")),
        sa.UniqueConstraint("name", "version", name=op.f("uq_model_versions_name")),
    )
    op.create_table(
        "selection_layers",
        sa.Column("selection_id", sa.Integer(), nullable=False),
        sa.Column("layer_id", sa.Integer(), nullable=False),
        sa.ForeignKeyConstraint(["layer_id"], ["selections.selection_id"], name=op.f("fk_selection_layers_layer_id")),
        sa.ForeignKeyConstraint(
            ["selection_id"], ["selections.selection_id"], name=op.f("fk_selection_layers_selection_id")
        ),
        sa.PrimaryKeyConstraint("selection_id", "layer_id", name=op.f("pk_selection_layers")),
    )
    op.create_table(
        "selection_steps",
        sa.Column("selection_id", sa.Integer(), nullable=False),
        sa.Column("step", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("rule", sa.Text(), nullable=True),
        sa.Column("rejected", sa.BigInteger(), nullable=False),
        sa.Column("unjudged", sa.BigInteger(), nullable=False),
        sa.Column("remaining", sa.BigInteger(), nullable=False),
        sa.ForeignKeyConstraint(
            ["selection_id"], ["selections.selection_id"], name=op.f("fk_selection_steps_selection_id")
        ),
        sa.PrimaryKeyConstraint("selection_id", "step", name=op.f("pk_selection_steps")),
    )
    op.create_table(
        "station_revisions",
        sa.Column("station_id", sa.Integer(), nullable=False),
        sa.Column("batch_id", sa.Integer(), nullable=False),
        sa.Column("network", sa.Text(), nullable=False),
        sa.Column("station", sa.Text(), nullable=False),
        sa.Column("location", sa.Text(), nullable=False),
        sa.Column("placed_by", sa.Text(), nullable=False),
        sa.Column("lat", sa.Double(), nullable=False),
        sa.Column("lon", sa.Double(), nullable=False),
        sa.Column("elevation_m", sa.Double(), nullable=True),
        sa.Column("start_time", sa.DateTime(), nullable=True),
        sa.Column("end_time", sa.DateTime(), nullable=True),
        sa.Column("line", sa.BigInteger(), nullable=True),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.batch_id"], name=op.f("fk_station_revisions_batch_id")),
        sa.ForeignKeyConstraint(["station_id"], ["stations.station_id"], name=op.f("fk_station_revisions_station_id")),
        sa.PrimaryKeyConstraint("station_id", "batch_id", name=op.f("pk_station_revisions")),
    )
    op.create_table(
        "appraisals",
        sa.Column("appraisal_id", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("version_id", sa.Integer(), nullable=False),
        sa.Column("kind", sa.Text(), nullable=False),
        sa.Column("settings", sa.JSON(), nullable=False),
        sa.Column("results", sa.JSON(), nullable=False),
        sa.Column("software", sa.JSON(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["version_id"], ["model_versions.version_id"], name=op.f("fk_appraisals_version_id")),
        sa.PrimaryKeyConstraint("appraisal_id", name=op.f("pk_appraisals")),
    )
    op.create_table(
        "files",
        sa.Column("path", sa.Text(), nullable=False),
        sa.Column("content", sa.Text(), nullable=False),
        sa.Column("sha256", sa.Text(), nullable=False),
        sa.Column("bytes", sa.BigInteger(), nullable=False),
        sa.Column("batch_id", sa.Integer(), nullable=True),
        sa.Column("selection_id", sa.Integer(), nullable=True),
        sa.Column("version_id", sa.Integer(), nullable=True),
        sa.ForeignKeyConstraint(["batch_id"], ["batches.batch_id"], name=op.f("fk_files_batch_id")),
        sa.ForeignKeyConstraint(["selection_id"], ["selections.selection_id"], name=op.f("fk_files_selection_id")),
        sa.ForeignKeyConstraint(["version_id"], ["model_versions.version_id"], name=op.f("fk_files_version_id")),
        sa.PrimaryKeyConstraint("path", name=op.f("pk_files")),
    )
    op.create_table(
        "model_dependencies",
        sa.Column("version_id", sa.Integer(), nullable=False),
        sa.Column("depends_on_id", sa.Integer(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["depends_on_id"], ["model_versions.version_id"], name=op.f("fk_model_dependencies_depends_on_id")
        ),
        sa.ForeignKeyConstraint(
            ["version_id"], ["model_versions.version_id"], name=op.f("fk_model_dependencies_version_id")
        ),
        sa.PrimaryKeyConstraint("version_id", "depends_on_id", "role", name=op.f("pk_model_dependencies")),
    )
    op.create_table(
        "selection_dependencies",
        sa.Column("selection_id", sa.Integer(), nullable=False),
        sa.Column("depends_on_id", sa.Integer(), nullable=False),
        sa.Column("role", sa.Text(), nullable=False),
        sa.ForeignKeyConstraint(
            ["depends_on_id"], ["model_versions.version_id"], name=op.f("fk_selection_dependencies_depends_on_id")
        ),
        sa.ForeignKeyConstraint(
            ["selection_id"], ["selections.selection_id"], name=op.f("fk_selection_dependencies_selection_id")
        ),
        sa.PrimaryKeyConstraint("selection_id", "depends_on_id", "role", name=op.f("pk_selection_dependencies")),
    )
    op.create_table(
        "tags",
        sa.Column("name", sa.Text(), nullable=False),
        sa.Column("tag", sa.Text(), nullable=False),
        sa.Column("version_id", sa.Integer(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.ForeignKeyConstraint(["version_id"], ["model_versions.version_id"], name=op.f("fk_tags_version_id")),
        sa.PrimaryKeyConstraint("name", "tag", name=op.f("pk_tags")),
    )

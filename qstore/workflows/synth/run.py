"""Making synthetic measurements through a stored model or a checkerboard, into the store or into a file."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import asdict, replace
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet

from qstore.arguments import argument
from qstore.earth.sphere import Arcs
from qstore.errors import InputError
from qstore.formats.rows import REFUSAL_SCHEMA, Chunk
from qstore.models.forward.synthetic import MeasurementPredictor, checkerboard_about_prem, surface_wave_maps
from qstore.models.model import Model
from qstore.outputs import replacing
from qstore.store import schema
from qstore.store.archive import Archive
from qstore.store.catalogue import Row
from qstore.store.names import check_name, find_model, label
from qstore.store.querying.session import open_session
from qstore.workflows.ingest.batch import BatchOrigin
from qstore.workflows.ingest.measurements import store_measurements
from qstore.workflows.ingest.model import store_model
from qstore.workflows.stored_models import open_model
from qstore.workflows.synth.paths import check_event_names, choose_paths, path_ends
from qstore.workflows.synth.request import SyntheticRequest
from qstore.workflows.synth.rows import SyntheticRows
from qstore.workflows.user_sql.notes import notes_on_condition

WRITERS = {".csv": pyarrow.csv.CSVWriter, ".parquet": pyarrow.parquet.ParquetWriter}
COLUMNS_NOT_WRITTEN = ["line", "source_is_station", "source_network", "quantity", "sigma"]
"""What only the store needs. In a file, the column of values is named after the quantity."""


def synth(archive: Archive, request: SyntheticRequest, truth: str | None, output: Path | None) -> Row:
    """Make the measurements, and write them to `output` or else store them as a synthetic batch.

    `truth` is a name under which to store the checkerboard as a model.
    """
    _check_destinations(archive, request, truth, output)
    request = replace(
        request, model=_exact_version(archive, request.model), focusing=_exact_version(archive, request.focusing)
    )
    paths, origin, notes = _paths_and_origin(archive, request, storing=output is None)
    arcs = Arcs.between(*path_ends(paths), [request.orbit] * len(paths))

    model = open_model(archive, find_model(archive, request.model)) if request.model else None
    focusing = open_model(archive, find_model(archive, request.focusing)) if request.focusing else None
    notes += _notes_on_other_waves(request, [model, focusing])

    maps = _maps(model, request, arcs)
    predictor = MeasurementPredictor(
        maps,
        arcs,
        request.branch,
        periods_s=request.periods_s,
        measured=request.quantity,
        focusing=focusing,
        has_terms=bool(request.source_terms or request.receiver_terms),
    )
    rows = SyntheticRows(request, paths, predictor)

    report: Row
    if output:
        report = {"file": str(output), "batch_id": None, "rows_stored": _write(rows, output), "notes": []}
    else:
        report = origin.report_if_known(archive) or _store(archive, origin, rows)
    report["notes"] += notes
    if rows.left_out:
        report["notes"].append(f"{rows.left_out:,} left out: near a caustic, or with a value that cannot be true")

    if truth:
        report["truth"] = store_model(archive, replace(origin, kind="model"), truth, maps.to_dataset())["model"]
    return report | {"paths": len(paths), "quantity": predictor.measured}


def _check_destinations(archive: Archive, request: SyntheticRequest, truth: str | None, output: Path | None) -> None:
    if output and output.suffix.lower() not in WRITERS:
        raise InputError(f"cannot tell what to write to {output}. End its name in .csv or .parquet.")
    if truth and request.model:
        raise InputError(f"{argument('truth')} stores the checkerboard, but the truth here is {request.model}")
    if truth:
        check_name(archive, schema.model_versions, truth)


def _exact_version(archive: Archive, name: str | None) -> str | None:
    """Return a model's name with its version number, so that a batch's options say which one was used."""
    return label(find_model(archive, name)) if name else name


def _paths_and_origin(
    archive: Archive, request: SyntheticRequest, storing: bool
) -> tuple[pa.Table, BatchOrigin, list[str]]:
    """Return the paths, the batch's origin, and notes on the condition that chose the paths.

    The origin is the same whenever the same values would be made.
    """
    is_generated = request.on == "generated"
    with open_session(archive) as session:
        paths = choose_paths(session, request)
        notes = notes_on_condition(session, request.where, "the condition") if request.where else []
        if storing and is_generated:
            check_event_names(session, paths, request.seed)
        as_of_batch = None if is_generated else session.as_of_batch  # other paths depend on what the store holds
    if len(paths) == 0:
        raise InputError("; ".join(["there are no paths to make measurements on", *notes]))

    options = json.dumps(asdict(request) | {"as_of_batch": as_of_batch})
    digest = hashlib.sha256(options.encode()).hexdigest()
    name = f"synth of {request.model or 'a checkerboard'}"
    return paths, BatchOrigin("measurements", name, digest, json.loads(options), synthetic=True), notes


def _maps(model: Model | None, request: SyntheticRequest, arcs: Arcs) -> Model:
    """Return the maps that the waves cross: those of the stored model that is named, or else a checkerboard."""
    if model:
        return surface_wave_maps(model, request.branch, request.periods_s)
    return checkerboard_about_prem(
        arcs, request.checkerboard_deg, request.contrast, request.quantity, request.branch, request.periods_s
    )


def _notes_on_other_waves(request: SyntheticRequest, models: list[Model | None]) -> list[str]:
    """Name any of the models that is known to be of another wave or mode than the measurements are said to be."""
    remedy = f"{argument('wave')} and {argument('mode')} say otherwise"
    return [
        f"{model.name} is for {model.wave_name}, but the data are called {request.wave} mode {request.mode}; {remedy}"
        for model in models
        if model and model.known_branch != (None, None) and model.branch != request.branch
    ]


def _store(archive: Archive, origin: BatchOrigin, tables: Iterable[pa.Table]) -> Row:
    chunks = (Chunk(table, REFUSAL_SCHEMA.empty_table()) for table in tables)
    return store_measurements(archive, origin, "synth", chunks, replace=False, skip_bad=False)


def _write(tables: Iterable[pa.Table], path: Path) -> int:
    """Write the rows to a CSV or Parquet file that can be ingested, and return their number."""
    row_count = 0
    writer = None
    with replacing(path) as temporary:
        for table in tables:
            if len(table) == 0:
                continue
            if pc.any(table["source_is_station"]).as_py():
                raise InputError("station-pair paths can be synthesised into the store, but not into a file")

            table = table.rename_columns({"value": table["quantity"][0].as_py()}).drop_columns(COLUMNS_NOT_WRITTEN)
            if writer is None:
                writer = WRITERS[path.suffix.lower()](str(temporary), table.schema)
            writer.write_table(table)
            row_count += len(table)
        if writer is not None:
            writer.close()
    return row_count

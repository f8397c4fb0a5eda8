import pytest
from stores import alter, flip_byte, manifest, sqlite_only

from qstore import Store
from qstore.errors import StoreError


def problems(store):
    report = store.verify()
    assert report["ok"] == (not report["problems"])
    return [(problem["where"], problem["problem"], problem["affects"]) for problem in report["problems"]]


def test_a_flipped_byte_is_found_and_traced_to_the_versions_that_rest_on_it(filled):
    assert problems(filled) == []
    chunk = next(path for path in manifest(filled, "model") if path.startswith("models/c@1.zarr/value/c"))
    affects = {
        "tables/measurements/batch-000002.parquet": ["q@1", "q@2"],
        "tables/measurements/batch-000003.parquet": ["q@2"],
        "tables/retractions/batch-000004.parquet": ["q@2"],
        "tables/selection_flags/selection_id=1/rows.parquet": ["q@1"],
        "tables/corrections/selection_id=1/rows.parquet": ["q@1", "q@2"],  # the update shares them
        "tables/model_data/version_id=3/rows.parquet": ["q@2"],
        chunk: ["c@1", "q@1", "q@2"],  # by way of the focusing correction
    }
    for path in affects:
        flip_byte(filled.path / path)
    assert problems(filled) == [(path, "changed since it was written", affects[path]) for path in sorted(affects)]


@sqlite_only
def test_a_missing_file_is_found_and_never_read_as_no_data(filled, cli):
    chunk = next(path for path in manifest(filled, "model") if path.startswith("models/q@1.zarr/value/c"))
    for path in (chunk, "tables/paths/batch-000003.parquet"):
        (filled.path / path).unlink()
    assert problems(filled) == [(chunk, "missing", ["q@1"]), ("tables/paths/batch-000003.parquet", "missing", ["q@2"])]
    with pytest.raises(StoreError, match="qstore verify"):
        filled.sql("select count(*) from observations")
    with pytest.raises(StoreError, match="qstore verify"):
        filled.replay("q@1")
    outcome = cli("--store", filled.path, "verify")
    assert outcome.code == 1 and "batch-000003.parquet" in outcome.out and "q@2" in outcome.out


@sqlite_only
@pytest.mark.parametrize(
    ("damage", "problem", "affects"),
    [
        ("delete from selections where selection_id = 2", "selection_id 2 does not exist", ["q@2"]),
        ("delete from model_versions where name = 'c'", "depends_on_id 1 does not exist", ["q@1"]),
        ("delete from event_revisions where name = 'E2-0'", "paths whose event or station does not exist", ["q@2"]),
        ("delete from files where content = 'paths' and batch_id = 2", "on a path that does not", ["q@1", "q@2"]),
        ("delete from files where content = 'measurements' and batch_id = 3", "number of measurements", ["q@2"]),
        ("delete from files where content = 'retractions'", "number of retractions", ["q@2"]),
        ("delete from files where content = 'selection_flags' and selection_id = 1", "number of flags", ["q@1"]),
        ("delete from files where content = 'model' and version_id = 2", "with no files", ["q@1"]),
    ],
)
def test_a_broken_reference_is_found_with_the_versions_affected(filled, damage, problem, affects):
    alter(filled.path, damage)
    assert affects in [found for _, what, found in problems(filled) if problem in what]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("catalogue.sqlite", b"not a database at all" * 100, "Restore it from a backup"),
        ("catalogue.sqlite", b"", "catalogue is empty"),
        ("catalogue.sqlite", None, "is missing"),
        ("qstore.json", b"[1", "cannot be read"),
        ("qstore.json", None, "not a store"),
    ],
)
def test_a_ruined_catalogue_or_marker_gets_a_plain_error(store, name, content, message):
    (store.path / name).unlink()
    if content is not None:
        (store.path / name).write_bytes(content)
    with pytest.raises(StoreError, match=message):
        Store(store.path)

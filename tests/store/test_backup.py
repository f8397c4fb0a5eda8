import pytest
import sqlalchemy as sa
from stores import all_rows, flip_byte, postgres_only, sqlite_only, state, write_day

from qstore import Store
from qstore.errors import InputError, StoreError
from qstore.progress import reporting_to
from qstore.store import schema
from qstore.store.archive import attach
from qstore.store.writing import now, transaction


def test_a_backup_is_a_whole_store_of_its_own(filled, cli, tmp_path):
    report = cli("--store", filled.path, "backup", "copy", "--json").json()
    copy = Store(tmp_path / "copy")
    assert all_rows(copy.path) == all_rows(filled.path)
    assert copy.verify() == {"ok": True, "files": report["files"], "bytes": report["bytes"], "problems": []}
    assert copy.status()["catalogue"] == "sqlite"
    copy.ingest_measurements(write_day(tmp_path, 3))
    assert copy.update("q")["model"] == "q@3"
    assert state(filled.path)["batches"] == 4


def test_a_backup_holds_one_moment_although_the_store_changes_under_it(filled, tmp_path):
    before, done = all_rows(filled.path), []

    def meanwhile(doing, *_):
        if doing == "copying files" and not done:
            done.append(True)
            filled.ingest_measurements(write_day(tmp_path, 3))
            filled.compact()
            filled.gc()

    with reporting_to(meanwhile):
        filled.backup(tmp_path / "copy")
    assert done and all_rows(tmp_path / "copy") == before != all_rows(filled.path)
    assert Store(tmp_path / "copy").verify()["ok"]


def test_a_backup_neither_waits_for_a_writer_nor_sees_its_half_done_work(filled, tmp_path):
    before = all_rows(filled.path)
    with transaction(attach(filled.path), "tagging") as writing:
        writing.insert(schema.tags, [{"name": "q", "tag": "new", "version_id": 3, "created_at": now()}])
        filled.backup(tmp_path / "copy")
    assert all_rows(tmp_path / "copy") == before


@postgres_only
def test_a_commit_between_the_copies_of_two_tables_is_in_neither(filled, tmp_path):
    before, done = all_rows(filled.path), []

    def meanwhile(connection, cursor, statement, *_):
        if statement.startswith("INSERT INTO batches") and connection.dialect.name == "sqlite" and not done:
            done.append(filled.ingest_measurements(write_day(tmp_path, 3)))

    sa.event.listen(sa.Engine, "after_cursor_execute", meanwhile)
    try:
        filled.backup(tmp_path / "copy")
    finally:
        sa.event.remove(sa.Engine, "after_cursor_execute", meanwhile)
    assert done and all_rows(tmp_path / "copy") == before


@sqlite_only
def test_damage_is_not_copied(filled, tmp_path):
    flip_byte(filled.path / "tables/paths/batch-000003.parquet")
    (tmp_path / "copy").mkdir()
    with pytest.raises(StoreError, match=r"batch-000003\.parquet is missing or damaged"):
        filled.backup(tmp_path / "copy")
    assert not any((tmp_path / "copy").iterdir())


def test_a_backup_overwrites_nothing(store, tmp_path):
    (tmp_path / "file").write_text("mine")
    for place in (tmp_path, tmp_path / "file", store.path, store.path / "tables" / "copy"):
        with pytest.raises(InputError, match=r"not empty|own files"):
            store.backup(place)
    assert (tmp_path / "file").read_text() == "mine"

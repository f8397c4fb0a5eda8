import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from stores import alter, files_in, killed_at, manifest, sqlite_only, state, write_day

from qstore.errors import InputError, StoreError
from qstore.store.archive import attach
from qstore.store.writing import staging


def removed(report):
    return {entry["path"]: entry["why"] for entry in report["removed"]}


def test_gc_removes_what_a_killed_writer_left_and_nothing_else(filled, tmp_path):
    before = files_in(filled.path / "tables"), files_in(filled.path / "models"), files_in(filled.path / "cache")
    assert filled.gc(grace_hours=0)["removed"] == []
    assert killed_at("commit", lambda: filled.invert("p", selection="q@1"))
    listed = filled.gc(dry_run=True)
    assert filled.gc() == listed | {"dry_run": False}
    garbage = removed(listed)
    assert (
        garbage.pop("models/p@1.zarr")
        == garbage.pop("tables/model_data/version_id=4/rows.parquet")
        == "never committed"
    )
    assert list(garbage.values()) == ["interrupted work"] and listed["bytes"] > 0
    assert before == (
        files_in(filled.path / "tables"),
        files_in(filled.path / "models"),
        files_in(filled.path / "cache"),
    )


@sqlite_only
def test_gc_leaves_a_users_own_files_and_names_them(filled, cli):
    own = ["models/mine.zarr/zarr.json", "models/q@1.zarr/notes.txt", "staging/todo.txt", "tables/paths/mine.parquet"]
    for name in [*own, "figure.png"]:
        (filled.path / name).parent.mkdir(exist_ok=True)
        (filled.path / name).write_text("mine")
    report = cli("--store", filled.path, "gc", "--grace-hours", 0, "--json").json()
    assert report["removed"] == [] and sorted(report["not_recognised"]) == ["models/mine.zarr", *own[1:]]
    assert all((filled.path / name).exists() for name in own)


@sqlite_only
def test_gc_refuses_when_the_catalogue_has_lost_track_of_real_data(filled):
    alter(filled.path, "delete from files where content = 'measurements' and batch_id = 3")
    with pytest.raises(StoreError, match="damaged, so nothing was removed"):
        filled.gc()
    assert (filled.path / "tables/measurements/batch-000003.parquet").exists()


@sqlite_only
def test_gc_keeps_compacted_files_while_the_merged_one_is_missing(filled):
    filled.compact()
    (filled.path / manifest(filled, "measurements")[0]).unlink()
    with pytest.raises(StoreError, match="damaged, so nothing was removed"):
        filled.gc(grace_hours=0)


def test_gc_at_every_step_of_a_running_writer_takes_nothing_of_it(filled, tmp_path, monkeypatch):
    """Until the writer takes the lock gc runs at once; after that it must wait."""
    monkeypatch.setenv("QSTORE_LOCK_WAIT_S", "0")
    outcomes = []

    def collect():
        try:
            outcomes.append(filled.gc(grace_hours=0)["removed"])
        except StoreError as error:
            outcomes.append("held" if "is held by" in str(error) else error)

    real_fsync, writer = os.fsync, threading.get_ident()

    def fsync(descriptor):
        if threading.get_ident() == writer:
            with ThreadPoolExecutor(1) as pool:
                pool.submit(collect).result()
        real_fsync(descriptor)

    monkeypatch.setattr(os, "fsync", fsync)
    filled.select("all", recipe="qadr17")
    assert [] in outcomes and "held" in outcomes and all(outcome in ([], "held") for outcome in outcomes)
    assert filled.verify()["ok"] and state(filled.path)["selections"] == 3


def test_work_staged_from_another_machine_is_kept_for_the_grace_period(store):
    with staging(attach(store.path)):
        pass
    folder = store.path / "staging" / f"{'0' * 8}-{'1' * 16}"
    folder.mkdir()
    assert store.gc()["removed"] == []
    os.utime(folder, (0, 0))
    assert removed(store.gc()) == {f"staging/{folder.name}": "interrupted work"}
    assert not any(folder.parent.iterdir())


@sqlite_only
def test_emptying_the_cache_costs_an_update_only_time(filled, tmp_path):
    assert removed(filled.gc(cache=True)) == {"cache/q.zarr": "cache"}
    filled.ingest_measurements(write_day(tmp_path, 3))
    assert filled.update("q")["model"] == "q@3"
    assert filled.replay("q@3")["same"]


@pytest.mark.parametrize("hours", [-1, float("nan"), float("inf")])
def test_a_senseless_grace_period_is_refused(store, hours):
    with pytest.raises(InputError, match="grace period"):
        store.gc(grace_hours=hours)

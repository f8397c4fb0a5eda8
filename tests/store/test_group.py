"""The set-up for a group in docs/operations.md."""

import os
import stat

import pytest
from stores import populate, write_day

from qstore import Store, StoreError
from qstore.store.archive import attach
from qstore.store.writing import transaction


def test_under_the_groups_umask_the_group_can_write_to_all_that_commands_make(tmp_path):
    shared = tmp_path / "shared"
    former_umask = os.umask(0o002)
    try:
        shared.mkdir()
        shared.chmod(0o2775)
        store = Store.init(shared / "store")
        populate(store, tmp_path)
        store.compact()
        store.backup(shared / "backup")
        store.export("q", shared / "bundle", format="bundle")
    finally:
        os.umask(former_umask)

    made = list(shared.rglob("*"))
    assert {"catalogue.sqlite", "write.lock", "cache", "staging"} <= {path.name for path in made}
    for path in made:
        needed = stat.S_IRWXG | stat.S_ISGID if path.is_dir() else stat.S_IRGRP | stat.S_IWGRP
        assert path.stat().st_mode & needed == needed, path


def test_members_of_one_postgresql_role_share_what_either_makes(postgres, tmp_path, monkeypatch):
    for statement in (
        "create role seismo",
        "create role alice login in role seismo",
        "create role bob login in role seismo",
        "create database archive owner seismo",
        "alter database archive set role = seismo",
    ):
        postgres.execute(statement)

    monkeypatch.setenv("PGUSER", "alice")
    root = Store.init(tmp_path / "store", catalogue=f"postgresql:///archive?host={postgres.folder}").path
    Store(root).ingest_measurements(write_day(tmp_path, 1))

    with transaction(attach(root), "a long ingest"):
        monkeypatch.setenv("PGUSER", "bob")
        monkeypatch.setenv("QSTORE_LOCK_WAIT_S", "0.1")
        as_bob = Store(root)
        with pytest.raises(StoreError, match="a long ingest"):
            as_bob.ingest_measurements(write_day(tmp_path, 2))
    as_bob.ingest_measurements(write_day(tmp_path, 2))
    assert as_bob.status()["measurements"] == 48 and as_bob.verify()["ok"]

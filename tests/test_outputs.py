import errno
import os
from pathlib import Path

import pytest

from qstore.errors import InputError
from qstore.outputs import replacing


def test_file_appears_only_when_the_block_ends(tmp_path):
    target = tmp_path / "map.png"
    with replacing(target) as temporary:
        temporary.write_text("new")
        assert temporary.suffix == ".png"
        assert not target.exists()
    assert target.read_text() == "new"
    assert list(tmp_path.iterdir()) == [target]


def test_full_disk_is_named_and_the_old_file_survives(tmp_path):
    target = tmp_path / "model.nc"
    target.write_text("old")
    with pytest.raises(InputError, match=r"model\.nc: No space left"), replacing(target) as temporary:
        temporary.write_text("half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    assert target.read_text() == "old"
    assert list(tmp_path.iterdir()) == [target]


def test_missing_folder_and_folder_as_target_are_named(tmp_path):
    with pytest.raises(InputError, match="absent does not exist"), replacing(tmp_path / "absent" / "a.nc"):
        pass
    with pytest.raises(InputError, match="is a folder"), replacing(tmp_path):
        pass


def test_unwritable_folder_is_named(tmp_path, monkeypatch):
    def refuse(*_, **__):  # file modes would not stop root
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))

    monkeypatch.setattr(Path, "touch", refuse)
    with pytest.raises(InputError, match="Permission denied"), replacing(tmp_path / "a.nc"):
        pass


def test_link_is_written_through(tmp_path):
    (tmp_path / "link.txt").symlink_to(tmp_path / "real.txt")
    with replacing(tmp_path / "link.txt") as temporary:
        temporary.write_text("new")
    assert (tmp_path / "real.txt").read_text() == "new"

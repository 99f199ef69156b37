import errno
import os

import pytest

from sqp_lpv_mpc_ros.errors import InputError
from sqp_lpv_mpc_ros.files.atomic import write_atomically


def test_a_full_disk_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    path = tmp_path / "car.yaml"
    path.write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"car\.yaml: cannot write: No space"):
        write_atomically(path, b"new")
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def test_a_link_and_the_permissions_survive(tmp_path):
    real, link = tmp_path / "real", tmp_path / "link"
    real.touch(mode=0o600)
    link.symlink_to(real)
    write_atomically(link, b"new")
    assert (link.is_symlink(), real.read_bytes()) == (True, b"new")
    assert real.stat().st_mode & 0o777 == 0o600


def test_a_missing_folder_is_made_and_a_folder_is_not_replaced(tmp_path):
    write_atomically(tmp_path / "new" / "file", b"data")
    with pytest.raises(InputError, match="Is a directory"):
        write_atomically(tmp_path / "new", b"other")
    assert (tmp_path / "new" / "file").read_bytes() == b"data"

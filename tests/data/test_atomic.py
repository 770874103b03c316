import errno
import os
import stat

import pytest

from dpcfast.data._atomic import replacing

syncs_folders = pytest.mark.skipif(os.name == "nt", reason="Windows cannot sync a folder")


@syncs_folders
def test_the_file_is_synced_before_it_is_renamed_and_its_folder_after(tmp_path, monkeypatch):
    path, synced = tmp_path / "file", []
    monkeypatch.setattr(
        os, "fsync", lambda handle: synced.append((os.fstat(handle).st_ino, path.exists()))
    )
    with replacing(path) as file:
        file.write(b"new")
    assert synced == [(path.stat().st_ino, False), (tmp_path.stat().st_ino, True)]


@syncs_folders
def test_a_disk_that_cannot_sync_a_folder_is_used_but_one_that_fails_is_reported(
    tmp_path, monkeypatch
):
    def fsync(handle):
        if stat.S_ISDIR(os.fstat(handle).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    code = errno.EINVAL
    with replacing(tmp_path / "file") as file:
        file.write(b"new")
    assert (tmp_path / "file").read_bytes() == b"new"
    code = errno.EIO
    with pytest.raises(OSError, match="Input/output"), replacing(tmp_path / "file"):
        pass

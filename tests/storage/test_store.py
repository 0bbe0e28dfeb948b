import errno
import os
from types import SimpleNamespace

import pytest

from gridmend.restoration import InputError
from gridmend.storage import StorageError, open_lake, store
from gridmend.storage.location import normalise_location
from gridmend.storage.store import Store


def fail_syncs(monkeypatch, code, times):
    calls = []

    def fsync(_):
        calls.append(code)
        if len(calls) <= times:
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fsync)
    monkeypatch.setattr(store, "FIRST_DELAY_S", 0)
    return calls


def test_a_passing_error_is_retried(tmp_path, monkeypatch):
    fail_syncs(monkeypatch, errno.EIO, times=3)
    Store(tmp_path).write("a/b", b"whole")
    assert [(file.name, file.read_bytes()) for file in (tmp_path / "a").iterdir()] == [("b", b"whole")]


def test_windows_denies_access_only_while_a_reader_has_the_file_open(tmp_path, monkeypatch):
    calls = fail_syncs(monkeypatch, errno.EACCES, times=2)
    monkeypatch.setattr(store, "sys", SimpleNamespace(platform="win32"))
    Store(tmp_path).write("b", b"new")
    assert (len(calls), (tmp_path / "b").read_bytes()) == (3, b"new")


@pytest.mark.parametrize(("code", "tries"), [(errno.ENOSPC, 1), (errno.EACCES, 1), (errno.EIO, 5)])
def test_a_lasting_error_is_explained_and_keeps_the_old_file(tmp_path, monkeypatch, code, tries):
    Store(tmp_path).write("b", b"old")
    calls = fail_syncs(monkeypatch, code, times=99)
    with pytest.raises(StorageError, match=f"cannot write to the lake .*: {os.strerror(code)}"):
        Store(tmp_path).write("b", b"new")
    assert len(calls) == tries
    assert [(file.name, file.read_bytes()) for file in tmp_path.iterdir()] == [("b", b"old")]


@pytest.mark.parametrize(
    "url",
    [
        "s3://key:hunter2@bucket/lake",
        "s3://key:hun/ter2@bucket/lake",
        "s3://bucket/lake?secret_key=hunter2",
        "s3://bucket/lake?endpoint_override=key:hunter2@127.0.0.1:1",
        "abfs://container@account/lake?sig=hunter2",
    ],
)
def test_credentials_in_a_url_are_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="takes no credentials") as refusal:
        open_lake(url)
    assert "ter2" not in str(refusal.value)


def test_locations_mean_the_same_on_every_worker(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert normalise_location("my lake") == normalise_location((tmp_path / "my lake").as_uri())
    assert normalise_location("my lake") == str(tmp_path / "my lake")
    assert normalise_location("s3://bucket/a@b/?region=x") == "s3://bucket/a@b?region=x"


@pytest.mark.parametrize("location", ["", "s3://", "nonsense://bucket/lake", __file__])
def test_what_cannot_be_a_lake_is_refused(location):
    with pytest.raises(InputError):
        open_lake(location)


def test_other_schemes_go_through_fsspec():
    lake = Store("memory://bucket/lake")
    lake.write("a/b", b"whole")
    assert (lake.files("a"), lake.folders(""), lake.read("a/b")) == (["b"], ["a"], b"whole")
    lake.delete("a/b")
    assert lake.files("a") == []

"""Names, overwriting and time in fsspec stores."""

import errno
import sys
import threading

import pytest

from mp3fix import Policy
from mp3fix.storage import files
from mp3fix.storage.finding.inputs import Finder
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.labels import Labels
from mp3fix.storage.names import Selection
from mp3fix.storage.network import objects
from tests.commands.intake import fetched
from tests.gate.test_scale import s3  # noqa: F401 - a fixture

fsspec = pytest.importorskip("fsspec")

ODD = [
    "a.mp3?versionId=1.mp3",
    "a.mp3?x#1.mp3",
    "a::memory://b.mp3",
    "a\ue000\ue000\ue0001.mp3",
    "[a]?/b.mp3",
]


@pytest.fixture
def put(tmp_path):
    def call(data, url, force=False):
        (tmp_path / "upload").write_bytes(data)
        files.put(str(tmp_path / "upload"), url, force)

    return call


@pytest.fixture
def bucket(s3, monkeypatch):  # noqa: F811
    monkeypatch.setitem(fsspec.config.conf, "s3", {"endpoint_url": s3.url})
    return s3


@pytest.fixture
def memory():
    store = fsspec.filesystem("memory")
    yield store
    store.store.clear()


def listed(url, **policy):
    return list(Finder(Selection(), Scratch(99), policy=Policy(**policy)).given([url]))


@pytest.mark.slow
def test_no_key_is_taken_for_a_version_or_a_chain(bucket, put):
    root = f"s3://{bucket.bucket}/in"
    put(b"plain", f"{root}/a.mp3")
    for name in ODD:
        assert not files.exists(f"{root}/{name}")
        put(name.encode(), f"{root}/{name}")
    found = {item.path: fetched(item.path, item.was_found) for item in listed(root)}
    assert found == {f"{root}/a.mp3": b"plain"} | {f"{root}/{name}": name.encode() for name in ODD}
    with pytest.raises(OSError, match="for another"):
        put(b"", f"simplecache::{root}/{ODD[0]}", force=True)
    for name in ODD:
        files.remove(f"{root}/{name}")
    assert [fetched(item.path) for item in listed(root)] == [b"plain"]


@pytest.mark.slow
def test_a_version_that_the_user_names_is_still_read(bucket):
    call, name = bucket.client.call_s3, bucket.bucket
    call("put_bucket_versioning", Bucket=name, VersioningConfiguration={"Status": "Enabled"})
    old, _ = (call("put_object", Bucket=name, Key="a.mp3", Body=body) for body in (b"old", b"new"))
    url = f"s3://{name}/a.mp3?versionId={old['VersionId']}"
    assert fetched(url) == b"old"
    with pytest.raises(FileNotFoundError):
        fetched(url, was_found=True)


@pytest.mark.slow
def test_a_put_that_loses_a_race_overwrites_nothing(bucket, memory, put, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "exists", lambda path: False)
    for root in (f"s3://{bucket.bucket}/out", "memory://out[1]", f"file://{tmp_path}/out"):
        put(b"first", f"{root}/a.mp3")
        with pytest.raises(FileExistsError):
            put(b"second", f"{root}/a.mp3")
        assert fetched(f"{root}/a.mp3") == b"first"
        put(b"third", f"{root}/a.mp3", force=True)
        assert fetched(f"{root}/a.mp3") == b"third"
    assert len(memory.store) == len(list((tmp_path / "out").iterdir())) == 1


class OldDriver(dict):
    def put_file(self, local, path, **options):
        assert "mode" not in options
        self[path] = local

    def info(self, path):
        if path not in self:
            raise FileNotFoundError(path)


class OldStore(OldDriver):
    def put_file(self, local, path, mode="overwrite", **options):
        if mode == "create":
            raise OSError(errno.ENOSYS, "not implemented")
        self[path] = local


@pytest.mark.parametrize("kind", [OldDriver, OldStore])
def test_without_an_exclusive_create_a_put_looks_first(kind):
    store = kind()
    assert [objects.upload(store, "s3", local, "b/a", Labels(), False) for local in "12"] == [True, False]
    assert store == {"b/a": "1"}


@pytest.mark.parametrize("method", ["info", "_open", "ls"])
def test_the_timeout_covers_a_store_that_hangs(memory, monkeypatch, method):
    memory.pipe("in/a.mp3", b"data")
    released = threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(type(memory), method, lambda *_, **__: released.wait(10))
        if method == "ls":
            assert "timeout" in listed("memory://in", timeout=0.2)[0].error
        else:
            with pytest.raises(OSError, match="longer than the timeout"):
                fetched("memory://in/a.mp3", timeout=0.1)
    assert fetched("memory://in/a.mp3") == b"data"
    released.set()


@pytest.mark.slow
def test_a_missing_bucket_is_named_as_the_outputs_fault(bucket, put):
    with pytest.raises(FileNotFoundError, match="the output's bucket or folder does not exist"):
        put(b"data", f"s3://not-{bucket.bucket}/a.mp3")


def test_a_missing_driver_is_named_without_the_extra_that_is_there(put, monkeypatch):
    known = sys.modules["fsspec.registry"].known_implementations
    monkeypatch.setitem(known, "absent", {"class": "absent_driver.Store", "err": "Install absent-driver"})
    with pytest.raises(OSError, match="driver for fsspec is not installed: Install absent-driver"):
        put(b"data", "absent://bucket/a.mp3")

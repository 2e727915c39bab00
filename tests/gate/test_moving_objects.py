"""The gate in stores: deleting just what was judged, labels, and stores that stall."""

import json
import signal
import subprocess
import threading
from types import SimpleNamespace

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from corpus.streams import base
from mp3fix.gating import moving
from mp3fix.storage.labels import Labels
from mp3fix.storage.network import objects, remote
from tests.commands.test_stores import bucket, memory  # noqa: F401 - fixtures
from tests.gate.test_scale import s3  # noqa: F401 - a fixture
from tests.helpers import COMMAND, codes, posix_only, run

fsspec = pytest.importorskip("fsspec")
pytestmark = pytest.mark.slow

SONG, NEWER, PAGE = base("cbr"), base("vbr"), BY_NAME["foreign-html"].data


@pytest.fixture
def store(bucket):  # noqa: F811
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    def gate(policy=None, source="in", **options):
        records = []
        mp3fix.gate(
            f"{root}/{source}", f"{root}/ok", f"{root}/bad", policy, on_record=records.append, **options
        )
        return records

    def call(method, key, **named):
        return bucket.client.call_s3(method, Bucket=bucket.bucket, Key=key, **named)

    root, backend = f"s3://{bucket.bucket}", s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
    bucket.root, bucket.gate, bucket.call = root, gate, call
    bucket.folders = (f"{root}/in", "--accept", f"{root}/ok", "--reject", f"{root}/bad")
    bucket.put = lambda key, data: backend.put_object(bucket.bucket, key, data)
    bucket.contents = lambda: {key: one.value for key, one in backend.get_bucket(bucket.bucket).keys.items()}
    bucket.put("in/a.mp3", SONG)
    return bucket


def is_for(request, method, part):
    return request["REQUEST_METHOD"] == method and part in request["PATH_INFO"]


def refusal(status, code):
    return status, f"<Error><Code>{code}</Code><Message>refused</Message></Error>".encode()


def test_an_overwrite_just_before_the_delete_stays(store):
    def overwrite(request):
        if is_for(request, "DELETE", "in/a.mp3"):
            store.put("in/a.mp3", NEWER)

    store.on_request = overwrite
    (record,) = store.gate(move=True)
    assert (record.ok, record.moved, record.remaining) == (True, False, ())
    assert store.contents() == {"in/a.mp3": NEWER, "ok/a.mp3": SONG}


@pytest.mark.parametrize("may_write", [True, False])
@pytest.mark.parametrize("condition", ["obeyed", "ignored", "refused"])
def test_only_a_store_that_obeys_the_condition_has_inputs_deleted(store, condition, may_write):
    def serve(request):
        if is_for(request, "PUT", "/in/") and not may_write:
            return refusal("403 Forbidden", "AccessDenied")
        if request["REQUEST_METHOD"] == "DELETE" and "HTTP_IF_MATCH" in request and condition != "obeyed":
            del request["HTTP_IF_MATCH"]
            return refusal("501 Not Implemented", "NotImplemented") if condition == "refused" else None
        return None

    store.on_request = serve
    (record,) = store.gate(move=True)
    if condition == "obeyed":
        assert record.moved and store.contents() == {"ok/a.mp3": SONG}
    else:
        assert record.original == record.path and "cannot delete just" in record.remaining[0].message
        assert store.contents() == {"in/a.mp3": SONG, "ok/a.mp3": SONG}


def test_an_emptied_prefix_is_an_empty_folder(store):
    store.gate(move=True)
    assert run("gate", *store.folders, "--move", env=store.environment).returncode == 0
    assert store.gate() == store.gate(source="in/") == store.gate(source="v1.2", move=True) == []
    assert store.contents() == {"ok/a.mp3": SONG}


def test_a_missing_object_or_bucket_is_no_empty_folder(store, gate):
    store.put("upload", SONG)
    assert store.gate(source="upload", move=True)[0].moved
    for url, move in (
        (f"{store.root}/b.mp3", True),
        (f"{store.root}/b.wav", False),
        (f"{store.root}-not/in", True),
    ):
        (record,) = gate(url, move=move).values()
        assert codes(record.remaining) == {"file.unreadable"}


def test_outputs_keep_the_type_headers_and_metadata(store):
    labels = {"ContentType": "audio/mp3", "CacheControl": "max-age=9", "Metadata": {"uploader": "ann"}}
    for name, data in (("a", SONG), ("b", BY_NAME["xing-count-vbr"].data), ("c", PAGE)):
        store.call("put_object", f"in/{name}.mp3", Body=data, **labels)
    records = store.gate(move=True)
    assert records[0].to_dict()["labels"]["metadata"] == {"uploader": "ann"}
    assert [record.labels for record in records] == [records[0].labels] * 3
    for key in ("ok/a.mp3", "ok/b.mp3", "bad/c.mp3"):
        assert labels.items() <= store.call("head_object", key).items()


def test_a_version_that_is_named_gives_its_own_labels(store):
    store.client.call_s3(
        "put_bucket_versioning", Bucket=store.bucket, VersioningConfiguration={"Status": "Enabled"}
    )
    old, _ = (store.call("put_object", "b.mp3", Body=SONG, Metadata={"take": take}) for take in "12")
    assert remote.remote_labels(f"{store.root}/b.mp3?versionId={old['VersionId']}").metadata == (
        ("take", "1"),
    )


@pytest.mark.parametrize("stated", ["text/html", "audio/x+xml", "audio/mpeg;a=b,text/html", "audio/wav"])
def test_a_type_that_a_browser_would_run_or_that_is_outdated_is_only_noted(stated):
    headers = {
        "Content-Type": stated,
        "Content-Encoding": "gzip",
        "Content-Disposition": "attachment; filename=a.exe",
    }
    assert Labels(tuple(headers.items())).inherited("audio/mpeg", True, True) == Labels(
        (("Content-Type", "audio/mpeg"),), (("original-content-type", stated),)
    )


@pytest.fixture
def stalled(store):
    """Is set once the upload of b.mp3 to the accept folder hangs."""
    started, released = threading.Event(), threading.Event()

    def stall(request):
        if is_for(request, "PUT", "ok/b.mp3"):
            started.set()
            released.wait(120)
            return refusal("403 Forbidden", "AccessDenied")
        return None

    store.put("in/b.mp3", NEWER)
    store.on_request = stall
    yield started
    released.set()


def test_a_stalled_put_ends_at_the_timeout_and_keeps_its_input(store, stalled):
    first, second = store.gate(mp3fix.Policy(timeout=2), move=True, jobs=1)
    assert first.moved and not second.moved and "timeout of 2 s" in second.remaining[0].message
    assert store.contents()["in/b.mp3"] == NEWER


def test_repair_obeys_the_timeout_too(store, stalled, tmp_path):
    (tmp_path / "policy.toml").write_text("timeout = 3")
    (tmp_path / "b.mp3").write_bytes(SONG)
    arguments = ("b.mp3", "-o", f"{store.root}/ok/b.mp3", "--policy=policy.toml")
    done = run("repair", *arguments, cwd=tmp_path, env=store.environment)
    assert done.returncode == 2 and b"timeout of 3 s" in done.stdout + done.stderr


@posix_only
def test_a_signal_ends_a_stalled_put_and_rejects_nothing(store, stalled):
    command = [*COMMAND, "gate", *store.folders, "--move", "--format=jsonl", "-j1"]
    with subprocess.Popen(command, env=store.environment, stdout=subprocess.PIPE) as process:
        assert stalled.wait(60)
        process.send_signal(signal.SIGTERM)
        lines = process.communicate(timeout=30)[0].splitlines()
    assert (process.returncode, [json.loads(line)["output"] for line in lines]) == (
        130,
        [f"{store.root}/ok/a.mp3"],
    )
    assert store.contents()["in/b.mp3"] == NEWER and not any(
        key.startswith("bad/") for key in store.contents()
    )


def test_a_store_with_no_safe_way_to_delete_keeps_its_inputs(gate, memory):  # noqa: F811
    memory.pipe("in/a.mp3", SONG)
    record = gate("memory://in", move=True)["a.mp3"]
    assert (record.ok, record.original, memory.cat("in/a.mp3")) == (True, "memory://in/a.mp3", SONG)


@posix_only
def test_a_file_server_is_treated_as_a_share(gate, tmp_path, monkeypatch):
    from fsspec.implementations.local import LocalFileSystem

    class Server(LocalFileSystem):
        @classmethod
        def _strip_protocol(cls, path):
            return super()._strip_protocol(path.removeprefix("server://"))

        def info(self, path, **named):
            return {name: value for name, value in super().info(path, **named).items() if name != "created"}

    fsspec.register_implementation("server", Server, clobber=True)
    monkeypatch.setattr(remote, "_SERVERS", ("server",))
    drop, bare = tmp_path / "in", base("cbr-bare")
    drop.mkdir()
    with (drop / "a.mp3").open("wb", buffering=0) as upload:
        upload.write(bare)
        assert gate(f"server://{drop}", move=True) == {}
        assert gate(f"server://{drop}", move=True, settle=0)["a.mp3"].held
        upload.write(bare)
    gate(f"server://{drop}", move=True, settle=0)
    assert {path.read_bytes() for path in (tmp_path / "accept").iterdir()} == {bare, 2 * bare}
    monkeypatch.setattr(moving, "_SECONDS_HELD", 0)
    assert gate(f"server://{drop}", move=True) == {} and not list(drop.iterdir())


def test_azure_gets_metadata_under_names_that_it_allows():
    stored = {}
    driver = SimpleNamespace(setxattrs=lambda path, **metadata: stored.update(metadata))
    objects.add_azure_metadata(driver, "c/a.mp3", Labels((), (("user-id", "7"), ("1st", "é"))))
    assert stored == {"user_id": "7", "_1st": "=?UTF-8?B?w6k=?=", "is_directory": "false"}


def test_google_is_asked_to_delete_one_generation():
    stored = {("b", "a.mp3"): "2"}

    def call(method, path, *place, **query):
        if query != {"ifGenerationMatch": stored[place]}:
            raise FileExistsError(path)
        del stored[place]

    driver = SimpleNamespace(call=call, split_path=lambda path: (*path.split("/"), None))
    answers = [
        objects.delete_if_unchanged(driver, "gs", "b/a.mp3", {"generation": number}) for number in "12"
    ]
    assert (answers, stored) == ([False, True], {})

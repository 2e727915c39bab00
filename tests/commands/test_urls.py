"""Inputs over HTTP and from archives."""

import gzip
import io
import json
import os
import socket
import tarfile
import zipfile

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from corpus.streams import base
from mp3fix.storage import fetch
from mp3fix.storage.names import safe_name
from tests.helpers import files_in, run
from tests.servers import web_server

pytestmark = pytest.mark.slow

GOOD, BROKEN = base("cbr-bare"), BY_NAME["junk-in-vbr"].data
SIGNED = "?X-Amz-Credential=a%2Fb%3a~&X-Amz-Signature=SECRET%2B"
MONDAY = {"Last-Modified": "Mon, 05 Jan 2026 10:00:00 GMT"}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(fetch, "_SECONDS_BEFORE_RETRIES", (0, 0, 0))
    with web_server() as server:
        yield server


def test_a_signed_address_gets_one_get_as_it_is_and_its_query_stays_secret(server, tmp_path):
    server.answers["/a%20b.mp3"] = [(200, {}, BROKEN)]
    url = f"{server.url}/a%20b.mp3{SIGNED}"
    done = run("repair", url, "-o", "out.mp3", cwd=tmp_path)
    assert server.requests == [("GET", f"/a%20b.mp3{SIGNED}")]
    assert (tmp_path / "out.mp3").read_bytes() == base("vbr") and b"SECRET" not in done.stdout
    server.answers["/no.mp3"] = [(403, {}, b"")]
    done = run("gate", url, f"{server.url}/no.mp3{SIGNED}", "--accept", "a", "--reject", "r", cwd=tmp_path)
    assert (
        files_in(tmp_path / "a") == [safe_name(f"127.0.0.1:{server.server_port}/a b.mp3")]
        and b"403 Forbidden" in done.stdout
    )
    written = [path.read_bytes() for path in (tmp_path / "r").rglob("*") if path.is_file()]
    assert not any(b"SECRET" in data for data in (done.stdout, done.stderr, *written))


@pytest.mark.parametrize(
    ("answer", "said", "tries"),
    [
        ((403, {}, b""), "403 Forbidden", 1),
        ((404, {}, b""), "404 Not Found", 1),
        ((503, {}, b""), "503 Service Unavailable", 4),
        ((206, {}, GOOD), "not a whole file", 1),
        ((200, {"Content-Length": 2 * len(GOOD)}, GOOD), "broke off", 4),
        ((200, {"Transfer-Encoding": "chunked"}, b"%x\r\n%s\r\n" % (len(GOOD), GOOD)), "broke off", 4),
        ((302, {"Location": "file:///dev/null"}, b""), "not HTTP", 1),
    ],
    ids=["403", "404", "503", "206", "short", "chunks", "redirect"],
)
def test_a_failed_transfer_gives_its_cause_and_accepts_nothing(server, gate, tmp_path, answer, said, tries):
    server.answers["/a.mp3"] = [answer]
    assert said in gate(f"{server.url}/a.mp3")["a.mp3"].remaining[0].message
    assert (len(server.requests), files_in(tmp_path / "accept")) == (tries, [])


def test_a_refused_connection_is_named(server, gate):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        record = gate(f"http://127.0.0.1:{unused.getsockname()[1]}/a.mp3")["a.mp3"]
    assert "refused" in record.remaining[0].message.lower()


def test_what_is_transient_is_tried_again_from_the_start(server, gate, tmp_path):
    whole = (200, {"Content-Encoding": "gzip"}, gzip.compress(GOOD))
    server.answers["/a.mp3"] = [(503, {}, b""), (200, {"Content-Length": 99_999}, GOOD[:999]), whole]
    record = gate(f"{server.url}/a.mp3")["a.mp3"]
    assert record.ok and (tmp_path / record.output).read_bytes() == GOOD


@pytest.mark.parametrize(
    ("first", "second", "resumes"),
    [
        (MONDAY, MONDAY, True),
        ({"ETag": "1"}, {"ETag": "1"}, True),
        (MONDAY, {"Last-Modified": "x"}, False),
        ({}, {}, False),
    ],
)
def test_resuming_takes_more_than_the_size_and_survives_a_new_signature(server, gate, first, second, resumes):
    server.answers["/a.mp3"] = [(200, first, GOOD), (200, second, GOOD)]
    gate(f"{server.url}/a.mp3{SIGNED}")
    assert gate(f"{server.url}/a.mp3{SIGNED}2")["a.mp3"].resumed == resumes
    assert not gate(f"{server.url}/a.mp3?id=2")["a.mp3"].resumed


MEMBERS = {"clips/a.mp3": GOOD, "clips/x/b::c.mp3": BROKEN, "clips/a.txt": b"words", "../up.mp3": GOOD}
MEMBERS = {name.replace("::", "_") if os.name == "nt" else name: data for name, data in MEMBERS.items()}


def archive(kind):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") if kind == "zip" else tarfile.open(fileobj=packed, mode="w:gz") as file:
        for name, data in MEMBERS.items():
            if kind == "zip":
                file.writestr(name, data)
            else:
                member = tarfile.TarInfo(name)
                member.size = len(data)
                file.addfile(member, io.BytesIO(data))
    return packed.getvalue()


@pytest.mark.parametrize("kind", ["zip", "tar"])
def test_the_members_of_an_archive_are_inputs(gate, tmp_path, kind):
    (tmp_path / "shard").write_bytes(archive(kind))
    url = f"{kind}://clips::{tmp_path / 'shard'}"
    summary = mp3fix.gate(url, tmp_path / "accept", tmp_path / "reject")
    assert (summary.accepted, summary.rejected, summary.skipped) == (2, 0, 1)
    assert [(tmp_path / "accept" / name).read_bytes() for name in files_in(tmp_path / "accept")] == [
        GOOD,
        base("vbr"),
    ]
    assert all(record.resumed for record in gate(url).values())
    done = run("repair", f"{kind}://::shard", "-o", "out", "-j2", "--format=jsonl", cwd=tmp_path)
    paths = [json.loads(line)["path"] for line in done.stdout.splitlines()]
    assert files_in(tmp_path / "out")[:2] == ["__/up.mp3", "clips/a.mp3"] and len(paths) == 3
    assert [run("validate", path, cwd=tmp_path).returncode for path in (*paths, f"{kind}://no::shard")] == [
        0,
        1,
        0,
        2,
    ]


def test_a_tar_is_read_once(server, gate, tmp_path):
    server.answers["/shard.tar.gz"] = [(200, {}, archive("tar"))]
    records = gate(f"tar://::{server.url}/shard.tar.gz{SIGNED}")
    assert len(files_in(tmp_path / "accept")) == 3 and len(server.requests) == 1
    assert list(records) == ["shard.tar.gz"]


@pytest.mark.parametrize("size", [700, 9216, 9300])
def test_a_tar_that_was_cut_does_not_pass(tmp_path, size):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=tarfile.USTAR_FORMAT) as file:
        for name in ("a.mp3", "b.mp3"):
            member = tarfile.TarInfo(name)
            member.size = len(GOOD)
            file.addfile(member, io.BytesIO(GOOD))
    (tmp_path / "cut.tar").write_bytes(packed.getvalue()[:size])
    done = run("validate", "tar://::cut.tar", cwd=tmp_path)
    assert done.returncode == 2 and b"cannot be read" in done.stdout

"""The gate, and the isolation of its workers."""

import hashlib
import io
import json
import os
import shutil
import signal
import subprocess
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from multiprocessing import get_context

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base
from mp3fix.diagnose import examine
from mp3fix.gating import filing, staging, verdict
from mp3fix.io.source import FileSource
from mp3fix.workers import hosts
from mp3fix.workers.batches import each, in_order
from mp3fix.workers.pool import Pool
from tests import misbehaving
from tests.helpers import COMMAND, ENVIRONMENT, codes, files_in, posix_only, run

pytestmark = pytest.mark.slow


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def test_without_a_policy_only_lossless_repairs_get_in(gate, library, tmp_path):
    before = {name: (library / name).read_bytes() for name in files_in(library)}
    records = gate(library)
    assert {name: (record.verdict, record.treatment) for name, record in records.items()} == {
        "good.mp3": ("accepted", "none"),
        "junk.MP3": ("accepted", "repair"),
        "lost.mp3": ("rejected", "none"),
        "page.mp3": ("rejected", "none"),
    }
    assert files_in(tmp_path / "accept") == ["album/junk.MP3", "good.mp3"]
    assert files_in(tmp_path / "reject") == [
        "album/lost.mp3",
        "album/lost.mp3.reasons.json",
        "page.mp3",
        "page.mp3.reasons.json",
    ]
    reasons = json.loads((tmp_path / "reject/album/lost.mp3.reasons.json").read_text())
    assert reasons == records["lost.mp3"].to_dict() and reasons["remaining"][0]["code"] == "policy.lost-audio"
    mended = (tmp_path / "accept/album/junk.MP3").read_bytes()
    assert mended == base("vbr")
    assert (records["junk.MP3"].input_sha256, records["junk.MP3"].output_sha256) == (
        sha256(before["album/junk.MP3"]),
        sha256(mended),
    )
    assert before == {name: (library / name).read_bytes() for name in files_in(library)}
    assert (tmp_path / "accept/good.mp3").stat().st_nlink == 1


def test_the_audio_hash_survives_retagging(gate, tmp_path):
    audio = base("cbr-bare")
    for name, data in {
        "bare.mp3": audio,
        "tagged.mp3": tags.id3v2(tags.usual_frames()) + audio + tags.ape(),
        "junk.mp3": audio + b"junk",
    }.items():
        (tmp_path / name).write_bytes(data)
    assert {record.audio_sha256 for record in gate(list(tmp_path.glob("*.mp3"))).values()} == {sha256(audio)}


@pytest.mark.parametrize(
    ("policy", "accepted"),
    [
        ({"action": "none"}, ["good.mp3"]),
        ({"max_lost_seconds": 1}, ["album/junk.MP3", "album/lost.mp3", "good.mp3"]),
        ({"action": "sanitize"}, ["album/junk.MP3", "good.mp3"]),
        ({"min_bitrate": 100}, ["album/junk.MP3"]),
        ({"limits": mp3fix.Limits(file_size=9000)}, ["good.mp3"]),
    ],
)
def test_the_policy_decides(gate, library, tmp_path, policy, accepted):
    records = gate(library, mp3fix.Policy(**policy))
    assert files_in(tmp_path / "accept") == accepted
    assert all(record.remaining for record in records.values() if not record.ok)
    assert sum(name.endswith(".reasons.json") for name in files_in(tmp_path / "reject")) == 4 - len(accepted)


def test_a_second_run_redoes_only_what_changed(gate, library, tmp_path):
    first = gate(library)
    (library / "good.mp3").write_bytes(base("mpeg25"))
    (tmp_path / "accept/album/junk.MP3").unlink()
    second = gate(library)
    assert {name for name, record in second.items() if record.resumed} == {"lost.mp3", "page.mp3"}
    assert second["lost.mp3"] == first["lost.mp3"].replace(resumed=True)
    assert files_in(tmp_path / "accept") == [
        "album/junk.MP3",
        "good.mp3",
        f"good~{sha256(base('mpeg25'))[:16]}.mp3",
    ]


def test_a_new_policy_leaves_each_file_one_verdict(gate, library, tmp_path):
    gate(library)
    gate(library, mp3fix.Policy(max_lost_seconds=1, max_bitrate=100))
    assert files_in(tmp_path / "accept") == ["album/lost.mp3", "good.mp3"]
    assert files_in(tmp_path / "reject") == [
        "album/junk.MP3",
        "album/junk.MP3.reasons.json",
        "page.mp3",
        "page.mp3.reasons.json",
        "withdrawn/album/junk.MP3",
    ]


@posix_only
def test_a_killed_run_resumes_without_redoing_or_losing_files(tmp_path):
    (tmp_path / "in").mkdir()
    for number in range(150):
        (tmp_path / "in" / f"{number:03}.mp3").write_bytes(
            BY_NAME["foreign-html" if number % 9 == 0 else "junk-after-first-frame"].data
        )
    arguments = ["gate", "in", "--accept", "accept", "--reject", "reject", "--format=jsonl", "--jobs=2"]
    with subprocess.Popen(
        [*COMMAND, *arguments], cwd=tmp_path, env=ENVIRONMENT, stdout=subprocess.PIPE, start_new_session=True
    ) as process:
        seen = [json.loads(process.stdout.readline())["path"] for _ in range(20)]
        os.killpg(process.pid, signal.SIGKILL)
    records = [json.loads(line) for line in run(*arguments, cwd=tmp_path).stdout.splitlines()]
    assert (
        set(seen)
        <= {record["path"] for record in records if record["resumed"]}
        < {record["path"] for record in records}
    )
    assert sorted(
        files_in(tmp_path / "accept")
        + [name for name in files_in(tmp_path / "reject") if name.endswith(".mp3")]
    ) == files_in(tmp_path / "in")


@posix_only
def test_names_neither_collide_nor_escape(gate, library, tmp_path, monkeypatch):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "accept").mkdir()
    (tmp_path / "accept" / "album").symlink_to(tmp_path / "elsewhere")
    long_name = "x" * 251 + ".mp3"
    for name in ("page.mp3.reasons.json", long_name):
        (library / name).write_bytes(b"not audio")
    (tmp_path / "up.mp3").write_bytes(base("cbr"))
    monkeypatch.chdir(library)
    records = gate(iter(["page.mp3.reasons.json", "page.mp3", "../up.mp3", "album/junk.MP3", long_name]))
    assert files_in(tmp_path / "elsewhere") == [] and not records["junk.MP3"].ok
    assert (
        records["up.mp3"].output.startswith(str(tmp_path / "accept")) and ".." not in records["up.mp3"].output
    )
    assert (tmp_path / "reject/_page.mp3.reasons.json_").read_bytes() == b"not audio"
    assert sum(name.endswith(".reasons.json") for name in files_in(tmp_path / "reject")) == 4


@pytest.mark.parametrize(
    ("decide", "code"),
    [
        (misbehaving.crash, "file.internal-error"),
        (misbehaving.fail, "file.internal-error"),
        (misbehaving.hang, "limit.time"),
        pytest.param(misbehaving.hoard, "limit.memory", marks=posix_only),
    ],
)
def test_a_worker_that_fails_costs_only_its_file_and_is_retried_later(
    gate, library, tmp_path, monkeypatch, decide, code
):
    policy = mp3fix.Policy(timeout=2 if code == "limit.time" else 60, memory=512 << 20)
    with monkeypatch.context() as patch:
        patch.setattr(staging, "decide", decide)
        records = gate(library, policy, jobs=1)
    assert codes(records["good.mp3"].remaining) == {code} and files_in(tmp_path / "accept") == [
        "album/junk.MP3"
    ]
    assert gate(library, policy)["good.mp3"].ok and not any(
        "good" in name for name in files_in(tmp_path / "reject")
    )


def test_a_missing_input_is_rejected_with_its_reason(tmp_path):
    done = run(
        "gate",
        "missing.mp3",
        "-",
        "--accept",
        "accept",
        "--reject",
        "reject",
        cwd=tmp_path,
        stdin=base("cbr"),
    )
    assert (done.returncode, files_in(tmp_path)) == (
        2,
        ["accept/stdin.mp3", "reject/missing.mp3.reasons.json"],
    )


@pytest.mark.parametrize(
    "make",
    [ThreadPoolExecutor, lambda size: ProcessPoolExecutor(size, get_context("spawn"))],
    ids=["threads", "processes"],
)
def test_any_executor_serves(gate, library, make):
    if os.name == "nt" and make is not ThreadPoolExecutor:
        pytest.skip(
            "under Wine, ProcessPoolExecutor waits for ever on the empty messages with which it wakes itself"
        )
    with make(2) as executor:
        assert sum(record.ok for record in gate(library, executor=executor, jobs=2).values()) == 2


def test_an_executor_that_is_broken_rejects_everything(gate, library):
    executor = ThreadPoolExecutor(1)
    executor.shutdown()
    assert {
        code for record in gate(library, executor=executor).values() for code in codes(record.remaining)
    } == {"file.internal-error"}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("may_fork", "can_poll"), [(True, True), (False, True), (False, False)])
@posix_only
def test_a_worker_of_the_pool_that_dies_costs_only_its_item(monkeypatch, may_fork, can_poll):
    monkeypatch.setattr(hosts, "CAN_POLL", can_poll)
    with closing(Pool(2, may_fork)) as pool:
        work = partial(each, misbehaving.die_at_13)
        results = [result for _, result in in_order(work, range(40), pool, 2, lambda item, error: str(error))]
    assert results == [*range(13), "the worker was killed by signal 9", *range(14, 40)]


def test_isolated_calls_give_what_direct_ones_do(tmp_path):
    data = BY_NAME["joined"].data
    with mp3fix.Isolated() as isolated, ThreadPoolExecutor(2) as threads:
        assert list(threads.map(isolated.validate, [data, io.BytesIO(data)])) == [mp3fix.validate(data)] * 2
        assert isolated.repair(data) == mp3fix.repair(data)
        direct, result = io.BytesIO(), isolated.sanitize(data, tmp_path / "out.mp3")
        assert result == mp3fix.sanitize(data, direct).replace(output=str(tmp_path / "out.mp3"))
        assert (tmp_path / "out.mp3").read_bytes() == direct.getvalue()


@pytest.mark.parametrize("can_poll", sorted({hosts.CAN_POLL, False}))
def test_an_isolated_call_that_times_out_writes_nothing(tmp_path, monkeypatch, can_poll):
    monkeypatch.setattr(hosts, "CAN_POLL", can_poll)
    with mp3fix.Isolated(mp3fix.Policy(timeout=0.001)) as isolated:
        result = isolated.sanitize(base("cbr") * 2000, tmp_path / "out.mp3")
        assert codes(result.remaining) == {"limit.time"} and not result.ok and files_in(tmp_path) == []


@pytest.mark.parametrize("method", ["repair", "sanitize"])
@posix_only
def test_an_isolated_call_never_overwrites_its_input(tmp_path, method):
    path, data = tmp_path / "a.mp3", BY_NAME["joined"].data
    path.write_bytes(data)
    (tmp_path / "link.mp3").symlink_to(path)
    with mp3fix.Isolated() as isolated:
        for source in (path, tmp_path / "link.mp3"):
            with pytest.raises(OSError, match="the input itself"):
                getattr(isolated, method)(source, path, force=True)
    assert path.read_bytes() == data


@pytest.mark.parametrize("name", ["sectors-zeroed-cbr-bare", "header-sync"])
def test_the_gate_repairs_from_the_diagnosis_that_it_judged_by(tmp_path, monkeypatch, name):
    examined = []
    scan = examine.scan
    monkeypatch.setattr(
        examine, "scan", lambda source, *rest, **more: examined.append(source) or scan(source, *rest, **more)
    )
    (tmp_path / "in").write_bytes(BY_NAME[name].data)
    assert verdict.decide(
        str(tmp_path / "in"), str(tmp_path / "out"), mp3fix.Policy(max_lost_seconds=9), name
    ).ok
    assert sum(isinstance(source, FileSource) for source in examined) == 1


@posix_only
@pytest.mark.parametrize("together", [True, False])
def test_every_file_is_on_disk_before_it_gets_its_name(gate, tmp_path, monkeypatch, together):
    (tmp_path / "in").mkdir()
    for number in range(80):
        (tmp_path / "in" / f"{number}.mp3").write_bytes(base("cbr"))
    safe, fsync, link = set(), os.fsync, os.link

    def sync_all(descriptor):
        safe.update(path.stat().st_ino for path in (tmp_path / "reject").rglob("*.tmp"))
        return 0

    def checked_link(source, target):
        assert os.stat(source).st_ino in safe
        link(source, target)

    monkeypatch.setattr(filing, "_syncfs_for", lambda device: sync_all if together else None)
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: safe.add(os.fstat(descriptor).st_ino) or fsync(descriptor)
    )
    monkeypatch.setattr(os, "link", checked_link)
    assert [record.ok for record in gate(tmp_path / "in", jobs=1).values()] == [True] * 80


def test_a_late_worker_never_finds_the_staging_folder_half_removed(tmp_path, monkeypatch):
    (tmp_path / "good.mp3").write_bytes(base("cbr"))
    in_use, removed = [], []
    remove = shutil.rmtree

    def noting(folder, **options):
        removed.append(folder)
        remove(folder, **options)

    def look(_record):
        in_use.extend(str(folder) for folder in tmp_path.rglob("staging-*"))

    monkeypatch.setattr(shutil, "rmtree", noting)
    mp3fix.gate(tmp_path / "good.mp3", tmp_path / "accept", tmp_path / "reject", on_record=look)
    assert in_use and not set(in_use) & set(removed)
    assert not list(tmp_path.rglob("staging-*"))

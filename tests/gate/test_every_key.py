"""Every key of a policy, through every interface that takes one. It is obeyed or refused, and never ignored."""

import io
import json
from functools import partial
from typing import NamedTuple

import mutagen.id3
import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base
from mp3fix.workers import seccomp
from tests.diagnosis.test_verdict import FORGED
from tests.helpers import run
from tests.servers import web_server

JUDGES = {"validate", "inspect"}
MENDS = {"repair", "sanitize", "gate"}
ALL = JUDGES | MENDS | {"split"}
ISOLATES = ALL - {"inspect", "split"}
TAKE_A_POLICY = {"command": ALL - {"inspect"}, "function": ALL, "Isolated": ISOLATES - {"gate"}}


class Outcome(NamedTuple):
    ok: bool
    codes: set
    # What was written, or for the gate accepted.
    outputs: list


class Row(NamedTuple):
    text: str
    data: bytes
    # Whether an outcome is the one that the key asks for.
    shows: object
    obeyed_by: set
    refused_by: set = frozenset()


def fails_with(code):
    return lambda outcome: not outcome.ok and code in outcome.codes


def writes(is_right):
    return lambda outcome: outcome.ok and outcome.outputs and all(map(is_right, outcome.outputs))


def tag_of(data):
    return mutagen.id3.ID3(io.BytesIO(data), translate=False)


def bound(text, code):
    return Row(text, GOOD, fails_with(code), ALL)


def conversion(text, data, is_right):
    return Row(text, data, writes(is_right), MENDS, {"split"})


GOOD = BY_NAME["good-cbr"].data
TAGGED = BY_NAME["good-id3v23"].data
HIDES_A_ZIP = BY_NAME["zip-after-cover"].data
# Long enough to take a worker more than a millisecond.
LONG = base("cbr-bare") * 200

TABLE = {
    # The gate and the commands that write mend the warning, so a strict policy shows in what they make.
    "strict": Row(
        "strict = true",
        BY_NAME["xing-missing"].data,
        lambda outcome: (
            all(b"Xing" in data for data in outcome.outputs) if outcome.outputs else not outcome.ok
        ),
        ALL - {"sanitize"},
    ),
    "shallow": Row(
        "shallow = true", BY_NAME["noise-in-every-frame"].data, lambda outcome: outcome.ok, JUDGES
    ),
    "severity": Row(
        '[severity]\n"lame.gain-edited" = "error"',
        BY_NAME["good-volume-changed-without-a-note"].data,
        fails_with("lame.gain-edited"),
        ALL - {"sanitize"},
    ),
    "limits": Row("[limits]\ntag_frames = 1", TAGGED, fails_with("limit.tag-frames"), ALL),
    "versions": bound('versions = ["2"]', "policy.format"),
    "layers": bound("layers = [2]", "policy.format"),
    "sample_rates": bound("sample_rates = [8000]", "policy.format"),
    "channels": bound("channels = [1]", "policy.format"),
    "min_bitrate": bound("min_bitrate = 300", "policy.bitrate"),
    "max_bitrate": bound("max_bitrate = 9", "policy.bitrate"),
    "min_duration": bound("min_duration = 300", "policy.duration"),
    "max_duration": bound("max_duration = 0.1", "policy.duration"),
    "min_size": bound('min_size = "1 MB"', "policy.size"),
    "max_size": bound("max_size = 100", "policy.size"),
    "action": Row(
        'action = "sanitize"',
        HIDES_A_ZIP,
        writes(lambda data: b"PK\3\4" not in data),
        {"sanitize", "gate"},
        {"repair", "split"},
    ),
    "action=none": Row(
        'action = "none"',
        BY_NAME["junk-in-vbr"].data,
        lambda outcome: not (outcome.ok or outcome.outputs),
        {"gate"},
        {"repair", "sanitize", "split"},
    ),
    "max_lost_seconds": Row(
        "max_lost_seconds = 0.01",
        BY_NAME["sectors-zeroed-vbr"].data,
        lambda outcome: "policy.lost-audio" in outcome.codes and not outcome.outputs,
        MENDS,
        {"split"},
    ),
    "keep_tags": Row(
        "keep_tags = false",
        TAGGED,
        writes(lambda data: not data.startswith(b"ID3")),
        {"sanitize"},
        {"repair", "split", "gate"},
    ),
    "keep_pictures": Row(
        "keep_pictures = false",
        HIDES_A_ZIP,
        writes(lambda data: b"APIC" not in data),
        {"sanitize"},
        {"repair", "split", "gate"},
    ),
    "keep_pictures with action": Row(
        'keep_pictures = false\naction = "sanitize"',
        HIDES_A_ZIP,
        writes(lambda data: b"APIC" not in data),
        {"sanitize", "gate"},
    ),
    "timeout": Row("timeout = 0.001", LONG, fails_with("limit.time"), ISOLATES, ALL - ISOLATES),
    "mend_warnings": Row(
        "mend_warnings = true", BY_NAME["xing-missing"].data, writes(lambda data: b"Xing" in data), MENDS
    ),
    "cbr": conversion("cbr = true", BY_NAME["good-vbr"].data, lambda data: b"Info" in data[:60]),
    "xing": conversion('xing = "rebuild"', base("cbr-bare"), lambda data: b"Info" in data[:60]),
    "id3v2": conversion('id3v2 = "2.4"', TAGGED, lambda data: tag_of(data).version == (2, 4, 0)),
    "ape": conversion('ape = "remove"', BY_NAME["good-apev1"].data, lambda data: b"APETAGEX" not in data),
}
# These need a set-up of their own, which the tests below the table make.
BELOW = {"deep", "memory", "sandbox", "allowed_hosts", "follow_links"}


def _outcome(record, folder):
    findings = (*record["findings"], *record.get("remaining", ()))
    outputs = [path.read_bytes() for path in sorted(folder.glob("out/*.mp3"))]
    return Outcome(record["ok"], {finding["code"] for finding in findings}, outputs)


def by_command(command, source, folder):
    """Raises ValueError for a usage error, as the functions do."""
    places = {
        "gate": ("--accept", folder / "out", "--reject", folder / "rejected"),
        "split": ("-o", folder / "out"),
        "repair": ("-o", folder / "out" / "x.mp3"),
        "sanitize": ("-o", folder / "out" / "x.mp3"),
    }
    done = run(command, source, *places.get(command, ()), "--policy", folder / "p.toml", "--format", "jsonl")
    if not done.stdout:
        assert done.returncode == 2
        raise ValueError(done.stderr.decode())
    return _outcome(json.loads(done.stdout), folder)


def by_function(command, source, folder):
    policy = mp3fix.load_policy(folder / "p.toml")
    if command == "gate":
        records = []
        mp3fix.gate(source, folder / "out", folder / "rejected", policy, on_record=records.append)
        return _outcome(records[0].to_dict(), folder)
    where = (
        () if command in JUDGES else (folder / "out",) if command == "split" else (folder / "out" / "x.mp3",)
    )
    return _outcome(getattr(mp3fix, command)(source, *where, policy=policy).to_dict(), folder)


def by_isolated(isolated, command, source, folder):
    where = () if command == "validate" else (folder / "out" / "x.mp3",)
    return _outcome(getattr(isolated, command)(source, *where).to_dict(), folder)


def each_call(tmp_path, text, commands):
    """Gives a command's name and a call of it on a source, for each interface, with a folder of its own."""
    (tmp_path / "p.toml").write_text(text)
    with mp3fix.Isolated(mp3fix.load_policy(tmp_path / "p.toml")) as isolated:
        interfaces = {
            "command": by_command,
            "function": by_function,
            "Isolated": partial(by_isolated, isolated),
        }
        for name, interface in interfaces.items():
            for command in sorted(commands & TAKE_A_POLICY[name]):
                folder = tmp_path / f"{name}-{command}"
                (folder / "out").mkdir(parents=True)
                (folder / "p.toml").write_text(text)
                yield command, partial(interface, command, folder=folder), folder


def test_no_key_is_left_out():
    assert {*TABLE, *BELOW} >= set(mp3fix.Policy.field_names)


@pytest.mark.slow
@pytest.mark.parametrize("key", TABLE)
def test_a_key_is_obeyed_or_refused(tmp_path, key):
    row, source = TABLE[key], tmp_path / "in.mp3"
    source.write_bytes(row.data)
    for command, call, folder in each_call(tmp_path, row.text, row.obeyed_by | row.refused_by):
        if command in row.refused_by:
            with pytest.raises(ValueError, match="would not obey"):
                call(source)
            assert not list(folder.glob("out/*")), folder.name
            continue
        outcome = call(source)
        assert row.shows(outcome), (folder.name, outcome.ok, outcome.codes)
        if command in ("sanitize", "gate") and not outcome.ok:
            assert not outcome.outputs, f"{folder.name} wrote a file that the policy forbids"


@pytest.mark.slow
def test_deep_reads_audio_under_a_forged_music_crc(tmp_path):
    source = tmp_path / "in.mp3"
    source.write_bytes(FORGED)
    assert mp3fix.validate(source).ok
    for _, call, folder in each_call(tmp_path, "deep = true", ALL):
        assert "audio.damaged" in call(source).codes, folder.name


@pytest.mark.slow
@pytest.mark.skipif(seccomp.obstacle() is not None, reason="memory is bounded only on Linux")
def test_memory_bounds_the_work_or_is_refused(tmp_path):
    source = tmp_path / "in.mp3"
    source.write_bytes(tags.id3v2(tags.frame(b"PRIV", b"a\0" + bytes(60 << 20))) + GOOD)
    for command, call, folder in each_call(tmp_path, 'memory = "80 MiB"', ALL):
        if command in ISOLATES:
            assert fails_with("limit.memory")(call(source)), folder.name
        else:
            with pytest.raises(ValueError, match="would not obey"):
                call(source)


@pytest.mark.parametrize("command", sorted(ALL))
def test_a_required_sandbox_that_is_missing_stops_every_function(tmp_path, monkeypatch, command):
    monkeypatch.setattr(seccomp, "obstacle", lambda: "this is a test")
    (tmp_path / "in.mp3").write_bytes(GOOD)
    (tmp_path / "p.toml").write_text('sandbox = "required"\nmemory = "1 GB"')
    with pytest.raises((OSError, ValueError), match="sandbox"):
        by_function(command, tmp_path / "in.mp3", tmp_path)
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.slow
def test_keys_about_finding_inputs_hold_in_every_command(tmp_path):
    (tmp_path / "drop").mkdir()
    (tmp_path / "drop" / "song.dat").write_bytes(GOOD)
    (tmp_path / "drop" / "link.mp3").symlink_to("song.dat")
    text = 'follow_links = false\nallowed_hosts = ["example.org"]'
    with web_server() as server:
        server.answers["/a.mp3"] = [(200, {}, GOOD)]
        for command in sorted(TAKE_A_POLICY["command"]):
            for source in (tmp_path / "drop", f"{server.url}/a.mp3"):
                folder = tmp_path / f"{command}-{isinstance(source, str)}"
                (folder / "out").mkdir(parents=True)
                (folder / "p.toml").write_text(text)
                outcome = by_command(command, source, folder)
                assert not (outcome.ok or outcome.outputs), folder.name
        assert not server.requests


def test_limits_add_to_those_of_the_policy():
    policy = mp3fix.Policy(limits={"tag_frames": 1})
    report = mp3fix.validate(TAGGED, policy=policy, limits=mp3fix.Limits(tags=5))
    assert "limit.tag-frames" in {finding.code for finding in report.findings}
    assert mp3fix.validate(TAGGED, policy=policy, limits=mp3fix.Limits(tag_frames=10_000)).ok

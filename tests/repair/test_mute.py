"""Frames that play are silenced only when the user names their time."""

import json
import re

import numpy as np
import pytest

import mp3fix
from corpus.recipes import BY_NAME
from corpus.streams import base
from tests.helpers import codes, decode, repaired, run, sanitized

RATE = 44100
# A muted granule overlaps its neighbours, and the filter bank rings for a little longer.
EDGE = 3 * 1152


def advised_passage(findings):
    (passage,) = re.findall(r"mp3fix repair --mute (\S+)", " ".join(finding.message for finding in findings))
    return passage


@pytest.mark.parametrize("name", ["long-cbr", "long-vbr", "long-ffmpeg", "long-layer2"])
@pytest.mark.parametrize("passages", [["1-1.5", "0:03-0:03.4"], [(1, 1.5), (3, 3.4)]])
def test_the_passages_are_silent_and_all_else_is_as_it_was(name, passages):
    result, output = repaired(base(name), mute=passages)
    before, after = decode(base(name)), decode(output)
    assert after.shape == before.shape and result.lost_seconds == pytest.approx(0.9, abs=0.11)
    is_kept = np.ones(before.shape[1], bool)
    for start, end in ((RATE, int(1.5 * RATE)), (3 * RATE, int(3.4 * RATE))):
        assert not after[:, start + EDGE : end - EDGE].any() and before[:, start + EDGE : end - EDGE].any()
        is_kept[start - EDGE : end + EDGE] = False
    assert np.array_equal(after[:, is_kept], before[:, is_kept])
    assert mp3fix.validate(output, deep=True).ok and repaired(output, mute=passages)[1] == output


def test_the_command_that_a_crack_prints_silences_it(tmp_path):
    data = BY_NAME["crack-without-crc"].data
    (tmp_path / "a.mp3").write_bytes(data)
    passage = advised_passage(mp3fix.validate(data).findings)
    done = run("repair", "a.mp3", "-o", "b.mp3", "--mute", passage, "--format=jsonl", cwd=tmp_path)
    assert done.returncode == 0
    assert json.loads(done.stdout.splitlines()[0])["lost_seconds"] == pytest.approx(1152 / RATE, abs=1e-4)
    assert abs(decode((tmp_path / "b.mp3").read_bytes())).max() < 1 < abs(decode(data)).max()


@pytest.mark.parametrize("name", ["cbr", "vbr", "cbr-bare"])
@pytest.mark.parametrize("is_repaired_first", [False, True])
def test_the_command_that_another_mp3s_frames_print_silences_them(name, is_repaired_first):
    data = BY_NAME[f"foreign-frames-{name}"].data
    result, output = repaired(data)
    assert not result.ok and not sanitized(data)[1]
    findings, song = (result.remaining, output) if is_repaired_first else (result.findings, data)
    result, output = repaired(song, mute=advised_passage(findings))
    assert not codes(result.remaining) & {"stream.foreign-frames", "stream.format-change"}
    assert data[2900:3100] not in output or not decode(output)[:, 14_000:17_000].any()


@pytest.mark.parametrize("name", ["cbr", "vbr", "cbr-bare"])
def test_a_copy_replaces_another_mp3s_frames(name):
    assert repaired(BY_NAME[f"foreign-frames-{name}"].data, copies=[base(name)])[1] == base(name)


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["a.mp3", "--mute", "1:30"], b"FROM-TO"),
        (["a.mp3", "--mute", "0.8-0.2"], b"must end after"),
        (["a.mp3", "--mute", "0.2-0.8", "--lossless"], b"lossless"),
        (["a.mp3", "b.mp3", "--mute", "0.2-0.8"], b"one input file"),
        ([".", "--mute", "0.2-0.8"], b"one input file"),
    ],
)
def test_a_mistaken_command_changes_nothing(tmp_path, arguments, said):
    for name in ("a.mp3", "b.mp3"):
        (tmp_path / name).write_bytes(base("cbr"))
    done = run("repair", "--in-place", *arguments, cwd=tmp_path)
    assert done.returncode == 2 and said in done.stderr
    assert {path.read_bytes() for path in tmp_path.iterdir()} == {base("cbr")}


def test_a_passage_beyond_the_end_is_refused():
    result, output = repaired(base("cbr"), mute="1:02-1:04")
    assert output == b"" and "the audio ends at 0:01.0" in result.remaining[0].message

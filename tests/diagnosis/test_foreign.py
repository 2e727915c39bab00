"""Junk that is something is not stripped: other audio, containers and backups."""

import json
import math
import pickle
import random
import sqlite3
from contextlib import closing

import pytest

import mp3fix
from corpus import tags
from corpus.encode import encode, write_wav
from corpus.recipes import BY_NAME
from corpus.streams import base, insert, layer1, noise, wave
from mp3fix.io.source import BytesSource
from mp3fix.scanning.scanner import scan
from tests.helpers import codes, files_in, needs, repaired, run, sanitized

AUDIO = base("cbr")
FORMATS = {
    "AAC": "-c:a aac -f adts",
    "FLAC": "-f flac",
    "Opus": "-c:a libopus -f ogg",
    "Vorbis": "-c:a libvorbis -f ogg",
    "MP4": "-c:a aac -f mp4",
    "WAV": "-f wav",
    "raw PCM": "-f s16le",
    "AIFF": "-f aiff",
    "WebM": "-c:a libopus -f webm",
    "AC-3": "-f ac3",
    "transport stream": "-c:a aac -f mpegts",
}
TIMED = ("AAC", "FLAC", "Opus", "Vorbis", "MP4", "WAV", "raw PCM")


@pytest.fixture(scope="module")
def wav(tmp_path_factory):
    path = tmp_path_factory.mktemp("foreign") / "in.wav"
    write_wav(path, 44100, 2, 3)
    return path


@needs("ffmpeg")
@pytest.mark.slow
@pytest.mark.parametrize("name", FORMATS)
def test_other_audio_joined_on_is_refused_by_name_unless_it_is_to_be_discarded(wav, tmp_path, name):
    other = encode(f"ffmpeg -v error -y -i {{wav}} {FORMATS[name]} {{out}}", wav, tmp_path / "other")
    for data in (AUDIO + other, AUDIO[:5000] + other, AUDIO + tags.id3v1() + other, AUDIO + other + AUDIO):
        report = mp3fix.validate(data)
        assert not report.ok and not any(finding.fixable for finding in report.findings)
        for write in (repaired, sanitized):
            result, output = write(data)
            assert (output, result.ok, result.remaining[0].code) == (b"", False, "repair.refused")
            assert name in result.remaining[0].message
    result, output = repaired(AUDIO + other, discard_foreign=True)
    assert output == AUDIO and name in result.actions[0].message
    assert (
        result.lost_seconds
        == (pytest.approx(3, abs=0.15) if name in TIMED else result.actions[0].lost_seconds)
        != 0
    )


@pytest.mark.parametrize("seed", range(20))
def test_noise_is_no_audio(seed):
    assert repaired(AUDIO + noise(40_000, seed))[1] == AUDIO


def in_sqlite(path, data):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA page_size = 65536")
        database.execute("CREATE TABLE clips (audio BLOB)")
        database.execute("INSERT INTO clips VALUES (?)", (data,))
        database.commit()
    return path.read_bytes()


@pytest.mark.parametrize("kind", ["SQLite", "pickle"])
def test_a_container_is_refused_by_name_unless_its_frames_are_to_be_taken_out(tmp_path, kind):
    data = in_sqlite(tmp_path / "db", AUDIO) if kind == "SQLite" else pickle.dumps({"audio": AUDIO})
    result, output = repaired(data)
    assert output == b"" and kind in result.remaining[0].message
    result, output = repaired(data, discard_foreign=True)
    assert output == AUDIO and result.ok and kind in result.actions[0].message


def test_discarding_makes_no_audio_out_of_a_file_that_has_none():
    for name in ("foreign-pcm", "foreign-flac", "foreign-aac"):
        assert repaired(BY_NAME[name].data, discard_foreign=True)[1] == b""


UNKNOWN_CONTAINER = b"GAMEPACK" + noise(60) + AUDIO + noise(40)


@pytest.mark.parametrize(
    ("name", "data", "is_refused"),
    [
        ("sounds.pak", UNKNOWN_CONTAINER, True),
        ("train.tfrecord", UNKNOWN_CONTAINER, True),
        ("clips.h5", UNKNOWN_CONTAINER, True),
        ("a.mp3.bak", AUDIO + noise(40), True),
        ("a.mp3.bak.2", AUDIO + noise(40), True),
        ("a.MP3", UNKNOWN_CONTAINER, False),
        ("a.mp3.part", UNKNOWN_CONTAINER, False),
        ("upload", UNKNOWN_CONTAINER, False),
        ("Op. 27 No. 2", UNKNOWN_CONTAINER, False),
        ("show 2020.05.16", UNKNOWN_CONTAINER, False),
        ("misnamed.m4a", AUDIO + noise(40), False),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_name_protects_a_file(tmp_path, name, data, is_refused):
    path = tmp_path / name
    path.write_bytes(data)
    assert any(finding.fixable for finding in mp3fix.validate(path).findings) != is_refused
    with open(path, "rb") as file:
        assert mp3fix.repair(file).ok != is_refused
    result = mp3fix.repair(path, in_place=True, backup=False)
    assert ("repair.refused" in codes(result.remaining), path.read_bytes() == data) == (
        is_refused,
        is_refused,
    )
    assert mp3fix.repair(path, in_place=True, backup=False, discard_foreign=True).ok
    assert path.read_bytes() == AUDIO


@pytest.mark.slow
def test_the_name_counts_where_a_copy_is_what_is_read(tmp_path):
    path = tmp_path / "sounds.pak"
    path.write_bytes(UNKNOWN_CONTAINER)
    with mp3fix.Isolated() as isolated:
        assert "file.foreign-format" in codes(isolated.validate(path).findings)
        assert not isolated.repair(path).ok and isolated.repair(path, discard_foreign=True).ok
    assert mp3fix.gate(path, tmp_path / "accept", tmp_path / "reject").rejected == 1


@pytest.mark.slow
def test_the_command_line_refuses_aloud_and_discards_on_request(tmp_path):
    data = BY_NAME["appended-aac"].data
    (tmp_path / "a.mp3").write_bytes(data)
    done = run("repair", "a.mp3", "--in-place", "--no-backup", "-q", cwd=tmp_path)
    assert (done.returncode, (tmp_path / "a.mp3").read_bytes()) == (1, data)
    assert b"AAC" in done.stdout and b"--discard-foreign" in done.stdout
    done = run("repair", "a.mp3", "-o", "b.mp3", "--discard-foreign", "--format=jsonl", cwd=tmp_path)
    assert done.returncode == 0 and json.loads(done.stdout)["lost_seconds"] > 0
    assert files_in(tmp_path) == ["a.mp3", "b.mp3"] and (tmp_path / "b.mp3").read_bytes() == AUDIO


@pytest.mark.parametrize("has_header", [True, False])
def test_quiet_pcm_that_passes_for_layer1_frames_is_one_piece_of_other_audio(has_header):
    chance = random.Random(5)
    samples = (round(5 * math.sin(number / 40) + chance.uniform(-2, 2)) for number in range(150_000))
    pcm = b"".join(sample.to_bytes(2, "little", signed=True) for sample in samples)
    # Real music at this level has such stretches by the hundred.
    pcm = insert(pcm, 100_000, layer1(count=5))
    data = AUDIO + (wave(pcm, codec=1) if has_header else pcm)
    assert scan(BytesSource(data), mp3fix.Limits()).mixed_formats
    assert codes(mp3fix.validate(data).findings) == {"stream.foreign-audio"}
    assert repaired(data, discard_foreign=True)[1] == AUDIO

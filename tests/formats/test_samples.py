"""The public sample files: conformance streams, and the test files of other projects."""

import csv

import pytest

import mp3fix
from corpus.streams import frames
from tests.helpers import SAMPLES, codes, needs, needs_samples, repaired, sanitized
from tests.peers import assert_plays_alike, ffmpeg_values, mutagen_values

pytestmark = needs_samples

FILES = sorted(path for path in SAMPLES.glob("*/**/*") if path.is_file())
ISO = list(csv.DictReader((SAMPLES / "iso.tsv").read_text().splitlines(), delimiter="\t")) if FILES else []


@pytest.mark.parametrize("row", ISO, ids=lambda row: row["file"])
def test_conformance_stream(row):
    report = mp3fix.validate(SAMPLES / "iso" / row["file"], deep=True)
    assert report.audio.frames == int(row["whole_frames"])
    assert row["verdict"] in ("either", "pass" if report.ok else "fail")
    assert not any(code.startswith(("audio.", "side-info.", "frame.")) for code in codes(report.findings))
    if row["verdict"] == "pass":
        expected = (
            {"xing.missing"}
            if "no Xing" in row["note"]
            else {"stream.short-frame"}
            if "cut" in row["note"]
            else set()
        )
        assert codes(report.findings) == expected


each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")


def unexplained(before, after, actions):
    """The keys whose values are gone, and that no action names."""
    said = " ".join(action.message for action in actions).lower()
    lost = (key for key, value in before.items() if after.get(key) != value)
    return [key for key in lost if key.partition(":")[0].lower() not in said]


@each_file
def test_repair_loses_nothing(path):
    data = path.read_bytes()
    result, output = repaired(data)
    assert bool(output) == (result.audio is not None)
    if not output:
        return
    for read in (mutagen_values, ffmpeg_values):
        assert unexplained(read(data), read(output), result.actions) == []
    # A few samples have frames that mpg123 and madplay reject too, and those are muted.
    muted = sum(action.count for action in result.actions if action.message.startswith("muted"))
    runs = [data[offset : offset + length] for kind, offset, length in result.spans if kind == "audio"]
    if muted:
        assert sum(frame not in output for audio in runs for frame in frames(audio)) <= muted
    else:
        assert all(audio in output for audio in runs)
    assert repaired(output)[1] == output
    assert result.changed == any(finding.fixable or finding.lost_seconds for finding in result.findings)


@needs("mpg123")
@each_file
def test_sanitize_keeps_the_samples(path):
    data = path.read_bytes()
    result, output = sanitized(data)
    assert mp3fix.validate(output, strict=True, deep=True).ok == result.ok
    if result.ok and mp3fix.validate(data, deep=True).ok:
        assert_plays_alike(data, output, result.actions)


@pytest.mark.parametrize(
    "path", sorted(SAMPLES.with_name("cases").glob("unverified/*.mp3")), ids=lambda path: path.name
)
def test_repair_reads_its_own_output_as_it_wrote_it(path):
    result, output = repaired(path.read_bytes())
    assert "repair.unverified" not in codes(result.remaining) and repaired(output)[1] == output

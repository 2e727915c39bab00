"""The public sample files: conformance streams, and the test files of other projects."""

import csv
import io

import mutagen.apev2
import mutagen.id3
import pytest

import mp3fix
from corpus.streams import frames
from tests.helpers import SAMPLES, codes, needs_samples, repaired, sanitized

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


def values(data):
    """All that mutagen reads."""
    found = {}
    for kind in (mutagen.id3.ID3, mutagen.apev2.APEv2):
        try:
            found |= {(kind, key): value for key, value in kind(io.BytesIO(data)).items()}
        except mutagen.MutagenError:
            continue
    return found


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_repair_loses_nothing(path):
    data = path.read_bytes()
    result, output = repaired(data)
    assert bool(output) == (result.audio is not None)
    if output:
        after = values(output)
        assert {key: after.get(key) for key in values(data)} == values(data)
        # A few samples have frames that mpg123 and madplay reject too, and those are muted.
        muted = sum(action.count for action in result.actions if action.message.startswith("muted"))
        runs = [data[offset : offset + length] for kind, offset, length in result.spans if kind == "audio"]
        if muted:
            assert sum(frame not in output for audio in runs for frame in frames(audio)) <= muted
        else:
            assert all(audio in output for audio in runs)
        assert repaired(output)[1] == output
        assert result.changed == any(finding.fixable or finding.lost_seconds for finding in result.findings)
        clean = sanitized(data)[1]
        assert mp3fix.validate(clean, strict=True, deep=True).ok == result.ok

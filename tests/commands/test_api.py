"""The library's contract, and its limits."""

import dataclasses
import io
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME, RECIPES
from corpus.streams import base, frames, noise, set_xing
from mp3fix.io.views import Edit
from mp3fix.output.rules_page import markdown
from mp3fix.repairing import filtering, planner
from mp3fix.rules.codes import all_rules
from tests.helpers import ENVIRONMENT, ROOT, codes, repaired, sanitized

AUDIO = base("cbr")


class Trickle(io.RawIOBase):
    """Cannot seek, and reads and writes seven bytes at a time."""

    def __init__(self, data=b""):
        self.data = io.BytesIO(data)

    def read(self, size):
        return self.data.read(min(size, 7))

    def write(self, data):
        return self.data.write(data[:7])


def test_the_record_has_the_documented_shape(tmp_path):
    path = tmp_path / "a.mp3"
    path.write_bytes(set_xing(AUDIO, frames=9))
    assert mp3fix.validate(path).to_dict() == {
        "schema": 1,
        "path": str(path),
        "ok": False,
        "audio": {
            "version": "1",
            "layer": 3,
            "sample_rate": 44100,
            "channels": 2,
            "frames": 40,
            "duration": 1.0,
            "bitrate": 64.0,
            "vbr": False,
        },
        "findings": [
            {
                "code": "xing.frame-count",
                "severity": "error",
                "offset": 44,
                "length": 4,
                "time": 0.0,
                "count": 1,
                "fixable": True,
                "message": "Xing header says 9 frames; the stream has 40",
                "lost_seconds": 0.0,
            },
        ],
        "lost_seconds": 0.0,
        "condition": "untidy",
        "reason": "The file is not a well-formed MP3.",
    }


def test_every_kind_of_source_and_destination(tmp_path):
    data = BY_NAME["junk-around-tags"].data
    positioned = io.BytesIO(b"skip" + data)
    positioned.seek(4)
    for source in (bytearray(data), memoryview(data), io.BytesIO(data), positioned, Trickle(data)):
        assert mp3fix.validate(source) == mp3fix.validate(data)
    sink = Trickle()
    assert mp3fix.repair(data, sink).output is None and mp3fix.repair(data, tmp_path / "out").output == str(
        tmp_path / "out"
    )
    assert sink.data.getvalue() == (tmp_path / "out").read_bytes() == BY_NAME["junk-around-tags"].original


def test_only_mistakes_and_io_errors_raise(tmp_path):
    for error, call in [
        (FileNotFoundError, lambda: mp3fix.validate(tmp_path / "missing")),
        (IsADirectoryError, lambda: mp3fix.validate(tmp_path)),
        (OSError, lambda: mp3fix.validate("/dev/zero")),
        (TypeError, lambda: mp3fix.validate(io.StringIO())),
        (TypeError, lambda: mp3fix.repair(AUDIO, 3)),
        (ValueError, lambda: mp3fix.validate(AUDIO, ignore=["no.such-code"])),
        (ValueError, lambda: mp3fix.validate(AUDIO, ignore=["limit.tags"])),
        (ValueError, lambda: mp3fix.repair(AUDIO, unsync="always")),
        (ValueError, lambda: mp3fix.repair(AUDIO, in_place=True)),
        (ValueError, lambda: mp3fix.Limits(tags=0)),
    ]:
        with pytest.raises(error):
            call()


def test_results_are_frozen_and_picklable():
    for result in (mp3fix.validate(BY_NAME["joined"].data), mp3fix.repair(BY_NAME["joined"].data)):
        assert pickle.loads(pickle.dumps(result)) == result
        with pytest.raises(dataclasses.FrozenInstanceError):
            result.ok = True


def test_strict_and_ignore():
    data = BY_NAME["xing-missing"].data
    assert mp3fix.validate(data).ok and not mp3fix.validate(data, strict=True).ok
    assert mp3fix.validate(data, strict=True, ignore=["xing.missing"]).findings == ()


def test_threads_do_not_disturb_each_other():
    inputs = [recipe.data for recipe in RECIPES[::6]]
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(repaired, inputs)) == list(map(repaired, inputs))


def test_the_library_is_silent_and_imports_no_interface_or_extra(tmp_path):
    (tmp_path / "a.mp3").write_bytes(BY_NAME["joined"].data)
    program = (
        "import sys, mp3fix; [getattr(mp3fix, name) for name in mp3fix.__all__];"
        "mp3fix.validate('a.mp3'); mp3fix.sanitize('a.mp3'); mp3fix.gate('a.mp3', 'in', 'out');"
        "print(sorted({'typer', 'rich', 'fsspec', 'distributed'} & set(sys.modules)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("[]\n", "")


def test_like_findings_are_folded():
    (finding,) = mp3fix.validate(BY_NAME["emphasis-throughout"].data).findings
    assert finding.count == 40
    findings = mp3fix.validate(
        b"".join(frame + b"junk" for frame in frames(base("layer2-crc")) * 10)
    ).findings
    assert len(findings) == 101 and sum(finding.count for finding in findings) == 250


@pytest.mark.parametrize(
    ("name", "value", "data"),
    [
        ("file_size", 1000, AUDIO),
        ("tag_size", 500, tags.id3v2(tags.usual_frames()) + AUDIO),
        ("tag_size", 99, AUDIO + tags.ape()),
        (
            "inflated_size",
            500,
            tags.id3v2(tags.compressed(b"TIT2", bytes(300)) + tags.compressed(b"TALB", bytes(300))) + AUDIO,
        ),
        ("tag_frames", 2, tags.id3v2(tags.usual_frames()) + AUDIO),
        ("tags", 2, AUDIO + tags.id3v1() * 3),
        ("chapter_depth", 1, tags.id3v2(tags.chapter(b"a", 0, 1, tags.chapter(b"b", 0, 1))) + AUDIO),
        (
            "chapter_depth",
            2,
            tags.id3v2(b"".join(tags.contents(b"%d" % n, [b"%d" % (n + 1)]) for n in range(4))) + AUDIO,
        ),
        ("breaks", 5, BY_NAME["junk-after-every-frame"].data),
        ("findings", 2, BY_NAME["junk-after-every-frame"].data),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_past_a_limit_there_is_a_finding_that_names_it_and_no_output(name, value, data):
    assert repaired(data)[1]
    for write in (repaired, sanitized):
        result, output = write(data, limits=mp3fix.Limits(**{name: value}))
        assert (result.findings[-1].code, output, result.ok) == (
            "limit." + name.replace("_", "-"),
            b"",
            False,
        )
        assert name in result.findings[-1].message


def test_an_endless_stream_is_read_only_up_to_the_limit():
    class Endless(io.RawIOBase):
        given = 0

        def read(self, size):
            self.given += size
            return bytes(size)

    stream = Endless()
    assert codes(mp3fix.validate(stream, limits=mp3fix.Limits(file_size=1000)).findings) == {
        "limit.file-size"
    }
    assert stream.given == 1001


@pytest.mark.parametrize(
    "extra",
    [Edit(1000, 1, b"!"), Edit(len(AUDIO) - len(frames(AUDIO)[-1]), len(frames(AUDIO)[-1]))],
    ids=["changed", "dropped"],
)
def test_verification_catches_a_repair_that_harms_the_audio(monkeypatch, extra):
    edits_of = planner.edits_of

    def with_extra(*steps, also=None):
        return edits_of(*steps, also=() if also is None else [extra])

    monkeypatch.setattr(planner, "edits_of", with_extra)
    result, output = repaired(AUDIO + noise(50))
    assert output == b"" and result.remaining[0].code == "repair.unverified"


def test_verification_catches_a_repair_that_loses_a_tag(monkeypatch):
    arrange = planner.Arranger.around_the_audio
    monkeypatch.setattr(
        planner.Arranger, "around_the_audio", lambda *arguments: arrange(*arguments)._replace(insertions=[])
    )
    data = BY_NAME["junk-around-tags"].data
    result, output = repaired(data)
    assert output == data and any("TIT2" in finding.message for finding in result.remaining)
    monkeypatch.setattr(filtering, "harm_in", lambda *arguments: [])
    result, output = repaired(data)
    assert output == b"" and "TIT2" in result.remaining[0].message


def test_the_rules_page_is_the_list_of_codes():
    assert (ROOT / "docs" / "rules.md").read_text() == markdown() + "\n"


def test_the_corpus_has_a_case_for_every_rule_about_files():
    elsewhere = (
        "copy.",
        "limit.",
        "policy.",
        "repair.",
        "sanitize.",
        "undo.",
        "rot.",
        "file.unreadable",
        "file.unwritable",
        "file.internal-error",
        "stream.clock-jump",
    )
    rules = {
        code
        for code, rule in all_rules().items()
        if not rule.action and rule.severity != "info" and not code.startswith(elsewhere)
    }
    assert rules - {code for recipe in RECIPES for code in recipe.findings} == set()

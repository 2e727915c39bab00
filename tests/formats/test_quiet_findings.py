"""What no reader trips on leaves a file sound and unchanged, and one cause gives one finding."""

import io

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base, without_xing

TAG = tags.id3v2(tags.text(b"TIT2", "Title"))
BARE = base("cbr-bare")


def repaired(data, **options):
    output = io.BytesIO()
    mp3fix.repair(data, output, **options)
    return output.getvalue()


def dated(*fields):
    return tags.id3v2(b"".join(tags.text(name, value) for name, value in fields)) + BARE


@pytest.mark.parametrize(
    "data",
    [
        TAG + b"\0" + BARE,
        TAG + b"\0" + base("cbr"),
        TAG + bytes(4096) + BARE,
        bytes(2) + BARE,
        dated((b"TDRC", "20171215")),
        dated((b"TDRC", "2009-01-21"), (b"TYER", "2009-01-21")),
        BARE + tags.id3v1(title=b"New\0old title"),
    ],
    ids=range(7),
)
def test_a_harmless_oddity_passes_strictly_and_stays(data):
    report = mp3fix.validate(data, strict=True)
    assert report.ok and report.findings and report.condition == "sound"
    assert not any(finding.fixable for finding in report.findings)
    assert repaired(data) == data
    assert mp3fix.sanitize(data, io.BytesIO()).ok


@pytest.mark.parametrize(
    "data",
    [
        TAG + b"\0" + base("vbr"),
        TAG + bytes(2) + base("cbr"),
        TAG + bytes(4097) + BARE,
        bytes(512) + BARE,
        dated((b"TYER", "20171215")),
        dated((b"TDRC", "29.12.2019")),
    ],
    ids=range(6),
)
def test_its_harmful_neighbour_is_untidy_and_mended(data):
    assert mp3fix.validate(data).condition == "untidy"
    assert mp3fix.validate(repaired(data)).condition == "sound"


def test_harmless_zeros_go_on_request_and_never_stay_before_a_new_vbr_frame():
    assert repaired(TAG + b"\0" + BARE, only=["stream.leading-zeros"]) == TAG + BARE
    varying = without_xing(base("vbr"))
    assert repaired(TAG + b"\0" + varying) == repaired(TAG + varying)
    assert repaired(TAG + b"\0" + BARE, xing="rebuild") == repaired(TAG + BARE, xing="rebuild")


def test_a_habit_of_a_tagger_is_one_finding_that_names_the_fields():
    report = mp3fix.validate(BY_NAME["short-ids-zero"].data)
    (finding,) = [one for one in report.findings if one.code == "id3v2.frame-id"]
    assert finding.count == 4 and all(name in finding.message for name in ("TT2", "TP1", "TAL", "PIC"))


def test_junk_after_every_frame_is_one_finding_between_the_frames():
    findings = mp3fix.validate(BY_NAME["junk-after-every-frame"].data).findings
    assert [finding.count for finding in findings] == [1, 39, 1]

"""--only and --skip: what is not chosen stays byte for byte."""

import pytest

import mp3fix
from corpus import accidents, streams, tags
from corpus.recipes import RECIPES
from corpus.streams import base, between, flip, noise, offset_of, put
from tests.helpers import codes, repaired, run

VBR, TAG = base("vbr"), tags.id3v2(tags.usual_frames())
# Each leaves the others' bytes alone, and is undone exactly.
FAULTS = {
    "xing.frame-count": lambda parts: {
        "audio": streams.with_tag_crc(streams.set_xing(parts["audio"], frames=7))
    },
    "header.damaged": lambda parts: {"flip": True},
    "stream.junk": lambda parts: {"junk": noise(99)},
    "ape.boundary": lambda parts: {"back": tags.ape(size_error=32)},
}


def file_with(faults):
    parts = {"audio": VBR, "flip": False, "junk": b"", "back": tags.ape()}
    for code in faults:
        parts |= FAULTS[code](parts)
    audio = between(parts["audio"], 30, parts["junk"])
    audio = flip(audio, 8 * offset_of(VBR, 10) + 3) if parts["flip"] else audio
    return TAG + audio + parts["back"] + parts["junk"][:40]


ALL = set(FAULTS)


@pytest.mark.parametrize("code", FAULTS)
def test_each_repair_can_be_made_or_left_out_by_itself(code):
    damaged = file_with(ALL)
    assert codes(mp3fix.validate(damaged).findings) == ALL
    for options, left in (({"only": code}, ALL - {code}), ({"skip": [code]}, {code})):
        result, output = repaired(damaged, **options)
        assert output == file_with(left) and codes(result.remaining) == left
        assert {action.code for action in result.actions} == ALL - left


@pytest.mark.parametrize("pattern", ["xing.*", "id3v2.*", "stream.*", "header.*"])
def test_over_the_corpus_nothing_unchosen_is_done_and_a_second_repair_finishes_the_job(pattern):
    prefix = pattern[:-1]
    for recipe in RECIPES:
        if len(recipe.data) > 40_000 or not recipe.findings:
            continue
        result, output = repaired(recipe.data, skip=pattern)
        assert "repair.unverified" not in codes(result.remaining), recipe.name
        done = {action.code for action in result.actions} - {"stream.missing-audio"}
        assert not any(code.startswith(prefix) for code in done), recipe.name
        if output and recipe.original == repaired(recipe.data)[1]:
            assert repaired(output)[1] == recipe.original, recipe.name
        result, output = repaired(recipe.data, only=pattern)
        assert "repair.unverified" not in codes(result.remaining), recipe.name
        assert output in (b"", recipe.data) or any(
            action.code.startswith(prefix) for action in result.actions
        ), recipe.name


@pytest.mark.parametrize(
    ("data", "options", "needed"),
    [
        (accidents.chunked(between(VBR, 9, noise(50))), {"only": "stream.junk"}, "transfer.chunked"),
        (streams.wave(between(VBR, 9, noise(50))), {"skip": "file.*"}, "file.riff-wrapper"),
        (VBR + VBR, {"skip": "xing.*"}, "xing.frame-count"),
        (put(base("cbr-crc"), 2000, bytes(900)), {"skip": "audio.*"}, "audio.damaged"),
    ],
    ids=["recovery", "wrapper", "joined", "gap"],
)
def test_a_repair_that_needs_a_skipped_one_says_so(data, options, needed):
    result, output = repaired(data, **options)
    (note,) = (finding for finding in result.remaining if finding.code == "repair.skipped")
    assert output == data and needed in note.message


def test_patterns_on_the_command_line():
    damaged = file_with(ALL)
    assert run(
        "repair", "-", "-o", "-", "--only", "xing.*", "--only=ape.*", stdin=damaged
    ).stdout == file_with({"header.damaged", "stream.junk"})
    assert run("validate", "-", "--ignore", "[xhsa]*", stdin=damaged).returncode == 0
    assert run("validate", "missing.mp3", "--ignore", "*").returncode == 2
    assert b"no finding code matches" in run("repair", "-", "--dry-run", "--skip", "xnig.*").stderr
    said = run("explain", "undo.*").stdout
    assert b"undo.edited (error" in said and b"undo.restored (an action)" in said


def test_the_counts_follow_a_gap_that_is_closed_in_the_same_run():
    damaged = streams.set_xing(VBR[:3000] + VBR[3700:], frames=400, size=150_000, music_length=150_000)
    _, output = repaired(damaged, only="stream.*")
    assert repaired(output, only="stream.*")[1] == output

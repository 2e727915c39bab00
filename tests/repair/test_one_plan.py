"""A repair takes one plan, and walks no frame twice for it."""

import io
import sys

import pytest

import mp3fix
from corpus import accidents, streams, tags
from corpus.recipes import RECIPES
from corpus.streams import base, between, noise, offset_of, put, without_xing
from mp3fix.diagnose.rescanner import audio_alone, scan_around
from mp3fix.io.source import BytesSource
from mp3fix.io.views import Edit
from mp3fix.repairing import rounds
from mp3fix.scanning import scanner
from mp3fix.workers import preload
from tests import music
from tests.helpers import codes, repaired

LIMITS = mp3fix.Limits()
TAG = tags.id3v2(tags.usual_frames())
LONG = base("cbr-bare") * 20
LONG_VBR = without_xing(base("vbr")) * 20
CUT = base("cbr-bare")[: offset_of(base("cbr-bare"), 25) + 20]
# They say where the scanner stopped, and not what it found.
PASSING_STATE = {"handover", "free_length", "gain_edits", "source"}


def facts(value):
    """All public fields, so that one which is added to the scan and not taken over shows."""
    if isinstance(value, list | tuple):
        return [facts(item) for item in value]
    if isinstance(value, dict):
        return {key: facts(item) for key, item in value.items()}
    if not type(value).__module__.startswith("mp3fix.scan") or hasattr(value, "value"):
        return value
    skipped = PASSING_STATE if type(value).__name__ in ("Walker", "Layout") else ()
    fields = {name: getattr(value, name) for name in dir(value) if name[0] != "_" and name not in skipped}
    return {name: facts(field) for name, field in fields.items() if not callable(field)}


def scanned(data):
    return scanner.scan(BytesSource(data), LIMITS, deep=True)


def test_a_walk_that_is_taken_over_equals_a_fresh_one():
    compared = 0
    noisy = put(put(LONG, 30_000, noise(40)), 90_100, noise(20))
    for data in (LONG, LONG_VBR, noisy, *(recipe.data for recipe in RECIPES if len(recipe.data) < 40_000)):
        earlier = scanned(data)
        if len(earlier.runs) != 1 or earlier.junk or earlier.inner_vbr_frames or earlier.limit:
            continue
        run = earlier.runs[0]
        front = earlier.vbr.data if earlier.vbr else b""
        audio = front + data[run.offset : run.end]
        tagged = TAG + audio + tags.ape() + tags.id3v1()
        around = scan_around(BytesSource(tagged), LIMITS, earlier, len(TAG) + len(front))
        assert around or data not in (LONG, LONG_VBR, noisy)
        if around:
            compared += 1
            assert facts(around) == facts(scanned(tagged))
            assert facts(audio_alone(BytesSource(audio), earlier)) == facts(scanned(audio))
    assert compared > 100


@pytest.mark.parametrize(
    ("before", "after"),
    [(noise(50), b""), (b"", noise(50)), (b"", base("cbr")), (b"ID3\3\0\0\0\4\0\0", b"")],
    ids=["junk before", "junk after", "more audio", "a tag that claims the audio"],
)
def test_no_walk_is_taken_over_beside_what_could_change_its_reading(before, after):
    assert scan_around(BytesSource(before + LONG + after), LIMITS, scanned(LONG), len(before)) is None


@pytest.fixture
def walked(monkeypatch):
    """The number of frames of each scan."""
    preload.preload()
    counts, scan = [], scanner.scan

    def counting(*arguments, **options):
        layout = scan(*arguments, **options)
        counts.append(layout.index.frames)
        return layout

    # A compiled module does not look its own functions up, so those that import it are changed.
    for name, module in list(sys.modules.items()):
        if name.startswith("mp3fix.") and getattr(module, "scan", None) is scan:
            monkeypatch.setattr(module, "scan", counting)
    return counts


ACCIDENTS = {
    "two tags": (lambda song: TAG + tags.id3v2(tags.text(b"TCOM", "Composer")) + song, 1),
    "junk after": (lambda song: song + noise(100), 1),
    "wrapper": (streams.wave, 1),
    "cut": (lambda song: TAG + song[: offset_of(song, 280) + 20], 1),
    "junk between": (lambda song: TAG + between(song, 150, noise(100)), 2),
}


@pytest.mark.skipif(not music.HAS_MUSIC, reason="needs asc-music and the encoders")
@pytest.mark.parametrize("name", ["cbr", "vbr"])
@pytest.mark.parametrize("accident", ACCIDENTS)
def test_the_frames_are_walked_again_only_if_they_have_changed(walked, name, accident):
    damage, passes = ACCIDENTS[accident]
    result, output = repaired(damage(music.long_stream(name)))
    assert result.changed and sum(count >= result.output_audio.frames for count in walked) == passes
    assert mp3fix.validate(output).audio == result.output_audio


def test_a_result_whose_unwalked_frames_differ_is_not_written(monkeypatch):
    examined_result = rounds.examined_result

    def spoilt(plan, draft):
        plan.views.append(draft.views.patch(plan.views[-1], [Edit(len(LONG) // 2 + 100, 4, b"oops")]))
        return examined_result(plan, draft)

    monkeypatch.setattr(rounds, "examined_result", spoilt)
    result, output = repaired(LONG + noise(100))
    assert codes(result.remaining) >= {"repair.unverified"} and output == b""


@pytest.mark.parametrize(
    "data",
    [base("vbr")[:-4000], TAG + CUT, CUT + tags.id3v1()],
    ids=["in the Xing frame", "in the tag", "in a new tag"],
)
def test_the_note_of_lost_audio_is_a_step_of_the_first_plan(monkeypatch, data):
    plans, verify = [], rounds.verify
    monkeypatch.setattr(rounds, "verify", lambda plan, *rest: plans.append(plan) or verify(plan, *rest))
    result = mp3fix.repair(data, io.BytesIO())
    assert "stream.earlier-loss" in {action.code for action in result.actions} and len(plans) == 1


def test_harmless_zeros_hold_up_no_conversion():
    result, output = repaired(TAG + bytes(1) + base("cbr"), id3v2="2.4")
    assert output.startswith(b"ID3\4") and output.endswith(base("cbr")) and not result.remaining


def test_a_conversion_needs_the_recovery_that_uncovers_the_frames():
    data = accidents.chunked(base("vbr"))
    result, output = repaired(data, cbr=True, skip="transfer.*")
    assert output == data and any(
        "stream.cbr needs transfer.chunked" in one.message for one in result.remaining
    )

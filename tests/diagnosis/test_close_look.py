"""In a long stream, the audio data is read near each break, and everywhere only if that shows a fault."""

from contextlib import closing
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mp3fix
from corpus import streams
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io.source import BytesSource
from tests import music
from tests.helpers import codes, needs, repaired, repaired_without_note
from tests.repair.test_ordinary_files import gained

pytestmark = pytest.mark.skipif(not music.HAS_MUSIC, reason="needs asc-music and the encoders")

# No music CRC speaks for these.
LONG_STREAMS = list(music.LONG_ENCODINGS)


def is_checked_in_full(data):
    with closing(examine(BytesSource(data), Terms(mp3fix.Limits(), None))) as diagnosis:
        return diagnosis.layout.is_deep


@pytest.mark.parametrize("name", ["cbr", "vbr", "speech"])
def test_stray_bytes_after_a_song_cost_no_full_check(name):
    song = music.long_stream(name)
    assert not is_checked_in_full(song + b"\r\n")
    assert repaired(song + b"\r\n")[1] == repaired(song)[1]


def test_junk_between_two_frames_costs_no_full_check():
    song = music.long_stream("cbr")
    damaged = streams.between(song, 150, streams.noise(700))
    assert not is_checked_in_full(damaged)
    assert repaired_without_note(damaged)[1] == song


@pytest.mark.parametrize("frame", [150, -5])
def test_junk_inside_a_frame_has_every_frame_checked(frame):
    song = music.long_stream("cbr")
    start = streams.offset_of(song, frame % len(streams.frames(song)))
    earlier_damage = streams.put(song, streams.offset_of(song, 40) + 60, streams.noise(200))
    report = mp3fix.validate(streams.insert(earlier_damage, start + 10, streams.noise(40)))
    assert any(finding.offset < streams.offset_of(song, 45) for finding in report.findings)


@given(st.sampled_from(LONG_STREAMS), st.data())
def test_one_accident_gets_the_verdict_of_the_full_check(name, data):
    song = music.long_stream(name)
    at = data.draw(st.integers(0, len(song)) | st.integers(len(song) - 2000, len(song)))
    removed = data.draw(st.sampled_from([0, 1, 3, 100, 512, 4096, len(song)]))
    size = data.draw(st.sampled_from([0, 1, 40, 512, removed % len(song)]))
    added = data.draw(st.sampled_from([bytes(size), streams.noise(size, at)]))
    damaged = song[:at] + added + song[at + removed :]

    usual, full = mp3fix.validate(damaged, shallow=True), mp3fix.validate(damaged, deep=True)
    if any(before.kind == "audio" and after.kind == "junk" for before, after in pairwise(usual.spans)):
        assert (codes(usual.findings), usual.lost_seconds) == (codes(full.findings), full.lost_seconds)


def test_shines_stuffing_before_a_short_last_frame_costs_no_full_check():
    short = b"".join(streams.frames(music.long_stream("shine"), 200))[:-3]
    assert not is_checked_in_full(short)
    assert codes(mp3fix.validate(short, shallow=True).findings) == codes(
        mp3fix.validate(short, deep=True).findings
    )


@needs("mp3gain")
@pytest.mark.parametrize("name", ["music-lame-cbr", "music-lame-vbr", "music-lame-speech"])
def test_an_edit_by_mp3gain_costs_no_full_check_unless_there_is_damage_too(name, tmp_path):
    edited = gained(tmp_path, music.encoded(name), "-g", "-3")
    assert not is_checked_in_full(edited)
    assert [finding.code for finding in mp3fix.validate(edited, shallow=True).findings] == [
        "lame.gain-edited"
    ]

    damaged = streams.put(edited, streams.offset_of(music.encoded(name), 40) + 40, streams.noise(20))
    assert is_checked_in_full(damaged)
    assert not mp3fix.validate(damaged, shallow=True).ok

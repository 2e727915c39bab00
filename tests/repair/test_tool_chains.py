"""Real music through chains of real tools. Whatever mp3fix makes of the result, all of the music is still there."""

import tempfile
from pathlib import Path

import pytest
from hypothesis import given, note
from hypothesis import strategies as st

import mp3fix
from tests import music
from tests.hearing import DECODERS, lost_tag_values, silenced_stretches
from tests.helpers import codes, needs, repaired, sanitized
from tests.real_tools import ENCODERS, PROGRAMS, TOOLS, Made, Workshop, excerpts, song

pytestmark = [needs(*PROGRAMS), pytest.mark.skipif(not music.HAS_MUSIC, reason="asc-music is not installed")]

FRAME = 1152
# At a splice: the frame before it, those that borrow from before it, and two for the decoder's filters to settle.
FRAMES_AT_A_SPLICE = 6
LONGEST_FRAME_SECONDS = 1152 / 44100


@st.composite
def made_by_tools(draw):
    encoder = draw(st.sampled_from(list(ENCODERS)))
    tools = draw(st.lists(st.sampled_from(TOOLS), min_size=1, max_size=3))
    note(f"{encoder} through {tools}")
    made = Made(song(encoder, draw(excerpts)), 0)
    with tempfile.TemporaryDirectory() as folder:
        workshop = Workshop(Path(folder), encoder, draw)
        for tool in tools:
            made = workshop.apply(tool, made)
    return made


def split(data):
    with tempfile.TemporaryDirectory() as folder:
        result = mp3fix.split(data, folder)
        return result, [Path(part.path).read_bytes() for part in result.parts]


def check_nothing_is_lost(made):
    heard = DECODERS["FFmpeg"](made.data)
    repair, output = repaired(made.data)
    sanitize, clean = sanitized(made.data)
    splitting, parts = split(made.data)
    assert output and parts
    assert clean or "stream.format-change" in codes(sanitize.findings)
    for name, result, outputs in (
        ("repair", repair, [output]),
        ("sanitize", sanitize, [clean]),
        ("split", splitting, parts),
    ):
        assert not codes(result.remaining) & {"repair.withheld", "repair.unverified"}, name
        assert result.lost_seconds <= made.splices * FRAMES_AT_A_SPLICE * LONGEST_FRAME_SECONDS, name
        if all(outputs):
            gone = silenced_stretches(heard, list(map(DECODERS["FFmpeg"], outputs)))
            # Shine never writes the last bytes of its last frame, and FFmpeg guesses them otherwise than repair.
            short_frames = sum(action.code == "stream.short-frame" for action in result.actions)
            allowed = made.splices * FRAMES_AT_A_SPLICE + short_frames
            assert sum(length for _, length in gone) <= allowed * FRAME, (name, gone)
            assert all(length <= 2 * FRAMES_AT_A_SPLICE * FRAME for _, length in gone), (name, gone)
    assert lost_tag_values(made.data, output, repair.actions) == {}


@given(st.data())
def test_what_ordinary_tools_make_loses_nothing(data):
    check_nothing_is_lost(data.draw(made_by_tools()))

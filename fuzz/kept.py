"""Holds a repair to its promise that nothing intact is lost.

The truth is a plain reading of the whole input, and what the steps say that they took. Neither the diagnosis nor
the wording of a message has a say, since a wrong diagnosis would agree with itself.
"""

import re
from contextlib import contextmanager
from itertools import groupby
from unittest import mock

import mp3fix
from mp3fix import treatment
from mp3fix.budget import Budget
from mp3fix.io.source import BytesSource
from mp3fix.mpeg import header as hdr
from mp3fix.repairing.harm.check import may_take_frame
from mp3fix.repairing.harm.frames import plain_frames
from mp3fix.repairing.harm.grounds import WHOLE, Grounds
from mp3fix.repairing.harm.tag_values import TagValues, remnants_between
from mp3fix.tags.id3v1 import parse_id3v1
from mp3fix.tags.remnants import Form

LIMITS = mp3fix.Limits()
# Only other audio, which has findings of its own, holds so many good frames in a row and is still junk.
_FRAMES_OF_A_STREAM = 8
_NOT_THIS_STREAM = ("stream.foreign-", "file.", "transfer.", "stream.icy-metadata", "limit.")
# These change the bytes of the whole file, and offsets are traced through them only roughly.
_MOVE_EVERYTHING = ("transfer.", "stream.icy-metadata", "copy.filled")
_REPLACE_ID3V1 = ("id3v1.duplicate", "id3v1.rebuild", "id3v1.remove")
_LYRICS3 = re.compile(rb"LYRICSBEGIN((?:(?!LYRICSBEGIN)[ -~]){1,400}?)[0-9]{6}LYRICS200")


@contextmanager
def drafts():
    """Gathers the draft of each repair, which has its steps and what they took."""
    made = []

    class Noted(treatment.Draft):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            made.append(self)

    with mock.patch.object(treatment, "Draft", Noted):
        yield made


def _is_good(frame):
    return frame.has_sound and not (frame.faults or frame.is_beside_a_break)


def check_no_stream_is_junk(data, report):
    if any(finding.code.startswith(_NOT_THIS_STREAM) for finding in report.findings):
        return
    for span in report.spans:
        if span.kind == "junk":
            junk = BytesSource(data[span.offset : span.offset + span.length])
            for is_good, frames in groupby(plain_frames(junk, 0, junk.size), _is_good):
                count = len(list(frames))
                assert not is_good or count < _FRAMES_OF_A_STREAM, f"{count} good frames were called junk"


def check_kept(data, output, draft):
    has_moved = any(step.code.startswith(_MOVE_EVERYTHING) for step in draft.steps)
    _check_frames(data, output, draft, has_moved)
    if not has_moved:
        _check_tags(data, output, draft)


def _takers(draft, start, end):
    return [taking for taking in draft.takings if taking.start < end and start < taking.end]


def _check_frames(data, output, draft, has_moved):
    source = BytesSource(data)
    remnants = list(remnants_between(source, 0, len(data), Budget(LIMITS, len(data))))
    for frame in plain_frames(source, 0, len(data)):
        if not frame.has_sound or frame.data[hdr.body_offset(frame.header) :] in output:
            continue
        # A frame whose flipped bit was corrected was not intact.
        if frame.faults or (has_moved and frame.is_beside_a_break):
            continue
        takers = draft.takings if has_moved else _takers(draft, frame.offset, frame.end)
        is_in_a_tag = any(one.start <= frame.offset < one.end for one in remnants)
        may_go = any(
            taking.grounds in (Grounds.ASKED, Grounds.OTHER_FILE, Grounds.COPY)
            or (taking.is_tag and is_in_a_tag)
            or (not has_moved and may_take_frame(taking, frame))
            for taking in takers
        )
        assert may_go, f"the intact frame at {frame.offset} was lost"


def _is_named(draft, name, start, end):
    takers = _takers(draft, start, end)
    return any(
        name in taking.names or WHOLE in taking.names or taking.grounds is Grounds.ASKED for taking in takers
    )


def _check_tags(data, output, draft):
    values = TagValues(output, LIMITS)
    codes = {step.code for step in draft.steps}
    for remnant in remnants_between(BytesSource(data), 0, len(data), Budget(LIMITS, len(data))):
        is_last_block = remnant.form is Form.ID3V1_BLOCK and remnant.end == len(data)
        if is_last_block and codes.isdisjoint(_REPLACE_ID3V1):
            for value in parse_id3v1(remnant.data)[:3]:
                assert value.strip() in output, f"the ID3v1 value {value} was lost"
        is_named = _is_named(draft, remnant.name, remnant.start, remnant.end)
        is_there = data[remnant.start : remnant.end] in output or values.has(remnant)
        assert is_named or is_there, f"{remnant.description} at {remnant.start} was lost"
    for block in _LYRICS3.finditer(data):
        is_in_a_tag = any(taking.is_tag for taking in _takers(draft, block.start(), block.start() + 1))
        is_kept = block[1] in output or "lyrics3.size" in codes or _is_named(draft, "", *block.span())
        assert is_kept or not is_in_a_tag, "the Lyrics3 block was lost"

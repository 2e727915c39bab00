"""Holds a repair to its promise that nothing intact is lost.

The truth is a plain reading of the whole input, and what the steps say that they took. Neither the diagnosis nor
the wording of a message has a say, since a wrong diagnosis would agree with itself.
"""

import re
from contextlib import contextmanager
from itertools import groupby, pairwise
from operator import attrgetter
from unittest import mock

import mp3fix
from mp3fix.io.source import BytesSource
from mp3fix.model.budget import Budget
from mp3fix.model.limits import LimitExceeded
from mp3fix.mpeg import editing
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.passage import passage_of
from mp3fix.operations import treatment
from mp3fix.repairing.harm.check import may_take_frame
from mp3fix.repairing.harm.frames import plain_frames
from mp3fix.repairing.harm.granules import cracks, takes_only_damaged_data
from mp3fix.repairing.harm.grounds import WHOLE, Grounds
from mp3fix.repairing.harm.tag_values import TagValues, remnants_between
from mp3fix.scan.scanner import scan
from mp3fix.tags.id3v1 import parse_id3v1
from mp3fix.tags.id3v2.framing import PICTURE_ENDS
from mp3fix.tags.remnants import VBR_HEADER_NAME, Form

LIMITS = mp3fix.Limits()
# Only other audio, which has findings of its own, holds so many good frames in a row and is still junk.
_FRAMES_OF_A_STREAM = 8
_SHORTEST_BODY = 9
_SHORTEST_STREAM = 5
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


def check_no_stream_is_junk(data, report):
    if any(finding.code.startswith(_NOT_THIS_STREAM) for finding in report.findings):
        return
    for span in report.spans:
        if span.kind == "junk":
            junk = BytesSource(data[span.offset : span.offset + span.length])
            for is_good, frames in groupby(plain_frames(junk, 0, junk.size), attrgetter("has_sound")):
                count = len(list(frames))
                assert not is_good or count < _FRAMES_OF_A_STREAM, f"{count} good frames were called junk"


def check_kept(data, output, draft):
    has_moved = any(step.code.startswith(_MOVE_EVERYTHING) for step in draft.steps)
    try:
        remnants = list(_remnants(data, draft))
        _check_frames(data, output, draft, remnants, has_moved)
        if not has_moved:
            _check_tags(data, output, draft, remnants)
    except LimitExceeded:
        # What repair left unread is too deep or too much for the plain reading too.
        return


def _remnants(data, draft):
    """Each ID3v2 tag that was rewritten starts a new search, as the tags may be of different versions."""
    tags = {
        taking.start for taking in draft.takings if taking.is_tag and data.startswith(b"ID3", taking.start)
    }
    starts = sorted({0, *tags, len(data)})
    budget = Budget(LIMITS, len(data))
    for start, end in pairwise(starts):
        yield from remnants_between(BytesSource(data), start, end, budget)


def _takers(draft, start, end):
    return [taking for taking in draft.takings if taking.start < end and start < taking.end]


def _streams(data):
    """The frames of each chain that is too long to be stray frames beside a tag or in junk."""
    chain = []
    for frame in [*plain_frames(BytesSource(data), 0, len(data)), None]:
        if chain and (frame is None or frame.offset != chain[-1].end):
            yield from chain if len(chain) >= _SHORTEST_STREAM else ()
            chain = []
        chain.append(frame)


def _has_a_doubtful_length(frame, draft):
    """Then its end may be another frame's. A free-format length is a guess, and so is that before a break."""
    has_new_header = any(
        step.code.startswith("header.") and frame.offset <= step.offset < frame.end for step in draft.steps
    )
    return frame.is_beside_a_break or hdr.is_free_format(frame.header) or has_new_header


def _respelt(frame):
    """The `layer3` target holds that these edits move no code, and the tests that decoders give the same samples."""
    if hdr.layer(frame.header) != 3:
        return frame.data
    return editing.without_idle_scale_factors(
        editing.without_idle_scfsi(editing.without_idle_tables(frame.data))
    )


def _had_a_flipped_bit(frame, draft, has_moved):
    """It may decode all the same. The `truth` target holds such restorations against the original."""
    offsets = [step.offset for step in draft.steps if step.code == "audio.flipped-bit"]
    return any(has_moved or frame.offset <= offset < frame.end for offset in offsets)


def _is_for_one_damaged_granule(data, taking, frame, has_moved):
    """A frame that is intact itself may hold a damaged one's data, or crack."""
    if taking.grounds is Grounds.GRANULES:
        return has_moved or takes_only_damaged_data(BytesSource(data), taking)
    return taking.grounds is Grounds.BREAK and cracks(BytesSource(data), frame)


def _check_frames(data, output, draft, remnants, has_moved):
    for frame in _streams(data):
        body = frame.data[hdr.body_offset(frame.header) :]
        # A frame whose flipped bit was corrected was not intact.
        if not frame.has_sound or frame.faults or body in output or (has_moved and frame.is_beside_a_break):
            continue
        if _respelt(frame)[hdr.body_offset(frame.header) :] in output:
            continue
        if _had_a_flipped_bit(frame, draft, has_moved):
            continue
        if _has_a_doubtful_length(frame, draft) and body[:_SHORTEST_BODY] in output:
            continue
        takers = draft.takings if has_moved else _takers(draft, frame.offset, frame.end)
        is_in_a_tag = any(one.start <= frame.offset < one.end for one in remnants)
        may_go = any(
            taking.grounds in (Grounds.ASKED, Grounds.OTHER_FILE, Grounds.COPY)
            or (taking.is_tag and is_in_a_tag)
            or (not has_moved and may_take_frame(taking, frame))
            or _is_for_one_damaged_granule(data, taking, frame, has_moved)
            # A free-format frame whose length is guessed wrongly can seem to have its reservoir, or to be whole.
            or (
                hdr.is_free_format(frame.header)
                and (taking.grounds is Grounds.BREAK or frame.is_beside_a_break)
            )
            # Its header is the last bytes of a tag or a wrapper.
            or (frame.offset < taking.end < frame.offset + 4)
            for taking in takers
        )
        assert may_go, f"the intact frame at {frame.offset} was lost"


def _is_given_up(draft, start, end):
    """Whether a step took these bytes with a tag that it names, or because the user asked."""
    return any(
        WHOLE in taking.names or taking.grounds is Grounds.ASKED for taking in _takers(draft, start, end)
    )


def _reaches_into_kept_bytes(draft, remnant):
    """Then they are those of an audio frame or of a tag that stays, and only seem to be the remnant's as well."""
    takers = _takers(draft, remnant.start, remnant.end)
    taken = {
        offset for one in takers for offset in range(max(one.start, remnant.start), min(one.end, remnant.end))
    }
    is_padded = any(
        step.code == "stream.short-frame" and remnant.start - hdr.MAX_FRAME_LENGTH < step.offset < remnant.end
        for step in draft.steps
    )
    holds_a_step = any(remnant.start < step.offset < remnant.end for step in draft.steps)
    if any(taking.grounds is Grounds.BREAK for taking in takers):
        return True
    return len(taken) < remnant.end - remnant.start and (bool(taken) or is_padded or holds_a_step)


def _check_tags(data, output, draft, remnants):
    values = TagValues(output, LIMITS)
    codes = {step.code for step in draft.steps}
    # What a later round finds in a rewritten tag has no offset of its own in the input.
    names = {name for step in draft.steps for name in step.names}
    if any(code.startswith(("xing.", "vbri.", "lame.")) for code in codes):
        names.add(VBR_HEADER_NAME)
    for remnant in remnants:
        # A frame with a fault is not intact, and may be a misreading that runs on past its tag.
        is_overlong = remnant.name == "APIC" and not remnant.data.endswith(PICTURE_ENDS)
        if is_overlong or (remnant.content and remnant.content.problems):
            continue
        is_last_block = remnant.form is Form.ID3V1_BLOCK and remnant.end == len(data)
        if is_last_block and codes.isdisjoint(_REPLACE_ID3V1):
            for value in parse_id3v1(remnant.data)[:3]:
                assert value.strip() in output, f"the ID3v1 value {value} was lost"
        if remnant.name in names or data[remnant.start : remnant.end] in output or values.has(remnant):
            continue
        may_go = _is_given_up(draft, remnant.start, remnant.end) or _reaches_into_kept_bytes(draft, remnant)
        assert may_go, f"{remnant.description} at {remnant.start} was lost"
    tag_starts = {taking.start for taking in draft.takings if taking.is_tag}
    for block in _LYRICS3.finditer(data):
        if block.start() in tag_starts and "lyrics3.size" not in codes:
            assert block[1] in output or _is_given_up(draft, *block.span()), "the Lyrics3 block was lost"


def granules_of(data):
    """Of a repaired Layer III file: each granule's side information and bits; None where its frame starts before the file."""
    start, length = next(span[1:] for span in mp3fix.validate(data).spans if span.kind == "audio")
    layout = scan(BytesSource(data[start : start + length]), LIMITS)
    passage = passage_of(list(layout.all_frames()))
    main = f"{int.from_bytes(passage.main, 'big'):0{8 * len(passage.main)}b}"
    found = []
    for index, frame in enumerate(passage.frames):
        for granule in range(passage.granules(index)):
            first, last = passage.start(index, granule), passage.start(index, granule + 1)
            fields = bits(frame, passage.fields(index, granule), 56)
            found.append((fields, main[first:last]) if passage.start(index, 0) >= 0 else None)
    return found

"""Tells a file that was cut short from one whose encoder left the last frame short, where no witness says which.

    ... | header | side information | its own audio data | the rest: later frames' data, or filler | end of the file

A frame that lacks some of its own audio is plainly cut. But a Layer III frame keeps much of its audio in the frames
before it, so about half of all cuts leave that whole. An encoder that was never flushed leaves such an end too. The
first of these rules that applies decides:

1. It is Shine's ending, or the file stops just where the frame's own audio does: open.
2. It is Layer I or II, whose encoders hold nothing back: cut.
3. It stops just where an encoder with a full reservoir would: open.
4. The frame codes no sound. In silence the reservoir is full, so an encoder would have stopped as in rule 3: cut.
5. The rest is all zeros or all ones, so no later frame's data has begun: open.
6. The frame is far quieter than the file, as after a sound that has died away: open. Otherwise: cut.

Where it is open, no loss is reported. `bench cuts` measures these rules.
"""

from bisect import bisect_left
from math import log10, remainder

from mp3fix.diagnose.loss.frame_ends import is_paddable, is_shines_last_frame, lends_to_a_missing_frame
from mp3fix.diagnose.surroundings import surroundings_of
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.frame import measure
from mp3fix.mpeg.passage import Passage, passage_of
from mp3fix.mpeg.side_info import main_data_offset
from mp3fix.mpeg.spectrum import SILENCE
from mp3fix.scan.layout import Junk, Layout, Run

# In decibels below the file's mean power. A smaller figure would pass over the cuts that fall between the words of a speech.
_DIED_AWAY = 35.0
# So many frames, evenly spread, give that mean.
_SAMPLED_FRAMES = 16
# Padding moves a frame's start by up to a byte, and so does rounding its audio bits up.
_SLACK_BYTES = 1.5
# The most bytes that main_data_begin can point back.
_MPEG1_RESERVOIR = 511
_MPEG2_RESERVOIR = 255


def stub_after(layout: Layout, run: Run) -> Junk | None:
    """The start of a frame directly after the run, if no frame follows that."""
    index = bisect_left(layout.junk, run.end, key=lambda junk: junk.offset)
    for junk in layout.junk[index : index + 1]:
        if junk.offset == run.end and layout.run_at(junk.end) is run:
            return junk if junk.cut_header or _is_part_of_a_header(layout, run, junk) else None
    return None


def stub_of_a_cut(layout: Layout) -> Junk | None:
    """What is left of the last frame, unless an encoder may have left it so."""
    stub = stub_after(layout, layout.runs[-1])
    if stub is None or not is_paddable(layout, stub):
        return stub
    return stub if not is_shines_last_frame(layout, stub) and _stops_early(layout, stub) else None


def _is_part_of_a_header(layout: Layout, run: Run, junk: Junk) -> bool:
    start = layout.source.read(junk.offset, min(junk.length, 2))
    if junk.length > 3 or not run.header.to_bytes(4, "big").startswith(start):
        return False
    # A single FF may be no header, but C's EOF written out by a faulty copy loop. It counts only if the last frame lends too.
    return junk.length > 1 or lends_to_a_missing_frame(layout, run)


def _stops_early(layout: Layout, stub: Junk) -> bool:
    frame = layout.source.read(stub.offset, stub.length)
    header, run = stub.cut_header, layout.runs[-1]
    if hdr.layer(header) != 3:
        return bool(measure(frame, 0, header, stub.cut_length)[1] < len(frame))
    passage = passage_of([*(whole for _, whole in layout.frames(run.context, run.end)), frame])
    last = len(passage.frames) - 1
    rest = passage.main[max(0, (passage.end(last) + 7) // 8) :]
    if _stops_at_a_full_reservoir(layout, stub, len(rest)):
        return False
    level = _level(passage, last)
    if level <= SILENCE:
        return True
    if not rest.strip(b"\0") or not rest.strip(b"\xff"):
        return False
    return level > _mean_level(layout) - _DIED_AWAY


def _stops_at_a_full_reservoir(layout: Layout, stub: Junk, rest: int) -> bool:
    """Each frame then takes as many bytes as it has room for, so the encoder stops whole rooms after a frame's audio.

    LAME puts some of its filler before that audio. So for LAME, the place is found from the frame's end instead: with
    some whole rooms, the missing bytes make up the largest reservoir.
    """
    header = stub.cut_header
    # Only a constant bitrate is kept exact by padding.
    unpadded = float(hdr.frame_length(header & ~hdr.PADDING, layout.runs[-1].free_length))
    room = (unpadded if layout.is_vbr else max(unpadded, hdr.mean_length(header))) - int(
        main_data_offset(header)
    )
    farthest = _MPEG1_RESERVOIR if hdr.is_mpeg1(header) else _MPEG2_RESERVOIR
    distances = (rest, farthest - (stub.cut_length - stub.length))
    return room > 0 and any(abs(remainder(distance, room)) < _SLACK_BYTES for distance in distances)


def _level(passage: Passage, index: int) -> float:
    """Of the frame's loudest granule."""
    return max(passage.level(index, granule) for granule in range(passage.granules(index)))


def _mean_level(layout: Layout) -> float:
    """Of the last run. Those before it may be of another layer."""
    run = layout.runs[-1]
    frames = {
        run.frame + run.frames * (2 * step + 1) // (2 * _SAMPLED_FRAMES) for step in range(_SAMPLED_FRAMES)
    }
    power = 0.0
    for frame in sorted(frames):
        near = surroundings_of(layout, range(frame, frame + 1))
        power += 10 ** (_level(near.passage, near.index_of(frame)) / 10)
    return 10 * log10(power / len(frames))

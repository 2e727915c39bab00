"""What the end of a frame shows about the junk, or the end of the file, that follows it.

The scan takes a frame at the length that its header gives. If an accident began in the middle of that frame, its
last bytes are really the first of the junk:

    header | side information | its own audio data | reservoir for later frames | junk
                                      ^ Reach.AUDIO        ^ Reach.RESERVOIR

That can be seen if the junk is a fill or text, since coded audio is neither. The other way round, a frame that is
too short may have lost nothing: if only unused bytes are missing, or the last audio bits that Shine never writes.
It is then called a short frame, and repair pads it.
"""

import re
from bisect import bisect_left
from enum import Enum, auto
from itertools import islice
from math import log10, remainder

from mp3fix.diagnose.diagnosis import Endings
from mp3fix.diagnose.sound.surroundings import surroundings_of
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.allocation import allocation_sizes
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import measure
from mp3fix.mpeg.passage import Passage, passage_of
from mp3fix.mpeg.side_info import main_data_begin, main_data_offset
from mp3fix.mpeg.spectrum import SILENCE
from mp3fix.scanning.layout import Junk, Layout, Run
from mp3fix.scanning.walker import Walker

# Coded audio holds so many equal bytes in a row, or so much varied text, in under one frame of 50,000.
FILL_BYTES = 6
_TEXT_BYTES = 12
_TEXT_VARIETY = 6
_TEXT = bytes(range(0x20, 0x7F)) + b"\t\r\n"
# So many bytes at the start of junk show whether it is a fill or text. Random bytes are neither.
JUNK_SAMPLE = 8
# Noise ends in so many equal bytes once in 65,536 times.
_FILLER_BYTES = 3
# What encoders put where no audio is: their name, alternating bits, zeros or ones.
_ENCODER_NAME = rb"LAME[ -~]{0,15}"
_FILLER = b"\x55\xaa\0\xff"
# Where the audio bits end inside a byte, the filler starts shifted and its first bytes look like data.
# Those are the encoder's name and version, which take up to about so many.
_SHIFTED_NAME_BYTES = 16
# Shine keeps the last word of its output to itself if that is not full.
SHINE_WORD = 4
# A Layer I or II frame that uses no more bytes than this is nearly silent, and may rightly end in zeros.
_FEWEST_SAMPLE_BYTES = 64
# So many frames on either side show what is usual at one place. It takes half as many in all to judge by.
_NEIGHBOURS = 6
# A remuxer's VBR frame is among the first. Searching all would take quadratic time.
_MOST_VBR_FRAMES_SEARCHED = 8


class Reach(Enum):
    """How far bytes of the junk's own kind reach back into the frame before it."""

    NONE = auto()
    # Into bytes that only later frames would have borrowed.
    RESERVOIR = auto()
    AUDIO = auto()


def is_fill(data: bytes) -> bool:
    return len(data) > 0 and data.count(data[:1]) == len(data)


def is_all_fill(layout: Layout, junk: Junk) -> bool:
    """Whether the junk is one byte over and over, apart from what is left of a frame at either end."""
    # Of short junk, the middle third is looked at.
    margin = min(hdr.MAX_FRAME_LENGTH, junk.length // 3)
    middle = layout.source.read(junk.offset + junk.length // 2, 1)
    chunks = layout.source.chunks(junk.offset + margin, junk.end - margin)
    return all(chunk == middle * len(chunk) for chunk in chunks)


def _text_length(data: bytes) -> int:
    """How many bytes at the end are text that no encoder wrote."""
    text = data[len(data.rstrip(_TEXT)) :]
    own = re.sub(_ENCODER_NAME, b"", text)
    return len(text) if len(own) >= _TEXT_BYTES and len(set(own)) >= _TEXT_VARIETY else 0


def _is_filler(data: bytes) -> bool:
    """Whether these are the bytes that an encoder puts where it has no audio."""
    return len(re.sub(_ENCODER_NAME, b"", data).translate(None, _FILLER)) <= _SHIFTED_NAME_BYTES


def _used_bytes(frame: bytes, length: int) -> int:
    """Where the frame's own audio ends in it, or its main data starts if that lies wholly in earlier frames."""
    header = word(frame, 0)
    used = measure(frame, 0, header, length)[1]
    return max(used, main_data_offset(header)) if hdr.layer(header) == 3 else used


def reach_of(layout: Layout, run: Run, junk: Junk, endings: Endings) -> Reach:
    frame = layout.last_frame_of(run)
    start_of_junk = layout.source.read(junk.offset, min(JUNK_SAMPLE, junk.length))
    is_text = not start_of_junk.strip(_TEXT)
    if is_text and (text_length := _text_length(frame)):
        if len(frame) - text_length <= _used_bytes(frame, len(frame)) - FILL_BYTES:
            return Reach.AUDIO
        return Reach.RESERVOIR
    if is_fill(start_of_junk):
        return _reach_of_fill(layout, run, frame, start_of_junk[:1], endings)
    return Reach.NONE


def _reach_of_fill(layout: Layout, run: Run, frame: bytes, fill: bytes, endings: Endings) -> Reach:
    """Encoders fill unused bytes themselves, so a fill counts only where the encoder would have had data."""
    fill_start = len(frame.rstrip(fill))
    if len(frame) - fill_start < FILL_BYTES:
        return Reach.NONE
    is_layer3 = hdr.layer(run.header) == 3
    used = _used_bytes(frame, len(frame))
    if fill_start > used - FILL_BYTES:
        cuts_into_data = is_layer3 and not _is_filler(frame[used:fill_start])
        return Reach.RESERVOIR if cuts_into_data else Reach.NONE
    if is_layer3:
        # Stuffing is a fill too, so the frame must have a fault as well.
        telling_faults = (
            fault.UNDECODABLE if endings is Endings.LOOSE else fault.UNDECODABLE | fault.LOOSE_END
        )
        is_reached = layout.faults_at(run.last_frame) & telling_faults != 0
    else:
        is_reached = used > _FEWEST_SAMPLE_BYTES
    return Reach.AUDIO if is_reached else Reach.NONE


def starts_at_the_frames_end(layout: Layout, run: Run, junk: Junk) -> bool:
    """Whether the bytes show that junk went in after a frame, and not into it.

    Had it gone into the frame, the junk would end with the frame's last bytes, and the frame with the junk's first.
    """
    frame = layout.last_frame_of(run)
    ending = layout.source.read(max(junk.offset, junk.end - JUNK_SAMPLE), min(junk.length, JUNK_SAMPLE))
    if is_fill(frame[-_FILLER_BYTES:]):
        # That is the encoder's filler. If the junk starts the same way, it is the junk's, unless it also ends so.
        return layout.source.read(junk.offset, 1) != frame[-1:] or is_fill(frame[-1:] + ending)
    is_text = not ending.strip(_TEXT if len(ending) == JUNK_SAMPLE else b"\0\t\r\n ")
    return is_text or (len(ending) > 1 and is_fill(ending))


def ends_in_fill(frame: bytes, fill: bytes) -> bool:
    """Whether the last of the frame's own audio is that byte over and over. Ones may be stuffing."""
    used = _used_bytes(frame, len(frame))
    reaches_audio = len(frame.rstrip(fill)) <= used - FILL_BYTES
    return reaches_audio and used > _FEWEST_SAMPLE_BYTES and fill != b"\xff"


def lends_to_a_missing_frame(layout: Layout, run: Run) -> bool:
    """Whether the last frame holds data after its own, as it does if the stream once went on."""
    frame = layout.last_frame_of(run)
    return hdr.layer(run.header) == 3 and not _is_filler(frame[_used_bytes(frame, len(frame)) :])


def is_shines_last_frame(layout: Layout, junk: Junk) -> bool:
    """Shine uses no reservoir, and writes whole words, so its last frame lacks up to three bytes."""
    run, following = layout.run_at(junk.offset), layout.run_at(junk.end)
    if hdr.layer(junk.cut_header) != 3 or run.end != junk.offset:
        return False
    if not 0 < junk.cut_length - junk.length < SHINE_WORD:
        return False
    # Another file may be joined on, and then only the frames at this place say anything of the encoder.
    starts = [run.last_frame, junk.offset, *([junk.end] if following.offset == junk.end else [])]
    if any(borrows(layout.source.read(start, 8)) for start in starts):
        return False
    # Shine writes no VBR frame, but a remuxer may have added one. That counts the short frame's bytes as they are.
    vbr_frames = layout.vbr_frames[:_MOST_VBR_FRAMES_SEARCHED]
    vbr = next((vbr for vbr in vbr_frames if vbr.end == run.offset), None)
    if vbr is None:
        return _is_whole_words(layout, run, junk)
    if vbr.is_encoders_own:
        return False
    counted_after = vbr.offset + (vbr.declared_size or 0) - junk.end
    if counted_after == 0:
        return True
    # A count that ends with the missing bytes, or past the file's end, was taken before a cut.
    if not SHINE_WORD <= counted_after <= layout.source.size - junk.end:
        return False
    # It also counts the tags or the files that follow. If its music CRC holds over all those, the frame was as short
    # when it was remuxed. Otherwise it says nothing of this frame.
    return vbr.covers_faults or _is_whole_words(layout, run, junk)


def _is_whole_words(layout: Layout, run: Run, short_frame: Junk) -> bool:
    """Whether the run, or all the audio if this frame ends it, has a size that Shine could have written."""
    if (run.length + short_frame.length) % SHINE_WORD == 0:
        return True
    is_last = short_frame.frame == layout.index.frames
    return is_last and (layout.index.size + short_frame.length) % SHINE_WORD == 0


def borrows(frame: bytes) -> bool:
    header = word(frame, 0)
    return hdr.layer(header) == 3 and main_data_begin(frame, 0, header) > 0


def is_paddable(layout: Layout, junk: Junk) -> bool:
    """Whether this is a short frame: it has all the audio that was written, and no later frame misses its end."""
    if not junk.cut_header:
        return False
    # Padding a piece of some other stream would bring a change of format into the file.
    if not any(hdr.continues(run.header, junk.cut_header) for run in layout.runs_beside(junk)):
        return False
    if not junk.bits_complete:
        return is_shines_last_frame(layout, junk)
    # The length of free-format frames is a guess until a few agree on it.
    if hdr.is_free_format(junk.cut_header) and layout.index.frames < 3:
        return False
    # An error page that was appended may be what makes the audio bits look complete.
    start = layout.source.read(junk.offset, junk.length)
    if junk.length - _text_length(start) < _used_bytes(start, junk.cut_length) - FILL_BYTES:
        return False
    following = layout.run_at(junk.end)
    if following.offset != junk.end:
        return True
    # Padding would change what the next frames borrow, or add a frame to audio that is proven whole without it.
    return not (following.handover.borrowers or layout.music_crc_holds)


def is_encoders_ending(layout: Layout, short_frame: Junk) -> bool:
    """Whether the encoder left the frame short. Shine and LAME before 3.81 leave out the last frame's last few bytes."""
    start = layout.source.read(short_frame.offset, short_frame.length)
    unused = start[_used_bytes(start, short_frame.cut_length) :]
    # They fall short by no more than one header with its side information. More than that is a cut.
    missing = short_frame.cut_length - short_frame.length
    return missing <= main_data_offset(short_frame.cut_header) and _is_filler(unused)


def _ends_blank(frame: bytes) -> bool:
    header = word(frame, 0)
    unused_bits = 8 * (len(frame) - hdr.body_offset(header)) - int(allocation_sizes(frame, 0, header)[1])
    return unused_bits >= 0 and int.from_bytes(frame, "big") & ((1 << int(unused_bits)) - 1) == 0


def has_stray_bits(layout: Layout, run: Run, after: Run | None) -> bool:
    """Whether a run's last Layer I or II frame has bits set after its samples, where its neighbours have none."""
    if hdr.layer(run.header) == 3 or _ends_blank(layout.last_frame_of(run)):
        return False
    neighbours = [frame for _, frame in layout.frames(run.context, run.last_frame)][-_NEIGHBOURS:]
    if after:
        later = islice(layout.frames(after.offset, after.last_frame), _NEIGHBOURS)
        neighbours += [frame for _, frame in later]
    return len(neighbours) >= _NEIGHBOURS // 2 and all(map(_ends_blank, neighbours))


def ends_in_other_bits(layout: Layout, run: Run) -> bool:
    """Whether the codes of a run's last frame leave bits over that are not stuffing."""
    if not layout.faults_at(run.last_frame) & fault.INEXACT_END:
        return False
    walker = Walker(deep=True, most_stretches=_NEIGHBOURS + 1)
    walker.start_run(run.free_length)
    inexact_before = 0
    for offset, frame in list(layout.frames(run.context, run.end))[-_NEIGHBOURS:]:
        inexact_before = walker.inexact_frames
        walker.take(frame, 0, len(frame), offset)
    return walker.inexact_frames > inexact_before


# --- Tells a file that was cut short from one whose encoder left the last frame short, where no witness says which.
#
#     ... | header | side information | its own audio data | the rest: later frames' data, or filler | end of the file
#
# A frame that lacks some of its own audio is plainly cut. But a Layer III frame keeps much of its audio in the frames
# before it, so about half of all cuts leave that whole. An encoder that was never flushed leaves such an end too. The
# first of these rules that applies decides:
#
# 1. It is Shine's ending, or the file stops just where the frame's own audio does: open.
# 2. It is Layer I or II, whose encoders hold nothing back: cut.
# 3. It stops just where an encoder with a full reservoir would: open.
# 4. The frame codes no sound. In silence the reservoir is full, so an encoder would have stopped as in rule 3: cut.
# 5. The rest is all zeros or all ones, so no later frame's data has begun: open.
# 6. The frame is far quieter than the file, as after a sound that has died away: open. Otherwise: cut.
#
# Where it is open, no loss is reported. `bench cuts` measures these rules.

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

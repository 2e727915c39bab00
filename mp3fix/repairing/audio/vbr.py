"""Makes the VBR frame true of a stream that is otherwise mended.

The counts and the seek table are simply taken from the stream. The fields of the LAME tag cannot be worked out from it,
so each is kept unless it is known to be no longer true:

| The audio is now    | Delay            | Padding              | ReplayGain                  |
|---------------------|------------------|----------------------|-----------------------------|
| As it was encoded   | Kept             | Kept                 | Kept                        |
| Without its start   | 0                | Kept                 | Kept                        |
| Without its end     | Kept             | Less what was cut    | Kept                        |
| Joined from parts   | The first part's | The last part's      | Cleared unless all agree    |

A music CRC that holds tells every later reader that the audio is whole, so a new one must never hide damage. The first
of these that fits decides:

1. A remuxer computed the old one over damage or seams. It never proved anything, and is computed again.
2. It held, and the repair only rewrote frames into others with the same samples. It is computed again.
3. The last frame lacked its end, and no damage was found. It could not be checked, and is computed again.
4. It failed on the input, and no change of volume explains that. It stays, as the record that the audio has changed.
5. The audio has another length now, and no damage was found in it. It is computed again.
6. The audio is joined from parts, and has damage. It is cleared.
7. Otherwise it stays.
"""

from typing import NamedTuple

from mp3fix.diagnose.loss.witnesses import COUNT_TOLERANCE
from mp3fix.diagnose.metadata.vbr_header import vbr_issues, vbri_table_problem
from mp3fix.diagnose.sound.gain_edit import gain_explains_the_crc, music_crc_is_in_order
from mp3fix.io.views import Edit
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import xing as xing_format
from mp3fix.mpeg.editing import with_bits
from mp3fix.mpeg.frame import VBRI_OFFSET, flip_bit, with_crc
from mp3fix.mpeg.vbri import TABLE_OFFSET, VBRI_START, Vbri, parse_vbri, write_vbri_counts, write_vbri_table
from mp3fix.mpeg.xing import LAME_SIZE, TOC_SIZE, Lame, Xing, parse_xing, tag_crcs, write_xing
from mp3fix.repairing.audio.playback import DECODER_DELAY
from mp3fix.repairing.harm.grounds import NAMES_IT_WHOLE
from mp3fix.repairing.plan import Step
from mp3fix.scanning.layout import Layout, VbrFrame

_LARGEST_COUNT = 0xFFFFFFFF


class History(NamedTuple):
    """What the stream was like before it was mended."""

    layout: Layout
    # It had a gap, or frames that are damaged or in doubt. A missing start or end does not count.
    was_damaged: bool
    end_was_cut: bool
    # Frames were rewritten to others with the same samples.
    was_respelt: bool
    # The last frame lacked only bytes that hold no audio. Zeros take their place, where the encoder had others.
    end_was_padded: bool


def vbr_faults(layout: Layout, history: History) -> list[str]:
    """The codes of those that can be mended. `layout` is that of the mended frames."""
    is_outdated = history.layout.vbr is not None and _why_to_recompute(history) is not None
    issues = vbr_issues(layout)
    return [one.code for one in issues if one.fixable or (one.code == "lame.music-crc" and is_outdated)]


def vbr_step(layout: Layout, history: History, faults: list[str]) -> Step:
    """One step mends them all. Its edit is one of the mended frames, and its offset counts in the input's layout."""
    frame, before = layout.vbr, history.layout
    offset = before.vbr.offset if before.vbr else before.runs[0].offset
    if frame is None:
        insertion = Edit(layout.runs[0].offset, 0, fresh_xing_frame(layout, None))
        message = "inserted a Xing frame; DJ programs may move cue points by one frame"
        return Step("xing.missing", offset, message, 0.0, edits=lambda: [insertion])
    notes: list[str] = []
    if hdr.layer(layout.runs[0].header) < 3:
        data = b""
        notes.append("removed the VBR frame, which only Layer III can have")
    elif frame.xing:
        data = _mended_xing(layout, frame, frame.xing, set(faults), history, notes)
    elif frame.vbri and _is_reusable(layout, frame, TABLE_OFFSET):
        data = _mended_vbri(layout, frame, frame.vbri, notes)
    else:
        data = fresh_xing_frame(layout, None)
        notes.append("replaced the VBRI frame with a Xing frame")
    message = "; ".join(notes or ["rewrote the VBR frame's CRC"])
    edit = Edit(frame.offset, frame.length, data)
    return Step(faults[0], offset, message, 0.0, edits=lambda: [edit], names=NAMES_IT_WHOLE)


def _is_reusable(layout: Layout, frame: VbrFrame, needed: int) -> bool:
    """Whether the frame is in the stream's format, and has so many bytes."""
    return hdr.continues(layout.runs[0].header, frame.header) and needed <= frame.length


def filled_in(layout: Layout, xing: Xing, frame_length: int) -> Xing:
    """The same fields, with the stream's values. Encoders sample the seek table coarsely, so one that is near enough stays."""
    size = min(frame_length + layout.index.size, _LARGEST_COUNT)
    toc = xing.toc
    is_of_other_audio = (
        xing.frames not in (layout.index.frames, layout.index.frames + 1) and xing.size != size
    )
    if toc is not None and (is_of_other_audio or layout.index.first_stray_entry(toc, frame_length) >= 0):
        toc = layout.index.seek_table(frame_length)
    return xing._replace(
        frames=None if xing.frames is None else layout.index.frames,
        size=None if xing.size is None else size,
        toc=toc,
        lame=xing.lame and xing.lame._replace(music_length=size),
    )


def fresh_xing_frame(
    layout: Layout, lame: Lame | None, trailer: bytes = b"", quality: int | None = None, like: int = 0
) -> bytes:
    """A new frame with every field. Free format has one size of frame, which may lack room for some.

    `like` is the header of the frame that it replaces, if it is to keep that size where it can.
    """
    run = layout.runs[0]
    signature = b"Xing" if layout.is_vbr else b"Info"
    # At a constant bitrate the frame should have the stream's; otherwise the smallest will do.
    header = run.header
    if layout.is_vbr and not run.free_length:
        header = header & ~hdr.BITRATE | max(hdr.LOWEST_BITRATE, like & hdr.BITRATE)
    # Readers expect the LAME tag after all four fields.
    full = Xing(
        xing_format.signature_offset(run.header),
        signature,
        0,
        0,
        bytes(TOC_SIZE),
        quality or (0 if lame else quality),
        lame,
        trailer,
    )
    for xing in (full, full._replace(toc=None, trailer=b""), Xing(full.offset, signature, 0)):
        blank = xing_format.blank_frame(header, run.free_length, xing_format.needed_length(xing))
        if blank:
            return write_xing(blank, filled_in(layout, xing, len(blank)), is_ffmpegs(lame))
    return b""


def is_ffmpegs(lame: Lame | None) -> bool:
    return lame is not None and lame.encoder.startswith("Lav")


def _mended_xing(
    layout: Layout, frame: VbrFrame, xing: Xing, codes: set[str], history: History, notes: list[str]
) -> bytes:
    """What it changes is added to `notes`, here and below."""
    if codes == {"lame.tag-crc"}:
        return _mended_tag_crc(frame, xing, notes)
    lame = xing.lame and _lame_that_holds(layout, frame, xing.lame, history, notes)
    if lame and "lame.gapless" in codes:
        lame = _playable(layout, lame, notes)
    if codes & {"xing.incomplete", "xing.misplaced", "xing.mode"} or not _is_reusable(layout, frame, 0):
        notes.insert(0, f"rebuilt the Xing frame for {layout.index.frames} frames")
        return fresh_xing_frame(layout, lame, b"" if xing.cut_short else xing.trailer[:64], xing.quality)
    signature = b"Xing" if "xing.info-on-vbr" in codes else xing.signature
    mended = filled_in(layout, xing._replace(signature=signature, lame=lame), frame.length)
    if changed := _changed_fields(xing, mended):
        notes.insert(0, "corrected the Xing frame's " + ", ".join(changed))
    data = frame.data
    if "xing.side-info" in codes:
        notes.append("cleared the Xing frame's side information")
        data = data[:4].ljust(frame.length, b"\0")
    if "xing.flags" in codes:
        notes.append("cleared the undefined Xing flags")
    return write_xing(data, mended, is_ffmpegs(lame))


def _changed_fields(old: Xing, new: Xing) -> list[str]:
    names = []
    if new.frames != old.frames:
        names.append(f"frame count ({new.frames})")
    if new.size != old.size:
        names.append(f"byte count ({new.size})")
    if new.toc != old.toc:
        names.append("seek table")
    if new.signature != old.signature:
        names.append("signature (Xing)")
    if new.lame and old.lame and new.lame.music_length != old.lame.music_length:
        names.append("music length")
    return names


def _mended_tag_crc(frame: VbrFrame, xing: Xing, notes: list[str]) -> bytes:
    """If flipping one bit after the encoder's name makes the CRC match, that bit was the fault. Otherwise the CRC was."""
    start = xing.lame_offset
    stored = int.from_bytes(frame.data[start + LAME_SIZE - 2 : start + LAME_SIZE], "big")
    for bit in range(8 * (start + 9), 8 * (start + LAME_SIZE - 2)):
        flipped = flip_bit(frame.data, bit)
        if stored in tag_crcs(flipped, start) and parse_xing(flipped, xing.offset).lame:
            notes.append(
                f"restored a flipped bit in byte {bit // 8 - start} of the LAME tag, as its CRC shows"
            )
            return flipped
    notes.append("recomputed the LAME tag's CRC, keeping delay, padding and ReplayGain as found")
    return write_xing(frame.data, xing, is_ffmpegs(xing.lame))


def _lame_that_holds(layout: Layout, frame: VbrFrame, lame: Lame, history: History, notes: list[str]) -> Lame:
    """The LAME tag without what was true only of the audio that it was written for."""
    before = history.layout
    declared_size = lame.music_length or frame.declared_size
    is_same_audio = lame.music_crc == layout.music_crc or frame.length + layout.index.size == declared_size
    if lame.music_crc != layout.music_crc and (reason := _why_to_recompute(history)):
        notes.append(f"recomputed the music CRC, which {reason}")
        lame = lame._replace(music_crc=layout.music_crc)
    if is_same_audio and not before.inner_vbr_frames:
        return lame

    extra_frames = layout.index.frames - (frame.declared_frames or layout.index.frames)
    if before.inner_vbr_frames or extra_frames > 0:
        held = _of_joined(before, lame, notes)
    else:
        held = _of_shortened(layout, lame, -extra_frames, history)
    if (held.delay, held.padding) != (lame.delay, lame.padding):
        notes.append(
            f"gapless delay and padding are now {held.delay} and {held.padding}, not {lame.delay} and {lame.padding}"
        )
    has_failed = before.music_crc_holds is False and not gain_explains_the_crc(before)
    if has_failed or _was_remuxed(before):
        return held
    is_joined = bool(before.inner_vbr_frames) or extra_frames > COUNT_TOLERANCE
    return held._replace(music_crc=_music_crc_for(layout, lame, history, is_joined, notes))


def _was_remuxed(before: Layout) -> bool:
    return before.vbr is not None and before.vbr.covers_faults


def _why_to_recompute(history: History) -> str | None:
    """Cases 1 to 3 of the music CRC. The old one would fail only because of this repair."""
    if _was_remuxed(history.layout):
        return "a remuxer had taken over seams or damage"
    if history.was_respelt and music_crc_is_in_order(history.layout):
        return "held for the frames as they were"
    if history.end_was_padded and not history.was_damaged and history.layout.music_crc_holds is None:
        return "could not be checked without the last frame's end"
    return None


def _of_shortened(layout: Layout, lame: Lame, missing_frames: int, history: History) -> Lame:
    """The encoder's delay went with a start that was cut off, and its padding with an end."""
    stretches = layout.walker.stretches
    start_was_cut = bool(stretches and stretches[0].faults & fault.RESERVOIR_BEFORE_START)
    if start_was_cut:
        lame = lame._replace(delay=0)
    # Frames that are missing for no other visible reason were the last ones.
    if history.end_was_cut or not (start_was_cut or history.was_damaged):
        missing_samples = missing_frames * hdr.samples(layout.runs[0].header)
        lame = lame._replace(padding=max(0, lame.padding - missing_samples))
    return lame


def _music_crc_for(layout: Layout, lame: Lame, history: History, is_joined: bool, notes: list[str]) -> int:
    """Cases 5 to 7 of the music CRC."""
    if not history.was_damaged:
        notes.append("recomputed the music CRC, as the old one was of audio of another length")
        return layout.music_crc
    if is_joined:
        # With the new length beside it, it would seem to fail, and cast doubt on the frames of every part.
        notes.append("cleared the music CRC, which was the first part's alone")
        return 0
    return lame.music_crc


def _playable(layout: Layout, lame: Lame, notes: list[str]) -> Lame:
    """Without the trimming that leaves nothing to play. The delay stays if there is audio after it."""
    samples = layout.index.frames * hdr.samples(layout.runs[0].header)
    if lame.delay + lame.padding <= samples:
        return lame
    delay = lame.delay if lame.delay + DECODER_DELAY < samples else 0
    notes.append(
        f"gapless delay and padding are now {delay} and 0, since {lame.delay} and {lame.padding} left no audio"
    )
    return lame._replace(delay=delay, padding=0)


def _of_joined(before: Layout, lame: Lame, notes: list[str]) -> Lame:
    """The last part's padding counts only if the file ends where that part's header says."""
    last = before.vbr_frames[-1]
    ends_with_last_part = last.frame + (last.declared_frames or 0) == before.index.frames
    lame = lame._replace(padding=last.lame.padding if last.lame and ends_with_last_part else 0)
    if any(lame.replay_gain) and any(
        part.lame is None or part.lame.replay_gain != lame.replay_gain for part in before.vbr_frames
    ):
        notes.append("cleared ReplayGain, which was the first part's alone")
        return lame.without_replay_gain()
    return lame


def _mended_vbri(layout: Layout, frame: VbrFrame, vbri: Vbri, notes: list[str]) -> bytes:
    index = layout.index
    size = min(index.size + frame.length, _LARGEST_COUNT)
    data = write_vbri_counts(frame.data, vbri.size if vbri.size == index.size else size, index.frames)
    if parse_vbri(data)[:2] != vbri[:2]:
        notes.append(f"corrected the VBRI counts ({index.frames} frames)")
    if not data.startswith(VBRI_START, VBRI_OFFSET):
        notes.append("set the VBRI version to 1")
        data = data[:VBRI_OFFSET] + VBRI_START + data[VBRI_OFFSET + len(VBRI_START) :]
    if hdr.has_reserved_emphasis(frame.header) and not hdr.has_reserved_emphasis(layout.runs[0].header):
        notes.append("gave the VBRI frame the emphasis of the audio")
        data = with_bits(data, 30, 2, layout.runs[0].header & hdr.EMPHASIS)
    if vbri_table_problem(layout, frame, vbri):
        notes.append("rebuilt the VBRI table")
        data = write_vbri_table(data, index.frames, index.bytes_before)
    return with_crc(data)

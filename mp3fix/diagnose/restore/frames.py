"""Restores flipped bits in frames that are still in their place in the chain.

The scan still finds a frame whose mode or emphasis bit has flipped, but the frame fails its CRC, no longer decodes,
or differs from both its neighbours. A frame with a CRC is tried with the single bits that would make the CRC hold;
any frame is tried with its neighbours' header. A candidate counts only if the frames then check out.
"""

import re
from collections.abc import Iterator

from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.diagnose.restore.recheck import (
    GRAVE,
    Allowance,
    Outcome,
    Site,
    frames_between,
    frames_from,
    with_header,
)
from mp3fix.model.issue import Issue
from mp3fix.mpeg import deviations
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import bits_that_mend_crc, flip_bit, with_crc
from mp3fix.mpeg.xing import parse_xing, tag_crcs
from mp3fix.scanning.layout import Layout
from mp3fix.scanning.walker import Stretch

# More bad frames in a row than this are the encoder's doing, or beyond restoring.
_LONGEST_STRETCH = 64
# These flags change nothing in a frame's layout, and no encoder changes them for a single frame.
_INERT = hdr.COPYRIGHT | hdr.ORIGINAL | hdr.EMPHASIS
_FEWEST_FRAMES_FOR_A_HABIT = 4
_NEARLY_ALL = 0.95
_ENCODER_NAME = rb"[A-Za-z][ -~]{3}"


def every_crc_is_wrong(layout: Layout) -> bool:
    """One in 65,536 wrong CRCs is right by chance, and a silent frame's may be right again and again."""
    walker = layout.walker
    nearly_all_fail = int(walker.crc_failures) >= max(
        _FEWEST_FRAMES_FOR_A_HABIT, _NEARLY_ALL * int(walker.protected_frames)
    )
    return nearly_all_fail and 2 * walker.protected_frames >= layout.index.frames


def restore_frames(layout: Layout, allowance: Allowance) -> Iterator[Restoration]:
    walker = layout.walker
    mask = GRAVE | fault.INEXACT_END
    if every_crc_is_wrong(layout):
        mask &= ~fault.BAD_CRC
    odd = {stretch.offset for stretch in walker.oddities}
    stretches = [
        s
        for s in walker.stretches
        if s.faults & mask and (s.faults & GRAVE or s.offset in odd) and s.count <= _LONGEST_STRETCH
    ]
    done: set[int] = set()
    for stretch in stretches + walker.oddities:
        if stretch.offset not in done and not allowance.is_spent:
            for site in _sites(layout, stretch, allowance):
                done.add(site.start)
                yield from _restore(site, layout)[:1]


def restore_vbr_header(layout: Layout) -> Restoration | None:
    """The LAME tag's CRC covers its frame's header and the Xing flags, and so locates a flipped bit there."""
    frame = layout.vbr
    if frame is None or frame.xing is None or not frame.is_doubtful or not layout.runs or layout.limit:
        return None
    flags_end = frame.xing.offset + 8
    for bit in (*range(11, 32), *range(8 * flags_end - 4, 8 * min(flags_end, frame.length))):
        flipped = flip_bit(frame.data, bit)
        xing = parse_xing(flipped, frame.xing.offset)
        if (
            xing.lame
            # Other flags put the tag elsewhere, where only chance can make a CRC hold.
            and re.match(_ENCODER_NAME, xing.lame.raw)
            and xing.lame.tag_crc in tag_crcs(flipped, xing.lame_offset)
            and hdr.continues(layout.runs[0].header, word(flipped, 0))
        ):
            size = 4 if bit < 32 else flags_end
            return Restoration(
                Restored.HEADER if bit < 32 else Restored.XING_FLAGS,
                frame.offset,
                frame.data[:size],
                flipped[:size],
            )
    return None


def _sites(layout: Layout, stretch: Stretch, allowance: Allowance) -> Iterator[Site]:
    run = layout.run_at(stretch.offset)
    frames = frames_between(layout, stretch.context, stretch.end)
    first = len(frames) - stretch.count
    frames += frames_from(layout, stretch.end) if stretch.end < run.end else []
    offset = stretch.offset
    # When the second frame differs from the first, it may be the first that is odd.
    if not stretch.faults and stretch.frame == run.frame + 1:
        yield Site(run.offset, frames[0], [], frames[1:], run.free_length, allowance)
    for index in range(first, first + stretch.count):
        if allowance.is_spent:
            return
        yield Site(offset, frames[index], frames[:index], frames[index + 1 :], run.free_length, allowance)
        offset += len(frames[index])


def _restore(site: Site, layout: Layout) -> list[Restoration]:
    as_found = site.try_as(site.data)
    if as_found is None:
        return []
    faults = as_found.faults.get(0, 0)
    if hdr.has_crc(word(site.data, 0)) and not faults & fault.BAD_CRC:
        return []
    return (
        _shortened(site, as_found)
        or _like_neighbours(site, as_found, layout)
        or (_by_crc(site, as_found) if faults & fault.BAD_CRC else [])
    )


def _is_improvement(site: Site, data: bytes, as_found: Outcome, strictly: bool) -> bool:
    outcome = site.try_as(data)
    if outcome is None or outcome.faults.get(0, 0) & GRAVE or outcome.score > as_found.score - strictly:
        return False
    # An inexact end counts against a frame only among frames that end exactly.
    others_inexact = any(faults & fault.INEXACT_END for offset, faults in outcome.faults.items() if offset)
    return others_inexact or not outcome.faults.get(0, 0) & fault.INEXACT_END


def _header_change(kind: Restored, site: Site, header: int, needs_proof: bool = False) -> list[Restoration]:
    return [Restoration(kind, site.start, site.data[:4], header.to_bytes(4, "big"), needs_proof=needs_proof)]


def _like_neighbours(site: Site, as_found: Outcome, layout: Layout) -> list[Restoration]:
    """Gives a header the flags of its neighbours, if its frame then fares better, or as well in a stream whose flags are steady."""
    found = word(site.data, 0)
    header = _with_usual_flags(found, site, layout)
    if header == found:
        return []
    data = with_header(site.data, 0, header)
    if _is_improvement(site, data, as_found, strictly=not hdr.has_crc(header)):
        return _header_change(Restored.HEADER, site, header)
    # One odd frame makes two changes. A stream may have two such frames, or one in a hundred.
    is_steady = layout.walker.setting_changes <= max(4, layout.index.frames // 50)
    if is_steady and not hdr.has_crc(found) and _is_improvement(site, data, as_found, strictly=False):
        is_inside = bool(site.before and site.after)
        needs_proof = _may_change_the_sound(found, header) or not is_inside
        return _header_change(Restored.STRAY_FLAGS, site, header, needs_proof)
    return []


def _with_usual_flags(found: int, site: Site, layout: Layout) -> int:
    """A flag is usual if the frames on both sides agree on it, and so do most of those nearby."""
    header = found
    for field in (hdr.UNPROTECTED, hdr.PRIVATE, hdr.MODE, hdr.COPYRIGHT, hdr.ORIGINAL, hdr.EMPHASIS):
        beside = {word(frame, 0) & field for frame in site.before[-1:] + site.after[:1]}
        agreeing = sum(other & field in beside for other in site.headers)
        if len(beside) == 1 and 2 * agreeing > len(site.headers):
            header = header & ~field | beside.pop()
    if hdr.has_reserved_emphasis(found):
        header = header & ~hdr.EMPHASIS | _only_emphasis(layout)
    if _has_stray_extension(header) and not any(other & hdr.MODE_EXTENSION for other in site.headers):
        header &= ~hdr.MODE_EXTENSION
    return header


def _only_emphasis(layout: Layout) -> int:
    """A stream that uses several kinds of emphasis does not show which one was here. The reserved value then stays."""
    reserved = 2
    legal_emphases = int(layout.walker.emphases) & ~(1 << reserved)
    return legal_emphases.bit_length() - 1 if legal_emphases.bit_count() == 1 else reserved


def _may_change_the_sound(found: int, header: int) -> bool:
    harmless = _INERT
    # A mode extension outside joint stereo contradicts the header itself, and the neighbours show the way out.
    keeps_channels = hdr.channels(found) == hdr.channels(header)
    if _has_stray_extension(found) and keeps_channels and not deviations.of_header(header):
        harmless |= hdr.MODE | hdr.MODE_EXTENSION
    return bool((found ^ header) & ~harmless)


def _has_stray_extension(header: int) -> bool:
    return deviations.of_header(header) == deviations.MODE_EXTENSION


def _shortened(site: Site, as_found: Outcome) -> list[Restoration]:
    """A frame whose damaged bitrate takes in the frame after it."""
    found = word(site.data, 0)
    # The burst that hit the header may have spoilt the frame too. A hidden header of the same stream, from which the
    # frames lead on exactly, is then evidence enough.
    is_spoilt = as_found.faults.get(0, 0) & GRAVE != 0
    for bitrate in range(0x1000, found & hdr.BITRATE, 0x1000):
        for padding in (0, hdr.PADDING) if is_spoilt else (0,):
            header = (found & ~hdr.BITRATE | bitrate) ^ padding
            data = with_header(site.data, 0, header)
            hidden = word(site.data, hdr.frame_length(header, 0))
            if hdr.continues(header, hidden) and (
                (hidden ^ found) & hdr.SETTINGS == 0 and site.try_as(data)
                if is_spoilt
                else _is_improvement(site, data, as_found, strictly=False)
            ):
                return _header_change(Restored.HEADER, site, header)
    return []


def _by_crc(site: Site, as_found: Outcome) -> list[Restoration]:
    frame = site.data
    site.allowance.spend(1 << 15 if hdr.layer(word(frame, 0)) == 2 else 0)
    fitting = [
        bit
        for bit in bits_that_mend_crc(frame)
        if _is_improvement(site, flip_bit(frame, bit), as_found, strictly=True)
    ]
    if len(fitting) == 1:
        size = max(4, fitting[0] // 8 + 1)
        return [
            Restoration(
                Restored.HEADER if fitting[0] < 32 else Restored.BIT,
                site.start,
                frame[:size],
                flip_bit(frame, fitting[0])[:size],
            )
        ]
    if as_found.faults[0] == fault.BAD_CRC:
        return [Restoration(Restored.CRC_WORD, site.start, frame[:6], with_crc(frame)[:6], needs_proof=True)]
    return []


# --- Names what is wrong with a header that is unusable, or with the start of a frame that was restored.

_FEW_FIELDS = 2
_RESERVED = {
    hdr.VERSION: ("header.reserved-version", "the reserved version bits 01"),
    hdr.LAYER: ("header.reserved-layer", "the reserved layer bits 00"),
    hdr.BITRATE: ("header.bad-bitrate", "the forbidden bitrate index 15"),
    hdr.SAMPLE_RATE: ("header.reserved-sample-rate", "the reserved sample rate bits 11"),
}


def is_damaged_header(found: int, expected: int) -> bool:
    """Whether `found` has a reserved value, and is otherwise much like the header expected, or any if that is 0."""
    if found & hdr.SYNC != hdr.SYNC or found >> 8 == 0xFFFFFF or hdr.is_valid(found):
        return False
    wrong_fields = int(found & hdr.BITRATE == hdr.BITRATE)
    if expected:
        wrong_fields += sum(
            (found ^ expected) & field != 0 for field in (hdr.VERSION, hdr.LAYER, hdr.SAMPLE_RATE)
        )
    return wrong_fields <= 2


def reserved_value(header: int) -> tuple[str, str]:
    """The code and the description of a header's reserved value."""
    return _RESERVED[hdr.reserved_field(header)]


def restoration_issue(layout: Layout, item: Restoration) -> Issue:
    time = layout.time_at(item.offset)
    last_byte = item.offset + len(item.found) - 1
    if item.kind is Restored.TAG_SIGNATURE:
        message = f"the {item.name} is damaged ({item.found.hex()}), so readers miss the tag; the rest of it is there"
        return Issue("tag.signature", item.offset, len(item.found), message, True)
    if item.kind is Restored.VBR_FRAME:
        message = f"the start of the {item.name} is damaged, so players miss its counts and gapless data"
        return Issue("xing.damaged", item.offset, len(item.found), message, True, 0.0)
    if item.kind is Restored.CRC_WORD:
        message = f"frame CRC is {item.found[4:].hex()}; it should be {item.restored[4:].hex()}"
        return Issue("frame.crc", item.offset + 4, 2, message, True, time)
    if item.kind is Restored.XING_FLAGS:
        message = f"Xing flags are {item.found[-1]:#04x}; the LAME tag's CRC shows that they were {item.restored[-1]:#04x}"
        return Issue("lame.tag-crc", last_byte, 1, message, True, time)
    if item.kind is Restored.BIT:
        message = f"frame CRC fails because of one flipped bit in byte {len(item.found) - 1} of the frame"
        return Issue("frame.crc", last_byte, 1, message, True, time)
    if item.kind is Restored.AUDIO_BIT:
        message = f"one bit has flipped: the music CRC and the frames show that the byte {item.found.hex()} was {item.restored.hex()}"
        return Issue("audio.flipped-bit", item.offset, 1, message, True, time)
    code, what = _header_fault(item)
    message = f"header {item.found.hex()} has {what}; the frame and its neighbours show that it was {item.restored.hex()}"
    if item.rivals and not layout.music_crc_holds:
        message += f" or {item.rivals[0].hex()}"
    return Issue(code, item.offset, 4, message, True, time)


def _header_fault(item: Restoration) -> tuple[str, str]:
    found, restored = word(item.found, 0), word(item.restored, 0)
    if is_damaged_header(found, restored):
        return reserved_value(found)
    fields = [name for field, name in hdr.FIELD_NAMES.items() if (found ^ restored) & field]
    what = "lost most of its fields"
    if len(fields) <= _FEW_FIELDS:
        what = f"a wrong {' and '.join(fields)} field"
        if hdr.has_reserved_emphasis(found):
            return "header.reserved-emphasis", "the reserved emphasis value 2"
        if hdr.is_valid(found) and hdr.continues(restored, found) and hdr.has_forbidden_bitrate_mode(found):
            return "header.bitrate-mode", what
    if item.kind is Restored.STRAY_FLAGS and not item.needs_proof:
        if (found ^ restored) & (hdr.MODE | hdr.MODE_EXTENSION):
            return "header.mode-extension", "a mode extension outside joint stereo"
        return "header.stray-flags", what
    return "header.damaged", what

"""Names what is wrong with a header that is unusable, or with the start of a frame that was restored."""

from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.model.issue import Issue
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scan.layout import Layout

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

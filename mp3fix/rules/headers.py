"""Issues about headers that are unusable, or that were restored."""

from mp3fix.diagnose.recheck import Restoration
from mp3fix.issue import Issue
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scan.layout import Layout

_RESERVED = {
    hdr.VERSION: ("header.reserved-version", "the reserved version bits 01"),
    hdr.LAYER: ("header.reserved-layer", "the reserved layer bits 00"),
    hdr.BITRATE: ("header.bad-bitrate", "the forbidden bitrate index 15"),
    hdr.SAMPLE_RATE: ("header.reserved-sample-rate", "the reserved sample rate bits 11"),
}


def reserved_value(found: int, expected: int) -> tuple[str, str] | None:
    """The code and description of the reserved value, if `found` is otherwise much like a header."""
    if found & hdr.SYNC != hdr.SYNC or found >> 8 == 0xFFFFFF or hdr.is_valid(found):
        return None
    wrong = (
        sum((found ^ expected) & field != 0 for field in (hdr.VERSION, hdr.LAYER, hdr.SAMPLE_RATE))
        if expected
        else 0
    )
    return _RESERVED[hdr.reserved_field(found)] if wrong + (found & hdr.BITRATE == hdr.BITRATE) <= 2 else None


def restoration_issue(layout: Layout, item: Restoration) -> Issue:
    time = layout.time_at(item.offset)
    if item.kind == "crc-word":
        message = f"frame CRC is {item.found[4:].hex()}; it should be {item.restored[4:].hex()}"
        return Issue("frame.crc", item.offset + 4, 2, message, True, time)
    if item.kind == "xing-flags":
        message = f"Xing flags are {item.found[-1]:#04x}; the LAME tag's CRC shows that they were {item.restored[-1]:#04x}"
        return Issue("lame.tag-crc", item.offset + len(item.found) - 1, 1, message, True, time)
    if item.kind == "bit":
        message = f"frame CRC fails because of one flipped bit in byte {len(item.found) - 1} of the frame"
        return Issue("frame.crc", item.offset + len(item.found) - 1, 1, message, True, time)
    found, restored = word(item.found, 0), word(item.restored, 0)
    fields = [name for field, name in hdr.FIELD_NAMES.items() if (found ^ restored) & field]
    code, what = (
        "header.damaged",
        f"a wrong {' and '.join(fields)} field" if len(fields) < 3 else "lost most of its fields",
    )
    if reserved := reserved_value(found, restored):
        code, what = reserved
    elif len(fields) < 3 and hdr.has_reserved_emphasis(found):
        code, what = "header.reserved-emphasis", "the reserved emphasis value 2"
    elif (
        len(fields) < 3
        and hdr.is_valid(found)
        and hdr.continues(restored, found)
        and hdr.has_forbidden_bitrate_mode(found)
    ):
        code = "header.bitrate-mode"
    elif item.kind == "flags" and not item.needs_proof:
        code = "header.stray-flags"
    message = f"header {found:08x} has {what}; the frame and its neighbours show that it was {restored:08x}"
    if item.rivals and not layout.music_crc_holds:
        message += f" or {item.rivals[0].hex()}"
    return Issue(code, item.offset, 4, message, True, time)

"""Accidents that destroyed some byte values throughout a file. They cannot be undone, only named.

Coded audio uses all 256 values about evenly, so the ones that are missing give the accident away.
"""

import codecs
from collections import Counter
from typing import NamedTuple

from mp3fix.diagnose.transfers.lost_returns import short_of_a_return
from mp3fix.model.issue import Issue
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scan.layout import Layout

_SAMPLED = 1 << 15
_REPLACEMENT = "\ufffd".encode()
_HIGH = bytes(range(0x80, 0x100))
_CONTROLS = bytes([*range(1, 9), *range(14, 27)])
# Where the usual value comes so often, chance leaves a given one out of fewer than one file in 20,000.
_TELLING_COUNT = 10
# A test tone can be the same few frames over and over, which lack many values.
_MOST_ABSENT = 4
# One byte that a frame lacks proves nothing about the transfer.
_FEWEST_SHORT_FRAMES = 3


class _Loss(NamedTuple):
    missing: bytes
    # The value that stands in for them, if one does.
    substitute: bytes
    what: str


_LOSSES = (
    _Loss(_HIGH, b"?", "every byte above 127 became '?'"),
    _Loss(_HIGH, b"", "every byte above 127 was dropped or lost its top bit"),
    _Loss(bytes(range(0x80, 0xA0)), b"?", "the bytes from 128 to 159 became '?'"),
    _Loss(b"\x81\x8d\x8f\x90\x9d", b"?", "the bytes that Windows-1252 lacks became '?'"),
    _Loss(b"\0", b" ", "every NUL byte became a space"),
    _Loss(b"\0", b"", "every NUL byte was dropped"),
    _Loss(b"\r", b"", "every CR byte was stripped or became an LF"),
    _Loss(b"\n", b"\r", "every LF byte became a CR"),
)


def find_mangling(layout: Layout, is_from_text_mode: bool) -> Issue | None:
    """`is_from_text_mode` says that CRs were just taken out, which explains any that are missing before an LF."""
    if layout.foreign_format or layout.music_crc_holds:
        return None
    source = layout.source
    sample = source.read(max(0, source.size - _SAMPLED) * 3 // 4, _SAMPLED)
    what = _replaced(sample) or _missing_values(layout, sample)
    if what is None and not is_from_text_mode:
        what = _shortened_line_ends(layout)
    if what is None:
        return None
    message = f"the file was handled as text: {what}, which cannot be undone; get it again in binary mode"
    return Issue("transfer.mangled", 0, source.size, message)


def _is_binary(sample: bytes) -> bool:
    return len(set(sample).intersection(_CONTROLS)) > len(_CONTROLS) // 2


def _replaced(sample: bytes) -> str | None:
    if b"\xff" in sample or sample.count(_REPLACEMENT) < _TELLING_COUNT or not _is_binary(sample):
        return None
    return "bytes above 127 became U+FFFD"


def _missing_values(layout: Layout, sample: bytes) -> str | None:
    # A tag without a fault was not mangled, and says nothing of what it was put before.
    tag_end = max((tag.end for tag in layout.tags if tag.offset == 0 and not tag.issues), default=0)
    start = layout.source.read(tag_end, 8).removeprefix(codecs.BOM_UTF8)
    # Samples can start like a frame too, but mostly like one of Layer I.
    starts_like_a_frame = hdr.is_valid(word(start, 0)) and hdr.layer(word(start, 0)) > 1
    is_mpeg = bool(layout.runs) or start.startswith(b"ID3") or starts_like_a_frame
    suspects = [loss for loss in _LOSSES if not any(value in sample for value in loss.missing)]
    if not suspects or not _is_binary(sample):
        return None
    counts = Counter(sample)
    for loss in suspects:
        # Without its high bytes, nothing is left by which to know a frame.
        may_be_mpeg = is_mpeg or (loss.missing == _HIGH and bool(loss.substitute))
        # Replaced bytes leave the frames in step. Deleted bytes do not, so that accident is believed only if most frames are broken.
        fits_damage = bool(loss.substitute) or _is_widely_damaged(layout)
        if may_be_mpeg and fits_damage and _counts_show(loss, counts) and _lacks(layout, loss.missing):
            return loss.what
    return None


def _counts_show(loss: _Loss, counts: Counter[int]) -> bool:
    """Whether chance cannot explain the missing values, and their substitute has gained at least half their share."""
    others = sorted(counts[value] for value in range(256) if value not in loss.missing)
    usual = others[len(others) // 2]
    if usual * len(loss.missing) < _TELLING_COUNT or others[_MOST_ABSENT] == 0:
        return False
    return not loss.substitute or counts[loss.substitute[0]] > usual * (1 + len(loss.missing) / 2)


def _is_widely_damaged(layout: Layout) -> bool:
    walker = layout.walker
    flaws = len(layout.junk) + sum(stretch.count for stretch in walker.stretches)
    return layout.limit is not None or flaws * 16 >= layout.index.frames


def _lacks(layout: Layout, values: bytes) -> bool:
    """Tags may have been written since, so they are left out where the scan found them whole."""
    whole = [tag for tag in layout.tags if not tag.inner and not (tag.id3v2 and tag.id3v2.was_salvaged)]
    start = max((tag.end for tag in whole if tag.offset == 0), default=0)
    end = min((tag.offset for tag in whole if tag.frame), default=layout.source.size)
    return all(len(chunk.translate(None, values)) == len(chunk) for chunk in layout.source.chunks(start, end))


def _shortened_line_ends(layout: Layout) -> str | None:
    short = len(short_of_a_return(layout))
    if short < _FEWEST_SHORT_FRAMES or 2 * short < len(layout.junk):
        return None
    # Only where two CRs stood is one left before an LF.
    pairs = sum(chunk.count(b"\r\n") for chunk in layout.source.chunks(0, layout.source.size))
    return f"the CR before every LF was stripped, which broke {short} frames" if 8 * pairs <= short else None

"""A file that was handled as text. The one such accident that can be undone is a transfer that put a CR before every LF.

A megabyte of audio holds some 4,000 LF bytes, and by chance one in 256 of them follows a CR. So if every LF follows
one, the CRs were put in, and are taken out. Like every recovery, it is accepted only if the audio then decodes.
"""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice, product
from math import prod
from typing import NamedTuple

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.restore.recheck import Allowance, crc_test, site_between
from mp3fix.diagnose.transfers.received import Received
from mp3fix.io.views import Edit
from mp3fix.model.issue import Issue, plural
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scanning.layout import Junk, Layout


def find_text_mode(received: Received) -> Recovery | None:
    line_ends = 0
    for _, piece in _whole_pairs(received):
        # In most files the first LF tells.
        first = piece.find(b"\n")
        if first > 0 and not piece.startswith(b"\r", first - 1):
            return None
        if piece.count(b"\n") != piece.count(b"\r\n"):
            return None
        line_ends += piece.count(b"\n")
    if not line_ends:
        return None
    view = received.recoded((used, piece.replace(b"\r\n", b"\n")) for used, piece in _whole_pairs(received))
    # Some programs leave alone an LF that has its CR already, which was then the file's own.
    own, guesses = returns_to_put_back(received.after(view).layout)
    if own:
        stripped = received.after(view)
        mended = stripped.patched(own)
        view = received.recoded(
            (view.to_base(mended.to_base(used)), piece) for used, piece in stripped.after(mended).pieces()
        )
    count = plural(line_ends - len(own), "CR")
    evidence = f"a transfer in text mode put {count} into the file, one before every LF"
    return Recovery(
        "transfer.text-mode", view, evidence, f"took out {count} that text mode put in", (), guesses
    )


def _whole_pairs(received: Received) -> Iterator[tuple[int, bytes]]:
    """No piece ends between a CR and its LF."""
    pending = b""
    for used, piece in received.pieces():
        piece = pending + piece
        pending = b"\r" if piece.endswith(b"\r") and used < received.source.size else b""
        yield used - len(pending), piece[: len(piece) - len(pending)]


# --- Frames that are one byte short because a CR before an LF was taken out of them.
#
# A transfer in text mode towards Unix turns CR LF into LF, which hits about one frame in 150. The CR belongs before
# one of that frame's LF bytes. It is put back only where a single place makes the frame decode, or a single choice of
# places over all such frames makes the music CRC hold.

_MOST_FRAMES = 2000
_MOST_LINE_FEEDS = 32
_MOST_GUESSES = 256


def short_of_a_return(layout: Layout) -> list[Junk]:
    cut = (junk for junk in layout.junk if junk.cut_header and junk.cut_length - junk.length == 1)
    inner = (junk for junk in islice(cut, _MOST_FRAMES) if junk.frame < layout.index.frames)
    return [junk for junk in inner if b"\n" in layout.source.read(junk.offset, junk.length)]


def returns_to_put_back(layout: Layout) -> tuple[list[Edit], int]:
    """Those whose place is certain, by the frames' data or else by the music CRC; and the guesses that it took."""
    if layout.limit or not layout.runs:
        return [], 1
    allowance = Allowance(layout)
    short = short_of_a_return(layout)
    choices = [list(_places(layout, junk, allowance)) for junk in short]
    guesses = prod(map(len, choices))
    test = (
        crc_test(layout, [(junk.offset, junk.end) for junk in short])
        if 1 < guesses <= _MOST_GUESSES
        else None
    )
    if test:
        matches = [choice for choice in product(*choices) if test([frame for _, frame in choice])]
        if len(matches) == 1:
            return [edit for edit, _ in matches[0]], guesses
    return [places[0][0] for places in choices if len(places) == 1], 1


def _places(layout: Layout, junk: Junk, allowance: Allowance) -> Iterator[tuple[Edit, bytes]]:
    site = site_between(layout, junk.offset, junk.end, allowance)
    for line_feed in islice(re.finditer(b"\n", site.data), _MOST_LINE_FEEDS):
        frame = site.data[: line_feed.start()] + b"\r" + site.data[line_feed.start() :]
        if not allowance.is_spent and site.is_sound_as(frame):
            yield Edit(junk.offset + line_feed.start(), 0, b"\r"), frame


# --- Accidents that destroyed some byte values throughout a file. They cannot be undone, only named.
#
# Coded audio uses all 256 values about evenly, so the ones that are missing give the accident away.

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

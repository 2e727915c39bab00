"""Pairs of bytes that were swapped, as if the file were 16-bit samples of the other byte order.

After `dd conv=swab`, for example, every header reads FB FF and nearly the whole file is junk. The pairs are swapped
back if the file then starts with an ID3v2 tag, or if a sample from its middle is then mostly frames.
"""

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.received import Received
from mp3fix.io.source import BytesSource
from mp3fix.model.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.scan.layout import Layout
from mp3fix.scan.scanner import scan

_SWAPPED_SAMPLED = 1 << 15
_SAMPLE_LIMITS = Limits(breaks=200, tags=20, tag_frames=200, inflated_size=1 << 16)


def find_swapped(received: Received) -> Recovery | None:
    layout, source = received.layout, received.source
    # Silent frames can pass for frames either way round, but not as the greater part of a file.
    if (
        2 * sum(junk.length for junk in layout.junk) < source.size
        and len(layout.junk) < _SAMPLE_LIMITS.breaks // 20
    ):
        return None
    starts_with_tag = _swapped(source.read(0, 4)).startswith(b"ID3")
    if not starts_with_tag:
        sample = source.read(max(0, source.size - _SWAPPED_SAMPLED) // 4 * 2, _SWAPPED_SAMPLED)
        audio_sizes = [
            scan(BytesSource(data), _SAMPLE_LIMITS).index.size for data in (sample, _swapped(sample))
        ]
        if audio_sizes[1] <= max(audio_sizes[0], len(sample) // 2):
            return None
    view = received.recoded((used, _swapped(piece)) for used, piece in received.pieces())
    if not _is_a_real_stream(received.after(view).layout):
        return None
    return Recovery(
        "transfer.swapped",
        view,
        "the bytes of every pair are swapped",
        "swapped the bytes of every pair back",
    )


def _is_a_real_stream(layout: Layout) -> bool:
    """Layer I starts with FF FF either way round, and nearly any bits decode in it. So its stream must be flawless."""
    if not layout.runs or hdr.layer(layout.runs[0].header) > 1:
        return True
    is_guessed = layout.runs[0].free_length != 0 and not layout.walker.protected_frames
    return len(layout.runs) == 1 and not (layout.walker.stretches or is_guessed)


def _swapped(data: bytes) -> bytes:
    """An odd byte at the end stays, as with dd conv=swab."""
    swapped, even = bytearray(data), len(data) // 2 * 2
    swapped[0:even:2], swapped[1:even:2] = data[1:even:2], data[0:even:2]
    return bytes(swapped)

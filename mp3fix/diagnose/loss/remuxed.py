"""Finds the VBR frames that a remuxer wrote over a stream which already had seams or damage.

`ffmpeg -c copy` counts and sums all that it is given: inner tags, inner VBR frames, junk and damaged frames.
Its music CRC then shows only that nothing has changed since. Such a header is no witness, and the frames are
judged as they would be without it. It is marked `covers_faults`.
"""

from bisect import bisect_left

from mp3fix.mpeg import faults as fault
from mp3fix.mpeg.music_crc import crc_of
from mp3fix.scan.layout import Layout, VbrFrame

_DAMAGE = fault.UNDECODABLE | fault.BAD_CRC | fault.RESERVED_EMPHASIS
# In a file that was remuxed again and again, many headers cover the same bytes. To keep the time linear, all their CRCs
# together may read the file only this many times. Further headers are taken for an encoder's.
_MOST_PASSES = 4


def remuxed_over_faults(layout: Layout) -> list[VbrFrame]:
    found = []
    bytes_left = _MOST_PASSES * layout.source.size
    fault_offsets = _fault_offsets(layout)
    for vbr in layout.vbr_frames:
        lame = vbr.lame
        if lame is None or lame.is_lames_own or not (lame.music_crc and vbr.declared_size):
            continue
        end = vbr.offset + vbr.declared_size
        has_faults = bisect_left(fault_offsets, vbr.end) < bisect_left(fault_offsets, end)
        if not has_faults or end > layout.source.size or vbr.declared_size > bytes_left:
            continue
        bytes_left -= vbr.declared_size
        if crc_of(layout.source.chunks(vbr.end, end)) == lame.music_crc:
            found.append(vbr)
    return found


def _fault_offsets(layout: Layout) -> list[int]:
    """Where anything but sound audio starts, in order."""
    walker = layout.walker
    # Short stuffing is recorded as an inexact end too. It is no damage, so the flag counts only if some end is truly inexact.
    damage = _DAMAGE | fault.INEXACT_END if walker.inexact_frames else _DAMAGE
    offsets = [span.offset for span in (*layout.junk, *layout.tags, *layout.vbr_frames)]
    offsets += (int(stretch.offset) for stretch in walker.stretches if stretch.faults & damage)
    offsets += (int(stretch.offset) for stretch in walker.oddities)
    return sorted(offsets)

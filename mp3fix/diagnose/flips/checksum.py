"""A music CRC that fails, and the audio that it covers."""

from bisect import bisect_right
from collections.abc import Iterator

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.music_crc import effect_of_flip, flips_with_effect
from mp3fix.scan.layout import Layout, Run


class FailedChecksum:
    def __init__(self, runs: list[Run], syndrome: int) -> None:
        self.runs = runs
        self.syndrome = syndrome
        self.frames = range(runs[0].frame, runs[-1].frame + runs[-1].frames)
        # Positions in the audio leave out junk and tags, as the CRC does.
        self._audio_end = runs[-1].audio_before + runs[-1].length
        self._size = self._audio_end - runs[0].audio_before

    def effect_of(self, bit: int) -> int:
        offset, in_byte = divmod(bit, 8)
        run = self.runs[bisect_right(self.runs, offset, key=lambda run: run.offset) - 1]
        bytes_after = self._audio_end - (run.audio_before + offset - run.offset) - 1
        return effect_of_flip(8 * bytes_after + in_byte)

    def candidates(self) -> Iterator[int]:
        """The bits of which any one would make it hold, in the order of the file."""
        for bits_after in reversed(flips_with_effect(self.syndrome, self._size)):
            bytes_after, in_byte = divmod(bits_after, 8)
            position = self._audio_end - bytes_after - 1
            run = self.runs[bisect_right(self.runs, position, key=lambda run: run.audio_before) - 1]
            yield 8 * (run.offset + position - run.audio_before) + in_byte


def failed_checksums(layout: Layout) -> Iterator[FailedChecksum]:
    """One for each part of a joined file. The LAME tag's own CRC must show that the music CRC is not what is damaged."""
    for vbr in layout.vbr_frames:
        if vbr.lame is None or vbr.music_crc_holds is not False or not vbr.tag_crc_holds:
            continue
        following = bisect_right(layout.vbr_frames, vbr.offset, key=lambda frame: frame.offset)
        end = (
            layout.vbr_frames[following].offset if following < len(layout.vbr_frames) else layout.source.size
        )
        runs = layout.runs_between(vbr.end, end)
        is_all_covered = sum(run.length for run in runs) == vbr.audio_size
        if runs and is_all_covered and all(hdr.layer(run.header) == 3 for run in runs):
            yield FailedChecksum(runs, vbr.lame.music_crc ^ vbr.audio_crc)

"""Holds replacements for a few places in a stream against its music CRC, at the cost of one pass for all."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from mp3fix.mpeg.music_crc import carried, crc_of
from mp3fix.scan.layout import Layout


def declared_music_crc(layout: Layout) -> int | None:
    """None unless one music CRC is to cover all the audio."""
    lame = layout.vbr.lame if layout.vbr and not layout.inner_vbr_frames else None
    return lame.music_crc if lame and lame.music_crc and not lame.continues_a_track else None


def audio_between(layout: Layout, start: int, end: int) -> Iterator[bytes]:
    for run in layout.runs_between(start, end):
        yield from layout.source.chunks(max(start, run.offset), min(end, run.end))


def crc_test(layout: Layout, places: Sequence[tuple[int, int]]) -> Callable[[Sequence[bytes]], bool] | None:
    """A function that takes the audio for each of the places, which are starts and ends in order."""
    declared = declared_music_crc(layout)
    if declared is None:
        return None
    edges = [0, *(edge for place in places for edge in place), layout.source.size]
    kept = []
    for start, end in list(pairwise(edges))[::2]:
        size = sum(min(end, run.end) - max(start, run.offset) for run in layout.runs_between(start, end))
        kept.append((crc_of(audio_between(layout, start, end)), size))

    def holds(replacements: Sequence[bytes]) -> bool:
        register = kept[0][0]
        for replacement, (crc, size) in zip(replacements, kept[1:], strict=True):
            register = carried(crc_of([replacement], register), size) ^ crc
        return register == declared

    return holds

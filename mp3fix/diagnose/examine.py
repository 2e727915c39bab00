"""From a source to its diagnosis. A file whose frames show nothing wrong takes one scan and no more."""

from collections.abc import Iterable

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.tags import tag_issues
from mp3fix.diagnose.vbr_header import vbr_issues
from mp3fix.io.source import WINDOW_SIZE, Source
from mp3fix.limits import Limits
from mp3fix.scan.layout import Layout, TagSpan
from mp3fix.scan.scanner import scan


def examine(
    source: Source,
    limits: Limits,
    deep: bool = False,
    window_size: int = WINDOW_SIZE,
    known_tags: Iterable[TagSpan] = (),
) -> Diagnosis:
    layout = scan(source, limits, deep, window_size, known_tags=known_tags)
    if layout.runs and _shows_damage(layout):
        # Imported here, so that good files do not wait for it.
        from mp3fix.diagnose.investigate import investigate

        return investigate(layout, limits, window_size)
    if layout.limit:
        return Diagnosis(source, limits, layout, layout)
    return Diagnosis(source, limits, layout, layout, vbr_issues(layout, 0), tag_issues(layout))


def deepened(diagnosis: Diagnosis) -> Diagnosis:
    """The same diagnosis if it has checked the audio data of every frame; else one that has."""
    if diagnosis.layout.is_deep:
        return diagnosis
    known_tags = [tag for tag in diagnosis.as_found.tags if tag.id3v2]
    return examine(diagnosis.source, diagnosis.limits, True, known_tags=known_tags)


def _shows_damage(layout: Layout) -> bool:
    walker, vbr = layout.walker, layout.vbr
    if layout.junk or walker.stretches or walker.oddities or len(layout.runs) > 1:
        return True
    return vbr is not None and (vbr.music_crc_holds is False or vbr.is_doubtful)

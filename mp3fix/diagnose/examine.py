"""From a source to its diagnosis.

`_anything_wrong` is the one place that asks whether a scan shows a sign of damage. A file that shows none takes that one
scan and no more. Any other is investigated.
"""

from mp3fix.diagnose.diagnosis import OVERRIDE, Diagnosis, Endings, Terms
from mp3fix.diagnose.metadata.vbr_header import vbr_issues
from mp3fix.diagnose.names import is_backup_name
from mp3fix.diagnose.tag_issues import tag_issues
from mp3fix.io.source import WINDOW_SIZE, Source
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.deviations import MENDABLE
from mp3fix.mpeg.frame import VBRI_OFFSET
from mp3fix.mpeg.xing import signature_offset
from mp3fix.scanning.layout import Layout
from mp3fix.scanning.scanner import Hints, scan
from mp3fix.tags.id3v2.lengths import itunes_gapless

# From the Xing signature, if the header has all its fields.
_LAME_TAG_OFFSET = 120


def examine(source: Source, terms: Terms, deep: bool = False, window_size: int = WINDOW_SIZE) -> Diagnosis:
    """Without `deep`, the data of frames and pictures is read only where a header shows a fault."""
    hints = Hints(trusts_lame=terms.trusts_lame, skips_pictures=not deep)
    return diagnosis_of(scan(source, terms.limits, deep, window_size, hints), terms, deep, window_size)


def diagnosis_of(layout: Layout, terms: Terms, deep: bool, window_size: int = WINDOW_SIZE) -> Diagnosis:
    """`layout` is that of a whole file, as a first scan gives it."""
    if deep and not (layout.is_deep or (terms.trusts_lame and layout.is_as_lame_wrote_it)):
        layout = _scanned_deeply(layout, terms, window_size)
    if layout.limit and not layout.runs:
        return Diagnosis(layout.source, terms, layout, layout)
    if _anything_wrong(layout):
        # Imported here, so that good files do not wait for them.
        from mp3fix.diagnose.close_look import is_confined
        from mp3fix.diagnose.investigate import investigate

        if not (deep or layout.limit or is_confined(layout)):
            layout = _scanned_deeply(layout, terms, window_size)
        diagnosis = investigate(layout, terms, window_size)
    else:
        diagnosis = _of_undamaged(layout, terms)
    if terms.name and not terms.discard_foreign and is_backup_name(terms.name):
        return diagnosis._replace(
            is_backup=True, refusal=f"it would change what is named like one of its own backups{OVERRIDE}"
        )
    return diagnosis


def _scanned_deeply(layout: Layout, terms: Terms, window_size: int) -> Layout:
    # With no frame, there is nothing more to read. The later scans of the file take their depth from this one.
    if not layout.runs:
        layout.walker.deep = True
        return layout
    hints = Hints(tags=[tag for tag in layout.tags if tag.id3v2])
    return scan(layout.source, terms.limits, True, window_size, hints)


def _of_undamaged(layout: Layout, terms: Terms) -> Diagnosis:
    of_vbr_frame, of_tags = vbr_issues(layout), tag_issues(layout)
    has_mendable_frames = layout.walker.deviations.kinds & MENDABLE
    has_tag_to_merge = len(layout.tags) > len({tag.kind for tag in layout.tags})
    is_untidy = has_mendable_frames or has_tag_to_merge or layout.wrappers
    return Diagnosis(
        layout.source,
        terms,
        layout,
        layout,
        of_vbr_frame,
        of_tags,
        is_flawless=not (is_untidy or any(issue.fixable for issue in (*of_vbr_frame, *of_tags))),
        # Whatever is noted of its frames is their encoder's stuffing.
        endings=Endings.LOOSE if layout.walker.stretches else Endings.UNKNOWN,
    )


def _anything_wrong(layout: Layout) -> bool:
    return bool(layout.limit) or _shows_damage(layout) or _may_be_short(layout) or _has_crack(layout)


def _shows_damage(layout: Layout) -> bool:
    walker, vbr = layout.walker, layout.vbr
    if layout.junk or walker.oddities or len(layout.runs) != 1 or _has_suspect_frames(layout):
        return True
    # A tone in raw PCM can keep the rhythm of such frames from its first byte to its last.
    if vbr is None and (layout.runs[0].free_length or hdr.layer(layout.runs[0].header) == 1):
        return True
    # A transfer that went wrong within the tag shows as a broken tag, or as two.
    if len(layout.tags) > 1 and layout.tags[1].frame == 0:
        return True
    if any(tag.issues and tag.id3v2 and tag.id3v2.was_salvaged for tag in layout.tags):
        return True
    if layout.tags and layout.tags[0].has_impossible_version:
        return True
    if vbr is None:
        return _may_start_with_a_vbr_frame(layout)
    return vbr.music_crc_holds is False or vbr.is_doubtful


def _has_suspect_frames(layout: Layout) -> bool:
    if not layout.walker.stretches:
        return False
    from mp3fix.diagnose.loss.habits import suspect_stretches

    return bool(suspect_stretches(layout))


def _has_crack(layout: Layout) -> bool:
    if not layout.walker.spikes.frames or layout.music_crc_holds:
        return False
    from mp3fix.diagnose.sound.cracks import cracks

    return bool(cracks(layout))


def _may_start_with_a_vbr_frame(layout: Layout) -> bool:
    """With a damaged signature it is a frame of silence. The fields after the signature still give it away."""
    run = layout.runs[0]
    if hdr.layer(run.header) != 3:
        return False
    at = signature_offset(run.header)
    start = layout.source.read(run.offset, at + _LAME_TAG_OFFSET + 4)
    if any(start[6:at]):
        return False
    has_xing_flags = 0 < word(start, at + 4) < 16
    has_vbri_version = start.startswith(b"\0\1", VBRI_OFFSET + 4)
    return has_xing_flags or has_vbri_version or start.endswith((b"LAME", b"Lavf", b"Lavc"))


def _may_be_short(layout: Layout) -> bool:
    """Whether the account needs taking though the frames are flawless. It decides; this only spares the work."""
    vbr = layout.vbr
    if layout.inner_vbr_frames:
        return True
    if vbr and (vbr.declared_frames == layout.index.frames or vbr.music_crc_holds):
        return False
    if vbr or layout.wrapped_audio:
        return True
    samples = layout.index.frames * hdr.samples(layout.runs[0].header)
    contents = (content for tag in layout.tags if tag.id3v2 for content in tag.id3v2.contents)
    return any(sum(gapless) > samples for gapless in map(itunes_gapless, contents) if gapless)

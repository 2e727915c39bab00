"""From a source to its diagnosis. A file whose frames show nothing wrong takes one scan and no more."""

from collections.abc import Sequence

from mp3fix.diagnose.diagnosis import OVERRIDE, Diagnosis, Endings, Terms
from mp3fix.diagnose.metadata.vbr_header import vbr_issues
from mp3fix.diagnose.names import is_backup_name
from mp3fix.diagnose.tag_issues import tag_issues
from mp3fix.io.source import WINDOW_SIZE, Source
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import VBRI_OFFSET
from mp3fix.mpeg.xing import signature_offset
from mp3fix.scanning.layout import Layout, TagSpan
from mp3fix.scanning.scanner import Hints, scan
from mp3fix.tags.id3v2.lengths import itunes_gapless

# From the Xing signature, if the header has all its fields.
_LAME_TAG_OFFSET = 120


def examine(
    source: Source,
    terms: Terms,
    deep: bool = False,
    window_size: int = WINDOW_SIZE,
    known_tags: Sequence[TagSpan] = (),
) -> Diagnosis:
    """Without `deep`, the data of frames and pictures is read only where a header shows a fault."""
    hints = Hints(tags=known_tags, trusts_lame=terms.trusts_lame, skips_pictures=not deep)
    layout = scan(source, terms.limits, deep, window_size, hints)
    if deep and not (layout.is_deep or layout.is_as_lame_wrote_it):
        layout = scan(
            source, terms.limits, True, window_size, Hints(tags=[tag for tag in layout.tags if tag.id3v2])
        )
    if layout.limit and not layout.runs:
        return Diagnosis(source, terms, layout, layout)
    if layout.limit or _shows_damage(layout) or _may_be_short(layout) or _has_crack(layout):
        # Imported here, so that good files do not wait for it.
        from mp3fix.diagnose.investigate import investigate

        diagnosis = investigate(layout, terms, window_size)
    else:
        # Whatever is noted of its frames is their encoder's stuffing.
        endings = Endings.LOOSE if layout.walker.stretches else Endings.UNKNOWN
        diagnosis = Diagnosis(
            source, terms, layout, layout, vbr_issues(layout), tag_issues(layout), endings=endings
        )
    if terms.name and not terms.discard_foreign and is_backup_name(terms.name):
        return diagnosis._replace(
            is_backup=True, refusal=f"it would change what is named like one of its own backups{OVERRIDE}"
        )
    return diagnosis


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

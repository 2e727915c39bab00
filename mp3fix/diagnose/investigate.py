"""Works out what a damaged file was.

ICY blocks and restorable bits are undone in a view of the source, which is then scanned again, so
that one cause gives one finding and repair starts from the view.
"""

from collections.abc import Iterator
from itertools import islice

from mp3fix.diagnose.damage import Damaged, find_damage
from mp3fix.diagnose.examine import Exam
from mp3fix.diagnose.icy import find_icy
from mp3fix.diagnose.losses import find_losses
from mp3fix.diagnose.recheck import GRAVE, Effort, Restoration
from mp3fix.diagnose.restore_breaks import restore_breaks
from mp3fix.diagnose.restore_frames import restore_frames, restore_vbr_header
from mp3fix.io.patched import Edit, Patched
from mp3fix.io.source import Source
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.side_info import main_data_begin
from mp3fix.scan.layout import Layout
from mp3fix.scan.scanner import scan

# Each guess takes a scan of the whole file.
_MOST_GUESSES = 6
_FEW_SPANS = 200


def investigate(exam: Exam, deep: bool) -> None:
    vbr_header = restore_vbr_header(exam.layout)
    exam.icy = find_icy(exam.layout)
    if exam.icy:
        exam.layout = _scan(exam, exam.original, exam.icy.blocks, True)
        exam.without_icy = exam.views[-1]
    # The blocks were chosen on a sample, and may be no help to the whole.
    if not exam.layout.runs:
        exam.icy, exam.without_icy, exam.layout = None, None, exam.first_layout
    if not exam.icy and not deep and not exam.layout.limit and _needs_deep_check(exam.layout):
        exam.layout = _scan(exam, exam.original, [], True)
    if vbr_header and not exam.icy:
        exam.layout = _scan(exam, exam.original, _edits([vbr_header]), True)
    if exam.layout.limit or not exam.layout.runs:
        return
    # Audio that matches its checksum needs no restoring, whatever lies between its frames.
    if not exam.layout.music_crc_holds and not exam.layout.was_costly:
        _restore(exam)
    if vbr_header and not exam.icy:
        exam.restorations.insert(0, vbr_header)
    if not exam.layout.limit and exam.layout.runs:
        exam.losses = find_losses(exam.layout)
        exam.damage = find_damage(exam.layout, exam.losses, list(_guessed_frames(exam)))


def _restore(exam: Exam) -> None:
    damaged = exam.layout
    effort = Effort(damaged)
    found = {
        item.offset: item for item in (*restore_frames(damaged, effort), *restore_breaks(damaged, effort))
    }
    candidates = _without_overlap(sorted(found.values(), key=lambda item: item.offset))
    _apply(exam, damaged, [item for item in candidates if not item.needs_proof])
    if not exam.layout.runs or exam.layout.music_crc_holds or not (exam.layout.vbr and exam.layout.vbr.lame):
        return
    for guess in islice(_guesses(candidates), _MOST_GUESSES if len(damaged.spans) < _FEW_SPANS else 0):
        trial = sorted(
            [*(item for item in exam.restorations if item.offset != guess.offset), guess],
            key=lambda item: item.offset,
        )
        if _scan(exam, damaged.source, _edits(trial), False).music_crc_holds:
            _apply(exam, damaged, trial)
            return
    # With nothing else to blame for the music CRC, a "single flipped bit" was heavier damage.
    if (
        exam.layout.music_crc_holds is False
        and not exam.layout.junk
        and not any(s.faults & (GRAVE | fault.LOOSE_END) for s in exam.layout.walker.stretches)
    ):
        trusted = [item for item in exam.restorations if item.kind != "bit"]
        if len(trusted) < len(exam.restorations):
            _apply(exam, damaged, trusted)


def _apply(exam: Exam, damaged: Layout, restorations: list[Restoration]) -> None:
    exam.restorations = restorations
    exam.layout = _scan(exam, damaged.source, _edits(restorations), True) if restorations else damaged
    # Blanking a false header must not put zeros into a frame that then comes to light around it.
    if not all(exam.layout.is_junk(item.offset, 4) for item in restorations if item.kind == "false-frame"):
        _apply(exam, damaged, [item for item in restorations if item.kind != "false-frame"])


def _guessed_frames(exam: Exam) -> Iterator[Damaged]:
    """Frames whose header is back well enough to keep the stream in step, but not to be played."""
    layout = exam.layout
    for item in exam.restorations:
        run = layout.run_at(item.offset)
        if item.rivals and not layout.music_crc_holds and run.offset <= item.offset < run.end:
            end = item.offset + hdr.frame_length(word(item.restored, 0), run.free_length)
            located = layout.frame_starting_at(item.offset)
            if located is not None:
                yield Damaged(
                    item.offset,
                    end,
                    located,
                    1,
                    main_data_begin(layout.source.read(item.offset, 8), 0, word(item.restored, 0)),
                )


def _scan(exam: Exam, base: Source, edits: list[Edit], deep: bool) -> Layout:
    if edits:
        exam.views.append(Patched(base, edits))
    unmoved = exam.icy.blocks[0].offset if exam.icy else base.size
    known = (tag for tag in exam.first_layout.tags if tag.id3v2 and tag.end <= unmoved)
    return scan(exam.views[-1] if edits else base, exam.limits, deep, exam.window_size, known_tags=known)


def _needs_deep_check(layout: Layout) -> bool:
    if layout.music_crc_holds is not None:
        return not layout.music_crc_holds
    return (
        len(layout.runs) > 1
        or layout.has_surplus_frames
        or any(stretch.faults & (fault.UNDECODABLE | fault.BAD_CRC) for stretch in layout.walker.stretches)
    )


def _without_overlap(restorations: list[Restoration]) -> list[Restoration]:
    kept: list[Restoration] = []
    for item in restorations:
        if not kept or item.offset >= kept[-1].offset + len(kept[-1].found):
            kept.append(item)
    return kept


def _edits(restorations: list[Restoration]) -> list[Edit]:
    return [Edit(item.offset, len(item.found), item.restored) for item in restorations]


def _guesses(candidates: list[Restoration]) -> Iterator[Restoration]:
    for item in candidates:
        if item.needs_proof:
            yield item
        yield from (item._replace(restored=rival) for rival in item.rivals)

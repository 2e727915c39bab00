"""Works out what a damaged file was.

Whatever can be undone is undone in a view of the source, which is then scanned again. So one cause
gives one finding, and repair starts from the view.
"""

from mp3fix.diagnose.assess import assess
from mp3fix.diagnose.diagnosis import Diagnosis, Terms
from mp3fix.diagnose.foreign_frames import blanking
from mp3fix.diagnose.foreign_proof import foreign_and_suspect_frames
from mp3fix.diagnose.harm import Restoration, Restored
from mp3fix.diagnose.restore import edits_of, restore
from mp3fix.diagnose.restore_frames import restore_vbr_header
from mp3fix.diagnose.restore_tags import restore_tag_signatures
from mp3fix.diagnose.restore_vbr_frame import restore_vbr_frame
from mp3fix.diagnose.tags import tag_issues
from mp3fix.diagnose.transfers.case import Case
from mp3fix.diagnose.transfers.checksum import declared_music_crc
from mp3fix.diagnose.transfers.mangled import find_mangling
from mp3fix.diagnose.transfers.recover import decode, remove_insertions, undo_splices
from mp3fix.diagnose.views import Rescanner
from mp3fix.diagnose.witnesses import HABIT_FRAMES
from mp3fix.io.patched import Patched
from mp3fix.io.source import Source
from mp3fix.limits import LimitExceeded
from mp3fix.mpeg import faults as fault
from mp3fix.scan.layout import Layout
from mp3fix.tags.id3v2.model import HEADER_SIZE


def investigate(as_found: Layout, terms: Terms, window_size: int) -> Diagnosis:
    views: list[Source] = []
    case = Case(as_found, terms, window_size, views)
    diagnosis = Diagnosis(as_found.source, terms, case.layout, case.layout, views=views)
    try:
        return _completed(diagnosis, case, window_size)
    except LimitExceeded as limit:
        case.layout.limit = limit.with_traceback(None)
        return diagnosis


def _completed(diagnosis: Diagnosis, case: Case, window_size: int) -> Diagnosis:
    # Undoing an accident may bring a file back within the limits.
    diagnosis, case = _recover(diagnosis, case)
    if diagnosis.has_audio:
        rescanner = Rescanner(case.layout, diagnosis.limits, window_size, case.hints, case.views)
        diagnosis = _restore(_with_signatures(diagnosis, rescanner), rescanner)
    if diagnosis.layout.limit or diagnosis.mangling:
        return diagnosis
    diagnosis = diagnosis._replace(tag_issues=tag_issues(diagnosis.layout))
    return assess(diagnosis) if diagnosis.has_audio else diagnosis


def _recover(diagnosis: Diagnosis, case: Case) -> tuple[Diagnosis, Case]:
    decodings, case, innermost = decode(case)
    insertions, case = remove_insertions(case)
    if case.layout.runs and _needs_deep_check(case.layout):
        case = case.after(case.source)
    is_from_text_mode = any(recovery.code == "transfer.text-mode" for recovery in decodings)
    mangling = find_mangling(case.layout, is_from_text_mode)
    if mangling is None and not case.layout.runs and innermost.source is not case.source:
        mangling = find_mangling(innermost.layout, is_from_text_mode)
    if mangling:
        return diagnosis._replace(mangling=mangling._replace(length=diagnosis.source.size)), case
    splices, case = undo_splices(case)
    container = case.foreign_format if case.hints.enter_containers else None
    recoveries = [*decodings, *insertions, *splices]
    return diagnosis._replace(layout=case.layout, recoveries=recoveries, container=container), case


def _with_signatures(diagnosis: Diagnosis, rescanner: Rescanner) -> Diagnosis:
    """Tags and a VBR frame that the scan missed come first, since what they say bears on all the rest."""
    layout = diagnosis.layout
    made: list[Restoration] = []
    if diagnosis.container:
        return diagnosis
    if signatures := restore_tag_signatures(layout, diagnosis.limits):
        rescanner.forget_tags()
        again = rescanner.scan(layout.source, edits_of(signatures), layout.is_deep)
        if again.runs and not (again.limit or any(again.is_junk(item.offset, 1) for item in signatures)):
            layout, made = again, signatures
    has_restored_tag = any(item.offset == 0 for item in made)
    if vbr_frame := restore_vbr_frame(layout, has_restored_tag):
        rescanner.forget_tags()
        again = rescanner.scan(layout.source, edits_of([vbr_frame]))
        is_apart = not has_restored_tag or vbr_frame.offset >= HEADER_SIZE
        if is_apart and again.runs and not again.limit and again.vbr and again.vbr.offset == vbr_frame.offset:
            layout, made = again, [*made, vbr_frame]
    return diagnosis._replace(layout=layout, restorations=made)


def _restore(diagnosis: Diagnosis, rescanner: Rescanner) -> Diagnosis:
    layout = diagnosis.layout
    restorations = list(diagnosis.restorations)
    has_new_vbr_frame = any(item.kind is Restored.VBR_FRAME for item in restorations)
    if vbr_header := None if has_new_vbr_frame else restore_vbr_header(layout):
        with_header = rescanner.scan(layout.source, edits_of([vbr_header]))
        # The frame may since have been cut, and its true length would then cover audio.
        if with_header.runs and with_header.index.size >= layout.index.size:
            layout = with_header
            restorations.append(vbr_header)
    foreign, suspect = ([], []) if layout.limit else foreign_and_suspect_frames(layout)
    if foreign:
        rescanner.views.append(Patched(layout.source, blanking(foreign)))
        blanked = rescanner.scan(rescanner.views[-1])
        # The zeros must not become part of frames that then come to light.
        if not blanked.runs or any(blanked.runs_between(start, end) for start, end in foreign):
            foreign, suspect = [], sorted(foreign + suspect)
        else:
            layout = blanked
    # Audio that matches its checksum needs no restoring, whatever lies between its frames.
    if layout.runs and not (layout.limit or layout.music_crc_holds or layout.was_costly):
        layout, restored = restore(layout, rescanner)
        restorations += restored
    # The LAME tag's CRC may speak for a header that the frames after it rule out.
    if vbr_header and layout.source.read(vbr_header.offset, len(vbr_header.found)) == vbr_header.found:
        restorations = [item for item in restorations if item.offset != vbr_header.offset]
    return diagnosis._replace(
        layout=layout, restorations=restorations, foreign_frames=foreign, suspect_frames=suspect
    )


def _needs_deep_check(layout: Layout) -> bool:
    """The frames beside junk or a fault are suspect until their own data clears them."""
    if layout.is_deep or layout.limit or layout.music_crc_holds:
        return False
    if layout.music_crc_holds is False or len(layout.runs) > 1 or any(junk.frame for junk in layout.junk):
        return True
    # An encoder that writes a music CRC counts exactly.
    slack = 0 if declared_music_crc(layout) else HABIT_FRAMES
    if layout.vbr and (layout.vbr.declared_frames or 0) > layout.index.frames + slack:
        return True
    if layout.has_surplus_frames:
        return True
    return any(stretch.faults & (fault.UNDECODABLE | fault.BAD_CRC) for stretch in layout.walker.stretches)

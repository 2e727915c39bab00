"""Works out what a damaged file was.

Whatever can be undone is undone in a view of the source, which is then scanned again. So one cause
gives one finding, and repair starts from the view.
"""

from mp3fix.diagnose.assess import assess
from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.diagnose.diagnosis import Diagnosis, Terms
from mp3fix.diagnose.rescanner import Rescanner
from mp3fix.diagnose.restore.choose import edits_of, restore
from mp3fix.diagnose.restore.flips import restore_flips
from mp3fix.diagnose.restore.frames import restore_vbr_header
from mp3fix.diagnose.restore.signatures import restore_tag_signatures, restore_vbr_frame
from mp3fix.diagnose.tag_issues import tag_issues
from mp3fix.diagnose.transfers.out_of_order import find_out_of_order
from mp3fix.diagnose.transfers.received import Received
from mp3fix.diagnose.transfers.recover import decode, remove_insertions, undo_jumble, undo_splices
from mp3fix.diagnose.transfers.text_mode import find_mangling
from mp3fix.diagnose.transfers.two_writers import find_two_writers
from mp3fix.diagnose.transfers.wrappers.transport_stream import advice_on_transport_stream
from mp3fix.io.source import Source
from mp3fix.model.limits import LimitExceeded
from mp3fix.scanning.layout import Layout
from mp3fix.tags.id3v2.model import HEADER_SIZE


def investigate(as_found: Layout, terms: Terms, window_size: int) -> Diagnosis:
    views: list[Source] = []
    received = Received(as_found, terms, window_size, views)
    diagnosis = Diagnosis(as_found.source, terms, received.layout, received.layout, views=views)
    try:
        return _completed(diagnosis, received, window_size)
    except LimitExceeded as limit:
        received.layout.limit = limit.with_traceback(None)
        return diagnosis


def _completed(diagnosis: Diagnosis, received: Received, window_size: int) -> Diagnosis:
    # Undoing an accident may bring a file back within the limits.
    diagnosis, received = _recover(diagnosis, received)
    if diagnosis.has_audio:
        rescanner = Rescanner(received.layout, diagnosis.limits, window_size, received.hints, received.views)
        diagnosis = _restore(_with_signatures(diagnosis, rescanner), rescanner)
    if diagnosis.layout.limit or diagnosis.mangling:
        return diagnosis
    diagnosis = diagnosis._replace(tag_issues=tag_issues(diagnosis.layout))
    return assess(diagnosis) if diagnosis.has_audio else diagnosis


def _recover(diagnosis: Diagnosis, received: Received) -> tuple[Diagnosis, Received]:
    decodings, received, innermost = decode(received)
    parted, received, mixture = undo_jumble(received, find_two_writers)
    insertions, received = remove_insertions(received)
    is_from_text_mode = any(recovery.code == "transfer.text-mode" for recovery in decodings)
    mangling = find_mangling(received.layout, is_from_text_mode)
    if mangling is None and not received.layout.runs and innermost.source is not received.source:
        mangling = find_mangling(innermost.layout, is_from_text_mode)
    if mangling:
        return diagnosis._replace(mangling=mangling._replace(length=diagnosis.source.size)), received
    splices, received = undo_splices(received)
    swaps, received, disorder = undo_jumble(received, find_out_of_order)
    # A transport stream's clock has already shown where its segments are out of order.
    if any(recovery.notes for recovery in decodings):
        disorder = None
    # Where the writers took turns, each range repeats the one just before it, which is evidence of its own.
    if mixture and (not splices or received.layout.junk or received.layout.inner_vbr_frames):
        disorder = mixture
    if disorder:
        return diagnosis._replace(mangling=disorder._replace(length=diagnosis.source.size)), received
    if not received.layout.runs:
        diagnosis = diagnosis._replace(advice=advice_on_transport_stream(received))
    container = received.foreign_format if received.hints.enter_containers else None
    recoveries = [*decodings, *parted, *insertions, *splices, *swaps]
    return diagnosis._replace(layout=received.layout, recoveries=recoveries, container=container), received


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
    """In this order, since each one's result is evidence for the next: the VBR frame, headers, bits."""
    layout, of_vbr_frame = _with_vbr_header(diagnosis, rescanner)
    of_frames: list[Restoration] = []
    # Restoring takes the frames on either side of junk for neighbours, which those beside a wrapper's hole are not.
    has_holes = any(loss.hole for recovery in diagnosis.recoveries for loss in recovery.missing)
    # Audio that matches its checksum needs no restoring, whatever lies between its frames.
    if layout.runs and not (layout.limit or layout.music_crc_holds or layout.was_costly or has_holes):
        layout, of_frames = restore(layout, rescanner)
        layout, of_flips = restore_flips(layout, rescanner)
        of_frames += of_flips
    restorations = [*diagnosis.restorations, *of_vbr_frame, *of_frames]
    # The LAME tag's CRC may have spoken for a header that the frames after it rule out. It is then as it was found.
    for item in of_vbr_frame:
        if layout.source.read(item.offset, len(item.found)) == item.found:
            restorations = [other for other in restorations if other.offset != item.offset]
    return diagnosis._replace(layout=layout, restorations=restorations)


def _with_vbr_header(diagnosis: Diagnosis, rescanner: Rescanner) -> tuple[Layout, list[Restoration]]:
    layout = diagnosis.layout
    if any(item.kind is Restored.VBR_FRAME for item in diagnosis.restorations):
        return layout, []
    if header := restore_vbr_header(layout):
        restored = rescanner.scan(layout.source, edits_of([header]))
        # The frame may since have been cut, and its true length would then cover audio.
        if restored.runs and restored.index.size >= layout.index.size:
            return restored, [header]
    return layout, []

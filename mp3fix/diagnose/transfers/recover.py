"""Undoes one accident after another, the last that befell the file first."""

from collections.abc import Callable
from typing import TypeAlias

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.encodings import find_base64, find_hex, find_swapped, find_utf8
from mp3fix.diagnose.transfers.http_body import find_broken_chunks, find_chunks, find_gzip
from mp3fix.diagnose.transfers.icy import find_icy
from mp3fix.diagnose.transfers.received import Received, disorder
from mp3fix.diagnose.transfers.repeats import find_repeats
from mp3fix.diagnose.transfers.stray_bytes import find_stray_bytes
from mp3fix.diagnose.transfers.text_mode import find_text_mode
from mp3fix.diagnose.transfers.wrappers.form_data import find_form_data
from mp3fix.diagnose.transfers.wrappers.json_text import find_json
from mp3fix.diagnose.transfers.wrappers.transport_stream import find_transport_stream
from mp3fix.model.issue import Issue
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.scanning.layout import Layout, TagKind

Finder: TypeAlias = Callable[[Received], Recovery | None]

# These go by the bytes alone, and may lie one inside another. What they propose must leave the file in better order.
_ENCODINGS: tuple[Finder, ...] = (
    find_form_data,
    find_chunks,
    find_gzip,
    find_transport_stream,
    find_json,
    # Hexadecimal digits are all in the alphabet of Base64 too.
    find_hex,
    find_base64,
    find_utf8,
    find_text_mode,
    find_swapped,
    find_broken_chunks,
)
# These go by the breaks in a stream, and weigh their own evidence.
_INSERTIONS: tuple[Finder, ...] = (find_icy,)
# The same, with the audio data of every frame checked.
_SPLICES: tuple[Finder, ...] = (find_repeats, find_stray_bytes)
# Such as base64 text, gzipped, in a chunked body, with line ends converted.
_MOST_LAYERS = 4


def decode(received: Received) -> tuple[list[Recovery], Received, Received]:
    """The recoveries, and the file after them. Also the file after those that led to no audio, to be named."""
    recoveries: list[Recovery] = []
    best, count = received, 0
    while len(recoveries) < _MOST_LAYERS and (step := _next_layer(received)):
        recovery, received = step
        recoveries.append(recovery)
        if _decodes(received.layout) and (recovery.is_wrapper or _is_better(received, best)):
            best, count = received, len(recoveries)
            if recovery.doubt:
                break
    return recoveries[:count], best, received


def _decodes(layout: Layout) -> bool:
    """Headers that chain prove little, as a wrong recoding of a stream can keep their rhythm."""
    if not layout.runs or _may_be_pcm(layout):
        return False
    faulty = sum(stretch.count for stretch in layout.walker.stretches if stretch.faults & fault.UNDECODABLE)
    return bool(2 * faulty <= layout.index.frames)


def _may_be_pcm(layout: Layout) -> bool:
    """Speech services send raw samples too. Quiet ones pass for Layer I in places, and a quiet tone for free format."""
    if any(hdr.layer(run.header) > 1 for run in layout.runs):
        return False
    junk = sum(junk.length for junk in layout.junk)
    return junk > layout.index.size or (junk > 0 and any(run.free_length for run in layout.runs))


def _next_layer(received: Received) -> tuple[Recovery, Received] | None:
    layout = received.layout
    if layout.runs and not (layout.junk or layout.limit or any(tag.issues for tag in layout.tags)):
        return None
    for find in _ENCODINGS:
        if recovery := find(received):
            after = received.after(recovery.view, recovery.cuts)
            # Where no audio comes to light, or the same accident shows again, there may be another layer.
            if recovery.is_wrapper or not after.layout.runs or _is_better(after, received) or find(after):
                return recovery, after
    return None


def _is_better(after: Received, before: Received) -> bool:
    if before.layout.limit or not before.layout.runs:
        return not (after.layout.limit and before.layout.runs)
    if after.layout.limit or _breaks_a_whole_tag(after.layout, before.layout):
        return False
    return disorder(after.layout) < disorder(before.layout)


def _breaks_a_whole_tag(after: Layout, before: Layout) -> bool:
    """A tag whose sizes are true shows that its bytes are as they were written."""
    sized = [tag for tag in before.tags if tag.id3v2 or tag.ape]
    whole = sum(tag.length for tag in sized if not any(issue.fixable for issue in tag.issues))
    return sum(tag.length for tag in after.tags if tag.kind in (TagKind.ID3V2, TagKind.APE)) < whole


def remove_insertions(received: Received) -> tuple[list[Recovery], Received]:
    return _undo(received, _INSERTIONS)


def undo_splices(received: Received) -> tuple[list[Recovery], Received]:
    return (
        ([], received) if received.layout.limit or received.layout.was_costly else _undo(received, _SPLICES)
    )


def undo_jumble(
    received: Received, find: Callable[[Received], Recovery | Issue | None]
) -> tuple[list[Recovery], Received, Issue | None]:
    """Pieces that are mixed up are put in order only on proof. Without one, there is an issue that names the accident."""
    found = find(received) if received.layout.runs else None
    if isinstance(found, Recovery):
        return [found], received.after(found.view, found.cuts), None
    return [], received, found


def _undo(received: Received, finders: tuple[Finder, ...]) -> tuple[list[Recovery], Received]:
    recoveries = []
    for find in finders:
        if received.layout.runs and (recovery := find(received)):
            recoveries.append(recovery)
            received = received.after(recovery.view, recovery.cuts)
    return recoveries, received

"""MPEG audio in an MPEG transport stream, as the joined segments of an HLS download are.

The file is a container, so its audio is taken out only with --discard-foreign. The other streams go, and are named.
The audio's bytes are kept in the order given, and nothing is put in the place of what is lost:

    packets   | 4 | 5 | 6 |   | 8 | 9 |          the counter skips 7
    frames    ---><-----><-- - --><----          that tears a frame: what is left of it goes, and a hole stays

Time stamps decide nothing, because adverts, restarted encoders and segmenters make them jump and repeat in whole
recordings. A stamp that does not follow from the frames before it is only reported.
"""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from mp3fix.diagnose.recovery import HOLE_SIZE, Missing, Recovery
from mp3fix.diagnose.transfers.received import Received
from mp3fix.diagnose.transfers.wrappers.contents import in_words, is_mpeg_audio
from mp3fix.diagnose.transfers.wrappers.demultiplexer import CLOCK_PERIOD, Demultiplexer
from mp3fix.io.window import Window
from mp3fix.model.issue import Issue, plural
from mp3fix.model.limits import LimitExceeded, too_many_breaks
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scanning import formats
from mp3fix.scanning.formats import PACKET_SIZE, SPACINGS, first_packet

# The stamps of live encoders wander by up to a frame.
_FRAMES_OF_JITTER = 1.5
# To bound the memory, further jumps are only counted.
_MOST_JUMPS_KEPT = 1000
_MOST_JUMPS_NAMED = 3
# Only the bytes beside a hole are searched, and a torn frame has a few that could start a header.
_FALSE_HEADERS_FOR_A_BREAK = 16
_WITNESS = "the packets of the transport stream"


def find_transport_stream(received: Received) -> Recovery | None:
    stream = _stream_in(received) if received.discard_foreign else None
    if stream is None or not stream.audio_pids or stream.runs_side_by_side:
        return None
    frames = _Frames(received, stream)
    view, missing = received.recoded(frames), frames.missing
    skipped = stream.start - received.body_start
    if skipped > max(SPACINGS) and not any(loss.offset == received.body_start for loss in missing[:1]):
        missing.insert(0, Missing(0, f"the {plural(skipped, 'byte')} before the first packet"))
    if stream.ends_within_a_packet and not any(loss.offset == view.size for loss in missing[-1:]):
        missing.append(
            Missing(view.size, "the transport stream, cut short there; that is the least that is missing")
        )
    evidence = f"the file is {formats.TRANSPORT_STREAM} with MPEG frames in it, not MPEG audio"
    remedy = _remedy(stream, frames.jumps)
    return Recovery(
        "file.foreign-format", view, evidence, remedy, is_wrapper=True, missing=missing, notes=frames.jumps
    )


def advice_on_transport_stream(received: Received) -> str:
    """For a file in which no audio was found. It names the option only where that has audio to take out."""
    try:
        stream = _stream_in(received)
    except LimitExceeded:
        return ""
    if stream is None:
        return ""
    if stream.runs_side_by_side:
        return f"it has {len(stream.audio_pids)} streams of MPEG audio, and nothing says which is meant"
    if not stream.audio_pids:
        return f"it holds only {in_words(stream.others)}" if stream.others else ""
    if received.discard_foreign:
        return "the MPEG audio in it does not decode"
    return "--discard-foreign takes out the MPEG audio in it"


def _stream_in(received: Received) -> Demultiplexer | None:
    source, runs = received.source, received.layout.runs
    start = source.read(received.body_start, formats.SNIFFED)
    offset, spacing = first_packet(start) or (None, PACKET_SIZE)
    # A stream that is cut just before a frame's header passes for damaged MPEG audio, so no format is named for it.
    is_cut_before_a_frame = received.foreign_format is None and offset is not None and offset < spacing
    if received.foreign_format != formats.TRANSPORT_STREAM and not is_cut_before_a_frame:
        return None
    # Damage among the first packets hides them from that search.
    if offset is None or start[offset % spacing] == 0x47:
        offset = (offset or 0) % spacing
    stream = Demultiplexer(source, received.body_start + offset, spacing, received.limits.breaks)
    # An MP3 that is joined on is the file's audio. The stream is then other audio, which `split` separates from it.
    has_frames_after = bool(runs) and runs[-1].offset >= stream.end
    return (
        None
        if has_frames_after and is_mpeg_audio(source.read(stream.end, formats.SNIFFED), received.limits)
        else stream
    )


def _remedy(stream: Demultiplexer, jumps: list[Issue]) -> str:
    dropped = list(stream.others)
    if stream.duplicates:
        dropped.append(plural(stream.duplicates, "duplicate packet"))
    if stream.stray_bytes:
        dropped.append(f"{plural(stream.stray_bytes, 'byte')} between the packets")
    remedy = f"took the MPEG frames out of {formats.TRANSPORT_STREAM}"
    if dropped:
        remedy += f"; dropped {in_words(dropped)}"
    if jumps:
        named = [
            f"{jump.message.partition('jumps ')[2]} at {jump.time:.3f} s"
            for jump in jumps[:_MOST_JUMPS_NAMED]
        ]
        if further := sum(jump.repeats for jump in jumps) - len(named):
            named.append(plural(further, "more time"))
        remedy += f"; kept the order given, though the clock jumps {in_words(named)}"
    return remedy


class _Frames:
    """Iterate once for the audio without its torn frames, between any tags. `missing` and `jumps` are then complete."""

    def __init__(self, received: Received, stream: Demultiplexer) -> None:
        self.missing: list[Missing] = []
        self.jumps: list[Issue] = []
        self._received = received
        self._stream = stream
        self._payload = received.recoded(stream.audio())
        self._window = Window(self._payload)
        self._header = self._false_headers = 0
        # The playing time so far, and by how much the last time stamp was ahead of it.
        self._time = 0.0
        self._lead: float | None = None

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        received, payload = self._received, self._payload
        yield from received.pieces(0, received.body_start)
        size, start, lost = received.body_start, 0, 0
        for end, lost_after in [*self._stream.losses.items(), (payload.size, 0)]:
            hole = "a hole in the transport stream" if self._header else ""
            first = next(self._whole_frames(start, end), end)
            # Beside a hole, bytes that one frame could hold are a torn one's. More are left for the diagnosis to judge.
            kept = first if lost and first - start <= hdr.MAX_FRAME_LENGTH else start
            lost += kept - start
            zeros = bytes(HOLE_SIZE if lost and hole else 0)
            last = self._play(start, end, size + len(zeros) - kept)
            stop = max(last, kept) if lost_after and end - last <= hdr.MAX_FRAME_LENGTH else end
            for used, piece in payload.pieces(kept, stop):
                if lost:
                    self.missing.append(Missing(size, _WITNESS, lost, hole))
                yield used, zeros + piece
                size, lost, zeros = size + len(zeros + piece), 0, b""
            start, lost = end, lost + end - stop + lost_after
        if lost:
            self.missing.append(Missing(size, _WITNESS, lost))
        yield from received.pieces(self._stream.end)

    def _whole_frames(self, position: int, end: int) -> Iterator[int]:
        """The offsets of the frames in bytes among which no packet is missing."""
        window, most, due = self._window, self._received.limits.breaks, -1
        while position + 4 <= end:
            at = window.cover(position, 4)
            header = word(window.data, at)
            following = position + hdr.frame_length(header, 0) if hdr.is_valid(header) else position
            is_due = position == due and hdr.continues(self._header, header)
            if is_due and following > end:
                return
            if position < following <= end and (is_due or self._is_confirmed(header, following, end)):
                self._header = header
                yield position
                position = due = following
                continue
            self._false_headers += 1
            if self._false_headers > _FALSE_HEADERS_FOR_A_BREAK * most:
                raise too_many_breaks(most)
            position = window.find(b"\xff", position + 1, end)

    def _is_confirmed(self, header: int, following: int, end: int) -> bool:
        """By the next header or, where a hole hides that, by being like the frames before."""
        if following + 4 <= end:
            return hdr.continues(header, word(self._window.read(following, 4), 0))
        return not self._header or (header ^ self._header) & (hdr.FORMAT | hdr.SETTINGS) == 0

    def _play(self, start: int, end: int, shift: int) -> int:
        """Holds each stamp against the first frame after it, and returns the last frame's end. `shift` leads to the view."""
        offsets, last = self._stream.stamp_offsets, start
        done = bisect_left(offsets, start)
        for offset in self._whole_frames(start, end):
            if (reached := bisect_right(offsets, offset, done)) > done:
                self._compare(self._stream.stamps[reached - 1], offset + shift)
                done = reached
            self._time += hdr.seconds(self._header)
            last = offset + hdr.frame_length(self._header, 0)
        # The header of the frame that a hole tears is as good for this as a whole frame.
        if start < last <= end - 4 and (reached := bisect_right(offsets, last, done)) > done:
            self._compare(self._stream.stamps[reached - 1], last + shift)
        return last

    def _compare(self, stamp: float, offset: int) -> None:
        before, self._lead = self._lead, stamp - self._time
        jump = 0.0 if before is None else math.remainder(self._lead - before, CLOCK_PERIOD)
        if abs(jump) <= _FRAMES_OF_JITTER * hdr.seconds(self._header):
            return
        if len(self.jumps) < _MOST_JUMPS_KEPT:
            message = (
                f"the transport stream's clock jumps {abs(jump):.3f} s {'forward' if jump > 0 else 'back'}"
            )
            self.jumps.append(Issue("stream.clock-jump", offset, 0, message, time=self._time))
        else:
            self.jumps[-1] = self.jumps[-1]._replace(repeats=self.jumps[-1].repeats + 1)

"""MPEG audio in an MPEG transport stream, as the joined segments of an HLS download are.

    tables | audio | audio | timed ID3 | video | audio | tables | audio ...       packets of 188 bytes

The file is a container, so its audio is taken out only with --discard-foreign. The other streams go, and are named.
Two streams of MPEG audio are joined if the second is announced after the first has ended, as when segments change
their numbering. If they run side by side, nothing says which is meant, and the file stays a foreign format.
"""

from collections import Counter
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

from mp3fix.diagnose.recovery import Missing, Recovery
from mp3fix.diagnose.transfers.contents import in_words, is_mpeg_audio
from mp3fix.diagnose.transfers.received import Received
from mp3fix.diagnose.transfers.transport_audio import Clock, Frames, Jump, Stretches
from mp3fix.diagnose.transfers.transport_packets import MPEG_AUDIO, PROGRAM_TABLE_PID, Kinds, Packet, Packets
from mp3fix.model.issue import Issue, plural
from mp3fix.model.limits import LimitExceeded
from mp3fix.scan import formats
from mp3fix.scan.packets import PACKET_SIZE, SPACINGS, first_packet

_MOST_JUMPS_NAMED = 3


class _Survey(NamedTuple):
    packets: Packets
    # What each PID holds before any table says so.
    first_kinds: dict[int, str]
    audio_pids: list[int]
    runs_side_by_side: bool
    # What the other streams hold.
    others: list[str]


def find_transport_stream(received: Received) -> Recovery | None:
    survey = _surveyed(received) if received.discard_foreign else None
    if survey is None or not survey.audio_pids or survey.runs_side_by_side:
        return None
    stretches = Stretches()
    frames = Frames(stretches.of(_audio_packets(survey)), received.body_start, received.limits.breaks)
    # Tags that a tagger has put around the stream stay around its audio.
    view = received.recoded(
        chain(received.pieces(0, received.body_start), frames, received.pieces(survey.packets.end))
    )
    missing = frames.missing
    skipped = survey.packets.start - received.body_start
    if skipped > max(SPACINGS) and not any(loss.offset == received.body_start for loss in missing[:1]):
        missing.insert(0, Missing(0, f"the {plural(skipped, 'byte')} before the first packet"))
    if survey.packets.ends_within_a_packet and not any(loss.offset == view.size for loss in missing[-1:]):
        missing.append(
            Missing(view.size, "the transport stream, cut short there; that is the least that is missing")
        )
    evidence = f"the file is {formats.TRANSPORT_STREAM} with MPEG frames in it, not MPEG audio"
    remedy = _remedy(survey, stretches.duplicates, frames.clock)
    notes = list(_jump_issues(frames.clock))
    return Recovery(
        "file.foreign-format", view, evidence, remedy, is_wrapper=True, missing=missing, notes=notes
    )


def _remedy(survey: _Survey, duplicates: int, clock: Clock) -> str:
    dropped = list(survey.others)
    if duplicates:
        dropped.append(plural(duplicates, "duplicate packet"))
    if survey.packets.stray_bytes:
        dropped.append(f"{plural(survey.packets.stray_bytes, 'byte')} between the packets")
    remedy = f"took the MPEG frames out of {formats.TRANSPORT_STREAM}"
    if dropped:
        remedy += f"; dropped {in_words(dropped)}"
    if clock.jumps:
        named = [f"{_size_of(jump)} at {jump.time:.3f} s" for jump in clock.jumps[:_MOST_JUMPS_NAMED]]
        if further := clock.jump_count - len(named):
            named.append(plural(further, "more time"))
        remedy += f"; kept the order given, though the clock jumps {in_words(named)}"
    return remedy


def _jump_issues(clock: Clock) -> Iterator[Issue]:
    """The last one also stands for the jumps that were only counted."""
    for jump in clock.jumps:
        repeats = 1 + clock.jump_count - len(clock.jumps) if jump is clock.jumps[-1] else 1
        message = f"the transport stream's clock jumps {_size_of(jump)}"
        yield Issue("stream.clock-jump", jump.offset, 0, message, time=jump.time, repeats=repeats)


def _size_of(jump: Jump) -> str:
    return f"{abs(jump.seconds):.3f} s {'forward' if jump.seconds > 0 else 'back'}"


def advice_on_transport_stream(received: Received) -> str:
    """For a file in which no audio was found. It names the option only where that has audio to take out."""
    try:
        survey = _surveyed(received)
    except LimitExceeded:
        return ""
    if survey is None:
        return ""
    if survey.runs_side_by_side:
        return f"it has {len(survey.audio_pids)} streams of MPEG audio, and nothing says which is meant"
    if not survey.audio_pids:
        return f"it holds only {in_words(survey.others)}" if survey.others else ""
    if received.discard_foreign:
        return "the MPEG audio in it does not decode"
    return "--discard-foreign takes out the MPEG audio in it"


def _surveyed(received: Received) -> _Survey | None:
    packets = _packets_of(received)
    if packets is None:
        return None
    kinds = Kinds({})
    counts: Counter[tuple[int, str]] = Counter()
    last_packets: dict[int, int] = {}
    for packet in packets:
        if packet.is_start:
            kinds.note(packet)
        if packet.payload and (kind := kinds.of_pid.get(packet.pid)):
            counts[packet.pid, kind] += 1
            if kind == MPEG_AUDIO:
                last_packets[packet.pid] = packet.end
    if _has_mp3_joined_on(received, packets.end):
        return None
    pids = sorted(last_packets, key=kinds.announced.__getitem__)
    # A flipped bit in a PID makes a stream of one packet.
    pids = [pid for pid in pids if counts[pid, MPEG_AUDIO] > 1] or pids
    side_by_side = any(kinds.announced[later] < last_packets[earlier] for earlier, later in pairwise(pids))
    others = [f"{kind} (PID {pid})" for pid, kind in counts if kind != MPEG_AUDIO]
    return _Survey(packets, kinds.first_of_pid, pids, side_by_side, others)


def _packets_of(received: Received) -> Packets | None:
    """A stream that is cut just before a frame's header passes for damaged MPEG audio, so no format is named for it."""
    start = received.source.read(received.body_start, formats.SNIFFED)
    offset, spacing = first_packet(start) or (None, PACKET_SIZE)
    is_cut_before_a_frame = received.foreign_format is None and offset is not None and offset < spacing
    if received.foreign_format != formats.TRANSPORT_STREAM and not is_cut_before_a_frame:
        return None
    # Damage among the first packets hides them from that search.
    if offset is None or start[offset % spacing] == 0x47:
        offset = (offset or 0) % spacing
    return Packets(received.source, received.body_start + offset, spacing, received.limits.breaks)


def _has_mp3_joined_on(received: Received, end: int) -> bool:
    """That is then the file's audio, and the transport stream is other audio, which `split` separates from it."""
    rest = received.source.read(end, formats.SNIFFED)
    has_frames_there = bool(received.layout.runs) and received.layout.runs[-1].offset >= end
    return has_frames_there and is_mpeg_audio(rest, received.limits)


def _audio_packets(survey: _Survey) -> Iterator[Packet]:
    kinds = Kinds(survey.first_kinds)
    pids = set(survey.audio_pids)
    for packet in survey.packets:
        if packet.is_start:
            kinds.note(packet)
        if packet.pid == PROGRAM_TABLE_PID or (
            packet.pid in pids and kinds.of_pid.get(packet.pid) == MPEG_AUDIO
        ):
            yield packet

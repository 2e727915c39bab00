"""Finds other recordings in a file: audio in another format among the junk, and the frames of another MP3."""

import re
import struct
from collections.abc import Callable, Iterator
from itertools import groupby, islice, takewhile
from operator import itemgetter, sub
from typing import NamedTuple

from mp3fix.diagnose.details import Doubt
from mp3fix.diagnose.loss.frame_ends import borrows
from mp3fix.diagnose.loss.gaps import takes_up_the_reservoir
from mp3fix.io.source import Source
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scanning.formats import adts_frames
from mp3fix.scanning.layout import Junk, Layout, Run

# --- Recognises audio in another format among the junk, and estimates how long it plays.
#
# Junk is deleted by repair, so it must not be someone's recording: `cat talk.mp3 music.m4a` leaves a whole MP4 file
# after the last frame. Three tests are made in turn: a format's signature, the repeating sync words of formats that
# have no file header, and the statistics of raw samples. A match only protects bytes, so a false one costs a refusal
# and never data.

# The smallest file of another format that holds any sound.
SHORTEST = 200

_LETTERS = bytes(range(0x41, 0x5B)) + bytes(range(0x61, 0x7B))
_PIECE = 1 << 20
_OVERLAP = 512
# Streams without a file header are looked for in so many bytes, from so many places that look like a sync word.
_SYNC_SEARCHED = 1 << 14
_MOST_SYNCS = 64
_AAC_RATES = (96000, 88200, 64000, 48000, 44100, 32000, 24000, 22050, 16000, 12000, 11025, 8000, 7350)

_PCM_WINDOW = 3072
# Fewer different bytes are a fill or a pattern.
_NOT_NEGATIVE = bytes(range(0x80))
# From one high byte to the next, also across zero.
_SMALL_STEPS = frozenset(step + wrap for step in range(-16, 17) for wrap in (-256, 0, 256))
_FEWEST_PCM_VALUES = 8
_PCM_SHORTEST = 4 * _PCM_WINDOW
_CD_BYTES_A_SECOND = 176_400


class OtherAudio(NamedTuple):
    name: str
    suffix: str
    # Where its file starts, if that is known.
    offset: int | None = None
    # None if its headers do not say.
    seconds: float | None = None

    @property
    def may_follow_id3v2(self) -> bool:
        """Whether its players skip such a tag. The others expect their signature at the very start."""
        return self.suffix in (".aac", ".ac3", ".flac", ".ape", ".mpc", ".wv", ".pcm")


def _flac_seconds(start: bytes, end: bytes, size: int) -> float | None:
    fields = int.from_bytes(start[18:26], "big")
    rate, samples = fields >> 44, fields & (1 << 36) - 1
    return samples / rate if rate and samples else None


def _wave_seconds(start: bytes, end: bytes, size: int) -> float | None:
    at = start.find(b"fmt ")
    bytes_a_second = int.from_bytes(start[at + 16 : at + 20], "little") if at > 0 else 0
    return size / bytes_a_second if bytes_a_second else None


def _ogg_seconds(start: bytes, end: bytes, size: int) -> float | None:
    """The last page counts the samples so far, which Opus always does at 48 kHz."""
    vorbis, last_page = start.find(b"\x01vorbis", 0, 300), end.rfind(b"OggS\0")
    rate = int.from_bytes(start[vorbis + 12 : vorbis + 16], "little") if vorbis > 0 else 48_000
    samples = int.from_bytes(end[last_page + 6 : last_page + 14], "little", signed=True)
    return samples / rate if last_page >= 0 and rate and samples > 0 else None


def _mp4_seconds(start: bytes, end: bytes, size: int) -> float | None:
    header = re.search(rb"(?s)mvhd\0.{11}(.{8})", start + end)
    if header is None:
        return None
    ticks_a_second, ticks = struct.unpack(">II", header[1])
    return ticks / ticks_a_second if ticks_a_second and ticks else None


class _Signature(NamedTuple):
    name: str
    suffix: str
    # Starts with a literal, which keeps the search fast, and is too long to occur by chance.
    pattern: bytes
    # From the file's first and last bytes, and its size.
    seconds: Callable[[bytes, bytes, int], float | None] | None = None
    # How far into a file it stands; None if anywhere.
    lead: int | None = 0


_SIGNATURES = (
    _Signature("FLAC", ".flac", rb"fLaC[\0\x80]\0\0\x22", _flac_seconds),
    _Signature("Opus (Ogg)", ".opus", rb"OggS\0.{23,280}?OpusHead", _ogg_seconds),
    _Signature("Vorbis (Ogg)", ".ogg", rb"OggS\0.{23,280}?\x01vorbis", _ogg_seconds),
    _Signature("Ogg", ".ogg", rb"OggS\0[\0-\x07]"),
    _Signature("MP4", ".m4a", rb"ftyp(?<=\0\0\0.ftyp)[ -~]{4}", _mp4_seconds, 4),
    _Signature("MP4", ".m4s", rb"moof\0\0\0\x10mfhd", None, None),
    # The format tags 0x50 and 0x55 are MPEG audio, whose frames the scan has taken.
    _Signature("WAV", ".wav", rb"R(?:IFF|F64)....WAVE.{0,200}?fmt ....(?![\x50\x55]\0)", _wave_seconds),
    _Signature("AVI", ".avi", rb"RIFF....AVI "),
    _Signature("AIFF", ".aiff", rb"FORM....AIF[FC]"),
    _Signature("Wave64", ".w64", rb"riff\x2e\x91\xcf\x11"),
    _Signature("Core Audio", ".caf", rb"caff\0\x01\0\0desc"),
    _Signature("WebM or Matroska", ".webm", rb"\x1a\x45\xdf\xa3.{0,60}?webm"),
    _Signature("WebM or Matroska", ".mka", rb"\x1a\x45\xdf\xa3.{0,60}?matroska"),
    _Signature("Windows Media (ASF)", ".wma", rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11"),
    _Signature("Flash Video", ".flv", rb"FLV\x01.\0\0\0\x09"),
    _Signature("AMR", ".amr", rb"#!AMR(?:-WB)?\n"),
    _Signature("Monkey's Audio", ".ape", rb"MAC .\x0f\0\0"),
    _Signature("WavPack", ".wv", rb"wvpk...\0[\x02-\x10]\x04"),
    _Signature("Musepack", ".mpc", rb"MPCKSH"),
    _Signature("Sun audio", ".au", rb"\.snd\0\0\0"),
)


def find_other_audio(source: Source, start: int, end: int, may_be_raw: bool) -> OtherAudio | None:
    """`may_be_raw` adds the slow test for samples that have no header."""
    if end - start < SHORTEST:
        return None
    for offset in range(start, end, _PIECE):
        data = source.read(offset, min(_PIECE + _OVERLAP, end - offset))
        if found := _by_signature(source, data, offset, end):
            return found
        if found := _by_sync_words(data, offset, end):
            # Only the start of each piece is searched, so later on the stream may have started anywhere.
            return found if offset == start else found._replace(offset=None)
    if may_be_raw and end - start >= _PCM_SHORTEST:
        places = (start + (end - start - _PCM_WINDOW) * fifth // 5 for fifth in range(1, 5))
        if sum(_is_pcm(source.read(place, _PCM_WINDOW)) for place in places) >= 2:
            return OtherAudio("raw PCM", ".pcm", None, (end - start) / _CD_BYTES_A_SECOND)
    return None


def _literal_start(pattern: bytes) -> bytes:
    """The letters that a pattern starts with. Looking for them spares compiling most of the patterns."""
    return bytes(takewhile(_LETTERS.__contains__, pattern))


def _by_signature(source: Source, data: bytes, offset: int, end: int) -> OtherAudio | None:
    likely = [signature for signature in _SIGNATURES if _literal_start(signature.pattern) in data]
    matches = [(signature, re.search(signature.pattern, data, re.DOTALL)) for signature in likely]
    places = [(found.start(), signature) for signature, found in matches if found]
    if not places:
        return None
    place, (name, suffix, _, timer, lead) = min(places, key=itemgetter(0))
    start = offset + place
    seconds = None
    if timer:
        length = min(_PIECE, end - start)
        seconds = timer(source.read(start, length), source.read(end - length, length), end - start)
    return OtherAudio(name, suffix, None if lead is None else start - lead, seconds)


def _sync_words(pattern: bytes, data: bytes) -> Iterator[int]:
    found = re.compile(pattern, re.DOTALL).finditer(data, 0, _SYNC_SEARCHED)
    return (match.start() for match in islice(found, _MOST_SYNCS))


def _by_sync_words(data: bytes, offset: int, end: int) -> OtherAudio | None:
    for start in _sync_words(rb"\xff[\xf0\xf1\xf8\xf9]", data):
        lengths = list(islice(adts_frames(data, start), 1000))
        rate_index = data[start + 2] >> 2 & 15 if lengths else 15
        if len(lengths) >= 3 and rate_index < len(_AAC_RATES):
            frames = (end - offset - start) * len(lengths) / sum(lengths)
            return OtherAudio("AAC (ADTS)", ".aac", offset + start, frames * 1024 / _AAC_RATES[rate_index])
    # The frames of these formats have one length, and the same first fields.
    for start in _sync_words(rb"\x0b\x77", data):
        # At 44.1 kHz the last bit of the size code says whether a frame is padded.
        size_code = int.from_bytes(data[start + 4 : start + 5], "big")
        size_codes = rb"[\x%02x\x%02x]" % (size_code, size_code ^ 1)
        same_fields = rb"\x0b\x77.." + size_codes + re.escape(data[start + 5 : start + 7])
        if len(re.findall(same_fields, data[start : start + _SYNC_SEARCHED], re.DOTALL)) >= 4:
            return OtherAudio("AC-3", ".ac3", offset + start)
    for start in _sync_words(rb"G[\x40-\x5f].[\x10-\x1f]", data):
        if data[start : start + 6 * 188 : 188] == b"G" * 6:
            return OtherAudio("an MPEG transport stream", ".ts", offset + start)
    return None


def _is_pcm(data: bytes) -> bool:
    """In 16- or 24-bit samples the high bytes drift slowly around zero, while the low bytes are noise."""
    if len(set(data)) < _FEWEST_PCM_VALUES:
        return False
    for width in (2, 3):
        for position in range(width):
            high = data[position::width]
            if not 0.15 < len(high.translate(None, _NOT_NEGATIVE)) / len(high) < 0.85:
                continue
            # Two samples on is the same channel, in mono and in stereo.
            if sum(map(_SMALL_STEPS.__contains__, map(sub, high[2:], high))) > 0.7 * len(high):
                return True
    return False


# --- Finds frames that seem to come from another MP3, as after recovery from a memory card.
#
#     own frames | torn frame | the other file's frames | torn frame | own frames again
#
# Such frames play, and a file's own frames look much the same once bytes before them have moved. So this is only ever
# a finding, and there are two kinds of evidence for it:
#
# 1. The frames have other headers than those on both sides of them, and the stream is torn where they start or end.
# 2. They fill whole clusters of a disk, in a file that still has just the size that its VBR header gives.
#
# Either way there is no tag or VBR frame at their edges, as there is where files were joined.

OTHER_MP3_CODE = "stream.foreign-frames"

# A file in more pieces has had some other accident.
_MOST_RUNS = 200
# Any junk may hold one thing that passes for a frame.
_FEWEST_STRANGERS = 2
# That of a CD, or of a small memory card.
_SMALLEST_CLUSTER = 2048


def other_mp3_frames(layout: Layout) -> list[Doubt]:
    if layout.music_crc_holds or not 1 < len(layout.runs) <= _MOST_RUNS:
        return []
    seams = [span.offset for span in (*layout.inner_vbr_frames, *(tag for tag in layout.tags if tag.inner))]
    stretches = list(_with_other_headers(layout)) or list(_in_whole_clusters(layout))
    return [
        Doubt(OTHER_MP3_CODE, start, end, "these frames seem to come from another MP3")
        for start, end, (own_before, own_after) in stretches
        if not any(own_before <= seam < own_after for seam in seams)
    ]


# The start and the end of the strangers, and those of the room between the file's own frames.
_Stretch = tuple[int, int, tuple[int, int]]


def _with_other_headers(layout: Layout) -> Iterator[_Stretch]:
    fields = _steady_fields(layout)
    edges = {edge for junk in layout.junk if _is_a_tear(layout, junk) for edge in (junk.offset, junk.end)}
    own = layout.runs[0].header & fields
    frames = (frame for run in layout.runs for frame in layout.frames(run.offset, run.end))
    own_end = start = end = count = 0
    for is_own, group in groupby(frames, lambda frame: word(frame[1], 0) & fields == own):
        if is_own:
            for offset, frame in group:
                if count >= _FEWEST_STRANGERS and not edges.isdisjoint((start, end)):
                    yield start, end, (own_end, offset)
                own_end, count = offset + len(frame), 0
        else:
            for offset, frame in group:
                start, end, count = start if count else offset, offset + len(frame), count + 1


def _is_a_tear(layout: Layout, junk: Junk) -> bool:
    """Where one file merely ends in a cut frame and another is joined on, the frames after it start afresh."""
    return not junk.cut_header or borrows(layout.source.read(junk.end, 8))


def _steady_fields(layout: Layout) -> int:
    """Those of the header that the encoder never changes. Each stretch of strangers changes them twice."""
    walker, most_changes = layout.walker, 2 * len(layout.runs)
    fields = hdr.FORMAT
    if walker.setting_changes <= most_changes:
        # Layer II encoders choose between stereo and joint stereo for each frame.
        fields |= hdr.SETTINGS if hdr.layer(layout.runs[0].header) == 3 else hdr.SETTINGS & ~hdr.MODE
    is_called_constant = bool(layout.vbr and layout.vbr.xing and layout.vbr.xing.signature == b"Info")
    if is_called_constant or walker.bitrate_changes <= most_changes:
        fields |= hdr.BITRATE
    return fields


def _in_whole_clusters(layout: Layout) -> Iterator[_Stretch]:
    vbr, spans = layout.vbr, layout.spans
    if vbr is None or vbr.covers_faults or vbr.offset + (vbr.declared_size or 0) != layout.runs[-1].end:
        return
    edges = [
        (before, junk, after)
        for before, junk, after in zip(spans, spans[1:], spans[2:], strict=False)
        if isinstance(before, Run) and isinstance(junk, Junk) and isinstance(after, Run)
    ]
    # The breaks must pair up as the starts and ends of clusters. Any other break suggests that the file's own bytes have moved.
    if all(_is_edge_of_a_cluster(layout, *edge) for edge in edges) and len(edges) % 2 == 0:
        for (own, _, strangers), (_, _, following) in zip(edges[::2], edges[1::2], strict=True):
            if strangers.frames >= _FEWEST_STRANGERS:
                yield strangers.offset, strangers.end, (own.end, following.offset)


def _is_edge_of_a_cluster(layout: Layout, before: Run, junk: Junk, after: Run) -> bool:
    """Where one stream gives way to another, the junk is the rest of one frame of each, and nothing else."""
    first_length = hdr.frame_length(after.header, after.free_length)
    if junk.length >= junk.cut_length + 2 * first_length or takes_up_the_reservoir(layout, before, after):
        return False
    # Junk of just a frame's length is a frame of the same stream that has lost its header.
    plain = before.header & ~(hdr.BITRATE | hdr.PADDING)
    bitrates = range(hdr.LOWEST_BITRATE, hdr.BITRATE, hdr.LOWEST_BITRATE)
    if any(junk.length - hdr.frame_length(plain | bitrate, 0) in (0, 1) for bitrate in bitrates):
        return False
    return before.last_frame + -before.last_frame % _SMALLEST_CLUSTER <= after.offset

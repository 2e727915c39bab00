"""Names the formats that turn up under an MPEG audio file's name."""

import re
from collections.abc import Iterator
from functools import cache
from itertools import islice, pairwise

from mp3fix.tags.payloads import recognise_payload
from mp3fix.tags.picture import picture_format

SNIFFED = 1 << 14
TRANSPORT_STREAM = "an MPEG transport stream"
_PROGRAM_STREAM = "an MPEG program stream"
# Of audio or video, with its length.
_PACKET_START = re.compile(rb"\0\0\x01[\xc0-\xef](..)", re.DOTALL)

# These may hold MPEG frames, which are then not the file's to strip bare.
_CONTAINERS = (
    (rb"....(?:ftyp|moov|styp|mdat)", "MP4"),
    (rb"OggS\0.{23,280}?OpusHead", "Opus (Ogg)"),
    (rb"OggS\0.{23,280}?\x01vorbis", "Vorbis (Ogg)"),
    (rb"OggS\0", "Ogg"),
    (rb"fLaC", "FLAC"),
    (rb"\x1a\x45\xdf\xa3.{0,60}?webm", "WebM"),
    (rb"\x1a\x45\xdf\xa3", "Matroska"),
    (rb"RIFF....AVI ", "AVI"),
    (rb"RIFX....WAVE", "WAV"),
    (rb"FORM....AIF[FC]", "AIFF"),
    (rb"caff\0\x01", "Core Audio"),
    (rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11", "Windows Media (ASF)"),
    (rb"FLV\x01", "Flash Video"),
    (rb"\.RMF\0", "RealMedia"),
    (rb"\0\0\x01\xba", _PROGRAM_STREAM),
    (rb"(?:\x47[^\x47].{186}){4}", TRANSPORT_STREAM),
    (rb"PK\x03\x04", "a ZIP archive"),
    (rb"Rar!\x1a\x07", "a RAR archive"),
    (rb".{257}ustar", "a tar archive"),
    (rb"7z\xbc\xaf\x27\x1c", "a 7-Zip archive"),
    (rb"\x1f\x8b\x08[\0-\x1f]", "gzip data"),
    (rb"riff\x2e\x91\xcf\x11", "Wave64"),
    (rb"[FCZ]WS[\x01-\x3f]", "a Flash movie (SWF)"),
    (rb"SQLite format 3\0", "an SQLite database"),
    (rb"PAR1", "a Parquet file"),
    (rb"ARROW1\0\0|\xff{4}..\0\0[\x10\x14]\0{5}\x0a\0", "an Arrow file"),
    (rb"Obj\x01.{0,40}?avro\.", "an Avro file"),
    (rb"\x89HDF\r\n\x1a\n", "an HDF5 file"),
    (rb"\x93NUMPY", "a NumPy array"),
    # The protocol, then an opcode that can start an object.
    (rb"\x80(?:[\x04\x05]\x95.{4}\0{4}|[\x02-\x05][BCXc(\]}\x8c\x8e\x96])", "a Python pickle"),
    (rb"%PDF-\d\.", "a PDF document"),
    (rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "an OLE compound document"),
    (rb"WARC/1\.\d\r\n", "a web archive (WARC)"),
    (rb"FSB[3-5].\0\0\0", "an FMOD sound bank"),
    (rb"UnityFS\0", "a Unity asset bundle"),
    (rb"\x7fELF[\x01\x02]{2}", "an ELF executable"),
    (rb"MZ[\x90P]\0[\x02\x03]\0", "a Windows executable"),
)
_OTHERS = (
    (rb"ADIF", "AAC (ADIF)"),
    (rb"\x0b\x77", "AC-3"),
    (rb"#!AMR", "AMR"),
    (rb"MAC ", "Monkey's Audio"),
    (rb"wvpk", "WavPack"),
    (rb"MPCK|MP\+", "Musepack"),
    (rb"MThd", "MIDI"),
    (rb"\.snd", "Sun audio"),
    (rb"(?:\xef\xbb\xbf)?(?:#EXTM3U|\[playlist\])", "a playlist"),
    (rb"(?:\xef\xbb\xbf)?\s*<(?i:!doctype html|html|head|body|!--|script)", "an HTML page"),
    (rb"(?:\xef\xbb\xbf)?\s*<\?xml", "XML"),
    (rb"(?:\xef\xbb\xbf)?\s*[\[{]\s*[\"{]", "JSON"),
    (rb"version https://git-lfs", "a Git LFS pointer"),
)
# What is left of a format further on, once its first bytes are gone. Each is too long to come by chance.
_REMAINS = (
    # A cluster with its time, or the first point of the index.
    (
        rb"\x1f\x43\xb6\x75.{1,14}?\xe7[\x81-\x88]|\x1c\x53\xbb\x6b.{1,14}?\xbb[\x80-\xff]\xb3",
        "WebM or Matroska",
    ),
    (rb"OggS\0[\0-\x07]", "Ogg"),
    (rb"moov\0\0\0.mvhd|moof\0\0\0\x10mfhd|stsz\0{4}|stco\0{4}", "MP4"),
)
# Quiet PCM spells such headers all over.
_MOST_FLAC_HEADERS = 200
_TEXT = bytes(range(32, 256)) + b"\t\r\n"


@cache
def _any_of(patterns: tuple[tuple[bytes, str], ...]) -> re.Pattern[bytes]:
    """One group for each pattern. A file may have thousands of pieces of junk to name."""
    return re.compile(b"|".join(b"(%s)" % pattern for pattern, _ in patterns), re.DOTALL)


def _first_match(patterns: tuple[tuple[bytes, str], ...], data: bytes) -> str | None:
    match = _any_of(patterns).match(data)
    return patterns[match.lastindex - 1][1] if match and match.lastindex else None


def adts_frames(data: bytes, position: int) -> Iterator[int]:
    """The lengths of the AAC frames that follow one another from here. The last may reach past the end."""
    while len(header := data[position : position + 7]) == 7:
        length = int.from_bytes(header[3:6], "big") >> 5 & 0x1FFF
        if header[0] != 0xFF or header[1] & 0xF6 != 0xF0 or length < 7:
            return
        yield length
        position += length


def _is_adts(data: bytes) -> bool:
    lengths = list(islice(adts_frames(data, 0), 3))
    return len(lengths) == 3 or 0 < sum(lengths) == len(data)


def _has_program_packets(data: bytes) -> bool:
    """A piece of a program stream starts anywhere. But each packet's length leads to the next start code."""
    ends = (found.end() + int.from_bytes(found[1], "big") for found in _PACKET_START.finditer(data))
    return sum(data.startswith(b"\0\0\x01", end) for end in ends) >= 3


def container_format(data: bytes) -> str | None:
    """A format that the file surely is, if `data` is what follows its leading tags."""
    unpadded = data.lstrip(b"\0")
    if _is_adts(unpadded):
        return "AAC (ADTS)"
    # An MP4 file starts with zeros of its own.
    aligned = data[max(0, len(data) - len(unpadded) - 3) :]
    return (
        _first_match(_CONTAINERS, data)
        or _first_match(_CONTAINERS, unpadded)
        or _first_match(_CONTAINERS, aligned)
        or (_PROGRAM_STREAM if _has_program_packets(data) else None)
    )


def likely_format(data: bytes) -> str | None:
    """What a file without MPEG audio seems to be instead."""
    picture = picture_format(data)
    name = (
        _first_match(_OTHERS, data) or (picture and f"a {picture.upper()} picture") or recognise_payload(data)
    )
    # A recording of AAC radio starts in the middle of a frame.
    if name is None and any(
        _is_adts(data[found.start() :]) for found in re.finditer(rb"\xff[\xf0\xf1\xf8\xf9]", data[:2048])
    ):
        return "AAC (ADTS)"
    return name or ("text" if is_text(data) else None)


def beheaded_format(data: bytes) -> str | None:
    """The format that these bytes are a later part of."""
    names = (name for pattern, name in _REMAINS if re.search(pattern, data, re.DOTALL))
    return next(names, "FLAC" if _has_flac_frames(data) else None)


def _has_flac_frames(data: bytes) -> bool:
    """A header has a sync word, the block size and sample rate, the channels, and the frame's number."""
    headers = set(re.findall(rb"\xff\xf8([\x10-\xcb])[\0-\xac]([\0-\x7f])", data))
    return (
        any(
            all((sizes, bytes([number[0] + step])) in headers for step in (1, 2, 3))
            for sizes, number in headers
        )
        and len(headers) < _MOST_FLAC_HEADERS
    )


def is_text(data: bytes) -> bool:
    return (
        len(data) >= 8
        and not data.translate(None, _TEXT)
        and "\ufffd" not in data.decode(errors="replace")[:-1]
    )


# --- Finds the packets of an MPEG transport stream (ISO/IEC 13818-1 2.4.3.2) near the start of some bytes.
#
# A packet has 188 bytes and starts with 0x47. Blu-ray and camcorders put 4 bytes before each, and DVB receivers may keep
# 16 after it. A recording can start in the middle of one:
#
#     ... rest of a packet | 47 01 00 1c ... | 47 01 00 1d ... | 47 01 00 1e ...
#
# Silent MPEG frames of 192 bytes repeat in that rhythm too. So two packets of one stream must also count upwards.

PACKET_SIZE = 188
SPACINGS = (188, 192, 204)
# The sync byte, the stream's number (PID), and a byte that says: not scrambled, not empty, and the counter.
_AFTER_SYNC = rb"..[\x10-\x3f]"
HEADER = rb"\x47" + _AFTER_SYNC

# The shortest segment has three tables and a packet of audio. By chance, four headers stand so in one file of 10^9.
_FEWEST_PACKETS = 4
# Each table is a stream of one packet, and broadcasts mix many streams, so two of the same may be some way apart.
_PACKETS_READ = 32
# Past a damaged sector, or a packet that is cut and a few that are lost.
_SEARCHED = 4096 + 2 * max(SPACINGS)


def first_packet(data: bytes) -> tuple[int, int] | None:
    """Its offset, and the distance from each packet to the next."""
    for found in re.compile(rb"(?s)\x47(?=%s)" % _AFTER_SYNC).finditer(data, 0, _SEARCHED):
        for spacing in SPACINGS:
            if _counts_upwards(data, found.start(), spacing):
                return found.start(), spacing
    return None


def _counts_upwards(data: bytes, start: int, spacing: int) -> bool:
    syncs = data[start : len(data) - 3 : spacing][:_PACKETS_READ]
    count = len(syncs) - len(syncs.lstrip(b"\x47"))
    if count < _FEWEST_PACKETS:
        return False
    counters: dict[int, list[int]] = {}
    for at in range(start, start + count * spacing, spacing):
        pid = (data[at + 1] & 0x1F) << 8 | data[at + 2]
        counters.setdefault(pid, []).append(data[at + 3] & 15)
    steps = [(later - earlier) % 16 for values in counters.values() for earlier, later in pairwise(values)]
    return steps.count(1) > 0 and 2 * steps.count(1) >= len(steps) - steps.count(0)

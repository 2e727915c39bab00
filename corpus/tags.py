"""Writes tags, right or wrong. Shares no code with mp3fix."""

import struct
import zlib

from corpus.streams import base

NO_OFFSET = 0xFFFFFFFF


def syncsafe(value, size=4):
    return bytes(value >> 7 * place & 0x7F for place in reversed(range(size)))


def stuffed(data):
    out = bytearray()
    for byte, following in zip(data, [*data[1:], 0], strict=False):
        out += b"\xff\0" if byte == 0xFF and (following == 0 or following >= 0xE0) else bytes([byte])
    return bytes(out)


def frame(name, data, version=3, flags=0, size=None):
    size = len(data) if size is None else size
    if version == 2:
        return name + size.to_bytes(3, "big") + data
    return (
        name + (syncsafe(size) if version == 4 else size.to_bytes(4, "big")) + flags.to_bytes(2, "big") + data
    )


def text(name, value, version=3):
    return frame(name, b"\0" + value.encode("latin-1"), version)


def picture_body(image="cover.jpg", mime=b"image/jpeg"):
    return b"\0" + mime + b"\0\x03cover\0" + (base(image) if isinstance(image, str) else image)


def usual_frames(version=3):
    """A title, a cover and an artist. `version` decides only how the sizes are written."""
    title = frame(b"TIT2", b"\x01\xff\xfe" + "Ünï ☃".encode("utf-16-le"), version)
    return title + frame(b"APIC", picture_body(), version) + text(b"TPE1", "The Artist", version)


def id3v2(body, version=3, flags=0, padding=32, size=None):
    body += bytes(padding)
    header = bytes([version, 0, flags]) + syncsafe(len(body) if size is None else size)
    return b"ID3" + header + body


def with_footer(body):
    tag = id3v2(body, 4, 0x10, padding=0)
    return tag + b"3DI" + tag[3:10]


def with_crc(frames, version, padding=16):
    if version == 3:
        return id3v2(struct.pack(">IHII", 10, 0x8000, padding, zlib.crc32(frames)) + frames, 3, 0x40, padding)
    return id3v2(
        syncsafe(12) + b"\x01\x20\x05" + syncsafe(zlib.crc32(frames + bytes(padding)), 5) + frames,
        4,
        0x40,
        padding,
    )


def compressed(name, data, version=3):
    if version == 3:
        return frame(name, len(data).to_bytes(4, "big") + zlib.compress(data), 3, 0x80)
    return frame(name, syncsafe(len(data)) + zlib.compress(data), 4, 0x09)


def chapter(element, start, end, inner=b"", offsets=(NO_OFFSET, NO_OFFSET), version=3):
    return frame(b"CHAP", element + b"\0" + struct.pack(">4I", start, end, *offsets) + inner, version)


def contents(element, children, version=3):
    return frame(
        b"CTOC",
        element + b"\0\x03" + bytes([len(children)]) + b"".join(child + b"\0" for child in children),
        version,
    )


def id3v1(title=b"Title", artist=b"Artist", year=b"1999", track=7, genre=17, fill=b"\0"):
    texts = b"".join(value.ljust(30, fill) for value in (title, artist, b"Album"))
    return b"TAG" + texts + year.ljust(4, fill) + b"Comment".ljust(28, fill) + bytes([0, track, genre])


def ape(items=((b"Title", b"Ape title", 0), (b"Track", b"3/9", 0)), header=True, version=2000, size_error=0):
    body = b"".join(
        struct.pack("<II", len(value), flags) + key + b"\0" + value for key, value, flags in items
    )

    def boundary(flags, error):
        return b"APETAGEX" + struct.pack("<IIII8x", version, len(body) + 32 + error, len(items), flags)

    return (
        (boundary(0xA0000000, 0) if header else b"")
        + body
        + boundary(0x80000000 if header else 0, size_error)
    )


def lyrics3(size_error=0):
    block = b"LYRICSBEGIN" + b"IND0000210" + b"LYR00012[00:01]La la" + b"ETT00005Title"
    return block + b"%06d" % (len(block) + size_error) + b"LYRICS200"


def every_frame(version):
    """One well-formed frame of each layout that v2.3 or v2.4 declares."""
    stamp = bytes([0, 0, 0, 9])
    bodies = {
        b"AENC": b"me\0\0\1\0\2key",
        b"COMM": b"\0engnote\0Text",
        b"ENCR": b"me\0\x80key",
        b"ETCO": b"\x02\x03" + stamp,
        b"COMR": b"\0EUR1.00\0" + b"20301231url\0\x02Shop\0Offer\0image/png\0" + base("cover.png"),
        b"GEOB": b"\0application/octet-stream\0\0Serato Markers_\0\x02\x05",
        b"GRID": b"me\0\x81",
        b"LINK": b"TALB" + b"url\0",
        b"MCDI": bytes(12),
        b"MLLT": b"\0\1\0\1\xa1\0\0\x1a\x04\x04\x11",
        b"OWNE": b"\0EUR1.00\0" + b"20200131Shop",
        b"PCNT": stamp,
        b"POPM": b"me\0\xc4" + stamp,
        b"POSS": b"\x02" + stamp,
        b"PRIV": b"TRAKTOR4\0DMRT\1\2",
        b"RBUF": b"\0\x10\0\1" + stamp,
        b"RVRB": bytes(range(12)),
        b"SYLT": b"\0eng\x02\x01\0La\0" + stamp,
        b"SYTC": b"\x02\xff\x05" + stamp,
        b"TXXX": b"\0replaygain_track_gain\0-1.5 dB",
        b"UFID": b"me\0id",
        b"USER": b"\0engTerms",
        b"USLT": b"\0eng\0La la\nla",
        b"WOAR": b"https://example.org/",
        b"WXXX": b"\0home\0https://example.org/",
        b"TRCK": b"\x004/9",
        b"TBPM": b"\x00127.5",
        b"TSRC": b"\0USRC17607839",
        b"TCON": b"\0(17)",
        b"TLEN": b"\x001000",
    }
    if version == 3:
        bodies |= {
            b"EQUA": b"\x10\x80\x64\0\1",
            b"IPLS": b"\0mix\0Sam\0",
            b"RVAD": b"\x03\x10" + bytes(8),
            b"TDAT": b"\x003112",
            b"TIME": b"\x002359",
            b"TYER": b"\x001999",
        }
    else:
        bodies |= {
            b"ASPI": stamp * 2 + b"\0\2\x08\0\x80",
            b"EQU2": b"\1id\0\0\x64\0\1",
            b"RVA2": b"track\0\1\xfe\0\x10\x7f\0",
            b"SEEK": stamp,
            b"SIGN": b"\x81sig",
            b"TDRC": b"\x032004-12-31T23:59",
            b"TIPL": b"\x02\0m\0\0\0S",
        }
    return b"".join(frame(name, body, version) for name, body in bodies.items())


def itunsmpb(delay, padding, samples):
    numbers = f" 00000000 {delay:08X} {padding:08X} {samples:016X}" + " 00000000" * 8
    return frame(b"COMM", b"\0engiTunSMPB\0" + numbers.encode())


def wide(value, mark=b"\xff\xfe"):
    return mark + value.encode("utf-16-be" if mark == b"\xfe\xff" else "utf-16-le")


def ext(title=b" and the rest of it"):
    """The ID3v1.2 block."""
    return b"EXT" + title.ljust(105, b"\0") + b"Shanty".ljust(20, b"\0")


def musicmatch(cover=b"", audio_size=0, header=True, fields_size=7868):
    version = b"18273645\0\0".ljust(256, b" ")
    texts = (b"Matched title", b"Matched album", b"Matched artist", b"Folk")
    fields = b"".join(struct.pack("<H", len(value)) + value for value in texts).ljust(fields_size, b"\0")
    parts = [b"jpg ", struct.pack("<I", len(cover)) + cover, bytes(4), version, fields]
    start = audio_size + 256 * header
    offsets = [start + sum(map(len, parts[:number])) for number in range(5)]
    footer = b"Brava Software Inc.".ljust(32) + b"3.05".ljust(16)
    return version * header + b"".join(parts) + struct.pack("<5I", *offsets) + footer

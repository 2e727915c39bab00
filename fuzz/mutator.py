"""Mutations that know the formats, and so get past the sizes and CRCs that stop blind ones."""

import re
import struct
import zlib
from collections import Counter
from functools import partial

from fastcrc import crc16

from corpus import accidents, streams, tags
from fuzz import WHOLE_FILE

_HEADER = re.compile(rb"\xff[\xe2-\xe7\xf2-\xf7\xfa-\xff][\x00-\xef]")
_TAG_FRAME = re.compile(rb"[A-Z][A-Z0-9]{3}\0\0(..)(..)", re.DOTALL)
_FRAME_IDS = (
    b"TIT2",
    b"TLEN",
    b"TXXX",
    b"TDRC",
    b"TCON",
    b"TRCK",
    b"COMM",
    b"APIC",
    b"CHAP",
    b"CTOC",
    b"SYLT",
    b"WOAF",
    b"PRIV",
    b"USLT",
)
_BLOCKS = (
    tags.id3v1(),
    tags.ape(),
    tags.ape(header=False),
    tags.lyrics3(),
    tags.id3v2(tags.text(b"TLEN", "52")),
    tags.with_footer(tags.text(b"TIT2", "x", 4)),
    tags.id3v1(title="\u041a\u0438\u043d\u043e".encode("cp1251")),
    tags.ext() + tags.id3v1(),
    tags.id3v2(tags.itunsmpb(528, 700, 11444) + tags.text(b"TSIZ", "1150")),
    tags.id3v2(tags.frame(b"MLLT", b"\0\4\0\0\xd0\0\0\x68\x04\x04\x11\x11\x11\x11\x11")),
)
_INFO = b"INFO" + b"".join(
    streams.chunk(key, b"Text\0") for key in (b"INAM", b"ICMT", b"ICRD", b"ICOP", b"ISFT")
)


def _frame_starts(data):
    """Headers that repeat the format of another; near enough to the real frames."""
    found = [match.start() for match in _HEADER.finditer(data)]
    kinds = Counter(data[start + 1] for start in found)
    return [start for start in found if kinds[data[start + 1]] > 1] or found or [0]


def _damage_frame(data, chance, _):
    start = chance.choice(_frame_starts(data))
    bit = 8 * start + chance.randrange(chance.choice((32, 48, 300)))
    return streams.flip(data, bit) if bit // 8 < len(data) else data


def _set_granule_field(data, chance, _):
    """Puts a value at the edge of its range into one field of a Layer III frame's side information."""
    start = chance.choice(_frame_starts(data))
    if len(data) < start + 48:
        return data
    mpeg1, mono, crc = data[start + 1] >> 3 & 1, data[start + 3] >> 6 == 3, ~data[start + 1] & 1
    granule = (
        32
        + 16 * crc
        + (20 - 2 * mono if mpeg1 else 10 - mono)
        + chance.randrange((2 - mono) << mpeg1) * (59 if mpeg1 else 63)
    )
    block = granule + (33 if mpeg1 else 38)
    tables = [(block + at, 5, chance.choice((0, 4, 14, 15, 31))) for at in (1, 4, 6, 9, 11)]
    bit, width, value = chance.choice(
        [
            (granule, 12, chance.choice((0, 1, 4095))),
            (granule + 12, 9, chance.choice((0, 288, 289))),
            (block, 4, chance.randrange(16)),
            *tables,
        ]
    )
    return streams.set_bits_at(data, 8 * start + bit, width, value)


def _rearrange_frames(data, chance, _):
    starts = [*_frame_starts(data), len(data)]
    index = chance.randrange(len(starts) - 1)
    start, end = starts[index], starts[min(index + chance.choice((1, 1, 2, 9)), len(starts) - 1)]
    piece = data[start:end]
    options = (
        b"",
        piece * 2,
        bytes(len(piece)),
        piece[: chance.randrange(len(piece) + 1)],
        chance.randbytes(chance.randrange(40)) + piece,
        chance.choice(_BLOCKS) + piece,
    )
    return data[:start] + chance.choice(options) + data[end:]


def _mend_frame_crcs(data, chance, _):
    for start in _frame_starts(data)[:40]:
        frame = data[start : start + 38]
        if len(frame) == 38 and frame[1] & 7 == 2:
            size = ((17, 9), (32, 17))[frame[1] >> 3 & 1][frame[3] >> 6 == 3]
            data = streams.put(
                data, start + 4, crc16.cms(frame[2:4] + frame[6 : 6 + size]).to_bytes(2, "big")
            )
    return data


def _mend_xing(data, chance, _):
    at = max(data.find(b"Xing"), data.find(b"Info"))
    starts = _frame_starts(data)
    first = max((start for start in starts if start < at), default=None)
    audio = [start for start in starts if start > at + 156]
    if first is None or not audio:
        return data
    data = streams.put(
        data, at + 8, struct.pack(">II", len(audio) + chance.choice((0, 0, 0, 1, 2)), len(data) - first)
    )
    data = streams.put(data, at + 148, struct.pack(">IH", len(data) - first, crc16.arc(data[audio[0] :])))
    return streams.put(data, at + 154, crc16.arc(data[first : at + 154]).to_bytes(2, "big"))


def _split_tag(data):
    if len(data) < 10 or not data.startswith(b"ID3"):
        return 4, 0, b"", data
    end = 10 + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(data[6:10])))
    return data[3], data[5], data[10:end], data[end:]


def _edit_tag_frame(data, chance, mutate):
    version, flags, body, rest = _split_tag(data)
    found = list(_TAG_FRAME.finditer(body))
    if not found:
        name, start, end, content, frame_flags = chance.choice(_FRAME_IDS), 0, 0, b"\0x", 0
    else:
        match = chance.choice(found)
        size = match[1][0] * (128 if version == 4 else 256) + match[1][1]
        name, start, end = match[0][:4], match.start(), match.end() + size
        content, frame_flags = body[match.end() : end], int.from_bytes(match[2], "big")
    content = _mend_png(mutate(content, len(content) + 64))
    version = min(max(version, 3), 4)
    options = (
        tags.frame(name, content, version, frame_flags),
        tags.frame(name, content, version, frame_flags),
        tags.frame(chance.choice(_FRAME_IDS), content, version) + body[start:end],
        tags.compressed(name, content, version),
        tags.frame(name, tags.stuffed(content), version, chance.choice((0, 2))),
        tags.chapter(b"c", 0, 9, tags.frame(name, content, version), (len(body) + 10, len(data)), version),
    )
    return tags.id3v2(body[:start] + chance.choice(options) + body[end:], version, flags, 0) + rest


def _edit_tag(data, chance, mutate):
    version, flags, body, rest = _split_tag(data)
    body = chance.choice((tags.stuffed(body), mutate(body, len(body) + 64), body.rstrip(b"\0")))
    return tags.id3v2(body, version, flags ^ chance.choice((0, 0, 0x80)), 0) + rest


def _mend_png(data):
    position = data.find(b"\x89PNG\r\n\x1a\n") + 8
    while position >= 8 and (
        end := position + 12 + int.from_bytes(data[position : position + 4], "big")
    ) <= len(data):
        data = streams.put(data, end - 4, zlib.crc32(data[position + 4 : end - 4]).to_bytes(4, "big"))
        position = end
    return data


def _wrap(data, chance, _):
    return chance.choice(
        (
            streams.wave(data, after=streams.chunk(b"id3 ", chance.choice(_BLOCKS))),
            streams.wave(data, after=streams.chunk(b"LIST", _INFO)),
            streams.with_icy(data or b"\0", chance.choice((300, 512, 700)), (chance.randrange(3),)),
            data + chance.choice(_BLOCKS),
            chance.choice(_BLOCKS) + data,
            data + data,
        )
    )


def _transfer(data, chance, _):
    stopped = chance.randrange(len(data) + 1)
    return chance.choice(
        (
            chance.choice(list(accidents.ENCODINGS.values()))[1],
            partial(accidents.chunked, sizes=(chance.randint(1, 900), chance.randint(1, 900))),
            partial(accidents.resumed, stopped=stopped, again=chance.choice((0, chance.randint(0, stopped)))),
            accidents.unix2dos,
        )
    )(data)


_OF_STREAMS = (
    _set_granule_field,
    _damage_frame,
    _damage_frame,
    _rearrange_frames,
    _rearrange_frames,
    _mend_frame_crcs,
    _mend_xing,
    _wrap,
)
_OF_TAGS = (_edit_tag_frame, _edit_tag_frame, _edit_tag)
_STRUCTURED = {
    **dict.fromkeys(WHOLE_FILE, (*_OF_STREAMS, *_OF_TAGS, _transfer)),
    "transfer": (_transfer,),
    "sync": _OF_STREAMS,
    "layer3": (_set_granule_field, _damage_frame, _mend_frame_crcs),
    "id3v2": _OF_TAGS,
    "picture": (lambda data, _, mutate: _mend_png(mutate(data, len(data) + 64)),),
}


def mutated(target, data, most, chance, mutate):
    """`mutate(data, most)` is the fuzzer's own blind mutation."""
    if target in _STRUCTURED and chance.random() < 0.55:
        return chance.choice(_STRUCTURED[target])(data, chance, mutate)[:most]
    return mutate(data, most)

"""Extreme shapes of input at 5 and 50 MB: time and memory must grow no faster than size."""

import base64
import gzip
import json
import struct

from bench.tools import DATA, MP3FIX, row, usage
from corpus import accidents, streams, tags, wrappers


def _repeat(unit):
    return lambda size: unit * (size // len(unit))


def _in_tag(make, flags=0, version=3):
    return lambda size: tags.id3v2(make(size), version, flags) + streams.base("cbr")


def _frames_with(name, change):
    return _repeat(
        b"".join(
            change(number, frame)
            for number, frame in enumerate(streams.frames(streams.base(name))[name == "vbr" :])
        )
    )


TINY = b"\xff\xf3\x14\xc4" + bytes(20)
SOME = b"".join(streams.frames(streams.base("cbr-bare"))[:4])
FREE = [
    bytes([0xFF, second, rate << 2, 0xC0])
    for second in (0xE3, 0xE5, 0xE7, 0xF3, 0xF5, 0xF7, 0xFB, 0xFD, 0xFF)
    for rate in range(3)
]
FREE_RUN = b"".join(streams.frames(streams.base("tiny-free"))[:17])
_audio = _repeat(streams.base("cbr-bare"))


def _encoded_again(encode, times, data):
    return _encoded_again(encode, times - 1, encode(data)) if times else data


# In the first granule of a stereo MPEG-1 frame.
_LENGTH_BIT, _TABLE_BIT, _GAIN_BIT = 52 + 8, 52 + 35, 52 + 22


def _with_flips(data, frames, bit):
    for frame in frames:
        data = streams.flip(data, 8 * streams.offset_of(data, frame) + bit)
    return data


def _gains_out_of_line(size):
    """One of them is the flipped bit, so that all the others are counted."""
    body = streams.without_xing(streams.base("vbr"))
    copies = size // len(body)
    whole = streams.remuxed(streams.base("vbr"), body * copies, copies * len(streams.frames(body)))
    return streams.flip(whole, 8 * streams.offset_of(streams.base("vbr"), 14) + _GAIN_BIT - 1)


_AFTER_AUDIO = streams.base("cbr") + b"junk"
_IN_PACKETS = wrappers.transport_stream(streams.frames(streams.base("cbr-bare")) * 20)
SHAPES = {
    "random": streams.noise,
    "all FF": _repeat(b"\xff"),
    "all zeros": _repeat(b"\0"),
    "dense false headers": _repeat(b"\xff\xfb\x90\x64"),
    "false headers that chain": lambda size: b"x" + _repeat(b"\xff\xfb\x94\xff")(size),
    "false Layer II headers that chain": lambda size: b"x" + _repeat(b"\xff\xfd\x14")(size),
    "free-format look-alikes": lambda size: b"x" + _repeat(b"\xff\xfb\x00")(size),
    "free-format look-alikes of every format": lambda size: (
        b"x" + _repeat(b"".join(header * 9 for header in FREE) + streams.noise(4000))(size)
    ),
    "short free-format runs in junk": lambda size: _repeat(FREE_RUN + streams.noise(9000))(size),
    "short free-format runs between tags": lambda size: _repeat(FREE_RUN * 5 + tags.id3v1() + SOME)(size),
    "smallest frames": _repeat(TINY),
    "smallest frames, every other one bad": _repeat(TINY + TINY[:4] + b"\xff" * 20),
    "junk after every frame": _frames_with("cbr-bare", lambda _, frame: frame + b"junk"),
    "junk every 1,100 bytes": _repeat(SOME + streams.noise(265)),
    "every third header damaged": _frames_with(
        "vbr", lambda number, frame: streams.flip(frame, 3) if number % 3 == 2 else frame
    ),
    "every third CRC wrong": _frames_with(
        "layer2-crc", lambda number, frame: streams.flip(frame, 60) if number % 3 == 2 else frame
    ),
    "ICY blocks every 1,100 bytes": lambda size: streams.with_icy(
        _repeat(streams.base("cbr-bare"))(size), 1100
    ),
    "junk every 2,100 bytes": lambda size: streams.base("cbr") + _repeat(SOME * 2 + streams.noise(430))(size),
    "a damaged header every 9,000 bytes": lambda size: (
        streams.base("cbr") + _repeat(streams.flip(streams.base("cbr-bare"), 8 * 2090 + 3))(size)
    ),
    "a huge tag before damaged audio": lambda size: (
        tags.id3v2(b"\1" + b"T" * size) + streams.flip(streams.base("cbr"), 8 * 2089 + 3)
    ),
    "a huge chapter before damaged audio": lambda size: (
        tags.id3v2(tags.chapter(b"a", 0, 1, tags.frame(b"APIC", tags.picture_body(bytes([7]) * size))))
        + streams.flip(streams.base("cbr"), 8 * 2089 + 3)
    ),
    "cut parts, each with its own counts": _repeat(streams.base("cbr")[:2600]),
    "junk that looks like broken frames": lambda size: (
        streams.base("cbr-bare") + _repeat(SOME[:4] + b"\xff" * 210)(size)
    ),
    "junk that looks like other audio": _repeat(SOME * 2 + b"\xff\xf1\x0b\x77G\x40.\x10OggS" * 900),
    "stray bytes in Layer I frames": lambda size: b"\1\2\3".join(
        [streams.base("layer1")[100:1252]] * (size // 1155)
    ),
    "chunks of one byte": lambda size: accidents.chunked(_audio(size // 6), (1,)),
    "chunks of 100 bytes": lambda size: accidents.chunked(_audio(size * 100 // 106), (100,)),
    "false HTTP chunk sizes between frames": _repeat(SOME + b"\r\n3e8\r\n" * 40),
    "gzip of zeros": lambda size: _repeat(gzip.compress(bytes(1 << 24)))(size),
    "gzip of the smallest frames": lambda size: _repeat(gzip.compress(TINY * 100_000))(size),
    "empty gzip members": _repeat(gzip.compress(b"")),
    "base64 in parts of one byte": _repeat(b"/w=="),
    "base64 four times over": lambda size: _encoded_again(base64.b64encode, 4, _audio(size * 81 // 256)),
    "hexadecimal text": lambda size: wrappers.xxd(_audio(size * 30 // 61)),
    "JSON of one string": lambda size: wrappers.google(_audio(size * 3 // 4)),
    "JSON of escapes": lambda size: b'{"a": "' + _repeat(b"\\/")(size),
    "JSON of tiny strings": lambda size: b"[" + _repeat(b'"/w==",')(size),
    "JSON of numbers": lambda size: b'{"a": [' + _repeat(b"1,")(size),
    "JSON of 4,000 fields of audio": lambda size: wrappers.document(
        dict.fromkeys(map(str, range(4000)), wrappers.b64(_audio(size)[: size * 3 // 16_100]))
    ),
    "server-sent events of 600 bytes, in Base64 without padding": _repeat(
        wrappers.events([{"audio": wrappers.b64(SOME[:418])[:-2]}])
    ),
    "events that end with all the audio again": lambda size: wrappers.minimax(
        wrappers.cut(_audio(size // 5), 500)
    ),
    "form data of empty parts": _repeat(wrappers.form([("file", b"", "a")])),
    "form data in reverse order": lambda size: b"".join(
        wrappers.resumable(wrappers.cut(_audio(size * 7 // 8), 4000))[::-1]
    ),
    "form data without last boundaries": lambda size: b"".join(
        body[:-44] for body in wrappers.unnumbered(wrappers.cut(_audio(size * 7 // 8), 1100))
    ),
    "an upload that repeats the word form-data": lambda size: wrappers.form(
        [("f", _repeat(b"form-data")(size), "a")]
    ),
    "TS with the smallest possible frames": _repeat(
        wrappers.transport_stream([TINY] * 9000, frames_in_pes=100)
    ),
    "TS that lacks every tenth packet": _repeat(
        b"".join(packet for number, packet in enumerate(wrappers.cut(_IN_PACKETS, 188)) if number % 10 != 9)
    ),
    "TS with junk after every fifth packet": _repeat(b"x".join(wrappers.cut(_IN_PACKETS, 5 * 188))),
    "TS of false headers": _repeat(wrappers.transport_stream([b"\xff\xfb\x90\x64" * 100] * 90)),
    "UTF-8 three times over": lambda size: _encoded_again(accidents.from_latin1, 3, _audio(size // 4))[:size],
    "line ends only": lambda size: SOME + _repeat(b"\r\n")(size),
    "text mode": lambda size: accidents.text_mode(_audio(size))[:size],
    "swapped bytes": lambda size: accidents.swapped(_audio(size)),
    "a repeat every 9,000 bytes": _repeat(accidents.resumed(streams.base("cbr-bare"), 5000, 4300)),
    "a crack in every third frame": _frames_with(
        "cbr-bare", lambda number, frame: streams.flip(frame, _GAIN_BIT) if number % 3 == 2 else frame
    ),
    "a failing granule in every 40th frame": _repeat(
        streams.flip(streams.base("cbr-bare"), 8 * 4179 + _TABLE_BIT)
    ),
    "parts with six flipped bits each": _repeat(
        _with_flips(streams.base("vbr"), range(5, 35, 5), _LENGTH_BIT)
    ),
    "gains out of line under a music CRC": _gains_out_of_line,
    "stray bytes in 60 frames with CRCs": lambda size: b"\1\2".join(
        [
            streams.base("layer2-crc")[10:]
            + _repeat(streams.base("layer2-crc"))(size // 61)
            + streams.base("layer2-crc")[:10]
        ]
        * 60
    ),
    "190 changes of format": lambda size: (_audio(size // 200) + streams.base("layer2")[100:-100]) * 95,
    "Xing frames only": _repeat(streams.frames(streams.base("cbr"))[0]),
    "tiny ID3v2 tags": _repeat(tags.id3v2(tags.text(b"TIT2", "x"), padding=0)),
    "ID3v2 tags of wrong size": _repeat(tags.id3v2(tags.text(b"TIT2", "x"), size=1 << 21) + b"\1" * 6000),
    "ID3v1 signatures": _repeat(b"TAG\1"),
    "APE footers": _repeat(b"APETAGEX" + struct.pack("<IIII8x", 2000, 1 << 20, 1, 0)),
    "Lyrics3 starts": _repeat(b"LYRICSBEGIN" + bytes(1200)),
    "RIFF chunks": lambda size: b"RIFF\0\0\0\0WAVE" + _repeat(streams.chunk(b"JUNK", b""))(size),
    "one tag of tiny frames": _in_tag(_repeat(tags.text(b"TXXX", "x"))),
    "one tag of 9,000 frames": _in_tag(
        lambda size: b"".join(
            tags.frame(b"TXXX", b"\1\xff\xfe" + b"%06d\0\0" % n + b"<\0\0\0" * (size // 36_000))
            for n in range(9000)
        )
    ),
    "one tag of fields with ID3v2.2 ids": _in_tag(_repeat(tags.frame(b"TT2\0", b"\0" + b"x" * 6000))),
    "one tag of frames to mend": _in_tag(_repeat(tags.frame(b"COMM", b"\1eng" + b"x\0" * 3000))),
    "one frame of legacy text": _in_tag(
        lambda size: tags.frame(b"USLT", b"\0eng\0" + b"\xca\xe8\xed\xee " * (size // 5))
    ),
    "MusicMatch footers": lambda size: streams.base("cbr") + _repeat(tags.musicmatch()[-68:])(size),
    "MusicMatch footers between frames": _repeat(SOME + tags.musicmatch()[-68:]),
    "frames that end like tags": _repeat(b"\xff\xf3\x24\xc4" + bytes(12) + b"APET" + bytes(28)),
    "one tag that ends in frames": _in_tag(
        lambda size: tags.text(b"TIT2", "x") + b"?" + _repeat(TINY + SOME[:208])(size)
    ),
    "one tag filled with the letter T": _in_tag(lambda size: b"\1" + b"T" * size),
    "one unsynchronised tag full of FF 00": _in_tag(
        lambda size: tags.frame(b"PRIV", b"\xff\0" * (size // 2)), 0x80
    ),
    "one unsynchronised v2.4 tag full of FF 00": _in_tag(
        lambda size: tags.frame(b"APIC", b"\0\0\0\0" + b"\xff\0\0" * (size // 3), 4), 0x80, 4
    ),
    "one text frame": _in_tag(lambda size: tags.frame(b"TIT2", b"\3" + "\U0001f3b5".encode() + b"x" * size)),
    "one UTF-16 text frame": _in_tag(
        lambda size: tags.frame(b"USLT", b"\1eng\xff\xfe" + b"x\0" * (size // 2))
    ),
    "one list frame": _in_tag(lambda size: tags.frame(b"ETCO", b"\2" + bytes(size))),
    "one picture of empty segments": _in_tag(
        lambda size: tags.frame(b"APIC", tags.picture_body(b"\xff\xd8" + b"\xff\xfe\0\2" * (size // 4)))
    ),
    "junk of tag frames": lambda size: _AFTER_AUDIO + tags.text(b"TIT2", "A") * (size // 12),
    "junk of picture starts": lambda size: (
        _AFTER_AUDIO + b"\xff\xd8\xff\xdb\xff\xf0".ljust(900) * (size // 900)
    ),
    "junk of APE keys": lambda size: _AFTER_AUDIO + b"\1\0\0\0\0\0\0\0Ab\0xy" * (size // 13),
    "junk of capital letters": lambda size: _AFTER_AUDIO + b"TPE" * (size // 3),
    "one chapter that holds a huge picture": _in_tag(
        lambda size: tags.chapter(b"a", 0, 1, tags.frame(b"APIC", tags.picture_body(bytes([7]) * size)))
    ),
}


# The audio of a transport stream is read only on request.
_TAKING_OUT = ("repair", "--dry-run", "--discard-foreign")


def hostile():
    DATA.mkdir(parents=True, exist_ok=True)
    path = DATA / "hostile.mp3"
    row("The file holds", "5 MB", "50 MB", "Limit reached at 50 MB")
    row(*["---"] * 4)
    for name, make in SHAPES.items():
        cells = []
        for size in (5_000_000, 49_900_000):
            path.write_bytes(make(size))
            command = _TAKING_OUT if name.startswith("TS ") else ("validate", "--deep")
            wall, peak, output = usage(MP3FIX, *command, "--format=jsonl", path)
            cells.append(f"{wall:.2f} s, {peak:.0f} MiB")
        limits = [
            finding["code"]
            for finding in json.loads(output)["findings"]
            if finding["code"].startswith("limit.")
        ]
        row(name, *cells, " ".join(limits))
    path.unlink()

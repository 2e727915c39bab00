"""The inputs from which fuzzing starts. All are of our own making."""

import io
import zlib
from functools import cache
from itertools import cycle, product
from pathlib import Path

from PIL import Image

from corpus import accidents, pictures, streams, tags, wrappers
from corpus.encode import LONG_ENCODINGS
from corpus.recipes import RECIPES
from corpus.recipes.tagging import AUDIO
from fuzz import SCRIPTED, WHOLE_FILE, intake

SAVED = Path(__file__).parent / "saved"
# Inputs that once broke a promise, in a folder for each promise.
FOUND = Path(__file__).parent / "found"

_SHORT_AUDIO = b"".join(streams.frames(streams.base("tiny-bare"))[:4])
_LARGEST_RECIPE = 20_000
_SCRIPTS = 200
SCRIPT_SIZE = 128


@cache
def tiny_streams():
    found = [streams.base(name) for name in streams.TINY_BASES]
    found += [streams.with_vbri(streams.base("tiny-vbr"), 4), streams.without_xing(streams.base("tiny-vbr"))]
    return [*found, streams.layer1(count=8), streams.layer1(crc=True, count=8)]


@cache
def recipe_files():
    """A recipe that is about tags gets each of the tiny streams in turn, or a few frames, for its audio."""
    audios = cycle([audio for stream in tiny_streams() for audio in (stream, _SHORT_AUDIO)])
    files = (recipe.data.replace(AUDIO, next(audios)) for recipe in RECIPES)
    return [data for data in files if len(data) < _LARGEST_RECIPE]


@cache
def long_files():
    """Of the length of real clips: bare, and with the tags of each recipe that is about tags."""
    audios = [streams.base(name) for name in LONG_ENCODINGS]
    tagged = [
        recipe.data for recipe in RECIPES if AUDIO in recipe.data and len(recipe.data) < _LARGEST_RECIPE
    ]
    return audios, [data.replace(AUDIO, audio) for data, audio in zip(tagged, cycle(audios))]


def _rare_shapes():
    """What lies beyond the size of the fuzzer's own inputs."""
    smallest = b"\xff\xf3\x14\xc4" + bytes(20)
    huge_size = tags.id3v2(tags.text(b"TIT2", "Title"), size=5 << 20) + _SHORT_AUDIO + bytes(5 << 20)
    return [streams.frames(streams.base("mpeg2-mono"))[0] + smallest * 4200, huge_size]


def _whole_files():
    return [*tiny_streams(), *recipe_files()]


def _frames(of_layer3):
    frames = [frame for base in streams.BASES for frame in streams.frames(streams.base(base))[:8]]
    found = [frame for frame in frames if (frame[1] & 6 == 2) == of_layer3]
    # No encoder at hand writes intensity stereo.
    return found + [streams.put(frame, 3, b"\x54") for frame in found if frame[1] == 0xE3]


def _vbr_frames():
    names = (b"Xing", b"Info", b"VBRI")
    return [data[:420] for data in recipe_files() if any(name in data[:48] for name in names)]


def _id3v2_tags():
    files = (recipe.data for recipe in RECIPES if len(recipe.data) < _LARGEST_RECIPE)
    return [data.replace(AUDIO, b"") for data in files if data.startswith(b"ID3") and AUDIO in data]


def _tags_to_convert():
    """The values that the versions spell differently."""
    of_v23 = [
        {b"TYER": "2004", b"TDAT": "0306", b"TIME": "1020", b"TORY": "1971"},
        {b"TYER": "2004", b"TDAT": "0306", b"TDRC": "Summer"},
        {b"TYER": "2004", b"TDRC": "1999-01"},
        {b"TYER": "2004", b"TXXX": "TDRC (as found)\x002004-06"},
        {b"TRDA": "3 June 2004", b"TSIZ": "1234"},
        {b"TCON": "(17)(RX)((Eurodisco)", b"IPLS": "mix\0Sam\0viola\0Kim"},
        {b"TCON": "(17)Rock"},
        # The zero that starts a text is here the signs of RVAD, and below the end of RVA2's description.
        {b"RVAD": "\x10\x40\0\x20\0\x7f\0\x7f\0"},
    ]
    of_v24 = [
        {b"TDRC": "2004-06-03 10:20:30", b"TDOR": "1971-02", b"TYER": "2003"},
        {b"TDRC": "Summer", b"TYER": "2004"},
        {b"RVA2": "\1\xfe\0\x10\x7f\0\2\1\0\0"},
        {b"TCON": "Rock\0RX\0(Eurodisco)", b"TPE1": "Ann\0Bob"},
        {b"TCON": "Eurodisco\x0017", b"TIPL": "mix\0Sam", b"TMCL": "viola\0Kim"},
    ]
    found = [
        tags.id3v2(b"".join(tags.text(name, value, version) for name, value in texts.items()), version)
        for version, choices in ((3, of_v23), (4, of_v24))
        for texts in choices
    ]
    for version in (3, 4):
        long_frames = tags.text(b"TIT2", "Long " * 30, version) + tags.frame(b"PRIV", b"me\0" * 50, version)
        found.append(tags.id3v2(tags.chapter(b"one", 0, 900, long_frames, version=version), version))
        found.append(tags.id3v2(tags.every_frame(version), version))
        found.append(tags.id3v2(tags.compressed(b"TIT2", b"\0Packed title", version), version))
    return found + [data for data in _id3v2_tags() if data[3] == 2]


def _ape_tags_to_move():
    cover = streams.base("cover.png")
    items = [
        (b"Title", "Ünï".encode(), 0),
        (b"Year", b"3 June 2004", 0),
        (b"Comment", b"One\0Two", 0),
        (b"MUSICBRAINZ_TRACKID", b"0123-abcd", 0),
        (b"Weblink", b"https://example.org/", 4),
        (b"Related", b"https://example.org/", 4),
        (b"Notes", b"\1\2\xff", 2),
        (b"Cover Art (Front)", b"cover.png\0" + cover, 2),
        (b"Cover Art (Back)", cover, 2),
        (b"Cover Art (Back)", b"none", 0),
    ]
    return [tags.ape([item]) for item in items]


def _restricted_tags():
    """ID3v2.4 tags that promise limits to themselves, each of another kind."""
    extended = (
        tags.syncsafe(8) + b"\x01\x10\x01" + bytes([limits]) for limits in (0xC0, 0x20, 0x18, 0x04, 0x03)
    )
    return [tags.id3v2(header + tags.usual_frames(4), 4, 0x40) for header in extended]


def _transfers():
    sent = tags.id3v2(tags.text(b"TIT2", "Two\nlines")) + streams.base("tiny-bare")
    return [accident(sent) for _, accident in accidents.ENCODINGS.values()]


def _json_texts():
    pieces = wrappers.cut(streams.base("tiny-bare"), 400)
    services = wrappers.elevenlabs, wrappers.openai, wrappers.minimax, wrappers.gemini
    escaped = wrappers.google(pieces[0]).replace(b"/", b"\\/").replace(b"+", b"\\u002b")
    bare = b"event: audio\ndata: %s\n\n" % pieces[0].hex().encode()
    return [*(service(pieces) for service in services), escaped, bare, escaped.decode().encode("utf-16")]


def _forms():
    pieces = wrappers.cut(streams.base("tiny-bare"), 700)
    uploads = [uploader(pieces) for uploader in (wrappers.unnumbered, wrappers.plupload, wrappers.resumable)]
    with_cover = wrappers.form([("song", pieces[0], "a.mp3"), ("cover", streams.base("cover.png"), "a.png")])
    return [*map(b"".join, uploads), b"".join(uploads[2][::-1] + uploads[2][:1]), with_cover]


def _transport_streams():
    whole = streams.frames(streams.base("tiny-bare"))
    packets = wrappers.cut(wrappers.transport_stream(whole, frames_in_pes=5, restarts=True), 188)
    lossy = packets[:4] + packets[5:]
    return [b"".join(packets), b"".join(lossy)[50:-50], bytes(4).join(lossy), bytes(16).join(packets)]


def _png_chunk(name, data):
    return len(data).to_bytes(4, "big") + name + data + zlib.crc32(name + data).to_bytes(4, "big")


def _pictures():
    jpeg, png = streams.base("cover.jpg"), streams.base("cover.png")
    restarts_and_adobe = b"\xff\xdd\0\4\0\0" + b"\xff\xee\0\x0eAdobe\0\x64\0\0\0\0\1"
    palette, transparency = _png_chunk(b"PLTE", bytes(6)), _png_chunk(b"tRNS", bytes(2))
    indexed = png[:8] + _png_chunk(b"IHDR", b"\0\0\0\1\0\0\0\1\x08\3\0\0\0")
    pixel = _png_chunk(b"IDAT", zlib.compress(b"\0\1")) + _png_chunk(b"IEND", b"")
    return [
        jpeg,
        streams.insert(jpeg, 20, restarts_and_adobe),
        png,
        streams.insert(png, 33, palette + _png_chunk(b"tRNS", bytes(6))),
        indexed + palette + transparency + pixel,
        indexed + pixel,
        *pictures.with_appearance(),
        b"GIF89a",
        b"RIFF\0\0\0\0WEBP",
    ]


def _jpegs():
    """Every kind of scan, with noise for full blocks beside a flat part for runs of empty ones."""
    image = Image.new("RGB", (25, 17))
    image.paste(Image.frombytes("RGB", (6, 6), streams.noise(108)), (9, 1))
    for mode, progressive, restarts in product(("L", "RGB", "CMYK"), (False, True), (0, 3)):
        file = io.BytesIO()
        image.convert(mode).save(
            file, "JPEG", quality=40, optimize=True, progressive=progressive, restart_marker_blocks=restarts
        )
        yield file.getvalue()


def _markup():
    return [
        b'<p class="a" data-b=1>See <a href="https://example.org/?a&amp;b" rel=\'me\'>this</a><br/></p>',
        b'<span style="color: rgb(0, 0, 0); background: red">a</span><!-- more --><a href=#t>',
        b"a <3 b </3 <unknown> <name@example.org> <https://example.org/a?b=c> <???>",
        b'<a href="java&#115;cript:x()">',
        b'<p style="background:url(a)" onclick=x()>',
        b"<![CDATA[><img src=a>]]>",
        b"<b>" + b"a" * 390 + b'<a href="#">',
    ]


def _from(signature, size):
    return [data[data.index(signature) :][:size] for data in recipe_files() if signature in data]


def _remnants():
    others = [tags.ape(), tags.id3v1(), streams.base("cover.jpg"), streams.base("cover.png")]
    return [*(tag[10:] for tag in _id3v2_tags()), *others, *_vbr_frames()[:3], b"".join(others)]


def _manifests():
    record = (
        b'{"format": 1, "backup": "a/b.mp3", "original": "9-00", "repaired": "8-01", "file": "/m/a/b.mp3", '
        b'"name": "a/b\\udce9.mp3", "folder": "/old", "lost_seconds": 0.5, "inode": 7, "is_hint": false}\n'
    )
    return [record, record + b'{"format": 1, "gone": "a/b.mp3"}\n']


def _scripts():
    return [bytes([number, 0]) + streams.noise(SCRIPT_SIZE - 2, number) for number in range(_SCRIPTS)]


_MAKERS = {
    **dict.fromkeys((*WHOLE_FILE, "sync", "chains"), _whole_files),
    **dict.fromkeys(SCRIPTED, _scripts),
    "validate": lambda: _whole_files() + _rare_shapes(),
    "archive": intake.archive_seeds,
    "catalogue": intake.catalogue_seeds,
    "reply": intake.reply_seeds,
    "lists": intake.list_seeds,
    "layer3": lambda: _frames(of_layer3=True),
    "spectrum": lambda: _frames(of_layer3=True),
    "allocation": lambda: _frames(of_layer3=False),
    "vbr": _vbr_frames,
    "id3v2": lambda: _id3v2_tags() + _restricted_tags(),
    "versions": _tags_to_convert,
    "ape_move": _ape_tags_to_move,
    "id3v1": lambda: _from(b"TAG", 230),
    "ape": lambda: [*_from(b"APETAGEX", 400), tags.ape(header=False)],
    "lyrics3": lambda: _from(b"LYRICSBEGIN", 230),
    "riff": lambda: _from(b"RIFF", 9000),
    "picture": _pictures,
    "jpeg": _jpegs,
    "markup": _markup,
    "transfer": _transfers,
    "json_text": _json_texts,
    "form_data": _forms,
    "transport_stream": _transport_streams,
    "remnants": _remnants,
    "leftovers": lambda: [
        *_remnants(),
        *(data[300:] for data in _pictures()),
        b"\0<html>" + b"Some words, " * 4,
    ],
    "passages": lambda: [b"1:02.5-1:04", b"62.5 - 64", b"1:00:00-1:00:00.5", b"4-2"],
    "values": lambda: [
        b"2019-12-29T10:20:30+01:00",
        b"20191229",
        b"29.12.2019",
        b"(RX)(17)Rock",
        "Łódź ⅓".encode(),
    ],
    "manifest": _manifests,
}


def seeds(name):
    return list(dict.fromkeys(_MAKERS[name]()))


def saved(name):
    found = FOUND.glob("*/*" if name in WHOLE_FILE else f"{name}-*/*")
    # Repair gives up on these at any length, and a test of their own holds it to writing nothing.
    return sorted([*(SAVED / name).glob("*"), *(path for path in found if path.parent.name != "given-up")])


def kept_inputs(name):
    return [*seeds(name), *(path.read_bytes() for path in saved(name))]

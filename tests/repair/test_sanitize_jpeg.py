"""A sanitized JPEG has the pixels that it had, and no bytes that draw nothing."""

import io
import random
import re
import zipfile

import av
import pytest
from mutagen import id3
from PIL import Image

import mp3fix
from corpus import tags
from corpus.streams import base, insert, put
from mp3fix.model.budget import Budget
from mp3fix.sanitizing.clean_picture import checked_picture, cleaned_picture
from mp3fix.tags import Unfit
from tests.helpers import sanitized

SECRET = b"SMUGGLED"
SOS, EOI = b"\xff\xda", b"\xff\xd9"
# A marker that may follow scan data.
AFTER_DATA = re.compile(rb"\xff[\xc4\xd0-\xd7\xd9\xda\xdd]")


def cleaned(data):
    return cleaned_picture(data, checked_picture(data, Budget(mp3fix.Limits(), len(data))))


def covered(picture):
    return tags.id3v2(tags.frame(b"APIC", tags.picture_body(picture))) + base("cbr")


def pixels(data):
    return Image.open(io.BytesIO(data)).tobytes()


def drawing(mode, size=(53, 37)):
    """Noise for long codes and full blocks, on a gradient for runs of empty ones. The size fills no whole MCU."""
    image = Image.linear_gradient("L").resize(size).convert("RGB")
    image.paste(Image.frombytes("RGB", (20, 20), random.Random(1).randbytes(1200)), (5, 9))
    return image.convert(mode)


def by_pillow(mode="RGB", size=(53, 37), **options):
    file = io.BytesIO()
    drawing(mode, size).save(file, "JPEG", **options)
    return file.getvalue()


def by_ffmpeg(layout):
    encoder = av.CodecContext.create("mjpeg", "w")
    encoder.width, encoder.height, encoder.pix_fmt, encoder.time_base = 53, 37, layout, 1
    return bytes(encoder.encode(av.VideoFrame.from_image(drawing("RGB")).reformat(format=layout))[0])


def segment(marker, body):
    return bytes([0xFF, marker]) + (len(body) + 2).to_bytes(2, "big") + body


def start(marker, width, height, components=b"\1\x11\0"):
    size = height.to_bytes(2, "big") + width.to_bytes(2, "big")
    frame = segment(marker, b"\x08" + size + bytes([len(components) // 3]) + components)
    return b"\xff\xd8" + segment(0xDB, b"\0" + b"\1" * 64) + frame


def huffman(name, length, symbols):
    """All the codes have one length."""
    return segment(0xC4, bytes([name]) + put(bytes(16), length - 1, bytes([len(symbols)])) + symbols)


def scan(bits, lowest=0, highest=63, approximation=0):
    bits += "1" * (-len(bits) % 8)
    data = int(bits, 2).to_bytes(len(bits) // 8, "big").replace(b"\xff", b"\xff\0")
    return segment(0xDA, bytes([1, 1, 0, lowest, highest, approximation])) + data


# The one code, 0, stands for a DC difference of zero.
FLAT_DC = huffman(0, 1, b"\0")


def one_block(ac_symbols, bits):
    return start(0xC0, 8, 8) + FLAT_DC + huffman(0x10, 2, ac_symbols) + scan("0" + bits) + EOI


def one_band(ac_symbols, *scans):
    return (
        start(0xC2, 8, 8) + FLAT_DC + huffman(0x10, 2, ac_symbols) + scan("0", 0, 0) + b"".join(scans) + EOI
    )


def scan_for_each_component():
    """4:2:0, from the scans of three grey pictures. These use the standard's tables, which are left out."""
    scans = []
    for name, size in ((1, (53, 37)), (2, (27, 19)), (3, (27, 19))):
        grey = by_pillow("L", size)
        scans.append(put(grey[grey.index(SOS) : -2], 5, bytes([name])))
    return start(0xC0, 53, 37, b"\1\x22\0\2\x11\0\3\x11\0") + b"".join(scans) + EOI


PLAIN, PROGRESSIVE = by_pillow(), by_pillow(progressive=True)
RESTARTING = by_pillow(restart_marker_blocks=1)
HEALTHY = {
    "420": PLAIN,
    "422-optimised": by_pillow(subsampling=1, optimize=True),
    "444-finest": by_pillow(subsampling=0, quality=100),
    "grey": by_pillow("L"),
    "grey-sampled-2x2": by_pillow("L", subsampling=2),
    "cmyk": by_pillow("CMYK"),
    "extended": by_pillow(qtables=[[300] * 64]),
    "restarts": RESTARTING,
    "progressive": PROGRESSIVE,
    "progressive-finest": by_pillow(progressive=True, subsampling=0, quality=100),
    "progressive-grey": by_pillow("L", (200, 99), progressive=True),
    "progressive-cmyk": by_pillow("CMYK", progressive=True),
    "progressive-restarts": by_pillow(progressive=True, restart_marker_blocks=5),
    "progressive-row-restarts": by_pillow(progressive=True, restart_marker_rows=1),
    "progressive-unfinished": PROGRESSIVE[: PROGRESSIVE.rindex(b"\xff\xc4")] + EOI,
    "not-interleaved": scan_for_each_component(),
}
BY_FFMPEG = {layout: by_ffmpeg(layout) for layout in ("yuvj420p", "yuvj422p", "yuvj444p")}


@pytest.mark.parametrize("name", HEALTHY)
def test_a_picture_with_nothing_to_spare_is_unchanged(name):
    assert pixels(HEALTHY[name]) and cleaned(HEALTHY[name]) == HEALTHY[name]


@pytest.mark.parametrize("name", [*HEALTHY, *BY_FFMPEG])
@pytest.mark.parametrize("extra", [SECRET, b"\0", b"\xff\xff\xff", b"\xff\xff\0" + SECRET], ids=range(4))
def test_bytes_after_each_scan_and_interval_go(name, extra):
    picture = (HEALTHY | BY_FFMPEG)[name]
    pieces = picture.split(SOS)
    for number in range(1, len(pieces)):
        # Up to the first marker that is no restart, which is where the scan ends.
        data, *rest = re.split(rb"(?=\xff[\xc4\xd9\xdd])", pieces[number], maxsplit=1)
        pieces[number] = AFTER_DATA.sub(lambda marker: extra + marker[0], data) + extra + b"".join(rest)
    stuffed = SOS.join(pieces)
    clean = cleaned(stuffed)
    assert len(stuffed) > len(picture) and clean == cleaned(picture) == cleaned(clean)
    assert pixels(clean) == pixels(stuffed) == pixels(picture)


def archive():
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as writer:
        writer.writestr(zipfile.ZipInfo("a.txt"), SECRET)
    return file.getvalue()


def test_a_zip_behind_a_mebibyte_of_filler_goes():
    data = covered(PLAIN[:-2] + bytes(1 << 20) + archive() + EOI)
    assert zipfile.ZipFile(io.BytesIO(data)).read("a.txt") == SECRET
    output = sanitized(data)[1]
    assert not zipfile.is_zipfile(io.BytesIO(output)) and sanitized(output)[1] == output
    assert id3.ID3(io.BytesIO(output))["APIC:cover"].data == PLAIN


def spelling(message, filler=0):
    """A PNG whose pixels are these bytes, uncompressed. Pillow filters no rows of one with a palette."""
    file = io.BytesIO()
    data = (bytes(filler) + message).ljust(1100 * 1000, b"\0")
    image = Image.frombytes("P", (1100, 1000), data)
    image.putpalette(bytes(768))
    image.save(file, "PNG", compress_level=0)
    return file.getvalue()


@pytest.mark.parametrize(
    ("message", "filler"),
    [(b"%PDF-1.7", 1_090_100), (put(archive(), 4, b"\1\1"), 0)],
    ids=["late", "odd-zip"],
)
def test_pixels_that_spell_a_file_are_found_anywhere(message, filler):
    assert cleaned(spelling(b"PK\5\6", filler))
    with pytest.raises(Unfit, match="it holds a"):
        cleaned(spelling(message, filler))


def idle_parts():
    last_tables, last_scan = PROGRESSIVE.rindex(b"\xff\xc4"), PROGRESSIVE.rindex(SOS)
    yield "pad-bits", one_block(b"\0", "00"), one_block(b"\0", "00" + "01010")
    yield "unused-symbols", one_block(b"\0\1\2", "00"), one_block(b"\0PK", "00")
    yield "more-intervals", RESTARTING, RESTARTING[:-2] + b"\xff\xd3" + SECRET + b"\xff\xd1" + EOI
    yield "restart-without-an-interval", PLAIN, PLAIN[:-2] + b"\xff\xd0" + SECRET + EOI
    yield "band-of-a-sequential-scan", PLAIN, put(PLAIN, PLAIN.index(SOS) + 11, b"HID")
    yield "dc-table-of-an-ac-scan", PROGRESSIVE, insert(PROGRESSIVE, last_tables, huffman(0, 4, SECRET))
    yield "dc-name-in-an-ac-scan", PROGRESSIVE, put(PROGRESSIVE, last_scan + 6, b"\x30")
    late_steps = segment(0xDB, b"\0" + SECRET * 8)
    yield "late-quantisation", PROGRESSIVE, insert(PROGRESSIVE, last_tables, late_steps)
    late_hint = segment(0xEE, b"Adobe\0\x64\0\0\0\0\0")
    yield "late-colour-hint", PROGRESSIVE, insert(PROGRESSIVE, last_tables, late_hint)


@pytest.mark.parametrize(("plain", "picture"), [pytest.param(*case, id=name) for name, *case in idle_parts()])
def test_what_no_decoder_reads_goes(plain, picture):
    assert picture != plain and pixels(picture) == pixels(plain)
    assert cleaned(picture) == plain


def test_fill_bytes_inside_the_scan_data_go():
    plain = HEALTHY["444-finest"]
    assert b"\xff\0" in plain and cleaned(plain.replace(b"\xff\0", b"\xff\xff\0")) == plain


def test_components_that_share_a_name_are_taken_in_order():
    picture = put(PLAIN, PLAIN.index(b"\xff\xc0") + 10, b"\1\x22\0\1\x11\1\1")
    picture = put(picture, PLAIN.index(SOS) + 5, b"\1\0\1\x11\1")
    assert cleaned(picture) == picture


def refinements(count):
    """Each coefficient in scans of its own."""
    scans = (scan("00", place, place, 1) + scan("00", place, place, 0x10) for place in range(1, count + 1))
    return one_band(b"\0", *scans)


UNFIT = {
    "arithmetic": (PLAIN.replace(b"\xff\xc0", b"\xff\xc9"), "arithmetic"),
    "lossless": (PLAIN.replace(b"\xff\xc0", b"\xff\xc3"), "lossless"),
    "cut": (PLAIN[:-40] + EOI, "ends before"),
    "huge": (start(0xC0, 8192, 8192) + scan("001010") + EOI, "ends before"),
    "interval-missing": (RESTARTING[: RESTARTING.rindex(b"\xff\xd2")] + EOI, "ends before"),
    "restarts-swapped": (RESTARTING.replace(b"\xff\xd1", b"\xff\xd5"), "restart markers"),
    "no-such-code": (one_block(b"\0", "10"), "not in the Huffman table"),
    "code-of-all-ones": (one_block(b"\0\1\2\3", "00"), "more codes than fit"),
    "second-end-of-block": (one_block(b"\0\x10", "01"), "does not define"),
    "two-codes-for-a-symbol": (one_block(b"\0\1\1", "011" + "101" + "00"), "two codes"),
    "long-block": (one_block(b"\xf1", "001" * 4), "too many coefficients"),
    "long-band": (one_band(b"\x51", scan("001", 1, 5)), "too many coefficients"),
    "long-refinement": (one_band(b"\0\x51", scan("00", 1, 5, 1), scan("011", 1, 5, 0x10)), "too many coeff"),
    "wide-refinement": (one_band(b"\0\2", scan("00", 1, 5, 1), scan("0111", 1, 5, 0x10)), "does not define"),
    "long-run": (one_band(b"\x30", scan("00101", 1, 5)), "more blocks"),
    "step-of-zero": (put(PLAIN, PLAIN.index(b"\xff\xdb") + 40, b"\0"), "step of zero"),
    "no-sampling": (start(0xC0, 8, 8, b"\1\0\0") + scan("001010") + EOI, "sampling"),
    "no-scan-of-a-component": (
        start(0xC0, 8, 8, b"\1\x11\0\2\x11\0\3\x11\0") + scan("001010") + EOI,
        "no scan",
    ),
    "painted-over": (PLAIN[:-2] + PLAIN[PLAIN.index(SOS) :], "repeated"),
    "refined-twice": (PROGRESSIVE[:-2] + PROGRESSIVE[PROGRESSIVE.rindex(SOS) :], "repeated"),
    "ac-before-dc": (start(0xC2, 8192, 8192) + scan("1010", 1, 63) + EOI, "out of order"),
    "thousands-of-scans": (one_band(b"\0", scan("00", 1, 63) * 5000), "repeated"),
    "many-refinements": (refinements(17), "too many scans"),
}


@pytest.mark.parametrize("name", UNFIT)
def test_a_picture_that_cannot_be_walked_is_dropped_with_its_reason(name):
    picture, reason = UNFIT[name]
    result, output = sanitized(covered(picture))
    assert result.ok and not output.startswith(b"ID3")
    assert any("APIC" in action.message and reason in action.message for action in result.actions)


def test_the_most_refinements_that_are_allowed():
    assert pixels(cleaned(refinements(16))) == pixels(refinements(16))

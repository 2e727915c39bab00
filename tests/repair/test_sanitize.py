"""What sanitize keeps, and what it lets through to no one."""

import io
import re
import zlib

import numpy as np
import pytest
from mutagen import id3
from PIL import Image, PngImagePlugin

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.recipes.stream import ZIP
from corpus.streams import BASES, base, frames, put
from tests.helpers import ADMITS_ALTERED, codes, decode, sanitized

AUDIO = base("cbr")
SECRET = b"SMUGGLED"


def read(data):
    return id3.ID3(io.BytesIO(data))


def covered(picture):
    return tags.id3v2(tags.frame(b"APIC", tags.picture_body(picture))) + AUDIO


def saved(image, kind, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


@pytest.mark.parametrize("name", [name for name in BASES if name != "free"])
def test_samples_stay_identical(name):
    assert np.array_equal(decode(sanitized(base(name))[1]), decode(base(name)))


def test_only_the_allowlist_survives_and_the_rest_is_listed():
    hidden = b"".join(
        tags.frame(name, start + SECRET)
        for name, start in [(b"PRIV", b"me\0"), (b"GEOB", b"\0a\0b\0c\0"), (b"WOAF", b""), (b"XYZW", b"")]
    )
    chapter = tags.chapter(b"a", 0, 99_000, tags.text(b"TIT2", "One") + tags.frame(b"WXXX", b"\0\0" + SECRET))
    kept = (
        tags.text(b"TIT2", "Ti\x1b[31mtle")
        + tags.frame(b"APIC", tags.picture_body() + SECRET)
        + tags.contents(b"toc", [b"a", b"gone"])
    )
    data = (
        tags.id3v2(hidden + kept + chapter + bytes(9) + SECRET)
        + AUDIO
        + tags.ape([(b"Note", SECRET, 0), (b"Album", b"Ape album", 0)])
        + ZIP
    )
    result, output = sanitized(data)
    tag = read(output)
    assert SECRET not in output and b"PK\x03\x04" not in output
    assert sorted(tag) == ["APIC:cover", "CHAP:a", "CTOC:toc", "TALB", "TIT2"]
    assert (tag["TIT2"], tag["TALB"], tag["APIC:cover"].data) == ("Ti[31mtle", "Ape album", base("cover.jpg"))
    assert (tag["CTOC:toc"].child_element_ids, list(tag["CHAP:a"].sub_frames)) == (["a"], ["TIT2"])
    said = " ".join(action.message for action in result.actions)
    assert all(
        word in said
        for word in ("PRIV", "GEOB", "WOAF", "XYZW", "WXXX", "APE", "ZIP", "padding", "trailing data")
    )


@pytest.mark.parametrize("name", ["cbr", "layer2", "layer1"])
def test_ancillary_bytes_are_zeroed(name):
    # twolame fills its frames to the last byte, so a silent one is added.
    original = base(name) + (b"\xff\xfd\x60\x04" + bytes(309)) * (name == "layer2")
    data = original[:-4] + b"HIDE"
    output = sanitized(data, policy=ADMITS_ALTERED)[1]
    assert b"HIDE" not in output and output.count(b"LAME") == (name == "cbr")
    assert np.array_equal(decode(output), decode(original))


def test_unused_bytes_of_the_xing_frame_are_dropped():
    assert SECRET not in sanitized(put(AUDIO, len(frames(AUDIO)[0]) - 10, SECRET))[1]


def test_options_drop_pictures_or_all_tags():
    data = BY_NAME["good-id3v23"].data
    assert not read(sanitized(data, pictures=False)[1]).getall("APIC")
    assert sanitized(data, tags=False)[1] == sanitized(AUDIO)[1]


def test_text_is_bounded_and_markup_is_dropped():
    data = (
        tags.id3v2(tags.text(b"TIT2", "x" * 100_000) + tags.text(b"TPE1", "<script>alert(1)</script>"))
        + AUDIO
    )
    tag = read(sanitized(data)[1])
    assert list(tag) == ["TIT2"] and tag["TIT2"] == "x" * 1024


def picture_cases():
    image = Image.open(io.BytesIO(base("cover.jpg")))
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Comment", SECRET.decode())
    yield saved(image, "JPEG", comment=SECRET, exif=b"Exif\0\0" + SECRET)
    yield saved(image, "JPEG", progressive=True, restart_marker_blocks=1)
    yield saved(image.convert("CMYK"), "JPEG")
    yield from (
        saved(image.convert(mode), "PNG", pnginfo=notes) + SECRET for mode in ("RGBA", "P", "1", "LA")
    )


@pytest.mark.parametrize("picture", list(picture_cases()), ids=range(7))
def test_a_cover_keeps_its_pixels_and_loses_its_metadata(picture):
    clean = read(sanitized(covered(picture))[1])["APIC:cover"]
    before, after = Image.open(io.BytesIO(picture)), Image.open(io.BytesIO(clean.data))
    assert (
        SECRET not in clean.data
        and after.tobytes() == before.tobytes()
        and clean.mime == after.get_format_mimetype()
    )


def png_of_size(width, height):
    data = put(base("cover.png"), 16, width.to_bytes(4, "big") + height.to_bytes(4, "big"))
    return put(data, 29, zlib.crc32(data[12:29]).to_bytes(4, "big"))


@pytest.mark.parametrize(
    "picture",
    [
        base("cover.jpg")[:-40],
        put(base("cover.jpg"), base("cover.jpg").index(b"\xff\xc0") + 5, b"\xff\xff\xff\xff"),
        re.sub(rb"(?s)(\xff\xdb\0C).", b"\\1\3", base("cover.jpg")),
        put(base("cover.png"), 60, b"flip"),
        png_of_size(60_000, 60_000),
        png_of_size(5, 6),
        b"GIF89a" + bytes(20),
        b"<svg onload='x'/>",
    ],
    ids=["cut", "huge-jpeg", "no-tables", "bad-crc", "huge-png", "excess-pixels", "gif", "svg"],
)
def test_an_unfit_cover_is_dropped(picture):
    result, output = sanitized(covered(picture))
    assert result.ok and not output.startswith(b"ID3")
    assert any("APIC" in action.message for action in result.actions)


def test_what_cannot_pass_is_refused_whatever_the_policy_ignores():
    result, output = sanitized(
        BY_NAME["layer2-bitrate-mode"].data, policy=mp3fix.Policy(severity={"header.bitrate-mode": "ignore"})
    )
    assert output == b"" and not result.ok and codes(result.remaining) == {"sanitize.refused"}


@pytest.mark.parametrize(
    ("payload", "name"),
    [
        (ZIP, "ZIP"),
        (b"%PDF-1.7\n", "PDF"),
        (b"\x7fELF\x02\x01\x01", "ELF"),
        (b"MZ\x90\0\3\0\0\0\4", "Windows"),
        (b"#!/bin/sh\n", "script"),
        (b"<HTML><body>", "HTML"),
        (b"<?php echo", "PHP"),
    ],
)
def test_validate_names_what_it_recognises(payload, name):
    for data in (
        AUDIO + bytes(50) + payload,
        tags.id3v2(tags.frame(b"PRIV", b"me\0" + payload)) + AUDIO,
        tags.id3v2(tags.text(b"TIT2", "T") + bytes(20) + payload) + AUDIO,
    ):
        assert any(name in finding.message for finding in mp3fix.validate(data).findings)


def test_layer_1_that_is_mostly_damaged_is_refused_for_that():
    # Fifteen is the forbidden allocation.
    stream = b"".join(
        put(frame, 4, b"\xff") if number > 3 else frame for number, frame in enumerate(frames(base("layer1")))
    )
    result, output = sanitized(stream)
    assert not output and result.remaining[0].code == "sanitize.refused"

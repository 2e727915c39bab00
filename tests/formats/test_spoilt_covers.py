"""A spoilt cover makes a file damaged, and a whole one never does. Pillow says which is which."""

import io
import random

import pytest
from mutagen.id3 import ID3
from PIL import Image

import mp3fix
from corpus import tags
from corpus.streams import base, put

CODE = "id3v2.damaged-picture"
AUDIO = base("cbr")
CODINGS = {
    "baseline": {"format": "JPEG"},
    "optimised": {"format": "JPEG", "optimize": True},
    "progressive": {"format": "JPEG", "progressive": True},
    "restarts": {"format": "JPEG", "restart_marker_blocks": 5},
    "progressive restarts": {"format": "JPEG", "progressive": True, "restart_marker_rows": 1},
    "png": {"format": "PNG"},
}
FILLS = {
    "zeros": bytes(512),
    "FF": b"\xff" * 512,
    "noise": random.Random(1).randbytes(512),
    "text": b"log line" * 64,
}


def saved(image, coding="baseline"):
    file = io.BytesIO()
    image.save(file, **CODINGS[coding])
    return file.getvalue()


def photo(seed=0, mode="RGB"):
    small = Image.frombytes("RGB", (40, 40), random.Random(seed).randbytes(4800))
    return small.resize((200, 168), Image.BICUBIC).convert(mode)


def pixels(picture):
    return Image.open(io.BytesIO(picture)).tobytes()


def song(picture, place="2.3"):
    name = b"png" if b"IDAT" in picture else b"jpeg"
    body = b"\0image/" + name + b"\0\3\0" + picture
    if place == "ape":
        return AUDIO + tags.ape([(b"Cover Art (Front)", b"cover\0" + picture, 2)])
    if place == "chapter":
        return tags.id3v2(tags.chapter(b"one", 0, 500, tags.frame(b"APIC", body))) + AUDIO
    if place == "unsynchronised":
        return tags.id3v2(tags.stuffed(tags.frame(b"APIC", body)), flags=0x80) + AUDIO
    if place == "2.2":
        body = b"\0" + (b"PNG" if name == b"png" else b"JPG") + b"\3\0" + picture
        return tags.id3v2(tags.frame(b"PIC", body, 2), 2) + AUDIO
    return tags.id3v2(tags.frame(b"APIC", body, int(place[-1])), int(place[-1])) + AUDIO


def repaired(data, **options):
    output = io.BytesIO()
    return mp3fix.repair(data, output, **options), output.getvalue()


PLACES = ("2.2", "2.3", "2.4", "unsynchronised", "chapter", "ape")


@pytest.mark.parametrize("coding", CODINGS)
@pytest.mark.parametrize("fill", FILLS)
def test_a_sector_anywhere_in_a_cover_is_damage(coding, fill):
    whole = saved(photo(), coding)
    for at in (0, 30, len(whole) // 3, len(whole) * 2 // 3, len(whole) - 512):
        report = mp3fix.validate(song(put(whole, at, FILLS[fill])))
        assert (report.condition, report.lost_seconds) == ("damaged", 0), at


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("coding", ["baseline", "progressive", "png"])
@pytest.mark.parametrize("is_cut", [False, True])
def test_a_spoilt_cover_is_named_kept_and_restored_from_a_copy(place, coding, is_cut):
    whole = saved(photo(), coding)
    picture = whole[: len(whole) // 2] if is_cut else put(whole, len(whole) // 2, bytes(512))
    data = song(picture, place)
    (finding,) = [one for one in mp3fix.validate(data).findings if one.severity != "info"]
    assert (finding.code, finding.fixable) == (CODE, False)
    name = CODINGS[coding]["format"]
    assert f"front cover ({name}, 200 by 168 pixels, {len(picture)} bytes)" in finding.message
    assert repaired(data)[1] == data
    result, output = repaired(data, copies=[song(whole, place)])
    assert result.ok and output == song(whole, place)


def test_a_copy_with_another_cover_gives_nothing():
    whole = saved(photo())
    data = song(put(whole, len(whole) // 2, bytes(512)))
    assert repaired(data, copies=[song(saved(photo(1)))])[1] == data


def test_lossless_repair_leaves_the_file_and_sanitize_names_the_cover_that_it_drops():
    whole = saved(photo())
    data = song(put(whole, len(whole) // 2, bytes(512))) + b"some junk"
    assert repaired(data, lossless=True)[1] == data
    output = io.BytesIO()
    result = mp3fix.sanitize(data, output)
    assert result.ok and b"APIC" not in output.getvalue()
    assert any("dropped" in one.message and "spoilt front cover" in one.message for one in result.actions)


@pytest.mark.parametrize("coding", CODINGS)
def test_whole_covers_are_sound(coding):
    stripes = Image.frombytes("L", (512, 512), b"\0\xff" * (256 * 512))
    flat = [
        Image.new(mode, (900, 900), colour) for mode in ("L", "RGB") for colour in ("black", "gray", "white")
    ]
    others = [stripes, Image.new("RGB", (1, 1)), photo(), photo(mode="L")]
    for image in (*flat, *others, photo(mode="P" if coding == "png" else "CMYK")):
        picture = saved(image, coding)
        for data in (picture, picture + bytes(999), picture + FILLS["noise"]):
            assert mp3fix.validate(song(data)).condition == "sound"


@pytest.mark.parametrize("coding", ["baseline", "optimised", "progressive", "restarts"])
def test_what_decoders_pass_over_is_no_damage(coding):
    whole = saved(photo(), coding)
    tables = whole.index(b"\xff\xdb")
    variants = [
        whole[:-2] + extra + whole[-2:] for extra in (b"\0", bytes(600), b"\xff" * 9, b"stale bytes" * 9)
    ]
    for picture in (*variants, whole[:tables] + b"\0\0" + whole[tables:]):
        assert pixels(picture) == pixels(whole)
        assert mp3fix.validate(song(picture)).condition == "sound"
    assert mp3fix.validate(song(whole[:-2])).condition == "sound"


def test_a_png_without_its_end_or_with_a_faulty_comment_is_no_damage():
    whole = saved(photo(), "png")
    for picture in (whole[:-12], whole[:-12] + b"\0\0\0\3tEXta\0b\0\0\0\0" + whole[-12:]):
        assert pixels(picture) == pixels(whole)
        assert mp3fix.validate(song(picture)).condition == "sound"


def test_a_copy_restores_the_cover_of_a_retagged_file_and_its_title_stays():
    whole = saved(photo())
    cover = tags.frame(b"APIC", b"\0image/jpeg\0\3\0" + put(whole, 2000, bytes(512)))
    data = tags.id3v2(tags.text(b"TIT2", "New") + cover) + AUDIO
    tag = ID3(io.BytesIO(repaired(data, copies=[song(whole, "ape")])[1]))
    assert tag["TIT2"].text == ["New"] and tag.getall("APIC")[0].data == whole


@pytest.mark.parametrize("fill", ["zeros", "noise"])
@pytest.mark.parametrize("before_picture", range(1, 36, 2))
def test_a_sector_over_the_fields_of_a_cover_is_damage(fill, before_picture):
    picture = saved(photo())
    cover = tags.frame(b"APIC", b"\0image/jpeg\0\3\0" + picture)
    whole = tags.id3v2(tags.text(b"TIT2", "A title") + cover) + AUDIO
    data = put(whole, whole.index(picture) - before_picture, FILLS[fill])
    assert mp3fix.validate(data).condition == "damaged"
    covers = ID3(io.BytesIO(repaired(data, copies=[whole])[1])).getall("APIC")
    assert [(one.type, one.data) for one in covers] == [(3, picture)]

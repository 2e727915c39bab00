"""A sanitized cover looks as it did, judged by Pillow and Little CMS, and has none of the old metadata's bytes."""

import io
import struct

import mutagen.id3
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image, ImageCms, ImageOps

import mp3fix
from corpus import tags
from corpus.pictures import chunk, exif, parametric_curve, profile, segment, table_curve
from corpus.recipes import BY_NAME
from corpus.streams import base, insert, put
from mp3fix.sanitizing.appearance import fresh_appearance
from tests.helpers import sanitized

SECRET = b"SMUGGLED"
IMAGE = Image.fromarray(np.random.default_rng(1).integers(0, 256, (24, 40, 3), np.uint8))
SRGB = ImageCms.createProfile("sRGB")
FORMATS = pytest.mark.parametrize("kind", ["JPEG", "PNG"])


def saved(kind, image=IMAGE, **options):
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def cover_of(data):
    return mutagen.id3.ID3(io.BytesIO(data)).getall("APIC")[0].data


def cleaned(picture):
    data = tags.id3v2(tags.frame(b"APIC", tags.picture_body(picture))) + base("tiny-bare")
    policy = mp3fix.Policy(sandbox="off")
    result, output = sanitized(data, policy=policy)
    assert SECRET not in output and sanitized(output, policy=policy)[1] == output
    return cover_of(output), " ".join(action.message for action in result.actions)


def opened(picture):
    return Image.open(io.BytesIO(picture))


def as_shown(picture):
    image = ImageOps.exif_transpose(opened(picture))
    if stored := image.info.get("icc_profile"):
        image = ImageCms.profileToProfile(image, io.BytesIO(stored), SRGB, outputMode="RGB")
    return np.asarray(image.convert("RGB"), int)


@pytest.mark.parametrize("name", ["good-jpeg-cover-rotated", "good-png-cover-rotated"])
def test_the_recipes_look_the_same_after_the_sandbox(name):
    data = BY_NAME[name].data
    assert np.abs(as_shown(cover_of(sanitized(data)[1])) - as_shown(cover_of(data))).max() <= 1


@FORMATS
@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("orientation", range(10))
def test_orientation_is_kept(kind, order, orientation):
    picture = saved(kind, exif=b"Exif\0\0" + exif(orientation, order, SECRET))
    clean = cleaned(picture)[0]
    assert np.array_equal(as_shown(clean), as_shown(picture))
    assert dict(opened(clean).getexif()) == ({0x0112: orientation} if 2 <= orientation <= 8 else {})


STEPS = np.linspace(0, 1, 1024)
SRGB_TABLE = np.where(STEPS < 0.04045, STEPS / 12.92, ((STEPS + 0.055) / 1.055) ** 2.4)
CURVES = {
    "gamma-2.2": table_curve([563]),
    "gamma-1.8": parametric_curve(0, 1.8),
    "linear": table_curve([]),
    "srgb-table": table_curve((SRGB_TABLE * 65535).round().astype(int)),
    "bt-709": parametric_curve(3, 1 / 0.45, 1 / 1.099, 0.099 / 1.099, 1 / 4.5, 0.081),
    "raised-black": parametric_curve(2, 2.2, 0.96, 0.02, 0.04),
    "measured": table_curve(((0.3 * STEPS + 0.7 * STEPS**3) * 65535).round().astype(int)),
}


@FORMATS
@pytest.mark.parametrize("mode", ["RGB", "L"])
@pytest.mark.parametrize("curve", CURVES)
def test_colours_are_kept(kind, mode, curve):
    stored = profile(CURVES[curve], space=b"RGB " if mode == "RGB" else b"GRAY", note=SECRET)
    picture = saved(kind, IMAGE.convert(mode), icc_profile=stored)
    clean = cleaned(picture)[0]
    assert len(opened(clean).info["icc_profile"]) < 600
    # Near the edge of sRGB, the least change of a wide colour moves a dark channel by several steps.
    difference = np.abs(as_shown(clean) - as_shown(picture))
    assert difference.max() <= 4 and difference.mean() < 0.3


def test_a_profile_in_several_segments_is_joined():
    picture = saved("JPEG", icc_profile=profile(note=SECRET * 10_000))
    assert np.abs(as_shown(cleaned(picture)[0]) - as_shown(picture)).max() <= 1


UNFIT = {
    "cmyk": profile(space=b"CMYK"),
    "no-profile": SECRET * 30,
    "cut": profile()[:200],
    "text-for-a-curve": profile(table_curve(struct.unpack(">64H", SECRET * 16))),
    "huge-gamma": profile(parametric_curve(3, 30_000, 30_000, 1, 1, 0)),
    "huge-primary": profile(primaries=[(21_325.33, 0, 0), (0, 1, 0), (0, 0, 0.8)]),
    "flat-primaries": profile(primaries=[(0.32, 0.33, 0.27)] * 3),
}


@FORMATS
@pytest.mark.parametrize("name", UNFIT)
def test_a_profile_that_cannot_be_rebuilt_is_named(kind, name):
    picture = saved(kind, icc_profile=UNFIT[name])
    clean, said = cleaned(picture)
    assert "icc_profile" not in opened(clean).info and "colours may change" in said
    assert opened(clean).tobytes() == opened(picture).tobytes()


def test_png_keeps_its_other_words_on_colour():
    points = struct.pack(">8I", 31270, 32900, 64000, 33000, 21000, 71000, 15000, 6000)
    chunks = chunk(b"sRGB", b"\1") + chunk(b"gAMA", struct.pack(">I", 55_556)) + chunk(b"cHRM", points)
    picture = insert(saved("PNG"), 33, chunks)
    assert opened(cleaned(picture)[0]).info == opened(picture).info != {}


def test_png_numbers_out_of_range_are_dropped():
    chunks = chunk(b"gAMA", b"SMUG") + chunk(b"cHRM", SECRET * 4) + chunk(b"cICP", b"SMUG")
    assert cleaned(insert(saved("PNG"), 33, chunks))[0] == saved("PNG")


def test_metadata_behind_a_scan_turns_nothing():
    plain = cleaned(base("cover.jpg"))[0]
    assert cleaned(plain[:-2] + segment(0xE1, b"Exif\0\0" + exif(6)) + plain[-2:])[0] == plain


@given(
    st.sampled_from(list(CURVES.values())), st.integers(0, 400), st.binary(max_size=8), st.integers(0, 3000)
)
def test_damaged_metadata_gives_metadata_that_stays_as_it_is(curve, place, noise, length):
    fresh = fresh_appearance(
        put(exif(6), place % 40, noise)[:length], put(profile(curve), place, noise)[:length]
    )
    assert fresh_appearance(fresh.exif, fresh.profile)[:2] == fresh[:2]

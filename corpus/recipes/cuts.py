"""Files without a VBR header that start or stop inside a frame."""

from corpus.recipe import mended, shortened
from corpus.streams import base, offset_of
from corpus.tags import id3v1, id3v2, text

MISSING = "stream.missing-audio"


def recipes():
    bare = base("cbr-bare")
    end = offset_of(bare, 21)
    # Nothing counts the frames that are gone, so one stands for them all.
    yield shortened("cut-after-own-bits", bare[: end - 9], MISSING, 1)
    yield shortened("cut-after-own-bits-then-tag", bare[: end - 9] + id3v1(), MISSING, 1)
    yield shortened("cut-in-header", bare[: end + 2], MISSING, 1)
    tag = id3v2(text(b"TIT2", "Too early"), padding=1900)
    yield mended("tagged-while-downloading", tag + bare[len(tag) :], MISSING, "reservoir.before-start")

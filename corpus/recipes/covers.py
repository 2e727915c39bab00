"""Spoilt covers and APE items, beside whole ones that look like them; and what no reader trips on."""

from corpus import tags
from corpus.recipe import good, kept, restored
from corpus.streams import base, put

SPOILT = "id3v2.damaged-picture"
AUDIO = base("cbr")
TITLE = tags.text(b"TIT2", "Title")


def _with_cover(picture, mime=b"image/jpeg"):
    return tags.id3v2(TITLE + tags.frame(b"APIC", b"\0" + mime + b"\0\3\0" + picture)) + AUDIO


def recipes():
    jpeg, png = base("cover.jpg"), base("cover.png")
    yield kept("cover-with-zeros", _with_cover(put(jpeg, len(jpeg) - 100, bytes(64))), SPOILT)
    yield kept("cover-cut-short", _with_cover(jpeg[:-90]), SPOILT)
    yield kept("png-cover-with-zeros", _with_cover(put(png, len(png) - 60, bytes(16)), b"image/png"), SPOILT)
    yield kept(
        "ape-cover-cut-short", AUDIO + tags.ape([(b"Cover Art (Back)", b"a.jpg\0" + jpeg[:-90], 2)]), SPOILT
    )
    yield good("cover-padded-before-its-end", _with_cover(jpeg[:-2] + bytes(300) + jpeg[-2:]))

    items = tags.ape([(b"Title", b"Ape title", 0), (b"Album", b"An album with a long name", 0)])
    yield kept("ape-item-zeroed", AUDIO + put(items, items.index(b"Album") - 8, bytes(20)), "ape.damaged")

    tag = tags.id3v2(TITLE)
    yield good("one-zero-after-tag", tag + b"\0" + base("cbr-bare"))
    yield good("date-without-hyphens", tags.id3v2(tags.text(b"TDRC", "20191229", 4), 4) + AUDIO)
    yield good("zeros-before-bare-audio", bytes(417) + base("cbr-bare"))
    yield good("one-zero-before-info-frame", tag + b"\0" + base("cbr"))
    yield restored(
        "one-zero-before-xing-frame", tag + b"\0" + base("vbr"), "stream.zeros-after-tag", tag + base("vbr")
    )

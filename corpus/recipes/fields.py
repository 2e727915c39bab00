"""Fields that lack a part, sizes that count characters, holes in a tag, and values that players do not show."""

from corpus import tags
from corpus.frame_parts import counting_characters, joined, layouts, text_frame
from corpus.recipe import good, kept, mended, restored
from corpus.streams import base, frames, put
from corpus.tags import frame, id3v1, id3v2, text, wide

AUDIO = base("cbr")
MISSING, TERMINATOR = "id3v2.missing-part", "id3v2.terminator"


def recipes():
    yield from _missing_parts()
    yield from _lookalikes()
    yield from _sizes()
    yield from _holes()
    yield from _unshown()


def _between(middle, version=3):
    title, album = text_frame("TIT2", "Low Tide", version), text_frame("TALB", "Harbour Lights", version)
    return id3v2(title + middle + album, version) + AUDIO


def _missing_parts():
    no_description = ("description", "description end")
    for name, findings, kind, version, encoding, without in (
        ("comment-without-language", MISSING, "COMM", 3, 0, ("language",)),
        ("comment-without-language-utf16", MISSING, "COMM", 3, 1, ("language",)),
        ("comment-without-language-v22", MISSING, "COMM", 2, 0, ("language",)),
        ("lyrics-without-language", MISSING, "USLT", 4, 2, ("language",)),
        ("comment-of-text-alone", MISSING, "COMM", 4, 3, ("language", *no_description)),
        ("comment-without-description", TERMINATOR, "COMM", 3, 0, no_description),
        ("cover-with-empty-mime", "id3v2.picture-format", "APIC", 3, 0, ("MIME type",)),
        ("cover-without-mime", MISSING, "APIC", 4, 1, ("MIME type", "MIME type end")),
        ("cover-without-format-v22", MISSING, "APIC", 2, 0, ("MIME type",)),
        ("mime-without-terminator", TERMINATOR, "APIC", 3, 0, ("MIME type end",)),
        ("text-without-encoding", MISSING, "TIT3", 3, 1, ("encoding",)),
    ):
        parts = layouts(version, encoding)[kind]
        parts |= {"language": b"XXX"} if "language" in without else {}
        wrong, right = (_between(joined(kind, parts, version, gone), version) for gone in (without, ()))
        yield restored(name, wrong, findings, right)
    parts = layouts(3, 0)
    table, chapter = (joined(kind, parts[kind], 3) for kind in ("CTOC", "CHAP"))
    nameless = joined("CHAP", parts["CHAP"], 3, ("element", "element end"))
    yield restored("chapter-without-id", _between(table + nameless), MISSING, _between(table + chapter))
    cover = joined("APIC", parts["APIC"], 3)
    yield restored("cover-without-frame-id", _between(cover[4:]), MISSING, _between(cover))
    garbled, unknown = (_between(frame(b"COMM", b"\0%b\0Text" % code)) for code in (b"\0\x92\xfc", b"XXX"))
    yield restored("comment-with-garbled-language", garbled, MISSING, unknown)


def _lookalikes():
    # "fre" is French.
    yield kept("comment-with-two-readings", _between(frame(b"COMM", b"\0free download")), TERMINATOR)
    yield kept("comment-with-odd-language", _between(frame(b"COMM", b"\0\0he\0")), "id3v2.value-format")
    yield kept("private-without-terminator", _between(frame(b"PRIV", b"ownerdata\1\2")), TERMINATOR)
    hiding = frame(b"COMM", b"\0XXX\0First") + frame(b"COMM", b"\0\0Second")
    yield kept("comment-that-would-hide-another", _between(hiding), f"{TERMINATOR} id3v2.value-format")
    comments = (b"\0EngiTunNORM\0 0000", b"\0cmnnote\0Text", b"\0\0\0\0\0Text", b"\0DEU\0Text")
    yield good("odd-languages", _between(b"".join(frame(b"COMM", body) for body in comments)))
    yield good("comment-without-text", _between(frame(b"COMM", b"\0eng\0")))


def _sizes():
    texts = {"TALB": "Été au port", "TPE1": "Les Méduses", "TIT2": "Marée basse"}
    for name, version, encoding in (("utf8", 4, 3), ("utf16", 3, 1)):
        wrong = b"".join(counting_characters(kind, value, version, encoding) for kind, value in texts.items())
        right = b"".join(text_frame(kind, value, version, encoding) for kind, value in texts.items())
        found, meant = (id3v2(body, version) + AUDIO for body in (wrong, right))
        yield restored(f"sizes-count-characters-{name}", found, "id3v2.frame-size", meant)
    wrong, right = counting_characters("TALB", "Прибой", 4, 3), text_frame("TALB", "Прибой", 4, 3)
    found, meant = id3v2(wrong, 4, padding=0, size=17) + AUDIO, id3v2(right, 4, padding=0) + AUDIO
    yield restored("tag-size-counts-characters", found, "id3v2.frame-size id3v2.tag-size", meant)
    # The title's size is right. A longer title has left its end behind.
    stale = id3v2(text_frame("TIT2", "Marée", 4, 3) + b"ux", 4) + AUDIO
    yield kept("end-of-an-older-title", stale, "id3v2.padding")


def _holes():
    lyrics = frame(b"USLT", b"\0eng\0" + b"The water leaves the sand. " * 24)
    before = frame(b"TIT2", b"\1" + wide("Low Tide at Noon")) + text(b"TALB", "Harbour Lights") + lyrics
    whole = id3v2(before + text(b"TCON", "Ambient") + frame(b"APIC", tags.picture_body())) + AUDIO
    damaged = "id3v2.damaged"
    yield mended("info-frame-over-tag", put(whole, 45, frames(AUDIO)[0]), damaged, damaged)
    yield mended("zeros-over-tag", put(whole, 55, bytes(512)), damaged, damaged)
    older = text(b"TIT2", "New") + bytes(40) + b"ld words" + text(b"TIT2", "Old") + text(b"TPE1", "Deleted")
    yield kept("older-tag-in-padding", id3v2(older) + AUDIO, damaged)


def _unshown():
    lyrics = id3v2(frame(b"USLT", b"\0eng\0The water leaves the sand."))
    yield good("lyrics-tag-hides-id3v1", lyrics + AUDIO + id3v1())
    yield good("lyrics-tag-hides-ape", lyrics + AUDIO + tags.ape())
    chapters = tags.chapter(b"b", 500, 900, text(b"TIT2", "Flood")) + tags.chapter(
        b"a", 0, 500, text(b"TIT2", "Ebb")
    )
    yield good("chapters-without-toc", _between(chapters))
    yield good("replacement-characters", id3v2(frame(b"TIT2", b"\1" + wide("\ufffd" * 6 + "-k"))) + AUDIO)

"""Sanitize names every value that it drops or changes, and prefers readable text to mojibake."""

import io

import mutagen.id3
import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base
from corpus.tags import ape, chapter, contents, frame, id3v1, id3v2, text, wide
from tests.helpers import sanitized

AUDIO, BARE = base("cbr"), base("cbr-bare")
IN_PROCESS = mp3fix.Policy(sandbox="off")


def outcome(data, **options):
    """What mutagen reads afterwards, and all that the actions say."""
    result, output = sanitized(data, policy=IN_PROCESS, **options)
    assert result.ok and sanitized(output, policy=IN_PROCESS)[1] == output
    tag = mutagen.id3.ID3(io.BytesIO(output), translate=False) if output.startswith(b"ID3") else {}
    return tag, "\n".join(action.message for action in result.actions)


def lyrics3(**fields):
    block = b"LYRICSBEGIN" + b"".join(b"%s%05d%s" % (k.encode(), len(v), v) for k, v in fields.items())
    return block + b"%06dLYRICS200" % len(block)


def test_a_new_tlen_is_named_with_both_numbers():
    tag, said = outcome(BY_NAME["good-rough-tlen"].data)
    assert tag["TLEN"] == "1000" and "changed TLEN from '990' to '1000'" in said


def test_chapter_offsets_are_named():
    data = BY_NAME["good-chapter-offsets"].data
    old = mutagen.id3.ID3(io.BytesIO(data))["CHAP:one"]
    tag, said = outcome(data)
    assert tag["CHAP:one"].start_offset == tags.NO_OFFSET
    assert f"start offset of CHAP 'one' from {old.start_offset} to none" in said
    assert f"end offset of CHAP 'one' from {old.end_offset} to none" in said


def test_nothing_is_said_of_values_that_stay():
    body = text(b"TIT2", "Title") + text(b"TLEN", "1000") + text(b"TCON", "(17)") + text(b"TRCK", "07/12")
    body += text(b"TPE1", "A" * 40) + text(b"TALB", "Album") + text(b"TYER", "1999")
    body += frame(b"COMM", b"\0engID3v1 Comment\0Comment") + chapter(b"a", 0, 500) + contents(b"toc", [b"a"])
    said = outcome(id3v2(body) + AUDIO + id3v1(artist=b"A" * 30))[1]
    assert "changed" not in said and "carried" not in said
    assert [line for line in said.splitlines() if "dropped" in line] == ["dropped the ID3v1 tag (128 bytes)"]


TITLED = id3v2(text(b"TIT2", "First"))
INNER = id3v2(text(b"TIT2", "Second") + text(b"TCOM", "Inner composer"))
NAMED = {
    "end": (id3v2(chapter(b"a", 0, 0)) + AUDIO, "end time of CHAP 'a' from 0 to"),
    "child": (id3v2(chapter(b"a", 0, 9) + contents(b"t", [b"a", b"gone"])) + AUDIO, "'gone'"),
    "in-chapter": (id3v2(chapter(b"a", 99_000, 99_900, text(b"TIT2", "Late"))) + AUDIO, "'Late'"),
    "language": (id3v2(frame(b"COMM", b"\0\0\0\0\0Text")) + AUDIO, "language of COMM"),
    "second-comment": (id3v2(frame(b"COMM", b"\0eng\0One\0Another")) + AUDIO, "'Another'"),
    "mime": (id3v2(frame(b"APIC", tags.picture_body(mime=b"image/jpg"))) + AUDIO, "image/jpg"),
    "link": (id3v2(frame(b"WOAR", b"https://example.org/")) + AUDIO, "'https://example.org/'"),
    "controls": (id3v2(text(b"TIT2", "A\x1bB")) + AUDIO, "to 'AB'"),
    "order": (id3v2(frame(b"SYLT", b"\0eng\2\1\0b\0\0\0\0\x09a\0\0\0\0\1")) + AUDIO, "order"),
    "version": (id3v2(text(b"TT2", "Old", 2), 2) + AUDIO, "as ID3v2.3"),
    "padding": (id3v2(text(b"TIT2", "T") + bytes(30) + text(b"TALB", "Old album")) + AUDIO, "Old album"),
    "ape-rival": (TITLED + AUDIO + ape(), "'Ape title'"),
    "ape-other": (AUDIO + ape([(b"Catalog", b"CAT-42", 0)]), "'Catalog' 'CAT-42'"),
    "ape-cover": (AUDIO + ape([(b"Cover Art (Front)", b"a\0" + base("cover.jpg"), 2)]), "Cover Art (Front)"),
    "ape-date": (AUDIO + ape([(b"Year", b"2004-06-03", 0)]), "'2004-06-03' into TYER as '2004'"),
    "ape-gain": (
        id3v2(frame(b"TXXX", b"\0replaygain_track_gain\0-1 dB"))
        + AUDIO
        + ape([(b"REPLAYGAIN_TRACK_GAIN", b"-7 dB", 0)]),
        "'-7 dB'",
    ),
    "id3v1-rival": (TITLED + AUDIO + id3v1(b"Other"), "ID3v1 title 'Other'"),
    "id3v1-second": (AUDIO + id3v1(artist=b"Earlier") + id3v1(), "'Earlier'"),
    "id3v1-genre": (AUDIO + tags.ext() + id3v1(), "'Rock'"),
    "lyrics3": (AUDIO + lyrics3(AUT=b"Poet", INF=b"Notes") + id3v1(), "'Poet'"),
    "musicmatch": (TITLED + AUDIO + tags.musicmatch(), "'Matched title'"),
    "inner-id3v2": (TITLED + BARE + INNER + BARE, "TCOM 'Inner composer'"),
    "inner-id3v1": (BARE + id3v1(artist=b"Inner") + BARE + id3v1(), "artist 'Inner'"),
    "inner-ape": (BARE + ape([(b"Mood", b"Calm", 0)]) + BARE + ape(), "'Calm'"),
}


@pytest.mark.parametrize("name", NAMED)
def test_a_value_that_goes_or_changes_is_named(name):
    data, words = NAMED[name]
    assert words in outcome(data)[1]


def test_values_are_named_when_no_tags_are_wanted():
    tag, said = outcome(TITLED + AUDIO + ape() + id3v1(), tags=False)
    assert not tag and all(word in said for word in ("'First'", "'Ape title'", "'Artist'"))


def test_values_of_other_tags_fill_what_is_free():
    itunes = frame(b"COMM", b"\0engiTunNORM\0 0000") + text(b"TALB", "")
    tag, _ = outcome(
        id3v2(itunes, 4) + AUDIO + ape([(b"Composer", b"Ann\0Bob", 0)]) + id3v1("Björk".encode())
    )
    assert (tag["TIT2"], tag["TALB"], tag["COMM::XXX"]) == ("Björk", "Album", "Comment")
    assert tag["TCOM"].text == ["Ann", "Bob"]


def misread(words, charset, reading="latin-1"):
    return words.encode(charset).decode(reading)


LONG = "Une très longue chanson, écrite en été"


@pytest.mark.parametrize(
    ("own", "other", "wanted"),
    [
        (misread("Кино", "cp1251"), ape([(b"Title", "Кино".encode(), 0)]), "Кино"),
        (misread("Я", "cp1251"), ape([(b"Title", "Я".encode(), 0)]), "Я"),
        (misread("上を向いて", "shift_jis"), ape([(b"Title", "上を向いて".encode(), 0)]), "上を向いて"),
        (misread("Don\u2019t", "utf-8", "cp1252"), id3v1(b"Don't"), "Don't"),
        (misread("Björk", "utf-8"), id3v1(b"Bj\xf6rk"), "Björk"),
        (misread(LONG, "utf-8"), id3v1(LONG.encode("latin-1")[:30]), LONG),
        ("Bj\ufffdrk", id3v1(b"Bj\xf6rk"), "Björk"),
        ("Bj?rk", id3v1(b"Bj\xf6rk"), "Björk"),
        ("???? ??", id3v1(b"Kino 45"), "Kino 45"),
        ("????", id3v2(frame(b"TIT2", b"\1" + wide("Кино"))), "Кино"),
        # The ID3v2 tag keeps its place where the other is no better.
        ("Кино", id3v1("Кино".encode("cp1251")), "Кино"),
        (misread("Кино", "cp1251"), id3v1(b"????"), misread("Кино", "cp1251")),
        ("Why???", id3v1(b"Why"), "Why???"),
        ("?", id3v1(b"Track 1"), "?"),
        ("ÅÄÖ", id3v1(b"AAO"), "ÅÄÖ"),
        ("Déjà vu", id3v1(b"Track 1"), "Déjà vu"),
    ],
    ids=range(16),
)
def test_readable_text_wins(own, other, wanted):
    tag, said = outcome(id3v2(frame(b"TIT2", b"\1" + wide(own))) + AUDIO + other)
    assert tag["TIT2"] == wanted and (own == wanted or repr(own) in said)


def test_readable_text_wins_among_the_other_tags():
    tag, said = outcome(AUDIO + ape([(b"Title", b"????", 0)]) + id3v1(b"Kino"))
    assert tag["TIT2"] == "Kino" and "'????'" in said


def test_every_tag_has_its_say():
    tag, said = outcome(BY_NAME["good-tags-that-disagree"].data)
    assert (tag["TIT2"], tag["TCOM"], tag["TPE1"]) == ("Кино", "Ann", "Artist") and "'CAT-42'" in said

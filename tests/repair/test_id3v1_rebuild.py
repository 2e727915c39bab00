"""--id3v1 rebuild never puts a worse value in place of a good one. mutagen reads the result."""

import mutagen.id3
import pytest

from corpus import tags
from corpus.streams import base, put
from corpus.tags import frame, id3v1, id3v2, wide
from tests.helpers import repaired

AUDIO = base("cbr-bare")


def unicode(name, value):
    return frame(name, b"\3" + value.encode(), 4)


def rebuilt(frames, ending=b""):
    result, output = repaired(id3v2(frames, 4) + AUDIO + ending, id3v1="rebuild")
    assert result.ok and repaired(output, id3v1="rebuild")[1] == output
    return output.partition(AUDIO)[2]


def read(block, name):
    return str(mutagen.id3.ParseID3v1(block[-128:]).get(name, ""))


@pytest.mark.parametrize(
    ("genre", "old", "new"),
    [
        ("Eurodisco", 4, 4),
        ("Eurodisco", 255, 12),
        ("Other", 4, 4),
        ("(999)", 4, 4),
        ("Jazz", 4, 8),
        ("(RX)(17)", 4, 17),
        ("(CR)Rock", 4, 17),
        ("(12)Polka", 4, 75),
        ("RX\0" + "17", 4, 17),
        ("\0Rock", 4, 17),
        ("Shanty; Folk", 4, 80),
        ("Pop/Funk", 4, 62),
        ("Drum and Bass", 4, 127),
        ("drum'n'bass", 4, 127),
        ("Rock 'n' Roll", 4, 78),
        ("Alternative Rock", 4, 40),
        ("Hip Hop", 4, 7),
    ],
)
def test_genre(genre, old, new):
    assert rebuilt(unicode(b"TCON", genre), id3v1(genre=old))[-1] == new


@pytest.mark.parametrize(
    ("title", "written"),
    [
        ("Łódź Œuvre Đ", "Lódz OEuvre D"),
        ("ﬁre ﬂy", "fire fly"),
        ("Brand™ №5", "BrandTM No5"),
        ("Ⅳ ⅓", "IV 1/3"),
        ("“Wait…” – he’s", '"Wait..." - he\'s'),
        ("Cafe\u0301 Tiếng Việt", "Café Tieng Viet"),
        ("Song ☃", "Song ?"),
        ("Кино", ""),
    ],
)
def test_transliteration(title, written):
    assert read(rebuilt(unicode(b"TIT2", title) + unicode(b"TPE1", "A")), "TIT2") == written


@pytest.mark.parametrize(("title", "charset"), [("Кино", "cp1251"), ("Łódź", "cp1250")])
def test_the_same_text_in_a_local_code_page_stays(title, charset):
    old = id3v1(title=title.encode(charset))
    assert rebuilt(unicode(b"TIT2", title), old) == old


def test_the_album_artist_only_fills_a_blank():
    frames = unicode(b"TPE2", "Various Artists") + unicode(b"TIT2", "T")
    assert read(rebuilt(frames, id3v1()), "TPE1") == "Artist"
    assert read(rebuilt(frames, id3v1(artist=b"")), "TPE1") == "Various Artists"


@pytest.mark.parametrize("year", ["0000", "unknown", ""])
def test_a_year_that_is_none(year):
    assert rebuilt(unicode(b"TDRC", year), id3v1())[93:97] == b"1999"


@pytest.mark.parametrize(
    "frames",
    [
        frame(b"COMM", b"\0eng\0", 4) + frame(b"COMM", b"\0deu\0hello", 4),
        frame(b"COMM", b"\0engiTunNORM\0 0000", 4) + frame(b"TXXX", b"\0comment\0hello", 4),
        frame(b"COMM", b"\1eng" + wide("ID3v1 Comment\0") + wide("hello"), 4),
    ],
)
def test_comment(frames):
    assert rebuilt(frames)[97:103] == b"hello\0"


def test_a_track_does_not_cut_a_comment_that_only_the_old_block_has():
    old = put(id3v1(), 97, b"c" * 30)
    assert rebuilt(unicode(b"TRCK", "3"), old) == old


def plus(title, artist=b""):
    return (b"TAG+" + title.ljust(60, b"\0") + artist).ljust(227, b"\0")


def test_an_extension_does_not_continue_a_title_that_is_gone():
    old = id3v1(title=b"O" * 30, artist=b"A" * 30)
    new = id3v1(title=b"New", artist=b"A" * 30)
    assert rebuilt(unicode(b"TIT2", "New"), plus(b" continued") + old) == new
    assert (
        rebuilt(unicode(b"TIT2", "New"), plus(b" continued", b"nd more") + old) == plus(b"", b"nd more") + new
    )
    assert rebuilt(unicode(b"TIT2", "O" * 30 + " goes on"), tags.ext() + old) == tags.ext(b" goes on") + old

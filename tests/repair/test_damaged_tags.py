"""Text and pictures in a damaged tag are never padding or junk."""

import pytest

import mp3fix
from corpus import streams, tags
from corpus.recipes import BY_NAME
from corpus.streams import base, put
from fuzz.song import large_cover, song_of
from tests.helpers import codes, repaired
from tests.peers import ffmpeg_values, mutagen_values

AUDIO = base("cbr")


@pytest.mark.parametrize("fill", [bytes(16), b"\xff" * 16, streams.noise(16)], ids=["zeros", "ones", "noise"])
@pytest.mark.parametrize("version", [3, 4])
def test_lyrics_outlive_their_header_and_no_field_is_stretched_over_them(version, fill):
    song = song_of(AUDIO, version, 256, False, False)
    (lyrics,) = (value for value in song.values if value.name == "USLT")
    data = put(song.data, lyrics.start, fill)
    assert mp3fix.validate(data).condition == "damaged"
    result, output = repaired(data)
    assert lyrics.content[1:] in output and codes(result.remaining) == {"id3v2.damaged"}
    assert all(value.content[1:] in output for value in song.values)
    whole, shown = mutagen_values(song.data), mutagen_values(output)
    assert shown == {key: whole[key] for key in shown}
    assert len(shown) == len(whole) - 1
    assert repaired(output)[1] == output and repaired(data, lossless=True)[1] == data


def destroyed_tag():
    cover = tags.frame(b"APIC", b"\0image/jpeg\0\3\0" + large_cover())
    whole = tags.id3v2(tags.text(b"TIT2", "Title") + cover) + AUDIO
    return whole, put(whole, 0, bytes(512))


def test_a_destroyed_tag_is_a_loss():
    _, data = destroyed_tag()
    report = mp3fix.validate(data)
    assert (report.condition, report.lost_seconds) == ("damaged", 0)
    assert not any(finding.fixable for finding in report.findings)
    assert repaired(data, lossless=True)[1] == data
    result, output = repaired(data)
    assert not result.ok and large_cover()[512:] in output
    assert ffmpeg_values(output) == {} and output.endswith(AUDIO)


def test_a_copy_brings_a_destroyed_tag_back():
    whole, data = destroyed_tag()
    result, output = repaired(data, copies=[whole])
    assert result.ok and output == whole


def test_a_copys_tag_does_not_replace_a_whole_one():
    mine = tags.id3v2(tags.text(b"TIT2", "Mine"))
    assert repaired(mine + put(AUDIO, 2000, bytes(900)), copies=[destroyed_tag()[0]])[1] == mine + AUDIO


@pytest.mark.parametrize(
    "title", ["Björk".encode(), "Björk".encode("latin-1"), "Кино".encode("cp1251"), b"Plain"]
)
def test_a_note_of_loss_changes_no_value_that_a_reader_shows(title):
    data = BY_NAME["sectors-zeroed-cbr-bare"].data + tags.id3v1(title)
    output = repaired(data)[1]
    assert "stream.earlier-loss" in {finding.code for finding in mp3fix.validate(output).findings}
    assert ffmpeg_values(data).items() <= ffmpeg_values(output).items()
    assert mutagen_values(output)["TIT2:ID3"].text == mutagen_values(data)["TIT2:ID3"].text


LINES = (
    "桜の花が舞う、夜空に響いている。",
    "月亮 代表我的心",
    "사랑해 그대를 영원히",
    "ฉันรักเธอ ตลอดไป",
    "Đêm nay trời đẹp lắm",
    "तुम ही हो",
)


@pytest.mark.parametrize("line", LINES)
@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-8"])
@pytest.mark.parametrize("place", ["header", "start"])
def test_lyrics_in_any_script_are_kept(line, encoding, place):
    lyrics = (f"{line}\n" * 12).encode(encoding)
    lead = {"utf-16-le": b"\1eng\xff\xfe\0\0\xff\xfe", "utf-16-be": b"\2eng\0\0", "utf-8": b"\3eng\0"}[
        encoding
    ]
    fields = [
        tags.text(b"TIT2", "Title", 4),
        tags.frame(b"USLT", lead + lyrics, 4),
        tags.text(b"TALB", "Album", 4),
    ]
    whole = tags.id3v2(b"".join(fields), 4) + AUDIO
    end = whole.index(lyrics) + 6
    start = whole.index(b"USLT") if place == "header" else 0
    assert lyrics[6:-1] in repaired(put(whole, start, streams.noise(end - start)))[1]


def test_a_copy_brings_back_the_fields_that_zeros_hide():
    whole = song_of(AUDIO, 3, 256, False, False).data
    data = put(whole, whole.index(b"TPE1"), bytes(39))
    assert repaired(data)[1] == data and repaired(data, copies=[whole])[1] == whole


@pytest.mark.parametrize("filler", [b"U", b"\xaa", b"\xff"])
def test_an_excerpt_that_starts_in_an_encoders_filler_has_no_destroyed_tag(filler):
    start = b"\x07q?2XH`k" + filler * 300 + b"LAME3.100" + filler * 40
    assert "id3v2.damaged" not in codes(mp3fix.validate(start + base("cbr-bare")).findings)


def test_the_seek_table_of_a_xing_frame_without_its_header_is_no_text():
    vbr = base("long-vbr")
    rising = put(vbr, vbr.index(b"Xing") + 16, bytes(5 * percent // 2 for percent in range(100)))
    report = mp3fix.validate(tags.id3v2(tags.text(b"TIT2", "Title")) + rising[4:])
    assert report.condition == "untidy"

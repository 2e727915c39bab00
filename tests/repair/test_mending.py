"""Repair keeps what tag readers could use, and keeps true what describes the audio."""

import io
import struct

import mutagen.id3
import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base, between, chunk, frames, noise, offset_of, wave
from corpus.tags import frame, id3v1, id3v2, stuffed, text
from tests.helpers import codes, repaired, repaired_without_note, run
from tests.peers import ffmpeg_values

AUDIO, BARE = base("cbr"), base("cbr-bare")
JUNKED = between(BARE, 10, noise(77))
SHORTENED = BARE[: offset_of(BARE, 20) + 20]


def read(data):
    return mutagen.id3.ID3(io.BytesIO(data), translate=False, load_v1=False)


def said(result):
    return "; ".join(action.message for action in result.actions)


@pytest.mark.parametrize("sizes_count_stuffing", [True, False])
def test_a_mended_unsynchronised_tag_reads_in_both_readers(sizes_count_stuffing):
    bodies = {name: b"\1" + tags.wide(value) for name, value in ((b"TIT2", "Title"), (b"TPE1", "Artist"))}
    if sizes_count_stuffing:
        tag = id3v2(b"".join(frame(name, stuffed(body)) for name, body in bodies.items()), flags=0x80)
    else:
        tag = id3v2(stuffed(b"".join(map(frame, bodies, bodies.values()))))
    output = repaired(tag + AUDIO)[1]
    assert ffmpeg_values(output) == {"title": "Title", "artist": "Artist"}
    assert (read(output)["TIT2"], read(output)["TPE1"]) == ("Title", "Artist")
    assert repaired(tag + AUDIO, unsync="apply")[1][5] == 0x80


def test_every_chapter_of_a_long_table_is_listed_in_order():
    output = repaired(BY_NAME["300-chapters"].data)[1]
    tag = read(output)
    parts = (tag[f"CTOC:{name}"] for name in tag["CTOC:toc"].child_element_ids)
    assert [name for part in parts for name in part.child_element_ids] == [f"ch{n}" for n in range(300)]
    assert sum(key.startswith("CHAP") for key in ffmpeg_values(output)) == 300


def test_the_size_follows_the_audio():
    result, output = repaired(id3v2(text(b"TSIZ", str(len(JUNKED)))) + JUNKED)
    assert read(output)["TSIZ"] == str(len(BARE)) and "TSIZ" in said(result)


def test_itunes_gapless_data_follows_parts_that_only_a_tag_divides():
    first = id3v2(tags.itunsmpb(528, 700, 40 * 1152 - 1228))
    output = repaired(first + BARE + id3v2(text(b"TIT2", "Two")) + BARE)[1]
    numbers = read(output).getall("COMM")[0].text[0].split()
    assert sum(int(number, 16) for number in numbers[1:4]) == 80 * 1152


def lookup_table(audio):
    """A point every ten frames."""
    sizes = [offset_of(audio, number + 10) - offset_of(audio, number) for number in range(0, 40, 10)]
    fields = b"\0\x0a" + (2080).to_bytes(3, "big") + (261).to_bytes(3, "big") + b"\x08\x08"
    return frame(b"MLLT", fields + b"".join(bytes([size - 2080, 0]) for size in sizes), 4)


def seek_index(start, length):
    return frame(b"ASPI", struct.pack(">IIHB", start, length, 2, 8) + b"\0\x80", 4)


@pytest.mark.parametrize(
    "stale", [lookup_table(BARE), seek_index(100, len(BARE)), frame(b"SEEK", struct.pack(">I", len(BARE)), 4)]
)
def test_seek_data_stays_if_it_fits_and_is_dropped_by_name_if_not(stale):
    name, tag = stale[:4].decode(), id3v2(text(b"TIT2", "Title") + stale, 4)
    assert read(repaired(tag + JUNKED)[1]).getall(name)
    result, output = repaired_without_note(tag + SHORTENED)
    assert list(read(output)) == ["TIT2"] and f"dropped the ID3v2 frame {name}" in said(result)


def test_the_seek_index_starts_where_the_audio_does():
    size = len(id3v2(seek_index(0, 0), 4)) + 50
    output = repaired(id3v2(seek_index(size, len(BARE)), 4) + noise(50) + BARE)[1]
    assert output.index(BARE) == read(output)["ASPI"].S


@pytest.mark.parametrize(("version", "flag"), [(3, 0x4000), (4, 0x2000)])
def test_frames_that_ask_to_go_when_the_audio_is_altered_do_unless_they_hold_text(version, flag):
    flagged = frame(b"PRIV", b"me\0peaks", version, flag) + frame(b"TENC", b"\0Me", version, flag)
    tag = id3v2(text(b"TIT2", "Title") + flagged, version)
    for audio, staying in ((BARE + id3v1() * 2, "PRIV TENC"), (JUNKED, "TENC"), (SHORTENED, "TENC")):
        result, output = repaired_without_note(tag + audio)
        assert sorted(value.FrameID for value in read(output).values()) == [*staying.split(), "TIT2"]
        assert all(name in staying or name in said(result) for name in ("PRIV", "TENC"))


def test_the_values_of_a_riff_list_go_into_id3v2():
    values = ((b"INAM", "Tïde"), (b"IART", "Band"), (b"ICOP", "Ours"), (b"ISFT", "Lavf"))
    info = b"INFO" + b"".join(chunk(key, value.encode() + b"\0") for key, value in values)
    result, output = repaired(wave(BARE, after=chunk(b"LIST", info)))
    assert ffmpeg_values(output) == {"title": "Tïde", "artist": "Band", "copyright": "Ours"}
    assert output.endswith(BARE) and "'Lavf'" in said(result)


def test_ffmpeg_still_opens_a_file_that_is_cut_in_its_second_frame():
    data = id3v2(text(b"TIT2", "Title")) + frames(BARE)[0] + frames(BARE)[1][:40]
    assert ffmpeg_values(repaired_without_note(data)[1]) == {"title": "Title"}


LEGACY = [
    ("utf-8", "Björk – Jóga"),
    ("cp1251", "Группа крови"),
    ("koi8-r", "Звезда по имени Солнце"),
    ("cp1253", "Το τραγούδι της θάλασσας"),
    ("cp1255", "ירושלים של זהב"),
    ("cp1256", "أغنية البحر"),
    ("cp1250", "Złoty pociąg"),
    ("cp1252", "Don\u2019t stop"),
    ("gbk", "月亮代表我的心"),
    ("big5", "月亮代表我的心"),
    ("shift_jis", "上を向いて歩こう"),
    ("euc-kr", "아침 이슬"),
]


@pytest.mark.parametrize(("charset", "title"), LEGACY)
@pytest.mark.parametrize("version", [2, 3, 4])
def test_legacy_text_is_named_and_rewritten_only_on_request(charset, title, version):
    data = (
        id3v2(frame(b"TT2" if version == 2 else b"TIT2", b"\0" + title.encode(charset), version), version)
        + BARE
    )
    (finding,) = (finding for finding in mp3fix.validate(data).findings if finding.code.startswith("tag."))
    assert f"{charset} ({title!r})" in finding.message and not finding.fixable
    assert repaired(data)[1] == data
    result, output = repaired(data, charset=charset)
    assert ffmpeg_values(output)["title"] == mutagen.id3.ID3(io.BytesIO(output))["TIT2"] == title
    assert not codes(result.remaining) and repaired(output, charset=charset)[1] == output


@pytest.mark.parametrize(
    "title",
    [
        "Motörhead",
        "Ágætis byrjun",
        "Coração",
        "ÉTÉ À ÇA",
        "Päättää",
        "©2001 ®",
        "½ × ¾",
        "Ólafur Þór",
        "N°5 «où»",
    ],
)
def test_western_text_is_neither_named_nor_rewritten(title):
    data = id3v2(text(b"TIT2", title)) + BARE + id3v1(artist=title.encode("latin-1"))
    assert [finding.code for finding in mp3fix.validate(data).findings] == []
    assert repaired(data, charset="utf-8")[1] == data


def test_transcoding_reaches_every_string_and_nothing_else():
    word, cover = "Кино".encode("cp1251"), base("cover.jpg")
    untouched = (
        text(b"TPE1", "Björk") + text(b"TALB", "ASCII") + frame(b"TCOM", b"\1" + tags.wide("Êèíî"))
    ) + frame(b"TIT3", b"\0\x98" + word)
    changed = (
        frame(b"APIC", b"\0image/jpeg\0\3" + word + b"\0" + cover)
        + tags.compressed(b"COMM", b"\0rus" + word + b"\0" + word)
        + frame(b"WXXX", b"\0" + word + b"\0http://example.org")
        + frame(b"SYLT", b"\0rus\2\1\0" + word + b"\0\0\0\0\x09")
        + tags.chapter(b"a", 0, 900, frame(b"TIT2", b"\0" + word))
    )
    output = repaired(id3v2(untouched + changed) + BARE, charset="cp1251")[1]
    tag = read(output)
    assert untouched in output and tag["APIC:Кино"].data == cover and tag["COMM:Кино:rus"] == "Кино"
    assert tag["WXXX:Кино"].url == "http://example.org" and tag["SYLT::rus"].text == [("Кино", 9)]
    assert tag["CHAP:a"].sub_frames["TIT2"] == "Кино"


def test_text_that_only_id3v1_has_is_carried_into_id3v2():
    block = id3v1("Длинное название".encode()[:30], "Кино".encode())
    output = repaired(BARE + block, charset="utf-8")[1]
    values = ffmpeg_values(output)
    assert (values["title"], values["artist"], values["album"]) == ("Длинное названи", "Кино", "Album")
    assert output.endswith(BARE + block) and repaired(output, charset="utf-8")[1] == output


def test_a_dry_run_shows_old_and_new_values():
    data = id3v2(frame(b"TIT2", b"\0" + "Кино".encode("cp1251"))) + BARE
    assert (
        "'Êèíî' to 'Кино'"
        in run("repair", "--dry-run", "--charset", "cp1251", "-", stdin=data).stdout.decode()
    )


@pytest.mark.parametrize("charset", ["cp125l", "utf-16", "hex", "rot13", ""])
def test_a_charset_must_extend_ascii(charset):
    with pytest.raises(ValueError, match="charset must be"):
        mp3fix.repair(BARE, charset=charset)


def test_a_musicmatch_tag_with_wrong_offsets_stays_whole_whatever_its_cover_holds():
    cover = noise(300) + id3v1() + b"".join(frames(BARE)[:3]) + noise(300, 1)
    tag = tags.musicmatch(cover)
    broken = tag[:-68] + bytes(20) + tag[-48:]
    result, output = repaired(between(BARE, 9, bytes(50)) + broken)
    assert output == BARE + broken and result.lost_seconds == 0


def test_a_text_of_many_megabytes_is_reported_and_not_transcoded():
    data = tags.id3v2(tags.frame(b"TIT2", b"\3" + "\U0001f3b5".encode() + b"x" * (5 << 20))) + base("cbr")
    result, output = repaired(data)
    assert output == data and "id3v2.text-encoding" in codes(result.remaining)

"""--id3v2 and --ape, judged by mutagen, ffprobe, TagLib and MP3Gain."""

import io
import json
import subprocess
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st
from mutagen.id3 import ID3

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base
from corpus.tags import ape, chapter, frame, id3v1, id3v2, picture_body, text
from tests.helpers import codes, needs, posix_only, repaired, sanitized

AUDIO = BY_NAME["good-cbr"].data
COVER = base("cover.jpg")
OTHER = {3: "2.4", 4: "2.3"}


def utf8(name, value):
    return frame(name, b"\3" + value.encode(), 4)


def tag_of(texts, version):
    """A key is a frame's id, or TXXX and a description."""
    frames = b""
    for key, value in texts.items():
        name, _, description = key.partition(":")
        frames += text(name.encode(), f"{description}\0{value}" if description else value, version)
    return id3v2(frames, version)


def read(data, translate=False):
    return ID3(io.BytesIO(data), translate=translate, load_v1=False)


def texts_in(data):
    found = {}
    for key, one in read(data).items():
        if hasattr(one, "people"):
            found[key] = "\0".join(part for pair in one.people for part in pair)
        elif hasattr(one, "text"):
            found[key] = one.text if key.startswith("USLT") else "\0".join(map(str, one.text))
    return found


def converted(data, **options):
    """Holds every conversion to what they all promise."""
    result, output = repaired(data, **options)
    assert codes(result.remaining) <= codes(result.findings), result.remaining
    assert AUDIO in output
    again, twice = repaired(output, **options)
    assert twice == output, again.actions
    if "id3v2" in options:
        assert output[:4] == b"ID3" + bytes([int(options["id3v2"][-1])])
    return "\n".join(action.message for action in result.actions), output


BOTH_WAYS = [
    ({"TYER": "2004"}, {"TDRC": "2004"}),
    ({"TYER": "2004", "TDAT": "0306"}, {"TDRC": "2004-06-03"}),
    ({"TYER": "2004", "TDAT": "0306", "TIME": "1020"}, {"TDRC": "2004-06-03 10:20"}),
    ({"TYER": "2004", "TXXX:TDRC (as found)": "2004-06"}, {"TDRC": "2004-06"}),
    ({"TORY": "1971", "TXXX:TDOR (as found)": "1971-11-08"}, {"TDOR": "1971-11-08"}),
    ({"IPLS": "producer\0Al\0piano\0Bo"}, {"TIPL": "producer\0Al", "TMCL": "piano\0Bo"}),
    ({"TCON": "(17)(RX)Eurodisco"}, {"TCON": "17\0RX\0Eurodisco"}),
    ({"TCON": "(17)((live)"}, {"TCON": "17\0(live)"}),
    *(
        (same, same)
        for same in (
            {"TPE1": "AC/DC", "TCON": "Pop/Funk", "TRCK": "4/9"},
            {"TSOP": "Beatles, The", "TDRL": "2001-02-03", "TMOO": "calm"},
            {"TXXX:ARTISTS": "Ann\0Bob", "TRCK": "1\0" + "2"},
        )
    ),
]


@pytest.mark.parametrize(
    ("version", "before", "after"),
    [
        *((3, old, new) for old, new in BOTH_WAYS),
        *((4, new, old) for old, new in BOTH_WAYS),
        (4, {"TPE1": "Ann\0Bob"}, {"TPE1": "Ann/Bob"}),
        (4, {"TCON": "Rock\0Pop"}, {"TCON": "(17)(13)"}),
        (4, {"TCON": "Skiffle\0" + "17"}, {"TCON": "Skiffle/Rock"}),
        (4, {"TDRC": "2004", "TYER": "2004"}, {"TYER": "2004"}),
        (4, {"TDRC": "2004", "TYER": "1999"}, {"TYER": "2004", "TXXX:TYER": "1999"}),
        (4, {"TDRC": "soon", "TYER": "1999"}, {"TYER": "1999", "TXXX:TDRC": "soon"}),
        (3, {"TCON": "(17)Rock"}, {"TCON": "Rock"}),
        (3, {"TYER": "2004", "TDRC": "2004-06-03"}, {"TDRC": "2004-06-03"}),
        (3, {"TYER": "1999", "TDRC": "2004"}, {"TDRC": "2004", "TXXX:TYER": "1999"}),
        (3, {"TYER": "1999", "TDRC": "soon"}, {"TDRC": "1999", "TXXX:TDRC": "soon"}),
        (3, {"TYER": "2004", "TIME": "1020"}, {"TDRC": "2004", "TXXX:TIME": "1020"}),
        (3, {"TYER": "2004", "TRDA": "4th June"}, {"TDRC": "2004", "TXXX:TRDA": "4th June"}),
        (3, {"TRDA": "2004-06-03"}, {"TDRC": "2004-06-03", "TXXX:TRDA": "2004-06-03"}),
        (
            3,
            {"TYER": "2005", "TXXX:TDRC (as found)": "2004-06"},
            {"TDRC": "2005", "TXXX:TDRC (as found)": "2004-06"},
        ),
        (3, {"TIT2": "Padded\0\0\0\0", "TYER": "\0"}, {"TIT2": "Padded"}),
    ],
)
def test_text_values_carry_over(version, before, after):
    _, output = converted(tag_of(before, version) + AUDIO, id3v2=OTHER[version])
    assert texts_in(output) == after


@pytest.mark.parametrize(
    ("data", "options"),
    [
        (tag_of({"TDRC": "2004", "TPE1": "A\0B"}, 3) + AUDIO, {"id3v2": "2.3", "ape": "move"}),
        (AUDIO + tags.with_footer(utf8(b"TIT2", "End")), {"id3v2": "2.4", "ape": "remove"}),
        (AUDIO + id3v1(), {"id3v2": "2.4", "ape": "move"}),
        (tag_of({"TIT2": "T"}, 4) + AUDIO + ape(), {}),
        (
            tag_of({"TIT2": "T"}, 4) + AUDIO + ape(),
            {"id3v2": "2.3", "ape": "move", "skip": ["id3v2.*", "ape.*"]},
        ),
    ],
    ids=["same version", "appended", "no tag", "unasked", "skipped"],
)
def test_a_file_that_needs_no_conversion_is_not_touched(data, options):
    result, output = repaired(data, **options)
    assert (output, result.remaining) == (data, ())


@pytest.mark.parametrize("version", [3, 4])
def test_frames_without_another_form_keep_their_values(version):
    data = id3v2(tags.every_frame(version) + frame(b"ZZZZ", b"\3own", version), version) + AUDIO
    messages, output = converted(data, id3v2=OTHER[version])
    before, after = read(data), read(output)
    respelt = {"TYER", "TDAT", "TIME", "TDRC", "IPLS", "TIPL", "TCON", "ASPI", "RVAD"}
    assert all(repr(after[key]) == repr(before[key]) for key in before.keys() - respelt)
    assert frame(b"ZZZZ", b"\3own") in output
    assert ("kept EQUA," if version == 3 else "EQU2, RVA2") in messages


def rvad(signs, *numbers, version=3):
    body = bytes([signs, 16]) + b"".join(number.to_bytes(2, "big") for number in numbers)
    return frame(b"RVAD" if version > 2 else b"RVA", body, version)


def rva2(description, decibels, channel=1):
    steps = round(decibels * 512).to_bytes(2, "big", signed=True)
    return frame(b"RVA2", description + b"\0" + bytes([channel]) + steps + b"\x10\x40\0", 4)


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(
    ("signs", "change", "decibels"),
    [(3, 0xFFFF, 6.02), (3, 0x8000, 3.52), (0, 0x8000, -6.02), (0, 0xFFFF, -64)],
)
def test_rvad_becomes_a_master_volume(signs, change, decibels, version):
    data = id3v2(rvad(signs, change, change, 0x4000, 0x4000, version=version), version) + AUDIO
    messages, output = converted(data, id3v2="2.4")
    (volume,) = read(output, translate=True).getall("RVA2")
    assert (volume.channel, round(volume.gain, 2), round(volume.peak, 3)) == (1, decibels, 0.5)
    assert f"RVAD as RVA2: {decibels:+.2f} dB" in messages and "RVAD" not in read(output)


@pytest.mark.parametrize(
    "numbers", [(9000, 9000, 5, 6), (9000, 20_000, 5, 6), (1, 2, 3, 4, 50, 60, 7, 8, 900, 10)]
)
@pytest.mark.parametrize("signs", [0, 1, 0b10110])
def test_rvad_comes_back_for_every_channel(signs, numbers):
    data = id3v2(rvad(signs, *numbers)) + AUDIO
    back = read(converted(converted(data, id3v2="2.4")[1], id3v2="2.3")[1])
    assert list(back) == ["RVAD"]
    # RVA2 has steps of 1/512 dB.
    assert back["RVAD"].adjustments == pytest.approx(read(data)["RVAD"].adjustments, abs=12)


def test_the_tracks_rva2_gets_an_rvad_beside_it():
    data = id3v2(rva2(b"album", 1) + rva2(b"track", -6.02), 4) + AUDIO
    output = converted(data, id3v2="2.3")[1]
    assert read(output)["RVAD"].adjustments == pytest.approx([-0x8000, -0x8000, 0x4000, 0x4000], abs=8)
    assert read(output).getall("RVA2") == read(data).getall("RVA2")
    assert dict(read(converted(output, id3v2="2.4")[1])) == dict(read(data))


@pytest.mark.parametrize(
    "volume", [rva2(b"track", 9), rva2(b"track", 1, channel=7)], ids=["loud", "back-centre"]
)
def test_an_rva2_that_rvad_cannot_hold_is_kept_and_named(volume):
    messages, output = converted(id3v2(volume, 4) + AUDIO, id3v2="2.3")
    assert list(read(output)) == ["RVA2:track"] and "kept RVA2, which ID3v2.3 does not define" in messages


def test_id3v22_with_the_frames_of_itunes():
    frames = (
        text(b"TT2", "Title", 2) + text(b"TYE", "2004", 2) + text(b"TCP", "1", 2) + text(b"TS2", "Sort", 2)
    )
    frames += frame(b"PIC", b"\0JPG\3\0" + COVER, 2) + frame(b"ZZZ", b"own", 2)
    for version, year in (("2.3", "TYER"), ("2.4", "TDRC")):
        messages, output = converted(id3v2(frames, 2) + AUDIO, id3v2=version)
        assert texts_in(output) == {"TIT2": "Title", year: "2004", "TCMP": "1", "TSO2": "Sort"}
        assert (read(output)["APIC:"].mime, read(output)["APIC:"].data) == ("image/jpeg", COVER)
        assert frame(b"XZZZ", b"own") in output and "as XZZZ" in messages


VALUES = st.text(
    st.characters(min_codepoint=32, exclude_categories=["Cs"], exclude_characters="\ufeff\ufffe<"), min_size=1
)


@given(VALUES, st.lists(VALUES, min_size=1, max_size=3), st.sampled_from([(2, "utf-16-be"), (3, "utf-8")]))
def test_any_text_survives_a_round_trip(label, values, encoding):
    def stored(*strings):
        return "".join(string + "\0" for string in strings).encode(encoding[1])

    start = bytes([encoding[0]])
    frames = frame(b"TXXX", start + stored(label, *values), 4)
    frames += frame(b"COMM", start + b"eng" + stored(label, values[0] * 40), 4)
    frames += frame(b"APIC", start + b"image/jpeg\0\3" + stored(label) + COVER, 4)
    frames += frame(b"SYLT", start + b"eng\2\1" + stored(label, values[0]) + bytes([0, 0, 0, 9]), 4)
    data = id3v2(frames, 4) + AUDIO
    _, older = converted(data, id3v2="2.3")
    assert all(one.encoding in (0, 1) for one in read(older).values())
    for output in (older, repaired(older, id3v2="2.4")[1]):
        assert texts_in(output) == texts_in(data)
        assert read(output)[f"APIC:{label}"].data == COVER


def test_lists_and_texts_longer_than_the_reader_keeps_stay_whole():
    names = "\0".join(f"é{number}" for number in range(300))
    _, output = converted(id3v2(utf8(b"TPE1", names) + utf8(b"TIT3", "é" * 70_000), 4) + AUDIO, id3v2="2.3")
    assert texts_in(output) == {"TPE1": names, "TIT3": "é" * 70_000}


def test_text_that_is_not_valid_keeps_its_bytes():
    messages, output = converted(id3v2(frame(b"TIT2", b"\3caf\xe9", 4), 4) + AUDIO, id3v2="2.3")
    assert frame(b"TIT2", b"\3caf\xe9") in output and "kept the encoding of TIT2" in messages


def test_flags_are_translated():
    secret = zlib.compress(b"secret")
    newer = frame(b"TIT3", b"\x81\x80" + tags.syncsafe(200) + secret, 4, 0x104D) + frame(
        b"TPE2", b"\x81\0Band", 4, 0x40
    )
    older = frame(b"TIT3", (200).to_bytes(4) + b"\x80\x81" + secret, 3, 0x20E0) + frame(
        b"TPE2", b"\x81\0Band", 3, 0x20
    )
    _, output = converted(id3v2(newer + tags.compressed(b"TIT2", b"\0Title", 4), 4) + AUDIO, id3v2="2.3")
    assert output == id3v2(older + text(b"TIT2", "Title")) + AUDIO
    assert converted(output, id3v2="2.4")[1] == id3v2(newer + text(b"TIT2", "Title", 4), 4) + AUDIO


@pytest.mark.parametrize(
    "data",
    [
        tags.with_crc(tags.usual_frames(4), 4) + AUDIO,
        tags.with_footer(tags.usual_frames(4)) + AUDIO,
        AUDIO + tags.with_footer(tags.usual_frames(4)) + id3v1(),
        repaired(id3v2(tags.usual_frames(4), 4) + AUDIO, unsync="apply")[1],
        tag_of({"TPE1": "The Artist"}, 3) + AUDIO + tags.with_footer(tags.usual_frames(4)),
    ],
    ids=["extended", "footer", "appended", "unsynchronised", "two tags"],
)
@pytest.mark.parametrize("options", [{}, {"only": "id3v2.convert"}, {"lossless": True}])
def test_the_result_is_one_plain_tag_at_the_start(data, options):
    _, output = converted(data, id3v2="2.3", **options)
    assert output[5] == 0 and b"3DI\4" not in output
    assert texts_in(output) == {"TIT2": "Ünï ☃", "TPE1": "The Artist"}
    assert read(output)["APIC:cover"].data == COVER


def test_an_update_tag_wins_and_the_old_value_is_kept():
    update = id3v2(tags.syncsafe(7) + b"\1\x40\0" + utf8(b"TIT2", "New"), 4, 0x40)
    _, output = converted(tag_of({"TIT2": "Old"}, 4) + update + AUDIO, id3v2="2.3")
    assert texts_in(output) == {"TIT2": "New", "TXXX:TIT2 (tag 2)": "Old"}


@pytest.mark.parametrize(
    "options",
    [{"id3v2": "2.3"}, {"id3v2": "2.3", "only": "id3v2.convert"}, {"ape": "move"}, {"ape": "remove"}],
)
def test_chapter_offsets_move_with_the_audio(options):
    def file_with(offsets):
        return id3v2(chapter(b"one", 0, 1000, utf8(b"TIT2", "Глава"), offsets, 4), 4) + AUDIO + ape()

    draft = file_with((0, 0))
    _, output = converted(file_with((draft.index(AUDIO) + 208, len(draft))), **options)
    found, start = read(output)["CHAP:one"], output.index(AUDIO)
    assert (found.start_offset, found.end_offset) == (start + 208, start + len(AUDIO))
    assert found.sub_frames["TIT2"].text == ["Глава"]


def test_a_frame_that_cannot_be_expressed_is_named_or_stops_a_lossless_conversion():
    data = id3v2(text(b"TIT2", "Title") + frame(b"TALB", b"\0Album", 3, 0x04)) + AUDIO + ape()
    assert "dropped the frame TALB" in converted(data, id3v2="2.4")[0]
    result, output = repaired(data, id3v2="2.4", ape="move", lossless=True)
    assert output[3] == 3 and b"\0Album" in output and b"APETAGEX" not in output
    assert ["not lossless" in one.message for one in result.remaining if one.code == "repair.skipped"] == [
        True
    ]


def test_a_conversion_that_cannot_be_made_says_why():
    data = id3v2(b"of a later version", 5) + AUDIO + ape()
    result, output = repaired(data, id3v2="2.3", ape="move")
    reasons = [one.message for one in result.remaining if one.code == "repair.skipped"]
    assert output == data and len(reasons) == 2 and all("cannot be read" in reason for reason in reasons)


def test_the_ape_tag_stays_if_the_id3v2_tag_may_not_be_rewritten():
    data = id3v2(text(b"TIT2", "Title") + frame(b"TALB", b"")) + AUDIO + ape()
    result, output = repaired(data, ape="move", skip="id3v2.empty-frame")
    assert output == data and "repair.skipped" in codes(result.remaining)


ITEMS = (
    (b"Title", "Ünï ☃".encode(), 0),
    (b"ARTIST", b"AC/DC", 0),
    (b"Album Artist", b"Band", 0),
    (b"Year", b"2004-06-03", 0),
    (b"Track", b"3/9", 0),
    (b"Genre", b"Rock\0Pop", 0),
    (b"Comment", b"Fine", 0),
    (b"Lyrics", b"La\nla", 0),
    (b"CatalogNumber", b"X 1\0X 2", 0),
    (b"MUSICBRAINZ_ALBUMID", b"abc", 0),
    (b"MUSICBRAINZ_TRACKID", b"def", 0),
    (b"REPLAYGAIN_TRACK_GAIN", b"-1.50 dB", 0),
    (b"Related", b"https://example.org/", 4),
    (b"Cover Art (Back)", b"back.jpg\0" + COVER, 2),
    (b"Own", b"\1\2\3", 2),
)


@pytest.mark.parametrize("version", [None, 2, 3, 4])
def test_ape_items_move_into_a_tag_of_any_version(version):
    front = id3v2(text(b"TAL" if version == 2 else b"TALB", "Album", version), version) if version else b""
    _, output = converted(front + AUDIO + ape(ITEMS), ape="move")
    assert output.endswith(AUDIO) and output[3] == (version or 3)
    tag = read(output, translate=True)
    assert {
        key: list(map(str, one.text)) for key, one in tag.items() if key[0] in "TC" and key != "TALB"
    } == {
        "TIT2": ["Ünï ☃"],
        "TPE1": ["AC/DC"],
        "TPE2": ["Band"],
        "TDRC": ["2004-06-03"],
        "TRCK": ["3/9"],
        "TCON": ["Rock", "Pop"],
        "COMM::XXX": ["Fine"],
        "TXXX:CatalogNumber": ["X 1", "X 2"],
        "TXXX:MusicBrainz Album Id": ["abc"],
        "TXXX:REPLAYGAIN_TRACK_GAIN": ["-1.50 dB"],
    }
    assert (tag["USLT::XXX"].text, tag["WXXX:Related"].url) == ("La\nla", "https://example.org/")
    assert (tag["APIC:back.jpg"].type, tag["APIC:back.jpg"].data) == (4, COVER)
    assert (tag["GEOB:Own"].data, tag["UFID:http://musicbrainz.org"].data) == (b"\1\2\3", b"def")


@pytest.mark.parametrize(
    ("present", "item", "gained"),
    [
        ({"TIT2": "Mine"}, (b"Title", b"Other"), {"TXXX:Title (APE)": "Other"}),
        ({"TIT2": "Mine", "TXXX:Title (APE)": "Old"}, (b"Title", b"New"), {"TXXX:Title (APE 2)": "New"}),
        ({"TXXX:mp3gain_undo": "1"}, (b"MP3GAIN_UNDO", b"2"), {"TXXX:MP3GAIN_UNDO (APE)": "2"}),
        ({"TIT2": "\0"}, (b"Title", b"Filled"), {"TIT2": "Filled"}),
        ({"TIT2": "Same"}, (b"Title", b"Same"), {}),
        ({"TCON": "(17)"}, (b"Genre", b"Rock"), {}),
        ({"TRCK": "3/9"}, (b"Track", b"03"), {}),
        ({"TDRC": "2004-06"}, (b"Year", b"2004"), {}),
        ({"TIT2": "T"}, (b"Track", b"A1"), {"TXXX:TRACKNUMBER": "A1"}),
        ({"TIT2": "T"}, (b"Album", b""), {}),
    ],
)
def test_an_ape_value_never_replaces_one_of_id3v2(present, item, gained):
    messages, output = converted(tag_of(present, 3) + AUDIO + ape([(*item, 0)]), ape="move", lossless=True)
    assert texts_in(output) == present | gained
    assert repr(item[0].decode()) in messages


def test_a_second_cover_is_added_only_if_it_differs():
    front = id3v2(frame(b"APIC", picture_body()))
    for image, count in ((COVER, 1), (base("cover.png"), 2)):
        _, output = converted(
            front + AUDIO + ape([(b"Cover Art (Front)", b"cover\0" + image, 2)]), ape="move"
        )
        pictures = [picture.data for picture in read(output).getall("APIC")]
        assert len(pictures) == count and {COVER, image} == set(pictures)


@pytest.mark.parametrize("mode", ["move", "remove"])
@pytest.mark.parametrize(
    ("front", "back", "kept"),
    [
        (ape(), b"", b""),
        (b"", ape(header=False, version=1000) + id3v1(), id3v1()),
        (b"", ape() + tags.lyrics3() + id3v1(), tags.lyrics3() + id3v1()),
        (b"", tags.lyrics3() + ape() + id3v1(), tags.lyrics3() + id3v1()),
        (b"", ape(size_error=5), b""),
        (b"", ape() + ape(), b""),
    ],
    ids=["start", "v1", "before Lyrics3", "after Lyrics3", "wrong size", "twice"],
)
def test_an_ape_tag_goes_from_any_place(mode, front, back, kept):
    messages, output = converted(front + AUDIO + back, ape=mode)
    assert output.endswith(AUDIO + kept) and b"APETAGEX" not in output and "'Ape title'" in messages
    assert texts_in(output)["TIT2"] == "Ape title" if mode == "move" else output == AUDIO + kept


def test_a_damaged_ape_tag_loses_nothing_in_a_move():
    damaged = ape([(b"Title", b"One", 0), (b"Album", b"Two", 0xFF00), (b"Artist", b"Three", 0), ITEMS[-2]])
    _, output = converted(AUDIO + damaged, ape="move")
    assert texts_in(output) == {"TIT2": "One", "TPE1": "Three"}
    assert b"Album\0Two" in read(output).getall("GEOB")[0].data
    messages, output = converted(AUDIO + damaged, ape="remove")
    assert output == AUDIO and "'Three'" in messages and "cannot be read" in messages


@pytest.mark.parametrize("mode", ["move", "remove"])
def test_an_item_that_runs_into_the_footer_does_not_stop_the_removal(mode):
    damaged = ape([(b"Title", b"One", 0)]).replace(b"\3\0\0\0\0\0\0\0Title", b"\x09\0\0\0\0\0\0\0Title")
    _, output = converted(AUDIO + damaged, ape=mode)
    assert output.endswith(AUDIO) and (b"Title\0One" in output) == (mode == "move")


def test_a_cover_in_an_apev1_tag_is_no_text():
    _, output = converted(AUDIO + ape([(b"Cover Art (Front)", b"\0" + COVER, 0)], False, 1000), ape="move")
    assert read(output)["APIC:"].data == COVER


def test_a_new_tag_takes_the_id3v1_values_that_it_would_hide():
    data = AUDIO + ape([(b"Title", b"Long title", 0)]) + id3v1()
    _, output = converted(data, ape="move", id3v2="2.4")
    expected = {"TIT2": "Long title", "TPE1": "Artist", "TALB": "Album", "TDRC": "1999", "TRCK": "7"}
    assert texts_in(output) == expected | {"TCON": "Rock", "COMM::XXX": "Comment"}


def test_conversions_combine_with_the_other_options_for_tags():
    items = [(b"Title", "Группа крови".encode("cp1251"), 0), ITEMS[-2]]
    block = id3v1("Группа".encode("cp1251"), "Кино".encode("cp1251"))
    data = AUDIO + ape(items, header=False, version=1000) + block
    _, output = converted(data, ape="move", id3v2="2.4", charset="cp1251", unsync="apply", id3v1="remove")
    assert (texts_in(output)["TIT2"], texts_in(output)["TPE1"]) == ("Группа крови", "Кино")
    assert output.endswith(AUDIO) and b"\xff\xe0" not in output[: -len(AUDIO)]


def test_a_policy_converts_after_sanitizing():
    _, output = sanitized(tag_of({"TYER": "2004"}, 3) + AUDIO, policy=mp3fix.Policy(id3v2="2.4"))
    assert output[3] == 4 and texts_in(output) == {"TDRC": "2004"}


@pytest.mark.slow
@posix_only
def test_the_gate_converts_in_its_confined_worker(gate, tmp_path):
    path = tmp_path / "song.mp3"
    path.write_bytes(id3v2(tags.compressed(b"TALB", b"\2\0A", 4), 4) + AUDIO + ape(ITEMS))
    assert gate([path], mp3fix.Policy(id3v2="2.3", ape="move"))["song.mp3"].ok
    assert (tmp_path / "accept/song.mp3").read_bytes() == repaired(path, id3v2="2.3", ape="move")[1]


def probed(data, tmp_path):
    (tmp_path / "probe.mp3").write_bytes(data)
    command = "ffprobe -v error -of json -show_chapters -show_entries format_tags probe.mp3"
    return json.loads(subprocess.run(command.split(), cwd=tmp_path, capture_output=True, check=True).stdout)


def taglib_values(data, tmp_path):
    taglib = pytest.importorskip("taglib")
    (tmp_path / "taglib.mp3").write_bytes(data)
    with taglib.File(tmp_path / "taglib.mp3") as file:
        return dict(file.tags)


@pytest.mark.slow
@needs("ffprobe")
def test_ffprobe_reads_the_same_values_and_chapters_with_large_frames(tmp_path):
    picture = frame(b"APIC", picture_body())
    frames = tags.usual_frames() + text(b"TYER", "2004") + text(b"TDAT", "0306") + text(b"TCON", "(17)(13)")
    frames += chapter(b"a", 0, 300, picture + text(b"TIT2", "Short"))
    frames += chapter(b"b", 300, 600, picture + frame(b"TIT2", b"\1" + ("Long" * 25).encode("utf-16")))
    frames += chapter(b"c", 600, 900, text(b"TIT2", "Long" * 50))
    data = id3v2(frames) + AUDIO
    _, newer = converted(data, id3v2="2.4")
    assert len(probed(data, tmp_path)["chapters"]) == 3
    for output in (newer, converted(newer, id3v2="2.3")[1]):
        assert probed(output, tmp_path) == probed(data, tmp_path)
        assert read(output)["CHAP:b"].sub_frames["APIC:cover"].data == COVER


def test_taglib_reads_the_same_values(tmp_path):
    texts = {"TPE1": "AC/DC", "TYER": "2004", "TDAT": "0306", "TORY": "1971", "TCON": "(17)(13)"}
    data = tag_of(texts | {"IPLS": "producer\0Al\0piano\0Bo", "TSOP": "Sort"}, 3) + AUDIO
    _, newer = converted(data, id3v2="2.4")
    assert taglib_values(newer, tmp_path) == taglib_values(data, tmp_path)
    assert taglib_values(converted(newer, id3v2="2.3")[1], tmp_path) == taglib_values(data, tmp_path)
    with_ape = AUDIO + ape(ITEMS[:-3])
    assert taglib_values(converted(with_ape, ape="move")[1], tmp_path) == taglib_values(with_ape, tmp_path)


@pytest.mark.slow
@needs("mp3gain")
@pytest.mark.parametrize("version", ["2.3", "2.4"])
def test_mp3gain_still_undoes_its_change(version, tmp_path):
    path = tmp_path / "song.mp3"
    path.write_bytes(AUDIO)
    subprocess.run(["mp3gain", "-q", "-c", "-g", "2", path], check=True, capture_output=True)
    output = repaired(path, ape="move", id3v2=version)[1]
    assert AUDIO not in output and b"APETAGEX" not in output
    path.write_bytes(output)
    subprocess.run(["mp3gain", "-q", "-s", "i", "-u", path], check=True, capture_output=True)
    assert AUDIO in path.read_bytes()

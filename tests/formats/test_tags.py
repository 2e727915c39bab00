"""Tags, judged by mutagen."""

import io
import itertools

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from mutagen import apev2, id3

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base, between, noise, offset_of
from mp3fix.tags.id3v2 import table, unsync
from mp3fix.tags.values import GENRES, genre_number
from tests.helpers import SAMPLES, codes, needs_samples, repaired

AUDIO = base("cbr")

tricky_bytes = st.lists(st.sampled_from([0, 0xFF, 0xFF, 0xE0, 0xFE, 0x41]), max_size=40).map(
    bytes
) | st.binary(max_size=300)
words = st.text(
    st.characters(exclude_categories=["Cs"], exclude_characters="\0\ufeff\ufffe"), min_size=1, max_size=80
)


def read(data):
    return id3.ID3(io.BytesIO(data))


def false_syncs(data):
    return sum(byte == 0xFF and following >= 0xE0 for byte, following in itertools.pairwise(data))


@given(tricky_bytes)
@example(b"A" * 65535 + b"\xffA")
@example(b"A" * 65535 + b"\xff\xe0")
def test_unsynchronisation_round_trips_and_leaves_no_false_sync(data):
    stuffed = unsync.stuff(data)
    assert stuffed == tags.stuffed(data) and unsync.unstuff(stuffed) == data
    assert false_syncs(stuffed + b"\xff") == 0
    assert unsync.stored_length(stuffed + b"more", len(data)) == len(stuffed)


@st.composite
def tagged_by_mutagen(draw):
    encoding, version = draw(st.integers(0, 3)), draw(st.sampled_from([3, 4]))
    text = words if encoding else words.map(lambda word: word.encode("latin-1", "replace").decode("latin-1"))
    tag = id3.ID3()
    tag.add(id3.TIT2(encoding=encoding, text=draw(st.lists(text, min_size=1, max_size=3))))
    tag.add(id3.COMM(encoding=encoding, lang="eng", desc=draw(text), text=draw(text)))
    tag.add(id3.TXXX(encoding=encoding, desc=draw(text), text=draw(text)))
    tag.add(id3.SYLT(encoding=encoding, lang="eng", format=2, type=1, text=[(draw(text), 255)]))
    tag.add(
        id3.CHAP(
            element_id="a",
            start_time=0,
            end_time=900,
            sub_frames=[id3.TIT2(encoding=encoding, text=draw(text))],
        )
    )
    tag.add(id3.PRIV(owner="me", data=draw(tricky_bytes)))
    if draw(st.booleans()):
        tag.add(
            id3.APIC(encoding=encoding, mime="image/jpeg", type=3, desc=draw(text), data=base("cover.jpg"))
        )
    file = io.BytesIO(AUDIO)
    padding = draw(st.sampled_from([0, 1, 500]))
    tag.save(file, v2_version=version, v1=draw(st.sampled_from([0, 2])), padding=lambda _: padding)
    return file.getvalue()


@given(tagged_by_mutagen())
def test_tags_written_by_mutagen_pass_untouched(data):
    result, output = repaired(data)
    assert result.ok and output == data
    assert codes(result.findings) <= {"tag.payload", "tag.not-latin1"}


@given(tagged_by_mutagen())
def test_applying_and_removing_unsynchronisation_keeps_every_value(data):
    result, applied = repaired(data, unsync="apply")
    assert result.ok and false_syncs(applied[: applied.index(AUDIO) + 1]) == 0
    assert dict(read(applied)) == dict(read(data))
    assert repaired(applied, unsync="apply")[1] == applied
    assert repaired(applied, unsync="remove")[1] == data


@needs_samples
@pytest.mark.parametrize("name", ["id3v2.2.txt", "id3v2.3.0.txt", "id3v2.4.0-frames.txt"])
def test_every_frame_of_the_standards_is_declared(name):
    lines = [line.split() for line in (SAMPLES.parent / "specs" / name).read_text("latin-1").splitlines()]
    listed = [
        w[1]
        for w in lines
        if len(w) > 2
        and w[0].startswith("4.")
        and w[1].isupper()
        and w[1].isalnum()
        and len(w[1]) == (3 if "2.2" in name else 4)
    ]
    assert len(listed) > 60
    # The other two start the titles of sections.
    assert {frame for frame in listed if table.declaration_of(frame) is None} <= {"URL", "MPEG"}


def test_merging_loses_no_field():
    result, output = repaired(BY_NAME["three-tags"].data)
    tag = read(output)
    assert [span.kind for span in mp3fix.validate(output).spans] == ["tag", "vbr", "audio"]
    assert (tag["TIT2"], tag["TXXX:TIT2 (tag 3)"], tag["TALB"]) == ("Old", "Other title", "Album")
    assert (tag["WOAF"].url, tag["WXXX:WOAF (tag 2)"].url) == ("a", "b")
    assert [(picture.mime, picture.data) for picture in tag.getall("APIC")] == [
        ("image/png", base("cover.png"))
    ] * 2
    assert tag["CHAP:a"].sub_frames["TIT2"] == "One"
    assert any("TIT2 (tag 3)" in action.message for action in result.actions)


def test_merging_keeps_the_values_that_readers_showed():
    first = tags.text(b"TIT2", "") + tags.text(b"TYER", "1999") + tags.frame(b"POPM", b"me\0\x10")
    second = (
        tags.text(b"TIT2", "Title", 4) + tags.text(b"TDRC", "2005", 4) + tags.frame(b"POPM", b"me\0\xf0", 4)
    )
    tag = read(repaired(tags.id3v2(first) + tags.id3v2(second, 4) + AUDIO)[1])
    assert (tag["TIT2"], str(tag["TDRC"]), tag["TXXX:TDRC (tag 2)"]) == ("Title", "1999", "2005")
    assert (tag["POPM:me"].rating, tag["POPM:me (tag 2)"].rating) == (0x10, 0xF0)


def test_a_cut_id3v1_with_a_blank_year_keeps_its_comment_and_track():
    assert repaired(AUDIO + tags.id3v1(year=b"")[:-1])[1] == AUDIO + tags.id3v1(year=b"", genre=255)


def test_colliding_covers_are_both_kept():
    pictures = read(repaired(BY_NAME["two-tags"].data)[1]).getall("APIC")
    assert [(picture.desc, picture.data) for picture in pictures] == [
        ("cover", base("cover.jpg")),
        ("cover (tag 2)", base("cover.png")),
    ]


def test_what_is_dropped_is_named():
    assert "TENC" in repaired(BY_NAME["empty-frame"].data)[0].actions[0].message
    assert "4 bytes other than zero" in repaired(BY_NAME["dirty-padding"].data)[0].actions[0].message
    result, _ = repaired(AUDIO + tags.id3v1(title=b"First") + tags.id3v1(title=b"Second"))
    assert "'First'" in result.actions[0].message


def test_a_lone_inner_tag_is_moved_rather_than_lost():
    tag = tags.id3v2(tags.text(b"TIT2", "Title"))
    assert repaired(between(AUDIO, 9, tags.ape() + tag))[1] == tag + AUDIO + tags.ape()


def test_tlen_follows_a_change_of_length():
    result, output = repaired(BY_NAME["joined-with-tlen"].data)
    assert read(output)["TLEN"] == str(round(result.output_audio.duration * 1000)) != "1000"


def test_tlen_is_left_alone_when_the_length_is_unproven_and_does_not_change():
    data = tags.id3v2(tags.text(b"TLEN", "240000")) + base("cbr-bare") + noise(99)
    assert read(repaired(data)[1])["TLEN"] == "240000"


def chaptered(audio, offsets):
    def tag(start):
        return tags.id3v2(tags.chapter(b"a", 261, 522, offsets=[start + offset for offset in offsets]))

    return tag(len(tag(0))) + audio


@pytest.mark.parametrize("tagged_before_the_damage", [True, False])
def test_chapter_offsets_stay_on_their_frames(tagged_before_the_damage):
    offsets = [offset_of(AUDIO, 11), offset_of(AUDIO, 21)]
    damaged = between(AUDIO, 5, noise(333))
    data = chaptered(damaged, offsets if tagged_before_the_damage else [offset + 333 for offset in offsets])
    assert repaired(data)[1] == chaptered(AUDIO, offsets)


def test_id3v1_is_rebuilt_from_id3v2():
    frames = tags.frame(b"TIT2", "\x03Dvořák\u2019s very long title of a symphony".encode(), 4) + tags.frame(
        b"COMM", b"\0eng\0Note", 4
    )
    frames += (
        tags.text(b"TDRC", "2004-12-31", 4) + tags.text(b"TRCK", "04/9", 4) + tags.text(b"TCON", "hip hop", 4)
    )
    result, output = repaired(tags.id3v2(frames, 4) + AUDIO, id3v1="rebuild")
    block = id3.ParseID3v1(output[-128:])
    assert (block["TIT2"], block["TDRC"].text[0].text, block["TRCK"]) == (
        "Dvorák's very long title of a",
        "2004",
        "4",
    )
    assert (output[-31:-27], output[-1]) == (b"Note", 7)
    assert result.changed and not repaired(output, id3v1="rebuild")[0].changed


def test_id3v1_is_rebuilt_from_ape_and_keeps_what_only_it_had():
    output = repaired(AUDIO + tags.ape() + tags.id3v1(), id3v1="rebuild")[1]
    assert output == AUDIO + tags.ape() + tags.id3v1(title=b"Ape title", track=3)
    assert apev2.APEv2(io.BytesIO(output))["Title"] == "Ape title"


def test_id3v1_in_a_local_code_page_is_not_replaced_by_question_marks():
    data = (
        tags.id3v2(tags.frame(b"TIT2", "\x03歌".encode(), 4), 4)
        + AUDIO
        + tags.id3v1(title="歌".encode("gbk"))
    )
    assert repaired(data, id3v1="rebuild")[1] == data


def test_id3v1_is_removed_unless_lyrics3_needs_it():
    assert repaired(AUDIO + tags.id3v1(), id3v1="remove")[1] == AUDIO
    data = AUDIO + tags.lyrics3() + tags.id3v1()
    assert repaired(data, id3v1="remove")[1] == data


def test_genre_numbers():
    assert len(GENRES) == 192
    assert [
        genre_number(text) for text in ("Rock", "(17)", "17", "(4)Eurodisco", "Psybient", "Nonesuch", "")
    ] == [17, 17, 17, 4, 191, 12, 255]


def test_a_finding_points_at_its_frame():
    data = BY_NAME["id3v2-value-format"].data
    (finding,) = mp3fix.validate(data).findings
    assert finding.replace(message="") == mp3fix.Finding(
        "id3v2.value-format", "warning", data.index(b"TYER"), 20, None, 1, False, ""
    )


@pytest.mark.parametrize("back", [tags.ape(), tags.ape() + tags.id3v1()], ids=["ape", "ape-and-id3v1"])
def test_a_tag_survives_wherever_the_frame_before_it_is_cut(back):
    audio = base("cbr-crc")
    for end in range(offset_of(audio, 13) + 150, offset_of(audio, 14)):
        output = repaired(audio[:end] + back)[1]
        assert output.endswith(back) and apev2.APEv2(io.BytesIO(output))["Title"] == "Ape title", end


def test_a_tag_plus_block_survives_junk_in_the_block_that_it_extends():
    extension = (b"TAG+" + b"and the rest").ljust(227, b"\0")
    output = repaired(AUDIO + extension + tags.id3v1()[:42] + noise(200))[1]
    assert output[:-128] == AUDIO + extension and output[-128:].startswith(b"TAGTitle")


def test_merging_keeps_the_bytes_of_a_chapter_that_are_no_frame():
    chapter = tags.chapter(b"a", 0, 900, tags.text(b"TIT2", "Intro") + b"rest")
    output = repaired(tags.id3v2(tags.text(b"TALB", "Album", 4), 4) + tags.id3v2(chapter) + AUDIO)[1]
    assert b"Introrest" in output and output[3] == 4

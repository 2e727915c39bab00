"""Tags as taggers break them, judged by mutagen, TagLib and FFmpeg."""

import io
import re
import struct
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import mutagen.id3
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mp3fix
from corpus import frame_parts, streams, tags
from corpus.frame_parts import DIALECTS, encoded, id_in, joined, layouts, text_frame
from corpus.recipes import BY_NAME, RECIPES
from corpus.streams import base, put
from tests.helpers import codes, repaired, sanitized
from tests.peers import ffmpeg_values, mutagen_values, taglib_values

AUDIO = base("cbr")
IN_PROCESS = mp3fix.Policy(sandbox="off")
each_dialect = pytest.mark.parametrize(("version", "encoding"), DIALECTS)


def by_mutagen(data):
    """Without the encoding, which a repair may change."""
    with suppress(mutagen.MutagenError, struct.error):
        frames = mutagen.id3.ID3(io.BytesIO(data)).items()
        return {
            key: re.sub(r"encoding=<.*?>", "", repr(frame))
            for key, frame in frames
            if any(getattr(frame, "text", "?"))
        }
    return {}


def by_ffmpeg(data):
    return {key: value for key, value in ffmpeg_values(data).items() if key != "encoder"}


READERS = (by_mutagen, taglib_values, by_ffmpeg)


def song(middle, version, encoding=0, padding=32):
    """The frames to be broken stand between others."""
    before = text_frame("TIT2", "Low Tide", version, encoding) + text_frame("TPE1", "The Buoys", version)
    after = text_frame("TALB", "Harbour Lights", version, encoding) + text_frame("TCON", "Ambient", version)
    return tags.id3v2(before + middle + after, version, padding=padding) + AUDIO


def companion(kind, frames, version):
    """A chapter needs its table of contents, and a table its chapter."""
    other = {"CHAP": "CTOC", "CTOC": "CHAP"}.get(kind)
    return joined(other, frames[other], version) if other else b""


class Break(NamedTuple):
    version: int
    encoding: int
    description: str
    kind: str
    part: str
    # What takes the part's place: nothing, zeros, ones or noise.
    fill: str

    def files(self):
        """The whole one and the broken one."""
        frames = layouts(self.version, self.encoding, self.description)
        parts, other = frames[self.kind], companion(self.kind, frames, self.version)
        whole = joined(self.kind, parts, self.version)
        if self.part in parts:
            broken = joined(self.kind, parts | {self.part: self._filler(parts[self.part])}, self.version)
        else:
            start, end = header_parts(self.version)[self.part]
            broken = whole[:start] + self._filler(whole[start:end]) + whole[end:]
        return (song(one + other, self.version, self.encoding) for one in (whole, broken))

    def _filler(self, part):
        size = len(part)
        noise = streams.noise(size, sum(repr(self).encode()))
        return {"nothing": b"", "zeros": bytes(size), "ones": b"\xff" * size, "noise": noise}[self.fill]


def header_parts(version):
    if version == 2:
        return {"id": (0, 3), "size": (3, 6), "header": (0, 6)}
    return {"id": (0, 4), "size": (4, 8), "frame flags": (8, 10), "header": (0, 10)}


@cache
def all_breaks():
    return [
        Break(version, encoding, description, kind, part, fill)
        for version, encoding in DIALECTS
        for description in ("", "Notes")
        for kind, parts in layouts(version, encoding, description).items()
        if (encoding == 0 or "encoding" in parts)
        and (not description or parts != layouts(version, encoding)[kind])
        for part in (*parts, *header_parts(version))
        for fill in ("nothing", "zeros", "ones", "noise")
    ]


def check_break(case):
    whole, broken = case.files()
    frames = layouts(case.version, case.encoding, case.description)
    others = song(companion(case.kind, frames, case.version), case.version, case.encoding)
    names = (case.kind, id_in(case.version, case.kind).decode(), "belong to no field", "JPEG picture")
    for command in (repaired, sanitized):
        result, output = command(broken, policy=IN_PROCESS)
        said = "\n".join(action.message for action in result.actions)
        assert output, result.remaining
        assert command(output, policy=IN_PROCESS)[1] == output
        for read in READERS:
            before, after = read(broken), read(output)
            for key, value in read(song(b"", case.version, case.encoding)).items():
                # A reader may stop at a frame that repair has to leave as it is.
                is_out_of_reach = command is repaired and result.remaining and key not in before
                assert after.get(key) == value or (is_out_of_reach and key not in after), (read, key, said)
            lost = [
                key for key, value in before.items() if after.get(key) != value and key not in read(others)
            ]
            lost = [
                key for key in lost if before[key] not in after.values() and before[key] not in ("", [""])
            ]
            assert not lost or any(name in said for name in names) or case.part in ("id", "header"), (
                read,
                lost,
                said,
            )
        if command is repaired and "mended: " in said and "id3v2.damaged" not in codes(result.findings):
            assert_is_read_as_fully(output, whole, said)


def assert_is_read_as_fully(output, whole, said):
    for read in READERS:
        assert len(read(output)) >= len(read(whole)), (read, said)


@settings(max_examples=max(250, settings().max_examples))
@given(st.deferred(lambda: st.sampled_from(all_breaks())))
def test_a_broken_part_costs_no_other_value_and_none_unnamed(case):
    check_break(case)


def holes_over(whole):
    """Each as its start and what is written there."""
    end = whole.index(AUDIO) - 32
    fills = st.integers(11, 700).flatmap(
        lambda size: st.sampled_from((bytes(size), streams.noise(size, size), streams.frames(AUDIO)[0]))
    )
    return st.tuples(st.integers(10, end - 1), fills).filter(lambda hole: hole[0] + len(hole[1]) <= end)


def check_hole(version, frames, start, fill):
    whole = tags.id3v2(b"".join(frames), version) + AUDIO
    broken = put(whole, start, fill)
    places = [(whole.index(one), whole.index(one) + len(one), one) for one in frames]
    intact = [one for first, last, one in places if broken[first:last] == one]
    # Zeros in the place of whole frames look just like padding before frames that a tagger has deleted.
    if not any(fill) and all(broken[first:last] in (one, bytes(len(one))) for first, last, one in places):
        return
    expected = tags.id3v2(b"".join(intact), version) + AUDIO
    for command in (repaired, sanitized):
        result, output = command(broken, policy=IN_PROCESS)
        assert output.endswith(AUDIO) or (command is sanitized and output), result.remaining
        shown = by_mutagen(output)
        assert by_mutagen(command(expected, policy=IN_PROCESS)[1]).items() <= shown.items(), result.actions


def frames_of_a_song(version, encoding):
    frames = layouts(version, encoding)
    frames["USLT"]["text"] *= 12
    texts = {"TIT2": "Low Tide at Noon", "TPE1": "The Buoys", "TALB": "Harbour Lights", "TCON": "Ambient"}
    title, artist, album, genre = (text_frame(*item, version, encoding) for item in texts.items())
    comment, lyrics, mood, cover = (
        joined(kind, frames[kind], version) for kind in ("COMM", "USLT", "TXXX", "APIC")
    )
    return [title, artist, comment, album, lyrics, mood, cover, genre]


@settings(max_examples=max(120, settings().max_examples))
@given(st.sampled_from(DIALECTS), st.data())
def test_every_field_outside_a_hole_is_kept(dialect, data):
    frames = frames_of_a_song(*dialect)
    check_hole(dialect[0], frames, *data.draw(holes_over(tags.id3v2(b"".join(frames)) + AUDIO)))


@pytest.mark.parametrize("command", [repaired, sanitized])
def test_a_vbr_frame_over_a_tag_is_named_by_its_bytes(command):
    result, output = command(BY_NAME["info-frame-over-tag"].data)
    last = 45 + len(streams.frames(AUDIO)[0]) - 1
    assert any(f"bytes 45 to {last} are overwritten" in action.message for action in result.actions)
    shown = mutagen_values(output)
    assert (shown["TIT2:ID3"], shown["TCON:ID3"]) == ("Low Tide at", "Ambient")
    assert [len(read(output)) for read in READERS] == [3, 3, 3]


@pytest.mark.parametrize("command", [repaired, sanitized])
def test_the_fields_of_an_older_tag_do_not_come_back(command):
    assert by_ffmpeg(command(BY_NAME["older-tag-in-padding"].data)[1]) == {"title": "New"}


def test_a_hole_that_starts_in_a_fields_flags():
    check_hole(3, frames_of_a_song(3, 1), 18, streams.frames(AUDIO)[0])


def test_a_hole_inside_one_field_is_a_loss():
    lyrics = tags.frame(b"USLT", b"\0eng\0" + b"The water leaves the sand. " * 40)
    report = mp3fix.validate(song(put(lyrics, 100, streams.frames(AUDIO)[0]), 3))
    assert report.condition == "damaged" and "VBR frame" in " ".join(one.message for one in report.findings)


LACKING = [
    *((kind, ("language",)) for kind in ("COMM", "USLT", "SYLT", "USER")),
    *((kind, ("description", "description end")) for kind in ("COMM", "USLT", "APIC", "WXXX")),
    *((kind, ("description end",)) for kind in ("COMM", "USLT", "APIC", "WXXX")),
    *((kind, ("language", "description", "description end")) for kind in ("COMM", "USLT")),
    *((kind, ("encoding",)) for kind in ("TIT3", "TXXX", "COMM")),
    *(("APIC", parts) for parts in (("MIME type",), ("MIME type end",), ("MIME type", "MIME type end"))),
    *(("CHAP", parts) for parts in (("element",), ("element end",), ("element", "element end"))),
    *((kind, ("owner end",)) for kind in ("POPM",)),
    *(("CTOC", (part,)) for part in ("element end", "child end")),
]


@each_dialect
@pytest.mark.parametrize("description", ["", "Notes"])
def test_a_lacking_part_is_put_in(version, encoding, description):
    frames = layouts(version, encoding, description)
    for kind, without in LACKING:
        parts = frames.get(kind, {})
        if not parts.keys() >= set(without) or (description and "description" in without):
            continue
        # Without a byte-order mark, nothing shows where one text ends and the next starts, or that it is UTF-16.
        runs_on = description and without == ("description end",) and kind in ("COMM", "USLT")
        if (runs_on and encoding != 1) or (without == ("encoding",) and encoding == 2):
            continue
        parts = parts | ({"language": b"XXX"} if "language" in without else {})
        other = companion(kind, frames, version)
        broken, whole = (song(joined(kind, parts, version, gone) + other, version) for gone in (without, ()))
        result, output = repaired(broken)
        assert output == whole and not codes(result.remaining), (kind, without)


def uncounted(text, encoding, extra):
    return len(encoded(text, encoding)) - len(text) - extra


def stored_frames(data):
    return data[10 : data.index(AUDIO)].rstrip(b"\0")


@pytest.mark.parametrize("title", ["Marée basse", "Café", "Прибой", "潮汐 LIVE", "Wave 🌊", "É"])
@pytest.mark.parametrize(("version", "encoding"), [(2, 1), (3, 1), (4, 1), (4, 2), (4, 3)])
@pytest.mark.parametrize("padding", [0, 40])
def test_sizes_that_count_characters(title, version, encoding, padding):
    lead = b"eng" + layouts(version, encoding)["COMM"]["description"] + encoded("\0", encoding)[-2:]
    values = (("TALB", b""), ("COMM", lead), ("TIT2", b""))
    right = b"".join(
        tags.frame(id_in(version, kind), bytes([encoding]) + lead + encoded(title, encoding), version)
        for kind, lead in values
    )
    whole = tags.id3v2(right, version, padding=padding) + AUDIO
    for extra in range(3 if encoding == 1 else 1):
        wrong = b"".join(
            frame_parts.counting_characters(kind, title, version, encoding, lead, extra)
            for kind, lead in values
        )
        broken = tags.id3v2(wrong, version, padding=padding) + AUDIO
        assert stored_frames(repaired(broken)[1]) == stored_frames(whole)
        short_tag = tags.id3v2(
            wrong, version, padding=padding, size=len(wrong) + padding - 3 * uncounted(title, encoding, extra)
        )
        assert stored_frames(repaired(short_tag + AUDIO)[1]) == stored_frames(whole)
        assert by_mutagen(sanitized(broken, policy=IN_PROCESS)[1])["TIT2"] == by_mutagen(whole)["TIT2"]


@pytest.mark.parametrize(("title", "codec"), [("Marée basse", "utf-8"), ("月亮代表我的心", "gbk")])
def test_sizes_that_count_the_characters_of_legacy_text(title, codec):
    wrong, right = (
        tags.id3v2(tags.frame(b"TALB", b"\0" + title.encode(codec), size=size)) + AUDIO
        for size in (1 + len(title), None)
    )
    assert repaired(wrong)[1] == right


def test_sizes_that_count_characters_inside_a_chapter():
    titles = frame_parts.counting_characters("TIT2", "Marée", 4, 3), text_frame("TIT2", "Marée", 4, 3)
    wrong, right = (song(tags.chapter(b"a", 0, 900, title, version=4), 4) for title in titles)
    assert repaired(wrong)[1] == right


def mends_a_tag(recipe):
    """Tags that are only merged keep their frames as they are."""
    mended = recipe.findings - recipe.remaining - {"id3v2.duplicate-tag"}
    return recipe.repair != "refused" and any(code.startswith("id3v2.") for code in mended)


@pytest.mark.parametrize("recipe", list(filter(mends_a_tag, RECIPES)), ids=lambda recipe: recipe.name)
def test_what_is_called_mended_is_read_by_all_three(recipe):
    result, output = repaired(recipe.data)
    said = " ".join(action.message for action in result.actions if action.message.startswith("mended: "))
    kinds = {frame_parts.LONG_IDS.get(name, name) for name in re.findall(r"frame '?([A-Z0-9]{3,4})", said)}
    frames = [frame for key, frame in mutagen_values(output).items() if key.endswith(":ID3")]
    # A fault of the whole tag touches every frame in it.
    kinds = {kind for kind in kinds if len(kind) == 4 and kind in mutagen.id3.Frames} or {
        one.FrameID for one in frames
    }
    for kind in kinds:
        mended = [frame for frame in frames if frame.FrameID == {"TYER": "TDRC"}.get(kind, kind)]
        assert mended, kind
        for frame in mended:
            assert_others_read(frame, output)


def assert_others_read(frame, data):
    """What mutagen has read, as far as the other two know that kind of frame."""
    by_taglib, by_libav = taglib_values(data), by_ffmpeg(data)
    if frame.FrameID == "APIC":
        assert f"APIC:{hash(frame.data)}" in by_taglib.keys() & by_libav.keys()
    elif frame.FrameID == "CHAP":
        assert any(key.startswith("CHAP") for key in by_libav)
    elif frame.FrameID == "WXXX":
        assert [frame.url] in by_taglib.values()
    elif frame.FrameID in ("COMM", "USLT") or frame.FrameID.startswith("T"):
        text = str(frame.text if frame.FrameID == "USLT" else frame.text[0])
        # They differ in what stands between a date and its time, and in whether they show the seconds.
        text = text[:10] if frame.FrameID in ("TDRC", "TDOR") else text
        assert any(values[0].startswith(text) for key, values in by_taglib.items() if key[:4] != "APIC")
        assert any(str(value).startswith(text) for value in by_libav.values())


def message_of(code, data):
    return " ".join(finding.message for finding in mp3fix.validate(data).findings if finding.code == code)


@pytest.mark.parametrize(
    ("name", "title", "option"),
    [("id3v1", "Title", {"id3v1": "merge"}), ("ape", "Ape title", {"ape": "move"})],
)
def test_a_hidden_title_names_the_option_that_shows_it(name, title, option):
    data = BY_NAME[f"good-lyrics-tag-hides-{name}"].data
    assert f"--{name} {option[name]}" in message_of("tag.hidden-values", data) and "title" not in by_ffmpeg(
        data
    )
    output = repaired(data, lossless=True, **option)[1]
    assert by_ffmpeg(output)["title"] == title and taglib_values(output)["TITLE"] == [title]
    assert by_ffmpeg(data).items() <= by_ffmpeg(output).items()
    assert not message_of("tag.hidden-values", output) and repaired(output, **option)[1] == output


def test_merging_id3v1_replaces_no_value():
    data = tags.id3v2(tags.text(b"TPE1", "Mine")) + AUDIO + tags.id3v1("Björk".encode(), year=b"99")
    output = repaired(data, id3v1="merge")[1]
    shown = by_ffmpeg(output)
    assert (shown["artist"], shown["title"], shown["track"]) == ("Mine", "Björk", "7") and "date" not in shown
    assert output.endswith(data[-128:])


def test_chapters_get_a_table_of_contents_on_request():
    data, code = BY_NAME["good-chapters-without-toc"].data, "id3v2.unlisted-chapters"
    assert f"--only {code}" in message_of(code, data)
    output = repaired(data, only=code)[1]
    (table,) = mutagen.id3.ID3(io.BytesIO(output)).getall("CTOC")
    assert (table.child_element_ids, table.flags) == (["a", "b"], 3)
    assert by_ffmpeg(output) == by_ffmpeg(data) and not message_of(code, output)


@pytest.mark.parametrize(
    ("title", "is_lost"),
    [("\ufffd" * 3, True), ("????? ?? (2)", True), ("Bj\ufffdrk", False), ("???", False), ("Why????", False)],
)
def test_text_that_has_lost_its_letters(title, is_lost):
    for tagged in (
        song(text_frame("TIT3", title, 3, 1), 3),
        AUDIO + tags.ape([(b"Title", title.encode(), 0)]),
    ):
        assert bool(message_of("tag.replaced-text", tagged)) == is_lost


def test_a_comment_without_text_is_noted():
    assert message_of("id3v2.no-text", BY_NAME["good-comment-without-text"].data)
    assert not message_of("id3v2.no-text", song(tags.frame(b"COMM", b"\0eng\0\0"), 3))

"""Excerpts, gain edits, encoders' habits and taggers' dates are neither damage nor loss."""

import io
import subprocess

import mutagen.id3
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mp3fix
from corpus import streams, tags
from corpus.crafted import MONO, STEREO, Granule, among_plain, layer3
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, offset_of
from corpus.tags import frame, id3v1, id3v2, text, wide
from tests.hearing import DECODERS
from tests.helpers import codes, needs, repaired, sanitized
from tests.peers import ffmpeg_values, mutagen_values

AUDIO = base("cbr-bare")
NO_LOSS = mp3fix.Policy(max_lost_seconds=0)


def bare(name):
    return streams.without_xing(base(name)) if streams.xing_at(base(name)) > 0 else base(name)


def losses(data):
    results = (mp3fix.validate(data), mp3fix.validate(data, deep=True), repaired(data)[0], sanitized(data)[0])
    return {result.lost_seconds for result in results}


@given(
    st.sampled_from(["cbr", "cbr-crc", "vbr", "mpeg2-mono", "shine", "layer2"]),
    st.integers(2, 8),
    st.integers(5, 40),
)
def test_an_excerpt_that_ends_just_after_a_header_loses_nothing(name, first, into_first):
    stream = bare(name)
    excerpt = stream[offset_of(stream, first) + into_first : offset_of(stream, 20) + 4]
    assert losses(excerpt) == {0}
    assert repaired(excerpt, policy=NO_LOSS)[0].ok and sanitized(excerpt, policy=NO_LOSS)[0].ok


def test_an_excerpt_that_starts_in_a_frame_of_filler():
    tail = b"\x0f\xf0\0\0\x69LAME3.100".ljust(200, b"U")
    assert losses(tail + AUDIO[: offset_of(AUDIO, 20) + 4]) == {0}


def test_an_excerpt_that_starts_inside_the_xing_frame():
    vbr = base("vbr")
    assert losses(vbr[5 : offset_of(vbr, 20) + 4]) == {0}


@pytest.mark.parametrize("name", ["cbr", "vbr", "shine", "layer2"])
@pytest.mark.parametrize("before", [b"", b"HTTP/1.1 200 OK\r\n\r\n", bytes(30)])
def test_a_download_that_stopped_is_no_excerpt(name, before):
    stream = bare(name)
    assert 0 not in losses(before + stream[: offset_of(stream, 20) + 10])


def test_a_length_in_the_tag_shows_what_an_excerpt_lacks():
    assert 0 not in losses(id3v2(text(b"TLEN", "9000")) + BY_NAME["excerpt-cbr"].data)


@pytest.mark.parametrize("name", ["cbr", "cbr-crc", "vbr", "vbr-crc", "mpeg2-mono", "mpeg25"])
@pytest.mark.parametrize("first", range(1, 12))
def test_sanitize_keeps_every_granule_that_ffmpeg_plays_after_a_cut(name, first):
    cut = b"".join(frames(bare(name))[first:])
    result, output = sanitized(cut)
    assert losses(cut) == {0} and result.ok and mp3fix.validate(output, deep=True, strict=True).ok
    assert np.array_equal(DECODERS["FFmpeg"](output), DECODERS["FFmpeg"](cut))


def test_a_rejection_names_the_key_that_would_admit_the_file():
    spliced = BY_NAME["frames-deleted"].data
    message = repaired(spliced, policy=NO_LOSS)[0].remaining[0].message
    enough = float(message.partition("max_lost_seconds = ")[2].split()[0])
    assert repaired(spliced, policy=mp3fix.Policy(max_lost_seconds=enough))[0].ok


def gained(tmp_path, data, *options):
    (tmp_path / "a.mp3").write_bytes(data)
    subprocess.run(["mp3gain", "-q", "-c", *options, tmp_path / "a.mp3"], check=True, capture_output=True)
    return (tmp_path / "a.mp3").read_bytes()


@needs("mp3gain")
@pytest.mark.parametrize("name", ["cbr", "vbr", "mpeg2-mono"])
@pytest.mark.parametrize("options", [("-g", "3"), ("-g", "-2", "-w"), ("-s", "i", "-g", "2")], ids=" ".join)
def test_a_gain_edit_is_only_noted(tmp_path, name, options):
    report = mp3fix.validate(gained(tmp_path, base(name), *options), deep=True)
    assert [finding.code for finding in report.findings if finding.code.startswith("lame.")] == [
        "lame.gain-edited"
    ]


@needs("mp3gain")
@pytest.mark.parametrize(("name", "options"), [("vbr-crc", ("-g", "3")), ("cbr", ("-r",))])
def test_a_file_with_a_gain_edit_passes_strict_validation(tmp_path, name, options):
    assert mp3fix.validate(gained(tmp_path, base(name), *options), strict=True).ok


@needs("mp3gain")
def test_a_gain_edit_does_not_hide_a_flipped_bit(tmp_path):
    data = streams.flip(gained(tmp_path, base("vbr"), "-g", "3"), 8 * offset_of(base("vbr"), 9) + 80)
    assert codes(mp3fix.validate(data).findings) == {"lame.music-crc"}


@needs("mp3gain")
def test_mp3gain_can_undo_its_edit_after_sanitize(tmp_path):
    edited = gained(tmp_path, base("cbr"), "-r")
    output = sanitized(edited)[1]
    before = {key.partition(":")[0]: str(value) for key, value in mutagen_values(edited).items()}
    assert len(before) == 4 and {key: ffmpeg_values(output)[key] for key in before} == before
    undone = gained(tmp_path, output, "-s", "i", "-u")
    assert np.array_equal(DECODERS["FFmpeg"](undone), DECODERS["FFmpeg"](base("cbr")))


def test_sanitize_carries_only_gains_that_are_numbers_and_that_id3v2_lacks():
    items = [
        (b"REPLAYGAIN_TRACK_GAIN", b"-1 dB", 0),
        (b"replaygain_album_gain", b"-2 dB", 0),
        (b"MP3GAIN_UNDO", b"<script>", 0),
    ]
    data = id3v2(frame(b"TXXX", b"\0replaygain_track_gain\0-3 dB")) + AUDIO + tags.ape(items)
    assert ffmpeg_values(sanitized(data)[1]) == {
        "replaygain_track_gain": "-3 dB",
        "replaygain_album_gain": "-2 dB",
    }


def timed(*syllables, tail=b""):
    body = b"".join(wide(words + "\0") + time.to_bytes(4, "big") for words, time in syllables)
    return id3v2(frame(b"SYLT", b"\1eng\2\1" + wide("\0") + body + tail)) + AUDIO


@pytest.mark.parametrize("tail", [b"", wide("\n")])
def test_sanitize_keeps_timed_lyrics(tail):
    lyrics = [("Snow ☃", 0), ("\nfalls", 500)]
    output = sanitized(timed(*lyrics, tail=tail))[1]
    assert mutagen.id3.ID3(io.BytesIO(output)).getall("SYLT")[0].text == lyrics
    assert sanitized(output)[1] == output


@pytest.mark.parametrize("syllables", [[("<scr", 0), ("ipt>", 9)], [("<script>", 0)], [("a", 0x504B0304)]])
def test_timed_lyrics_are_checked_like_other_text(syllables):
    result, output = sanitized(timed(*syllables))
    assert result.ok and b"SYLT" not in output


def test_sanitize_keeps_the_lyrics_of_lyrics3():
    tag = mutagen.id3.ID3(io.BytesIO(sanitized(AUDIO + tags.lyrics3() + id3v1(title=b"Tit"))[1]))
    assert (tag.getall("USLT")[0].text, tag["TIT2"]) == ("[00:01]La la", "Title")


def test_a_few_spare_ones_are_stuffing_unless_lame_coded_the_stream():
    data = among_plain(STEREO, layer3(STEREO, Granule(stuffing="111")))
    report = mp3fix.validate(data, deep=True, strict=True)
    assert report.ok and "audio.stuffing" in {finding.code for finding in report.findings}
    assert codes(mp3fix.validate(data[:-9] + b"LAME3.100", deep=True).findings) == {"audio.inexact-end"}
    other_bits = among_plain(STEREO, layer3(STEREO, Granule(stuffing="011")))
    assert codes(mp3fix.validate(other_bits, deep=True).findings) == {"audio.inexact-end"}


@pytest.mark.parametrize(
    ("version", "name", "old", "shown", "is_kept_whole"),
    [
        (3, b"TYER", "20191229", "2019-12-29", False),
        (3, b"TYER", "2019/2/9", "2019-02-09", False),
        (4, b"TDRC", "20191229T1020", "2019-12-29 10:20", False),
        (4, b"TDRC", "29.12.2019", "2019-12-29", False),
        (4, b"TDRC", "12/29/2019", "2019-12-29", False),
        (4, b"TDRC", "2019-12-29T23:20:30-08:00", "2019-12-29 23:20:30", True),
        (3, b"TYER", "2019 ", "2019", False),
        (3, b"TYER", "2019-12", "2019", True),
        (3, b"TYER", "2019-12-29", "2019-12-29", False),
        (2, b"TYE", "2019-12-29", "2019-12-29", False),
        (3, b"TYER", "2019-12-29T10:20:00Z", "2019-12-29 10:20:00", False),
        (3, b"TYER", "2019-12-29T10:20:30", "2019-12-29 10:20:00", True),
    ],
)
def test_a_date_is_mended_and_no_part_of_it_is_lost(version, name, old, shown, is_kept_whole):
    result, output = repaired(id3v2(text(name, old, version), version) + AUDIO, lossless=True)
    tag = mutagen.id3.ID3(io.BytesIO(output))
    assert result.remaining == () and str(tag["TDRC"]) == shown
    assert [str(other) for other in tag.getall("TXXX")] == [old] * is_kept_whole


@pytest.mark.parametrize("old", ["03/04/2005", "11", "2019-13-01", "2019 remaster", "1999-2003"])
def test_a_date_without_one_reading_stays(old):
    data = id3v2(text(b"TYER", old)) + AUDIO
    result, output = repaired(data)
    assert output == data and codes(result.remaining) == {"id3v2.value-format"}


def test_a_day_that_the_tag_already_has_is_not_overwritten():
    output = repaired(id3v2(text(b"TYER", "2019-12-29") + text(b"TDAT", "0101")) + AUDIO)[1]
    assert ffmpeg_values(output) == {"date": "2019-01-01", "TYER (as found)": "2019-12-29"}


def test_a_number_loses_its_spaces():
    assert ffmpeg_values(repaired(id3v2(text(b"TRCK", " 4 / 9")) + AUDIO)[1]) == {"track": "4/9"}


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize(("encoding", "codec"), [(2, "utf-16-be"), (3, "utf-8")])
@pytest.mark.parametrize("words", ["plain", "Ünï 🎵"])
def test_text_in_an_encoding_of_a_later_version(version, encoding, codec, words):
    body = bytes([encoding]) + b"eng" + f"note\0{words}".encode(codec)
    result, output = repaired(
        id3v2(frame(b"COM" if version == 2 else b"COMM", body, version), version) + AUDIO
    )
    comment = mutagen.id3.ID3(io.BytesIO(output))["COMM:note:eng"]
    assert result.remaining == () and comment.encoding < 2 and comment.text == [words]


@pytest.mark.parametrize("body", [b"\3caf\xe9", b"\1\0\xef\0 \0\3&"])
def test_text_that_is_invalid_stays(body):
    data = id3v2(frame(b"TIT2", body)) + AUDIO
    assert repaired(data)[1] == data


@needs("ffprobe")
def test_ffmpeg_reads_a_comment_once_its_empty_description_has_a_mark():
    output = repaired(BY_NAME["empty-description-without-mark"].data)[1]
    command = ["ffprobe", "-v", "quiet", "-show_entries", "format_tags=comment", "-of", "csv=p=0", "-"]
    assert subprocess.run(command, input=output, capture_output=True).stdout.strip() == b"Text"


def test_a_tag_after_the_audio_is_merged_into_the_front():
    data = id3v2(text(b"TIT2", "Front")) + AUDIO + id3v2(tags.usual_frames()) + id3v1()
    result, output = repaired(data, only="id3v2.appended-without-footer")
    tag = mutagen.id3.ID3(io.BytesIO(output), load_v1=False)
    assert result.remaining == () and output.endswith(AUDIO + id3v1())
    assert (tag["TIT2"], tag["TXXX:TIT2 (tag 2)"], tag["TPE1"]) == ("Front", "Ünï ☃", "The Artist")
    assert tag["APIC:cover"].data == base("cover.jpg")
    assert repaired(data, skip="id3v2.appended-without-footer")[1] == data


def test_the_seam_between_mono_and_stereo_stays_for_split(tmp_path):
    parts = [
        id3v2(text(b"TIT2", "Voice")) + among_plain(MONO, b""),
        id3v2(text(b"TIT2", "Music")) + base("cbr"),
    ]
    result, output = repaired(b"".join(parts) + b"junk at the end of it")
    (warning,) = (finding for finding in result.remaining if finding.code == "stream.channel-change")
    assert "split" in warning.message and output == b"".join(parts)
    assert [(tmp_path / part.path).read_bytes() for part in mp3fix.split(output, tmp_path).parts] == parts


def test_a_clip_that_comes_twice_is_named_and_kept():
    def twice(data):
        return "stream.audio-twice" in {finding.code for finding in mp3fix.validate(data).findings}

    data = bare("cbr") + base("cbr")
    assert twice(data) and repaired(data)[0].output_audio.frames == 2 * len(frames(bare("cbr")))
    assert not twice(streams.flip(bare("cbr"), 8 * 4000 + 3) + base("cbr"))


@needs("ffmpeg")
@pytest.mark.parametrize("suffix", [".m4a", ".ogg", ".wav"])
def test_split_takes_the_tags_off_a_file_that_they_keep_from_playing(tmp_path, suffix):
    original = tmp_path / f"original{suffix}"
    subprocess.run(["ffmpeg", "-v", "error", "-f", "lavfi", "-i", "sine=d=0.5", original], check=True)
    data = id3v2(tags.usual_frames()) + original.read_bytes() + (id3v1() if suffix != ".ogg" else b"")
    assert "ID3v2 tag before it" in mp3fix.validate(data).findings[-1].message
    result = mp3fix.split(data, tmp_path / "parts")
    assert (
        result.ok
        and result.changed
        and (tmp_path / "parts" / f"part-01{suffix}").read_bytes() == original.read_bytes()
    )
    assert not mp3fix.split(original, tmp_path / "other").ok

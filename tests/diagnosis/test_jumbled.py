"""Mixed-up downloads are put in order on proof, and refused without. Bytes that only look like a stream are none."""

import random
import subprocess
from itertools import product

import pytest

import mp3fix
from corpus import streams, tags
from corpus.recipes.jumbled import appended_by_two, chunks, tone, with_segments_swapped
from corpus.streams import base, frames, insert, noise, put, remuxed
from tests import music
from tests.helpers import codes, needs, repaired, sanitized

TAG = tags.id3v2(tags.usual_frames())
needs_music = pytest.mark.skipif(not music.HAS_MUSIC, reason="needs asc-music and the encoders")


def assert_restored(damaged, original, code):
    report = mp3fix.validate(damaged)
    result, output = repaired(damaged)
    assert (output, result.ok, result.lost_seconds) == (original, True, 0)
    assert code in codes(report.findings) and sum(span.length for span in report.spans) == len(damaged)
    assert "the music CRC proves the audio exact" in result.actions[0].message


def assert_refused(data, code, condition):
    report = mp3fix.validate(data)
    assert ([finding.code for finding in report.findings], report.condition) == ([code], condition)
    for result, output in (repaired(data), sanitized(data)):
        assert not result.ok and not output


@pytest.mark.parametrize("name", ["cbr", "vbr"])
@pytest.mark.parametrize("size", [512, 1000, 2048])
@pytest.mark.parametrize("turns", ["aab", "aaababb", "aabbbbaa"])
@pytest.mark.parametrize(
    ("front", "stops_after"), [(b"", None), (b"", 3), (TAG, None)], ids=["whole", "early", "tag"]
)
def test_two_writers_are_parted(name, size, turns, front, stops_after):
    original = front + base(name)
    pieces = chunks(original, size)
    assert_restored(appended_by_two(pieces, pieces[:stops_after], turns), original, "transfer.repeat")


def test_two_writers_may_have_chunks_of_different_sizes():
    original = base("vbr")
    mixed = appended_by_two(chunks(original, 1461), chunks(original, 977), "aabab")
    assert_restored(mixed, original, "transfer.repeat")


def test_two_writers_are_parted_in_silence():
    silence = b"".join(frame[:4].ljust(len(frame), b"\0") for frame in frames(base("cbr"))[1:])
    body = silence + base("cbr-bare")
    original = remuxed(base("cbr"), body, len(frames(body)))
    pieces = chunks(original, 1000)
    assert_restored(appended_by_two(pieces, pieces, "aaababb"), original, "transfer.repeat")


def test_a_tag_that_was_added_to_the_mixture_stays():
    pieces = chunks(base("cbr"), 2048)
    assert_restored(TAG + appended_by_two(pieces, pieces, "aababb"), TAG + base("cbr"), "transfer.repeat")


def test_two_writers_that_both_stopped_early_are_not_parted():
    pieces = chunks(base("long-cbr"), 2048)
    assert_refused(appended_by_two(pieces[:6], pieces[:5], "aababb"), "transfer.jumbled", "damaged")


@pytest.mark.parametrize("order", ["aa", "aaaa", "aabb", "abab", "abaca"])
@pytest.mark.parametrize("between", [b"", noise(50)], ids=["plain", "junk"])
@pytest.mark.parametrize("front", [b"", TAG], ids=["bare", "tagged"])
def test_songs_that_were_joined_are_not_jumbled(order, between, front):
    songs = {"a": base("cbr-bare"), "b": base("cbr"), "c": base("vbr")}
    found = codes(mp3fix.validate(between.join(front + songs[name] for name in order)).findings)
    assert not {code for code in found if code.startswith("transfer.")}


@pytest.mark.parametrize("segments", [(1, 2), (1, 3)])
def test_segments_of_whole_frames_are_put_back_only_with_a_music_crc(segments):
    bare = base("long-48k")
    assert_refused(with_segments_swapped(bare, 9216, *segments), "transfer.jumbled", "damaged")
    info = put(frames(base("cbr"))[0], 0, bare[:3])[:192]
    original = remuxed(info, bare, len(frames(bare)))
    assert_restored(with_segments_swapped(original, 9216, *segments), original, "transfer.out-of-order")


@needs_music
@pytest.mark.parametrize("name", ["music-lame-cbr", "music-lame-vbr", "music-ffmpeg"])
@pytest.mark.parametrize("segments", [(1, 2), (1, 4), (3, 5)])
def test_swapped_segments_are_put_back(name, segments):
    original = music.encoded(name)
    assert_restored(with_segments_swapped(original, 5000, *segments), original, "transfer.out-of-order")


@needs_music
@pytest.mark.parametrize("name", ["cbr", "vbr"])
@pytest.mark.parametrize("segments", [(1, 2), (2, 6)])
def test_swapped_segments_without_a_music_crc_are_refused(name, segments):
    assert_refused(
        with_segments_swapped(music.long_stream(name), 8192, *segments), "transfer.jumbled", "damaged"
    )


@needs_music
@pytest.mark.parametrize("name", ["cbr", "vbr", "speech", "shine"])
@pytest.mark.parametrize("seed", range(4))
def test_breaks_from_other_causes_are_not_segments_out_of_order(name, seed):
    data, chance = music.long_stream(name), random.Random(seed)
    first, second, third = sorted(chance.sample(range(2000, len(data) - 2000), 3))
    edited = [frame for frame in frames(data) if chance.random() > 0.015]
    for damaged in (
        b"".join(edited),
        put(put(put(data, first, noise(64)), second, noise(64, 1)), third, noise(64, 2)),
        insert(data[:first] + data[first + 1 :], third, b"\x55"),
    ):
        assert not {"transfer.jumbled", "transfer.out-of-order"} & codes(mp3fix.validate(damaged).findings)


@pytest.mark.parametrize(("sample", "channels"), list(product(["<h", ">h", ">i", "b"], [1, 2])))
def test_tones_are_not_mpeg_audio(sample, channels):
    for amplitude, hertz, rate in product([2, 10, 100], [100, 220, 440, 1000], [22050, 48000]):
        report = mp3fix.validate(tone(amplitude, hertz, rate, 6000, sample, channels))
        assert (codes(report.findings), report.condition) == ({"file.no-audio"}, "not-mpeg-audio")


def test_a_tagged_tone_is_refused():
    data = tags.id3v2(tags.text(b"TIT2", "Title")) + tone(amplitude=3, hertz=250, rate=24000)
    assert_refused(data, "file.no-audio", "not-mpeg-audio")


def free_layer1():
    return b"".join(put(frame, 2, b"\x04") for frame in frames(streams.layer1()))


@pytest.mark.parametrize(
    "stream", [streams.layer1(), free_layer1(), base("free")[417:]], ids=["l1", "free-l1", "free"]
)
def test_damaged_streams_of_the_kinds_that_pcm_passes_for_stay_mpeg_audio(stream):
    for data in (
        noise(300) + stream + bytes(3 * len(stream)),
        put(put(stream, 700, noise(200)), 3000, noise(200)),
    ):
        assert mp3fix.validate(data).audio.frames > 20


@needs("ffmpeg")
@pytest.mark.parametrize(
    ("suffix", "name"), [("webm", "WebM"), ("ogg", "Ogg"), ("m4a", "MP4"), ("flac", "FLAC")]
)
def test_a_file_that_has_lost_its_start_is_named(suffix, name, tmp_path):
    path = tmp_path / f"in.{suffix}"
    subprocess.run(["ffmpeg", "-v", "error", "-f", "lavfi", "-i", "anoisesrc=d=6:seed=1", path], check=True)
    (finding,) = mp3fix.validate(tags.id3v2(tags.text(b"TIT2", "Title")) + path.read_bytes()[1000:]).findings
    assert finding.code == "file.foreign-format" and name in finding.message


@pytest.mark.parametrize(
    ("third_byte", "length", "mark", "is_reported"),
    [(0x10, 104, b"", True), (0x10, 104, b"PCUT", False), (0xE0, 1044, b"", False)],
)
def test_only_a_cutters_frame_may_differ_and_follow_an_info_frame(third_byte, length, mark, is_reported):
    audio = frames(base("cbr"))[1:]
    first = (put(audio[0][:4], 2, bytes([third_byte])) + bytes(32) + mark).ljust(length, b"\0")
    data = remuxed(base("cbr"), first + b"".join(audio), len(audio) + 1)
    assert ("xing.info-on-vbr" in codes(mp3fix.validate(data).findings)) == is_reported

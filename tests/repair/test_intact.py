"""Whatever plain edits a song has suffered, repair keeps every frame and value that they left intact."""

import re

import pytest
from hypothesis import given, note
from hypothesis import strategies as st

import mp3fix
from corpus import streams
from corpus.encode import LONG_ENCODINGS
from corpus.recipes import BY_NAME
from fuzz import planted, promises
from fuzz.edits import Edit, edited, random_edits
from fuzz.intact import check_repair
from fuzz.seeds import kept_inputs
from fuzz.song import any_song, song_of
from tests.hearing import DECODERS, silenced_stretches
from tests.helpers import ROOT, codes, repaired

# Each moves the bytes between two places, so that the stream falls in step again.
SHIFTS = {
    "delete-and-insert": [Edit("delete", 9000, 16), Edit("insert", 20_000, 16)],
    "one-byte": [Edit("delete", 9000, 1), Edit("insert", 20_000, 1)],
    "insert-and-cut": [Edit("insert", 9000, 512), Edit("cut", 0, 512)],
    "dropped-blocks": [Edit("delete", 4096 * number, 2048) for number in (2, 3, 4)],
    "swap": [Edit("swap", 9000, 4096, distance=5000)],
}


def song_named(name):
    return song_of(streams.base(name), 3, 256, False, True)


@given(st.data())
def test_any_edits_lose_no_intact_frame_or_value(data):
    def number(least, most):
        return data.draw(st.integers(least, most))

    song = any_song(number)
    edits = random_edits(song, number)
    note(edits)
    check_repair(song, edits)


def test_lyrics_that_have_moved_before_their_tag_are_kept():
    _, output = check_repair(song_named("long-bare"), [Edit("swap", 0, 205)])
    assert b"morning comes down to meet the sea" in output


@pytest.mark.parametrize("shift", SHIFTS)
@pytest.mark.parametrize("name", LONG_ENCODINGS)
def test_bytes_that_have_moved_are_no_other_mp3(name, shift):
    song = song_named(name)
    result, output = check_repair(song, SHIFTS[shift])
    assert "stream.foreign-frames" not in codes(result.findings) and result.lost_seconds < 2
    if not output:
        assert shift == "swap" and codes(result.findings) == {"transfer.jumbled"}
        return
    # A decoder must agree with the oracle. At a break it may have played a few frames of noise that are now silent.
    damaged = b"".join(piece.data for piece in edited(song.data, SHIFTS[shift]))
    hear = DECODERS["FFmpeg"]
    stretches = silenced_stretches(hear(damaged), [hear(output)])
    assert all(length <= 12 * 1152 for _, length in stretches)


@pytest.mark.parametrize("harm", planted.HARMS[:2], ids=lambda harm: harm.what)
def test_the_oracle_sees_a_muted_frame_that_the_harm_check_lets_pass(harm):
    song, edits = song_named("long-48k"), SHIFTS["delete-and-insert"]
    with harm._replace(blinding=None).planted():
        assert "repair.withheld" in codes(
            repaired(b"".join(one.data for one in edited(song.data, edits)))[0].remaining
        )
    with harm.planted(), pytest.raises(AssertionError, match="intact frames were lost"):
        check_repair(song, edits)


def test_the_oracle_sees_lyrics_that_are_zeroed_as_padding():
    song = song_named("long-cbr")
    edits = [Edit("overwrite", song.data.index(b"COMM"), 16, fill=0)]
    check_repair(song, edits)
    with planted.HARMS[2].planted(), pytest.raises(AssertionError, match="what was left of COMM was lost"):
        check_repair(song, edits)


@pytest.mark.parametrize("name", ["edits", "intact", "song"])
def test_the_oracle_shares_nothing_with_the_repair(name):
    assert set(re.findall(r"mp3fix\.\w+", (ROOT / "fuzz" / f"{name}.py").read_text())) <= {"mp3fix.repair"}


def test_few_kept_inputs_with_audio_are_too_short_to_be_held_to_verification():
    audios = (mp3fix.validate(promises.lengthened(data)).audio for data in kept_inputs("repair"))
    counts = [audio.frames for audio in audios if audio]
    assert sum(count < promises.FEWEST_FRAMES_TO_REPAIR for count in counts) < len(counts) / 4


def test_noise_inside_a_frame_is_never_cut_out_as_if_its_place_were_known():
    whole = streams.base("long-48k")
    for place in range(streams.offset_of(whole, 50) + 40, streams.offset_of(whole, 56), 13):
        data = streams.insert(whole, place, streams.noise(1000, place))
        assert repaired(data, lossless=True)[1] == data and mp3fix.validate(data).condition == "damaged"


def test_noise_that_was_put_in_is_not_counted_as_so_much_lost_audio():
    result, _ = repaired(BY_NAME["noise-far-longer-than-the-loss"].data)
    assert result.lost_seconds < 0.11


def test_a_torn_frame_that_a_false_header_follows_hides_no_frame():
    whole = streams.base("long-48k")
    lender = streams.offset_of(whole, 60)
    # The torn frame lacks 100 bytes, so its full length ends 100 bytes into the next, where the false header is.
    data = streams.put(
        whole[: streams.offset_of(whole, 41) - 100] + whole[lender:], 41 * 192, b"\xff\xfb\x74\x3d"
    )
    assert data[41 * 192 - 100 + 36 :][:156] in repaired(data)[1]

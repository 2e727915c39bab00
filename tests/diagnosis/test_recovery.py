"""Restoring flipped bits, concealing what is lost, and keeping the gapless data true."""

import io
import subprocess

import numpy as np
import pytest
from mutagen.mp3 import MP3

import mp3fix
from corpus.recipes import BY_NAME
from corpus.streams import (
    base,
    between,
    crc_arc,
    flip,
    frames,
    noise,
    offset_of,
    put,
    set_bits,
    with_icy,
    xing_at,
)
from tests.helpers import codes, decode, needs, repaired, repaired_without_note


@pytest.mark.parametrize(
    ("name", "size"), [("cbr-crc", 38), ("vbr-crc", 38), ("layer2-crc", 15), ("layer1-crc", 22)]
)
def test_every_single_bit_of_the_protected_part_is_restored(name, size):
    original = base(name)
    start = 8 * offset_of(original, 12)
    assert [bit for bit in range(8 * size) if repaired(flip(original, start + bit))[1] != original] == []


@pytest.mark.parametrize(
    "name", ["cbr", "cbr-bare", "vbr", "mpeg2-mono", "mpeg25", "free", "shine", "layer2", "layer1"]
)
def test_every_bit_that_frames_a_header_is_restored_without_a_crc(name):
    original = base(name)
    start = 8 * offset_of(original, 12)
    assert [bit for bit in range(23) if repaired(flip(original, start + bit))[1] != original] == []


def test_a_matching_music_crc_is_given_as_proof():
    (action,) = repaired(BY_NAME["flipped-bit-cbr-crc"].data)[0].actions
    assert "the music CRC proves the audio exact" in action.message
    (action,) = repaired(BY_NAME["flipped-bit-layer2-crc"].data)[0].actions
    assert "proves" not in action.message


def test_a_correction_that_the_music_crc_contradicts_is_not_made():
    original = base("cbr-crc")
    start = 8 * offset_of(original, 12)
    # These four bits are the CRC's polynomial, so flipping three of them looks like a flip of the fourth.
    first, *others = (start + 48 + 20 + 13 + step for step in (0, 1, 14, 16))
    data = original
    for bit in [first, *others[:2]]:
        data = flip(data, bit)
    result, output = repaired(data)
    assert output != flip(data, others[2])
    assert "lame.music-crc" in codes(result.remaining)


def test_a_music_crc_mismatch_makes_a_shallow_check_read_the_audio():
    original = base("cbr")
    report = mp3fix.validate(put(original, offset_of(original, 14) + 60, bytes(128)), shallow=True)
    assert codes(report.findings) == {"audio.damaged"}


def test_damage_inside_a_frame_without_a_music_crc_passes_only_a_shallow_check():
    data = BY_NAME["audio-data-zeroed"].data
    assert mp3fix.validate(data, shallow=True).ok
    finding = mp3fix.validate(data).findings[0]
    assert finding.code == "audio.damaged" and finding.time == pytest.approx(15 * 1152 / 44100, abs=0.06)


def test_muting_keeps_the_bytes_that_later_frames_borrow():
    data = BY_NAME["side-info-big-values"].data
    start = offset_of(data, 14)
    output = repaired_without_note(data)[1]
    assert output[: start + 4] == data[: start + 4] and output[start + 36 :] == data[start + 36 :]


def test_no_conceal_leaves_damaged_frames_alone():
    data = BY_NAME["side-info-big-values"].data
    result, output = repaired(data, conceal=False)
    assert output == data and codes(result.remaining) == {"side-info.big-values"} and not result.ok
    result, output = repaired(BY_NAME["sectors-zeroed-cbr-bare"].data, conceal=False)
    assert result.output_audio.frames == result.audio.frames and result.lost_seconds > 0.1


def test_a_stream_that_is_mostly_undecodable_is_not_muted():
    data = b"".join(frame[:36] + bytes(len(frame) - 36) for frame in frames(base("cbr-bare")))
    result, output = repaired(data)
    assert output == data and not result.ok and not any(finding.fixable for finding in result.findings)


def test_an_unrestorable_header_is_still_named_by_its_field():
    original = base("cbr-bare")
    data = put(set_bits(original, 12, 16, 4, 15), offset_of(original, 12) + 4, noise(32))
    assert codes(mp3fix.validate(data).findings) == {"header.bad-bitrate", "stream.lost-audio"}


def test_junk_as_long_as_a_frame_is_not_taken_for_a_lost_one():
    for name in ("cbr", "cbr-bare"):
        assert repaired_without_note(between(base(name), 12, noise(209)))[1] == base(name)


def test_a_frame_that_is_cut_loses_its_time_on_record():
    result, _ = repaired(BY_NAME["download-cut"].data)
    assert result.lost_seconds == pytest.approx((len(frames(base("vbr"))) - 14) * 1152 / 44100, abs=1e-5)


@needs("ffmpeg", "mpg123")
@pytest.mark.parametrize("name", ["cbr", "cbr-bare", "cbr-crc", "vbr", "mpeg2-mono", "shine", "layer2"])
@pytest.mark.parametrize(
    "fill", [bytes(512), noise(1024, 1), noise(2048, 2)], ids=["zeros", "noise", "more-noise"]
)
@pytest.mark.slow
def test_decoders_take_a_concealed_file_without_complaint(tmp_path, name, fill):
    original = base(name)
    result, output = repaired(put(original, 2048, fill))
    path = tmp_path / "repaired.mp3"
    path.write_bytes(output)
    # With "buffer", ffmpeg complains of the stuffing in undamaged Shine output.
    checks = "crccheck+bitstream" + "+buffer" * (name != "shine")
    for command in (
        ["ffmpeg", "-v", "error", "-err_detect", checks, "-i", path, "-f", "null", "-"],
        ["mpg123", "-t", path],
    ):
        said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        assert not any(word in said.lower() for word in ("error", "note:", "warning", "[mp")), said
    got, wanted = decode(output), decode(original)
    assert got.shape == wanted.shape
    seconds = np.flatnonzero((got != wanted).any(axis=0)) / result.audio.sample_rate
    start = min(action.time for action in result.actions if action.lost_seconds)
    assert start - 0.13 < seconds[0] and seconds[-1] < start + result.lost_seconds + 0.1


def test_a_download_that_ends_in_a_complete_frame_has_still_lost_its_end():
    data = base("cbr")[: offset_of(base("cbr"), 21) - 1]
    result, _ = repaired(data)
    assert codes(result.findings) == {"stream.missing-audio"}
    assert result.lost_seconds == pytest.approx(20 * 1152 / 44100, abs=1e-5)


def test_a_loss_in_one_part_of_a_joined_file_is_counted_by_that_part():
    assert repaired(BY_NAME["sectors-zeroed-in-joined"].data)[0].output_audio.frames == 80


def test_whole_frames_gone_from_the_middle_are_reported_and_leave_the_music_crc_alone():
    parts = frames(base("cbr"))
    result, output = repaired(b"".join(parts[:13] + parts[19:]))
    assert result.lost_seconds >= 6 * 1152 / 44100 and codes(result.remaining) == {"lame.music-crc"}
    assert lame_tag(output) == lame_tag(base("cbr"))


def test_a_header_whose_stereo_coding_cannot_be_told_is_muted_and_costs_no_other_frame():
    # The neighbours use both kinds of joint stereo, and there is no CRC to decide.
    original = set_bits(base("cbr-bare"), 9, 26, 2, 0)
    original = set_bits(original, 10, 26, 2, 2)
    start, end = offset_of(original, 14), offset_of(original, 15)
    result, output = repaired_without_note(put(original, start, bytes(4)))
    assert " or " in result.findings[0].message and result.lost_seconds == pytest.approx(
        1152 / 44100, abs=1e-5
    )
    assert output[:start] == original[:start] and output[end:] == original[end:]


def lame_tag(data):
    start = xing_at(data) + 120
    gapless = int.from_bytes(data[start + 21 : start + 24], "big")
    assert crc_arc(data[: start + 34]) == int.from_bytes(data[start + 34 : start + 36], "big")
    return gapless >> 12, gapless & 0xFFF, data[start + 11 : start + 19]


def test_joined_files_keep_every_frame_and_the_outer_gapless_data():
    first, last = base("vbr"), base("cbr")
    result, output = repaired(first + last)
    assert frames(output)[1:] == frames(first)[1:] + frames(last)[1:]
    assert lame_tag(output)[:2] == (lame_tag(first)[0], lame_tag(last)[1])
    assert MP3(io.BytesIO(output)).info.length == pytest.approx(result.output_audio.duration)
    assert np.array_equal(decode(output)[:, :44100], decode(first))


def test_a_cut_keeps_only_the_gapless_data_that_still_holds():
    delay, padding, gain = lame_tag(base("vbr"))
    assert lame_tag(repaired(BY_NAME["cut-at-end"].data)[1]) == (delay, 0, gain)
    assert lame_tag(repaired_without_note(BY_NAME["cut-at-start"].data)[1]) == (0, padding, gain)


def test_an_inserted_xing_frame_gives_other_readers_the_duration():
    result, output = repaired(BY_NAME["xing-missing"].data)
    assert MP3(io.BytesIO(output)).info.length == pytest.approx(result.audio.duration)


def test_icy_blocks_are_cut_out_even_if_they_break_the_stream_more_often_than_the_limit():
    original = base("cbr-bare") * 8
    assert repaired(with_icy(original, 1100), limits=mp3fix.Limits(breaks=40))[1] == original

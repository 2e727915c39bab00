"""Flipped bits: undone where the music CRC and a second sign agree, and otherwise concealed with the least harm."""

import random
import re
import subprocess
import wave

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mp3fix
from corpus import streams, tags
from corpus.encode import encode
from corpus.streams import base, flip, frames, get_bits, offset_of, put, set_bits, without_xing
from mp3fix.mpeg import music_crc
from mp3fix.mpeg.passage import passage_of
from tests import music
from tests.hearing import frame_by_frame
from tests.helpers import (
    ROOT,
    SAMPLES,
    codes,
    needs,
    needs_samples,
    repaired,
    repaired_without_note,
    sanitized,
)

VBR, BARE = base("vbr"), base("cbr-bare")
WITH_CRC = ["vbr", "cbr", "vbr-crc", "mpeg2-mono", "mpeg25", "ffmpeg"]
WITH_CRC += [name for name in music.NAMES if name in ("music-lame-vbr", "music-lame-320", "music-ffmpeg")]
# In a stereo MPEG-1 frame without a CRC: where the fields of the granules start, and where in those some are.
GRANULES = [52 + 59 * number for number in range(4)]
BIG_VALUES, GAIN, WINDOW_FLAG = 12, 21, 33


def flipped(data, frame, bit):
    return flip(data, 8 * offset_of(data, frame) + bit)


def error(data, original):
    """The energy of what FFmpeg plays differently, by channel."""
    heard, right = (frame_by_frame(frames(one)) for one in (data, original))
    return ((heard - right).astype(float) ** 2).sum(axis=1)


@given(st.binary(min_size=1, max_size=9000), st.data())
def test_the_syndrome_names_the_flipped_bit(audio, data):
    bit = data.draw(st.integers(0, 8 * len(audio) - 1))
    syndrome = streams.crc_arc(audio) ^ streams.crc_arc(flip(audio, bit))
    bits_after = 8 * (len(audio) - 1 - bit // 8) + bit % 8
    assert music_crc.effect_of_flip(bits_after) == syndrome
    assert bits_after in music_crc.flips_with_effect(syndrome, len(audio))
    assert not music_crc.flips_with_effect(syndrome ^ 1, len(audio))


@pytest.mark.parametrize("name", [name for name in music.NAMES if not re.search("layer|twolame|mp2", name)])
def test_the_level_of_the_codes_is_that_of_the_samples(name):
    audio = frames(music.encoded(name))[1:]
    passage = passage_of(audio)
    levels = [
        passage.level(index, granule)
        for index in range(len(audio))
        for granule in range(passage.granules(index))
    ]
    # A sine wave of full scale has a mean square of one half.
    by_ffmpeg = (frame_by_frame(audio).astype(float) ** 2).sum() * 2 / 576
    assert sum(10 ** (level / 10) for level in levels) == pytest.approx(by_ffmpeg, rel=0.03)


@pytest.mark.skipif(not (ROOT.parent / "shared/cases").is_dir(), reason="the cases are not in ../shared")
@pytest.mark.parametrize("name", ["flip-in-length", "flip-in-gain"])
def test_the_cases(name):
    folder = ROOT.parent / "shared/cases/0.2.0"
    assert repaired((folder / f"{name}.mp3").read_bytes())[1] == (folder / "tagged.orig.mp3").read_bytes()


@pytest.mark.parametrize(
    "bit",
    [
        33,
        GRANULES[0] + 4,
        GRANULES[3] + 6,
        GRANULES[1] + BIG_VALUES,
        GRANULES[2] + GAIN + 1,
        GRANULES[0] + GAIN + 2,
    ],
)
def test_a_flip_is_fixable_and_no_loss(bit):
    original = tags.id3v2(tags.usual_frames()) + VBR + tags.id3v1()
    place = 8 * (original.index(VBR) + offset_of(VBR, 14)) + bit
    report = mp3fix.validate(flip(original, place))
    (finding,) = (finding for finding in report.findings if finding.severity != "info")
    assert (finding.code, finding.offset, finding.fixable) == ("audio.flipped-bit", place // 8, True)
    assert (report.condition, report.lost_seconds) == ("untidy", 0)
    result, output = repaired(flip(original, place), lossless=True)
    assert output == original and re.search(r"\d+ guess", result.actions[0].message)
    assert sanitized(flip(original, place))[1] == sanitized(original)[1]
    assert repaired(flip(original, place), skip="audio.flipped-bit")[1] == flip(original, place)


@pytest.mark.parametrize("name", WITH_CRC)
def test_whatever_is_restored_is_the_original_and_little_is_made_worse(name):
    original, chance = music.encoded(name), random.Random(name)
    pieces, undone, worse = frames(original), 0, 0
    for trial in range(30):
        frame = chance.randrange(3, len(pieces) - 3)
        data = flipped(original, frame, chance.randrange(48, 8 * (13 if trial % 2 else len(pieces[frame]))))
        result, output = repaired_without_note(data)
        if "audio.flipped-bit" in codes(result.findings):
            assert output == original
        undone += output == original
        if output not in (data, original):
            worse += error(output, original).sum() > 1.26 * error(data, original).sum()
    assert undone >= 5 and worse <= 1


def test_a_flip_in_the_codes_of_a_granule_that_then_fails():
    start = 8 * (offset_of(VBR, 14) + 36)
    results = [repaired(flip(VBR, bit)) for bit in range(start, start + 1200, 2)]
    restored = [output for result, output in results if "audio.flipped-bit" in codes(result.findings)]
    assert (
        len(restored) > 5 and set(restored) == {VBR} and not any(result.lost_seconds for result, _ in results)
    )


def test_a_flip_that_breaks_only_the_sequence_of_windows():
    short = next(
        frame for frame in range(5, 35) if get_bits(VBR, frame, GRANULES[0] + WINDOW_FLAG, 3) == 0b111
    )
    data = flipped(VBR, short, GRANULES[0] + WINDOW_FLAG + 1)
    assert not mp3fix.validate(without_xing(data), deep=True).lost_seconds
    assert repaired(data)[1] == VBR


@pytest.mark.parametrize("places", [(8, 20), (6, 16, 30)])
def test_flips_in_several_frames_are_undone_together(places):
    data = VBR
    for frame in places:
        data = flipped(data, frame, GRANULES[0] + 6)
    result, output = repaired(data)
    assert output == VBR and [action.code for action in result.actions] == ["audio.flipped-bit"] * len(places)


def test_a_flip_is_undone_beside_junk_and_in_one_part_of_a_joined_file():
    data = flipped(VBR, 14, GRANULES[0] + 6)
    assert repaired(streams.between(data, 25, streams.noise(77)))[1] == VBR
    assert repaired(VBR + data)[1] == repaired(VBR + VBR)[1]


def test_nothing_is_restored_without_a_second_sign_or_without_a_sound_crc():
    unheard = flipped(VBR, 14, GRANULES[0] + GAIN + 7)
    assert repaired(unheard)[1] == unheard
    failing = flipped(VBR, 14, GRANULES[0] + 6)
    for data in (without_xing(failing), flipped(failing, 25, GRANULES[0] + GAIN + 7)):
        result, _ = repaired(data)
        assert "audio.flipped-bit" not in codes(result.findings)
        assert codes(result.findings) & {"audio.damaged", "audio.inexact-end"}


def test_a_crack_without_any_crc_is_a_finding_and_stays():
    data = flipped(BARE, 14, GRANULES[1] + GAIN + 1)
    (finding,) = mp3fix.validate(data).findings
    assert (finding.code, finding.time) == ("audio.crack", pytest.approx(14 * 1152 / 44100, abs=1e-3))
    result, output = repaired(data)
    assert output == data and not result.ok


def test_only_the_granule_that_violates_the_syntax_is_muted():
    data = flipped(BARE, 20, GRANULES[1] + BIG_VALUES)
    result, output = repaired_without_note(data)
    assert "1 of the 4 granules" in result.actions[0].message and result.lost_seconds > 0
    whole_frame = put(BARE, offset_of(BARE, 20) + 6, bytes(30))
    assert error(output, BARE).sum() < error(whole_frame, BARE).sum()
    assert mp3fix.validate(output, deep=True, strict=True).ok


@pytest.mark.skipif(not music.HAS_MUSIC, reason="asc-music is not installed")
def test_the_other_channel_keeps_its_very_samples(tmp_path):
    subprocess.run(
        [
            "ffmpeg",
            "-v",
            "error",
            "-ss",
            "40",
            "-t",
            "1",
            "-i",
            music.MUSIC,
            "-ar",
            "44100",
            tmp_path / "in.wav",
        ],
        check=True,
    )
    original = encode("lame --quiet -t -m s -b 160 {wav} {out}", tmp_path / "in.wav", tmp_path / "out")
    output = repaired_without_note(set_bits(original, 14, GRANULES[0] + BIG_VALUES, 9, 500))[1]
    left, right = error(output, original)
    assert left > 0 and right == 0


@pytest.mark.skipif(not music.HAS_MUSIC, reason="asc-music is not installed")
def test_a_blemish_keeps_what_decodes():
    # The last of the three regions, which has the highest lines, names a Huffman table that does not exist.
    bare = music.encoded("music-lame-bare")
    data = set_bits(bare, 13, GRANULES[0] + WINDOW_FLAG + 11, 5, 14)
    result, output = repaired_without_note(data)
    assert "kept what decodes of 1 of the 4 granules" in result.actions[0].message and result.lost_seconds > 0
    silent_granule = set_bits(bare, 13, GRANULES[0] + GAIN, 8, 0)
    assert error(output, bare).sum() < error(silent_granule, bare).sum() / 2


@needs("ffmpeg", "mpg123", "madplay")
def test_no_decoder_complains_of_a_frame_that_was_concealed_by_granules(tmp_path):
    data, path = BARE, tmp_path / "a.mp3"
    for frame, bit in ((20, GRANULES[1] + BIG_VALUES), (30, GRANULES[2] + 5)):
        result, output = repaired_without_note(flipped(BARE, frame, bit))
        assert "granules" in result.actions[0].message
        data = bytes(old ^ right ^ new for old, right, new in zip(data, BARE, output, strict=True))
    path.write_bytes(data)
    strict = "crccheck+bitstream+buffer+explode+careful+compliant+aggressive"
    for command in (
        f"ffmpeg -v error -err_detect {strict} -i {path} -f null -",
        f"mpg123 -t {path}",
        f"madplay -o null:- {path}",
    ):
        done = subprocess.run(command.split(), capture_output=True, text=True, stdin=subprocess.DEVNULL)
        assert done.returncode == 0 and not re.search("error|Note|mp3float", done.stderr), done.stderr


@needs("lame", "shineenc", "ffmpeg")
@pytest.mark.parametrize(
    "command",
    [
        *(f"lame --quiet -t {options} {{wav}} {{out}}" for options in ("-b 128", "-V 0", "--resample 22.05")),
        "shineenc -q {wav} {out}",
        "ffmpeg -v error -i {wav} -af volume=12dB -b:a 128k -f mp3 {out}",
        "ffmpeg -v error -i {wav} -af volume=12dB -b:a 128k -write_xing 0 -f mp3 {out}",
    ],
)
def test_bursts_at_full_scale_in_quiet_are_no_cracks(tmp_path, command):
    chance = np.random.default_rng(1)
    samples = chance.integers(-3, 4, 4 * 44100)
    for number, length in enumerate([1, 8, 40, 150, 300, 400, 576, 900] * 4):
        start = 3000 + 5231 * number
        square = np.where(np.arange(length) // (5 + 9 * (number % 5)) % 2, 32767, -32768)
        samples[start : start + length] = square
    with wave.open(str(tmp_path / "in.wav"), "wb") as file:
        file.setparams((2, 2, 44100, 0, "NONE", ""))
        file.writeframes(np.repeat(samples, 2).astype("<i2").tobytes())
    data = encode(command, tmp_path / "in.wav", tmp_path / "out")
    report = mp3fix.validate(data, deep=True)
    assert report.lost_seconds == 0 and "audio.crack" not in codes(report.findings)


@needs_samples
def test_the_loudest_conformance_stream_does_not_crack():
    assert "audio.crack" not in codes(mp3fix.validate(SAMPLES / "iso/l3-si_huff.bit", deep=True).findings)

"""What a plain check says of changes inside the frames, through each interface."""

import json
import subprocess

import numpy as np
import pytest

import mp3fix
from corpus.recipes import BY_NAME
from corpus.recipes.verdicts import at_another_volume, with_noise_in
from corpus.streams import (
    base,
    crc_arc,
    frames,
    get_bits,
    noise,
    offset_of,
    put,
    remuxed,
    set_bits,
    with_tag_crc,
    without_xing,
    xing_at,
)
from tests import music
from tests.helpers import codes, decode, files_in, needs, repaired, run, sanitized

CBR, BARE = base("cbr"), base("cbr-bare")
NOISY = BY_NAME["noise-in-a-quarter-of-the-frames"].data
CRC_FAILS = BY_NAME["music-crc-fails"].data
WITH_CRC = ["vbr", "cbr", "vbr-crc", "mpeg2-mono", "mpeg25", "ffmpeg"]
FRAME_SECONDS = 1152 / 44100
FIRST_GAIN = 32 + 20 + 21
LAST_LENGTH = 32 + 20 + 3 * 59


def with_true_music_crc(data):
    """As an encoder would have written it for these frames, or as a forger does."""
    return with_tag_crc(put(data, xing_at(data) + 152, crc_arc(without_xing(data)).to_bytes(2, "big")))


def ending_early(data, number):
    return set_bits(data, number, LAST_LENGTH, 12, get_bits(data, number, LAST_LENGTH, 12) + 4)


def gained(folder, data, *changes):
    path = folder / "gained.mp3"
    path.write_bytes(data)
    for steps in changes:
        subprocess.run(["mp3gain", "-q", "-c", "-g", str(steps), path], check=True, capture_output=True)
    return path.read_bytes()


def messages(data):
    return {finding.code: finding.message for finding in mp3fix.validate(data).findings}


def test_every_function_reads_the_audio_unless_told_not_to():
    with mp3fix.Isolated() as isolated:
        for check in (mp3fix.validate, mp3fix.inspect, isolated.validate):
            assert (check(NOISY).ok, check(NOISY).condition) == (False, "damaged")
            assert check(NOISY, shallow=True).ok


@pytest.mark.parametrize(
    ("keys", "options", "status"),
    [
        ("", [], 1),
        ("", ["--shallow"], 0),
        ("deep = false", [], 1),
        ("shallow = true", [], 0),
        ("shallow = true", ["--deep"], 1),
        ("deep = true", ["--shallow"], 0),
        ("", ["--deep", "--shallow"], 2),
        ("deep = true\nshallow = true", [], 2),
    ],
)
def test_the_depth_comes_from_the_options_and_then_the_policy(keys, options, status, tmp_path):
    (tmp_path / "a.mp3").write_bytes(NOISY)
    (tmp_path / "policy.toml").write_text(f"format = 1\n{keys}")
    done = run("validate", tmp_path / "a.mp3", "--policy", tmp_path / "policy.toml", *options)
    assert done.returncode == status
    assert (b"audio was not read" in done.stdout + done.stderr) == (status == 0)


FORGED = with_true_music_crc(with_noise_in(CBR, range(12, 22)))


def test_only_lames_own_crc_spares_the_reading():
    assert mp3fix.validate(FORGED).condition == "sound"
    assert mp3fix.validate(FORGED, deep=True).condition == "damaged"
    by_ffmpeg = with_true_music_crc(with_noise_in(base("ffmpeg"), range(12, 22)))
    assert mp3fix.validate(by_ffmpeg).condition == "altered"
    assert mp3fix.validate(remuxed(CBR, without_xing(FORGED), 40)).condition == "damaged"


@pytest.mark.parametrize("action", ["none", "repair", "sanitize"])
@pytest.mark.parametrize("shallow", [False, True])
def test_the_gate_reads_all_audio_whatever_vouches_for_it(action, shallow, tmp_path):
    (tmp_path / "in").mkdir()
    bad = {"forged": FORGED, "noisy": NOISY, "crc": CRC_FAILS, "inexact": BY_NAME["inexact-end"].data}
    for name, data in {**bad, "good": CBR, "quieter": at_another_volume(CBR, -4)}.items():
        (tmp_path / "in" / f"{name}.mp3").write_bytes(data)
    policy = mp3fix.Policy(action=action, shallow=shallow)
    mp3fix.gate(tmp_path / "in", tmp_path / "ok", tmp_path / "bad", policy, jobs=1)
    assert [name for name in files_in(tmp_path / "ok") if name.endswith(".mp3")] == [
        "good.mp3",
        "quieter.mp3",
    ]


def test_a_failing_music_crc_is_altered_and_no_command_hides_that(tmp_path):
    assert not np.array_equal(decode(CRC_FAILS), decode(CBR))
    (tmp_path / "a.mp3").write_bytes(CRC_FAILS)
    done = run("validate", tmp_path / "a.mp3", "--format", "jsonl")
    record = json.loads(done.stdout)
    assert (done.returncode, record["ok"], record["condition"], record["lost_seconds"]) == (
        1,
        False,
        "altered",
        0,
    )
    assert [(one["code"], one["time"]) for one in record["findings"]] == [("lame.music-crc", None)]
    for options in ({}, {"lossless": True}, {"cbr": True}, {"xing": "rebuild"}):
        result, output = repaired(b"junk" + CRC_FAILS, **options)
        assert (result.ok, mp3fix.validate(output).condition) == (False, "altered"), options
    result, output = sanitized(CRC_FAILS)
    assert "sanitize.refused" in codes(result.remaining) and not output


def test_sanitize_does_not_trim_noise_into_a_file_that_passes():
    result, output = sanitized(BY_NAME["noise-in-every-frame"].data)
    assert (result.ok, output) == (False, b"")


def test_a_good_copy_mends_an_altered_file():
    result, output = repaired(CRC_FAILS, copies=[CBR])
    assert result.ok and output == CBR


def test_a_crc_that_a_noted_loss_explains_does_not_fail_the_repaired_file():
    holed = put(CBR, 2560, bytes(1024))
    assert "lame.music-crc" not in messages(holed)
    result, output = repaired(holed)
    report = mp3fix.validate(output)
    assert result.ok and report.ok and report.condition == "damaged"


def test_a_granule_that_ends_early_is_altered_at_its_time():
    report = mp3fix.validate(ending_early(BARE, 39))
    assert (report.ok, report.condition) == (False, "altered")
    assert [finding.time for finding in report.findings] == [pytest.approx(39 * FRAME_SECONDS)]


def test_a_new_music_crc_is_never_taken_over_altered_frames():
    longer = CBR + ending_early(BARE, 39)
    assert mp3fix.validate(repaired(longer)[1]).condition == "altered"


@pytest.mark.parametrize("name", ["cbr-bare", "shine", "mpeg2-mono", "mpeg25", "ffmpeg", "long-48k"])
@pytest.mark.parametrize("share", [0.25, 0.5, 1])
def test_dense_damage_is_no_encoders_habit(name, share):
    audio = b"".join(frames(base(name))[1:41])
    count = len(frames(audio))
    report = mp3fix.validate(with_noise_in(audio, range(count - int(share * count), count)))
    assert not report.ok and report.condition in ("altered", "damaged")
    assert len([finding for finding in report.findings if finding.code.startswith("audio.")]) == 1


def test_damage_is_found_late_in_a_long_stream_that_stuffs_every_frame():
    shine = b"".join(frames(base("long-shine"))[:-1])
    long = shine * (8000 // len(frames(shine)))
    assert mp3fix.validate(long).ok
    tails = [with_noise_in(shine, [number]) for number in range(20, 30)]
    alone = [mp3fix.validate(tail).condition for tail in tails]
    assert "altered" in alone and [mp3fix.validate(long + tail).condition for tail in tails] == alone


@pytest.mark.parametrize("name", music.NAMES)
def test_no_encoders_own_stream_is_altered(name):
    whole = music.encoded(name)
    for data in (whole, b"".join(frames(whole)[1:]), b"".join(frames(whole)[5:12])):
        assert mp3fix.validate(data, deep=True).condition in ("sound", "untidy")


@pytest.mark.parametrize("name", WITH_CRC)
@pytest.mark.parametrize("steps", [-16, -3, -1, 1, 7, 16])
def test_a_change_of_volume_without_a_note_is_proved_and_left(name, steps):
    edited = at_another_volume(base(name), steps)
    report = mp3fix.validate(edited, strict=True)
    assert report.ok and report.condition == "sound"
    assert f"by {1.505 * steps:+.1f} dB" in messages(edited)["lame.gain-edited"]
    assert repaired(edited)[1] == edited


def test_the_search_for_a_change_of_volume_is_small():
    assert mp3fix.validate(at_another_volume(CBR, -17)).condition == "altered"
    half = offset_of(CBR, 20)
    assert mp3fix.validate(at_another_volume(CBR, -3)[:half] + CBR[half:]).condition == "altered"


def test_each_part_of_a_joined_file_has_its_own_change_of_volume():
    joined = at_another_volume(CBR, 2) + at_another_volume(CBR, -6)
    assert mp3fix.validate(joined).condition == "untidy"
    result, output = repaired(joined)
    assert result.ok and mp3fix.validate(output).condition == "sound"


@needs("mp3gain")
@pytest.mark.parametrize("name", WITH_CRC)
def test_mp3gains_note_explains_any_step_but_no_damage(name, tmp_path):
    edited = gained(tmp_path, base(name), -20)
    assert "MP3Gain changed the volume by -30.1 dB; with that undone" in messages(edited)["lame.gain-edited"]
    assert not mp3fix.validate(put(edited, offset_of(base(name), 12) + 40, noise(3))).ok


@needs("mp3gain")
@pytest.mark.parametrize(
    ("gain", "changes", "is_proven"),
    [(255, [3], True), (255, [7, -1], True), (0, [4], True), (2, [-5], False)],
)
def test_gains_that_mp3gain_clamped_are_no_alteration(gain, changes, is_proven, tmp_path):
    edited = gained(tmp_path, with_true_music_crc(set_bits(CBR, 40, FIRST_GAIN, 8, gain)), *changes)
    assert mp3fix.validate(edited, strict=True).condition == "sound"
    assert ("the music CRC holds" in messages(edited)["lame.gain-edited"]) == is_proven


def test_a_shallow_check_reads_no_picture_and_a_trusted_crc_spares_none():
    spoilt = BY_NAME["cover-with-zeros"].data
    with_lames_crc = spoilt[: mp3fix.validate(spoilt).spans[0].length] + CBR
    assert mp3fix.validate(with_lames_crc, shallow=True).ok
    assert mp3fix.validate(with_lames_crc).condition == "damaged"
    assert mp3fix.validate(with_lames_crc + b"junk").condition == "damaged"


@needs("ffmpeg")
def test_a_piece_of_a_video_with_mpeg_audio_in_it_is_not_mpeg_audio():
    inputs = "-f lavfi -i testsrc=d=3 -f lavfi -i anoisesrc=d=3:r=44100:seed=1"
    done = subprocess.run(
        f"ffmpeg -v error {inputs} -c:a mp2 -f mpeg -".split(), check=True, capture_output=True
    )
    report = mp3fix.validate(done.stdout[700:])
    assert report.condition == "not-mpeg-audio" and len(report.findings) == 1


def test_a_spoilt_cover_does_not_get_altered_audio_past_sanitize():
    spoilt = BY_NAME["cover-with-zeros"].data
    tag = spoilt[: mp3fix.validate(spoilt).spans[0].length]
    assert mp3fix.sanitize(tag + base("vbr")).ok
    assert not mp3fix.sanitize(tag + CRC_FAILS).ok


@pytest.mark.parametrize("missing", [1, 10, 100])
def test_padding_a_short_last_frame_does_not_make_a_song_altered(missing):
    result, output = repaired(base("cbr")[:-missing])
    assert (result.ok, mp3fix.validate(output).condition) == (True, "sound")
    assert (decode(output) == decode(base("cbr"))).all()


def test_mending_warnings_lets_no_damage_through_the_gate(gate, tmp_path):
    (tmp_path / "in.mp3").write_bytes(put(without_xing(base("vbr")), 5000, noise(150)))
    record = gate(tmp_path / "in.mp3", mp3fix.Policy(mend_warnings=True))["in.mp3"]
    assert (record.verdict, record.lost_seconds > 0) == ("rejected", True)

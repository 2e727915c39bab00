"""Lost audio is said, in seconds, wherever a user looks."""

import io
import json
from itertools import product

import numpy as np
import pytest
from mutagen import id3

import mp3fix
from corpus import streams, tags
from corpus.encode import encode, write_wav
from corpus.recipes import BY_NAME
from corpus.recipes.loss import PAGE
from corpus.streams import base, noise, offset_of
from tests.helpers import (
    SAMPLES,
    codes,
    decode,
    decoded_frames,
    needs,
    needs_samples,
    repaired,
    repaired_without_note,
    run,
)

CASES = SAMPLES.parent / "cases"
CUT = BY_NAME["cut-at-end"].data
FRAME = 1152 / 44100


@needs_samples
@pytest.mark.parametrize(
    ("name", "seconds"),
    [
        ("cut-then-error-page", 4.5),
        ("cut-between-frames", 4.5),
        ("resume-skips-20-seconds", 20),
        ("partial-download-with-tlen", 3.6),
        ("absurd-tlen", 0),
    ],
)
def test_reported_cases(name, seconds):
    report, result = mp3fix.validate(CASES / f"{name}.mp3"), mp3fix.repair(CASES / f"{name}.mp3")
    assert report.lost_seconds == result.lost_seconds == pytest.approx(seconds, abs=0.1)
    assert report.ok == (seconds == 0)


@needs_samples
def test_no_sample_that_passes_has_lost_anything():
    reports = [mp3fix.validate(path) for path in (SAMPLES / "wild").rglob("*") if path.is_file()]
    assert sum(report.ok for report in reports) > 300
    assert [report.path for report in reports if report.ok and report.lost_seconds] == []
    assert [report.path for report in reports if "stream.missing-audio" in codes(report.findings)] == []


def test_a_cut_followed_by_a_page_is_lost_audio_wherever_it_falls():
    data = base("cbr")
    for cut in range(offset_of(data, 4), offset_of(data, 5), 7):
        assert mp3fix.validate(data[:cut] + PAGE).lost_seconds == pytest.approx(36.5 * FRAME, abs=FRAME)


def test_the_finding_says_it_in_seconds_and_is_not_fixable():
    (finding,) = mp3fix.validate(CUT).findings
    assert finding.message.startswith("about 0.42 s of 1.0 s are missing from the end")
    assert "on purpose" in finding.message and not finding.fixable


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        "validate",
        "validate --ignore stream.missing-audio",
        "repair --dry-run",
        "repair --in-place",
        "sanitize -o out.mp3",
        "gate --accept in --reject out",
    ],
)
@pytest.mark.parametrize("form", ["--quiet", "--format=text", "--format=jsonl", "--format=html"])
def test_every_output_shows_which_file_lost_how_much(tmp_path, command, form):
    (tmp_path / "cut.mp3").write_bytes(CUT)
    said = run(*command.split(), "cut.mp3", form, cwd=tmp_path).stdout.decode()
    if "jsonl" in form:
        assert json.loads(said)["lost_seconds"] == pytest.approx(16 * FRAME, abs=1e-5)
    elif "html" in form:
        assert '"lost":0.417959' in said
    else:
        assert any(line.startswith("cut.mp3") and "0.418 s" in line for line in said.splitlines())


def test_damage_that_is_left_alone_still_counts():
    result, _ = repaired(BY_NAME["side-info-big-values"].data, conceal=False)
    assert not result.changed and result.lost_seconds == pytest.approx(FRAME, abs=1e-5)


def test_a_header_alone_cannot_make_repair_write_a_huge_file():
    data = streams.set_xing(base("cbr"), frames=1_000_000, size=1_000_000 * 209)
    result, output = repaired(data[:2000] + data[2500:])
    assert len(output) < len(data) and result.lost_seconds > 25_000


@pytest.mark.parametrize("name", ["cbr-bare", "shine", "layer2", "layer1"])
def test_dense_damage_leaves_no_noise_behind(name):
    original = base(name) * 6
    data = original[:1] + noise(7).join(original[at : at + 2200] for at in range(1, len(original), 2200))
    result, output = repaired(data)
    assert result.lost_seconds > 0
    heard, wanted = decoded_frames(output), set(decoded_frames(original))
    # Beside a silent or missing frame, two more differ while the decoder's filters settle.
    changed = sum(frame not in wanted for frame in heard)
    lost_frames = round(result.lost_seconds / (result.audio.duration / result.audio.frames))
    assert len(original) // 2200 <= lost_frames and changed <= lost_frames + 2 * (len(original) // 2200)


def test_junk_under_a_failing_music_crc_is_not_called_harmless_unless_the_gain_was_edited():
    edited = BY_NAME["gain-edited"].data
    data = streams.between(edited, 20, noise(33))
    assert (
        repaired(data)[0].lost_seconds == pytest.approx(FRAME, abs=1e-5)
        and repaired_without_note(data)[1] == edited
    )
    data = streams.between(edited, 20, bytes(33))
    assert repaired(data)[0].lost_seconds > 0
    assert repaired(data + tags.ape([(b"MP3GAIN_UNDO", b"+001,+001,N", 0)]))[0].lost_seconds == 0


def test_itunsmpb_and_tlen_are_made_true_of_what_is_left():
    tag = id3.ID3(io.BytesIO(repaired(BY_NAME["cut-with-itunsmpb"].data)[1]))
    numbers = [int(word, 16) for word in tag["COMM:iTunSMPB:eng"].text[0].split()]
    assert numbers[1:4] == [528, 0, 14 * 1152 - 528]
    assert id3.ID3(io.BytesIO(repaired(BY_NAME["zero-tail-with-tlen"].data)[1]))["TLEN"] == "366"


def test_gapless_data_that_left_nothing_is_made_to_play():
    assert decode(repaired(BY_NAME["gapless-trim-exceeds-length"].data)[1]).shape[1] > 2000


@needs("shineenc")
@pytest.mark.parametrize("bitrate", [64, 96, 128, 192])
def test_shines_unwritten_last_bytes_are_no_loss(tmp_path, bitrate):
    write_wav(tmp_path / "in.wav", 44100, 2, 1.5)
    data = encode(f"shineenc -q -b {bitrate} {{wav}} {{out}}", tmp_path / "in.wav", tmp_path / "out")
    result, output = repaired(tags.id3v2(tags.text(b"TLEN", "99000")) + data)
    assert (result.lost_seconds, mp3fix.validate(data).ok) == (0, True) and data in output
    assert np.array_equal(decode(output)[:, :-1152], decode(data)[:, :-1152])


def test_repair_takes_only_lames_own_music_crc_for_proof():
    """FFmpeg keeps the name LAME when it remuxes, and sums the damage with the rest."""
    whole = streams.base("vbr")
    at, start = streams.xing_at(whole), streams.offset_of(whole, 1)
    attempts = (
        streams.put(whole, streams.offset_of(whole, 2 + seed % 30) + 40, streams.noise(60, seed))
        for seed in range(99)
    )
    damaged = next(data for data in attempts if mp3fix.validate(data[start:], deep=True).lost_seconds)
    summed = streams.put(damaged, at + 152, streams.crc_arc(damaged[start:]).to_bytes(2, "big"))
    remuxed = streams.with_tag_crc(streams.put(summed, at + 129, b"\0\0"))
    assert mp3fix.repair(remuxed).lost_seconds == mp3fix.validate(remuxed, deep=True).lost_seconds > 0
    forged = streams.with_tag_crc(summed)
    assert mp3fix.repair(forged, policy=mp3fix.Policy(deep=True)).lost_seconds > 0
    assert mp3fix.sanitize(forged).lost_seconds > 0


def test_a_part_from_an_encoder_that_stuffs_is_not_judged_by_lames_habit():
    audio = streams.base("cbr") * 4 + streams.base("shine")[: 209 * 29]
    report = mp3fix.validate(audio + streams.noise(50), deep=True)
    assert report.lost_seconds == 0 and not any(
        finding.code.startswith("audio.") for finding in report.findings
    )


@pytest.mark.parametrize("name", ["cbr", "mpeg2-mono"])
@pytest.mark.parametrize("tag", [tags.id3v1(), tags.ape()], ids=["ID3v1", "APE"])
@pytest.mark.parametrize("kept", [1, 2, 3])
def test_a_tag_survives_a_cut_inside_a_header(name, tag, kept):
    whole = streams.base(name)
    result, output = repaired(whole[: streams.offset_of(whole, 11) + kept] + tag)
    assert output.endswith(tag) and result.output_audio.frames == 10


@pytest.mark.parametrize("tag", [tags.id3v1(), tags.id3v2(tags.usual_frames())], ids=["ID3v1", "ID3v2"])
def test_a_tag_survives_a_cut_wherever_the_cut_frame_would_end_in_it(tag):
    whole = streams.base("mpeg2-mono")
    for frame, kept in product((20, 21, 22), range(4, 60)):
        output = repaired_without_note(whole[: streams.offset_of(whole, frame) + kept] + tag)[1]
        assert output.startswith(tag) if tag.startswith(b"ID3") else output.endswith(tag), (frame, kept)


@pytest.mark.parametrize("name", ["cbr", "cbr-bare"])
def test_zeros_over_a_header_and_most_of_its_side_information_are_a_loss(name):
    whole = streams.base(name)
    for frame, size in product((3, 4, 5), range(24, 40)):
        assert (
            mp3fix.repair(streams.put(whole, streams.offset_of(whole, frame), bytes(size))).lost_seconds > 0
        ), (frame, size)


def test_zeros_from_inside_a_header_to_the_end_are_lost_audio_and_no_long_frame():
    original = base("tiny-vbr")
    end = offset_of(original, 16) + 2
    result, _ = repaired(original[:end] + bytes(len(original) - end))
    assert round(result.lost_seconds / 0.024) == 6


def test_a_change_of_format_is_no_overwrite_though_the_byte_count_fits():
    own, other = streams.frames(base("tiny-mpeg1")), streams.frames(base("tiny-layer2"))
    # Each of the other frames takes 48 bytes.
    room = sum(map(len, own[-4:]))
    joined = b"".join(own[:-4] + other[: room // 48])
    assert len(joined) == len(base("tiny-mpeg1"))
    result, output = repaired(joined)
    assert output == joined and "stream.format-change" in codes(result.remaining)


def test_validate_counts_the_damage_around_one_deleted_frame_as_repair_does():
    original = base("vbr")
    for frame in range(3, 30):
        damaged = original[: offset_of(original, frame)] + original[offset_of(original, frame + 1) :]
        assert mp3fix.validate(damaged).lost_seconds == mp3fix.validate(damaged, deep=True).lost_seconds > 0


@pytest.mark.parametrize("numbers", [{"frames": 23_000}, {"frames": 0x4C414D45, "size": 0x55555555}])
def test_numbers_that_overwrote_a_header_show_no_loss(numbers):
    whole = streams.set_xing(base("long-vbr"), **numbers)
    assert repaired(whole[:5000] + whole[5100:])[0].lost_seconds < 0.2


def test_a_count_of_bytes_alone_shows_that_most_of_a_song_is_missing():
    start = streams.set_xing(base("long-vbr"), frames=0, size=3_000_000, music_length=0)[:1500]
    assert repaired(start)[0].lost_seconds > 100

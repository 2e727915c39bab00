"""--cbr and --xing rebuild: other frames, the same sound, and a header and tags that are true of them."""

import io
import subprocess
import tempfile
from pathlib import Path

import mutagen.id3
import mutagen.mp3
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mp3fix
from corpus import streams, tags
from corpus.encode import encode
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, offset_of, without_xing
from mp3fix.repairing import converting
from tests import music
from tests.hearing import DECODERS
from tests.helpers import SAMPLES, codes, decode, needs, needs_samples, repaired, run, sanitized

VBR = base("vbr")
VARIABLE = ["vbr", "vbr-crc", "mpeg2-mono", "ffmpeg", "tiny-vbr", "tiny-vbr-crc"]
needs_decoders = needs("mpg123", "madplay")
needs_music = pytest.mark.skipif(not music.HAS_MUSIC, reason="asc-music is not installed")


def audio_frames(data):
    start, length = next(
        (span.offset, span.length) for span in mp3fix.validate(data).spans if span.kind == "audio"
    )
    return frames(data[start : start + length])


def bitrates(data):
    return {frame[2] >> 4 for frame in audio_frames(data)}


def gapless_by_mpg123(data):
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        return subprocess.run(["mpg123", "-q", "-s", file.name], capture_output=True, check=True).stdout


def assert_same_samples(output, original):
    assert np.array_equal(decode(output), decode(original))
    assert gapless_by_mpg123(output) == gapless_by_mpg123(original)
    for name, hear in DECODERS.items():
        assert np.array_equal(hear(output), hear(original)), name


def assert_converted(original):
    result, output = repaired(original, cbr=True)
    assert [action.code for action in result.actions] == ["stream.cbr"] and result.lost_seconds == 0
    assert len(bitrates(output)) == 1 and not result.output_audio.vbr
    assert_same_samples(output, original)
    assert mp3fix.validate(output, deep=True, strict=True).ok
    assert repaired(output, cbr=True)[1] == output
    return output


@needs_decoders
@pytest.mark.parametrize("name", VARIABLE)
def test_every_decoder_plays_the_same_samples(name):
    assert_converted(base(name))
    assert_converted(without_xing(base(name)))


@needs_decoders
@needs_music
@pytest.mark.parametrize("crc", ["", "-p"])
@pytest.mark.parametrize("rate", ["48", "44.1", "32", "22.05", "16", "11.025", "8"])
def test_real_music_at_every_mpeg_version(tmp_path, rate, crc):
    subprocess.run(
        ["ffmpeg", "-v", "error", "-ss", "50", "-t", "2", "-i", music.MUSIC, tmp_path / "in.wav"], check=True
    )
    command = f"lame --quiet -V 4 --resample {rate} {crc} {{wav}} {{out}}"
    assert_converted(encode(command, tmp_path / "in.wav", tmp_path / "out"))


@needs_decoders
@needs_samples
@pytest.mark.parametrize("name", ["l3-he_32khz", "l3-he_48khz", "M2L3_bitrate_16_all", "M2L3_bitrate_24_all"])
def test_conformance_streams_of_every_bitrate(name):
    original = (SAMPLES / f"iso/{name}.bit").read_bytes()
    result, output = repaired(original, cbr=True)
    assert len(bitrates(output)) == 1 and "stream.cbr" in {action.code for action in result.actions}
    assert_same_samples(output, original)


def fits(sizes, kbits):
    """Worked out forwards, with every frame's data as early as it may be. `sizes` include the starts of the frames."""
    samples, rate, capacity = 1152, 44100, 511
    spare = 0
    for number, size in enumerate(sizes):
        length = (number + 1) * samples * kbits * 125 // rate - number * samples * kbits * 125 // rate
        spare = min(spare, capacity) + length - size
        if spare < 0:
            return False
    return True


@given(st.integers(1, 30), st.integers(4, 40))
def test_the_bitrate_is_the_lowest_that_holds_the_audio(skipped, count):
    # A sanitized excerpt borrows nothing from before its start.
    excerpt = sanitized(b"".join(frames(VBR)[skipped : skipped + count]))[1]
    result, output = repaired(excerpt, cbr=True)
    pieces = audio_frames(excerpt)
    lengths = [sum(streams.get_bits(one, 0, 52 + 59 * number, 12) for number in range(4)) for one in pieces]
    sizes = [36 + (bits + 7) // 8 for bits in lengths]
    legal = [32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320]
    if len(bitrates(excerpt)) > 1:
        assert legal[bitrates(output).pop() - 1] == next(kbits for kbits in legal if fits(sizes, kbits))
    assert np.array_equal(decode(output), decode(excerpt)) and result.ok


def test_every_frame_is_within_a_byte_of_where_arithmetic_puts_it(monkeypatch):
    whole = repaired(VBR, cbr=True)[1]
    monkeypatch.setattr(converting, "_FRAMES_A_BLOCK", 7)
    assert repaired(VBR, cbr=True)[1] == whole
    pieces = audio_frames(whole)
    mean = 144 * mutagen.mp3.MP3(io.BytesIO(b"".join(pieces))).info.bitrate / 44100
    assert all(abs(sum(map(len, pieces[:number])) - number * mean) < 1 for number in range(len(pieces)))
    assert mutagen.mp3.MP3(io.BytesIO(whole)).info.bitrate_mode == mutagen.mp3.BitrateMode.CBR


def test_the_dry_run_gives_the_new_size():
    data = tags.id3v2(tags.usual_frames()) + VBR + tags.id3v1()
    (action,) = mp3fix.repair(data, cbr=True).actions
    assert f"{len(repaired(data, cbr=True)[1])} bytes" in action.message


@pytest.mark.parametrize("name", ["cbr", "cbr-bare", "free", "layer2", "shine"])
def test_a_constant_bitrate_stays_as_it_is(name):
    result, output = repaired(base(name), cbr=True)
    assert output == repaired(base(name))[1] and "repair.skipped" not in codes(result.remaining)


def too_dense():
    """At 320 kbit/s every frame is padded, which gives them more room than the bitrate has."""
    granule = f"{2017:012b}{0:09b}{100:08b}{0:030b}"
    side_info = int("0" * 20 + granule * 3 + f"{2021:012b}" + granule[12:], 2).to_bytes(32, "big")
    return (b"\xff\xfb\xe2\x00" + side_info + b"\xff" * 1009) * 40 + b"\xff\xfb\x90\x00" + bytes(413)


@pytest.mark.parametrize(
    ("data", "options", "reason"),
    [
        (too_dense(), {}, "fits no legal bitrate"),
        (VBR + base("mpeg2-mono"), {}, "different formats"),
        (streams.between(VBR, 9, streams.noise(99)), {"skip": "stream.junk"}, "not repaired"),
        (streams.set_bits(without_xing(VBR), 9, 64, 9, 300), {"conceal": False}, "damaged"),
    ],
    ids=["dense", "formats", "junk", "damage"],
)
def test_what_cannot_be_repacked_is_left_with_the_reason(data, options, reason):
    result, output = repaired(data, cbr=True, **options)
    assert output == repaired(data, **options)[1]
    assert any(finding.code == "repair.skipped" and reason in finding.message for finding in result.remaining)


def only_the_first_frame_borrows(data):
    report = mp3fix.validate(data)
    return report.audio.vbr and [
        one.count for one in report.findings if one.code == "reservoir.before-start"
    ] == [1]


@needs_decoders
def test_a_cut_start_and_a_vbri_frame_play_as_they_did():
    excerpts = [b"".join(frames(base(name))[first:]) for name in VARIABLE for first in range(2, 20)]
    cuts = [excerpt for excerpt in excerpts if only_the_first_frame_borrows(excerpt)]
    assert cuts
    # LAME's first frame borrows nothing. Here it is told that much of its long data lies before the file.
    made = streams.set_bits(without_xing(VBR), 0, 32, 9, 200)
    for original in (*cuts[:4], made, streams.with_vbri(VBR)):
        result, output = repaired(original, cbr=True)
        assert len(bitrates(output)) == 1 and codes(result.remaining) <= {"reservoir.before-start"}
        assert np.array_equal(decode(output), decode(original))
        assert np.array_equal(DECODERS["madplay"](output), DECODERS["madplay"](original))
        # mpg123 can misread the frame that borrows from a cut one, so its first three frames are left out.
        assert gapless_by_mpg123(output)[3 * 4608 :] == gapless_by_mpg123(original)[3 * 4608 :]


def test_several_frames_that_borrow_from_before_the_start_are_blanked():
    cut = b"".join(frames(VBR)[13:])
    result, output = repaired(cut, cbr=True)
    assert len(bitrates(output)) == 1 and "blanked" in result.actions[0].message and not result.remaining
    assert np.array_equal(decode(output), decode(cut)) and result.lost_seconds == 0


def test_chapters_and_itunes_offsets_point_at_the_same_frames():
    def tag(start):
        offsets = (start + offset_of(VBR, 11)).to_bytes(4, "big") + (start + offset_of(VBR, 21)).to_bytes(
            4, "big"
        )
        chapter = tags.frame(b"CHAP", b"a\0" + (261).to_bytes(4, "big") + (522).to_bytes(4, "big") + offsets)
        counts = (
            f" 00000000 00000210 00000000 {40 * 1152 - 528:016X} 00000000 {offset_of(VBR, 33):08X} 00000000"
        )
        return tags.id3v2(chapter + tags.frame(b"COMM", b"\0engiTunSMPB\0" + counts.encode()))

    output = repaired(tag(len(tag(0))) + VBR, cbr=True)[1]
    read = mutagen.id3.ID3(io.BytesIO(output))
    audio = output[read.size :]
    (chapter,), (comment,) = read.getall("CHAP"), read.getall("COMM")
    assert (chapter.start_offset, chapter.end_offset) == tuple(
        read.size + offset_of(audio, n) for n in (11, 21)
    )
    assert int(comment.text[0].split()[5], 16) == offset_of(audio, 33)


def test_the_music_crc_says_what_it_said_and_a_note_of_loss_stays():
    assert mp3fix.inspect(repaired(VBR, cbr=True)[1]).to_dict()["findings"] == []
    edited = BY_NAME["gain-edited"].data
    assert codes(repaired(edited, cbr=True)[0].remaining) == {"lame.music-crc"}
    with_note = repaired(VBR[:9000])[1]
    assert mp3fix.validate(repaired(with_note, cbr=True, xing="rebuild")[1]).condition == "damaged"


@needs("mp3gain")
def test_mp3gain_can_still_undo_its_edit(tmp_path):
    path = tmp_path / "a.mp3"
    path.write_bytes(VBR)
    subprocess.run(["mp3gain", "-q", "-g", "-2", path], check=True, capture_output=True)
    result, output = repaired(path.read_bytes(), cbr=True)
    assert not result.remaining and "lame.gain-edited" in {
        one.code for one in mp3fix.validate(output).findings
    }
    path.write_bytes(output)
    subprocess.run(["mp3gain", "-q", "-u", path], check=True, capture_output=True)
    assert np.array_equal(decode(path.read_bytes()), decode(VBR))


def without_table(data):
    """The fields after the table move up."""
    at, size = streams.xing_at(data), len(frames(data)[0])
    first = data[: at + 7] + b"\x0b" + data[at + 8 : at + 16] + data[at + 116 : size] + bytes(100)
    crc_at = at + 20 + 34
    return streams.put(first, crc_at, streams.crc_arc(first[:crc_at]).to_bytes(2, "big")) + data[size:]


def assert_true_table(data):
    at, pieces = streams.xing_at(data), frames(data)
    assert data[at + 7] & 7 == 7
    for percent, entry in enumerate(data[at + 16 : at + 116]):
        place = offset_of(data, 1 + (len(pieces) - 1) * percent // 100) if percent else 0
        assert abs(entry - 256 * place / len(data)) <= 1


@needs_decoders
@pytest.mark.parametrize("name", ["vbr", "mpeg2-mono", "cbr"])
def test_a_rebuilt_header_has_a_true_table_and_keeps_the_gapless_data(name):
    for original in (base(name), without_table(base(name))):
        output = repaired(original, xing="rebuild")[1]
        assert_true_table(output)
        assert_same_samples(output, original)
        assert mp3fix.validate(output, strict=True).ok and repaired(output, xing="rebuild")[1] == output


def test_a_lame_tag_that_its_frame_cuts_short_is_rebuilt_in_one_run():
    """As early versions of FFmpeg wrote it: no quality, and a frame that ends after the encoder's delay."""
    audio = base("cbr-bare")
    counts = (7, len(frames(audio)), len(audio) + 182)
    fields = b"Info" + b"".join(count.to_bytes(4, "big") for count in counts) + bytes(range(0, 200, 2))
    frame = (b"\xff\xfb\x40\x00" + bytes(32) + fields + b"Lavf55.12.100".ljust(21, b"\0") + b"\x24").ljust(
        182, b"\0"
    )
    output = repaired(frame + audio, xing="rebuild")[1]
    assert output.endswith(audio) and repaired(output, xing="rebuild")[1] == output


@pytest.mark.parametrize("original", [streams.with_vbri(VBR), base("cbr-bare")], ids=["vbri", "none"])
def test_a_new_xing_frame_says_how_playback_moves(original):
    result, output = repaired(original, xing="rebuild")
    assert_true_table(output)
    assert audio_frames(output) == audio_frames(original) and np.array_equal(decode(output), decode(original))
    assert "mpg123 plays the audio" in result.actions[0].message


def test_what_follows_the_xing_fields_does_not_change_the_size_a_second_time():
    original = streams.put(
        base("tiny-vbr"), streams.xing_at(base("tiny-vbr")) + 120, b"Name".ljust(50, b"\0") + b"x"
    )
    output = repaired(original, cbr=True, xing="rebuild")[1]
    assert b"Name" in output and repaired(output, cbr=True, xing="rebuild")[1] == output


def test_sanitize_writes_the_table_for_vbr():
    output = sanitized(without_table(VBR))[1]
    assert_true_table(output)
    assert np.array_equal(decode(output), decode(VBR))


def test_nothing_is_converted_unasked():
    assert repaired(without_table(VBR))[1] == without_table(VBR)


@pytest.mark.slow
@pytest.mark.parametrize("action", ["repair", "sanitize"])
def test_the_gate_converts_by_its_policy(gate, tmp_path, action):
    (tmp_path / "a.mp3").write_bytes(VBR)
    (tmp_path / "policy.toml").write_text(f'action = "{action}"\ncbr = true\nxing = "rebuild"\n')
    record = gate(tmp_path / "a.mp3", mp3fix.load_policy(tmp_path / "policy.toml"))["a.mp3"]
    output = Path(record.output).read_bytes()
    assert record.ok and len(bitrates(output)) == 1 and np.array_equal(decode(output), decode(VBR))


def test_the_command_line_and_wrong_values():
    assert (
        run("repair", "-", "-o", "-", "--cbr", "--xing", "rebuild", stdin=VBR).stdout
        == repaired(VBR, cbr=True)[1]
    )
    for wrong in ({"cbr": "yes"}, {"xing": "remove"}, {"cbr": True, "action": "none"}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            mp3fix.Policy(**wrong)

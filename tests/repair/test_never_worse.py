"""Guesses that once destroyed data, each beside the healthy files that look like its target."""

import re

import pytest

import mp3fix
from corpus import accidents, streams, tags
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, noise, offset_of, put, remuxed, without_xing
from tests import music
from tests.hearing import DECODERS, lost_tag_values, silenced_stretches
from tests.helpers import codes, decoded_frames, needs, repaired, repaired_without_note, sanitized
from tests.peers import assert_plays_alike, mutagen_values
from tests.real_tools import PROGRAMS, song

AUDIO = base("cbr")
COVER = base("cover.jpg")


def said(result):
    return "; ".join(action.message for action in result.actions)


def samples_gone(before, after):
    hear = DECODERS["FFmpeg"]
    return sum(length for _, length in silenced_stretches(hear(before), [hear(after)]))


def test_the_comparison_notices_silence_and_lost_tags():
    muted = put(AUDIO, offset_of(AUDIO, 20) + 4, bytes(32))
    assert 1152 <= samples_gone(AUDIO, muted) <= 4 * 1152
    assert samples_gone(AUDIO, tags.id3v2(tags.usual_frames()) + AUDIO) == 0
    assert "TPE1:ID3" in lost_tag_values(tags.id3v2(tags.usual_frames()) + AUDIO, AUDIO)


@pytest.mark.parametrize(
    "name", [name for name in BY_NAME if name.startswith("remuxed-") and "songs" in name]
)
def test_songs_under_one_header_keep_every_frame(name):
    _, count, _, encoding = name.split("-", 3)
    result, output = repaired(BY_NAME[name].data)
    assert without_xing(base(encoding)) * int(count) in output and result.lost_seconds == 0


def test_a_header_that_counts_all_parts_still_shows_what_is_cut_from_the_last():
    body = without_xing(AUDIO) + without_xing(base("vbr"))
    seam = without_xing(AUDIO) + tags.id3v1() + tags.id3v2(b"") + frames(base("vbr"))[0]
    whole = remuxed(AUDIO, seam + without_xing(base("vbr")), len(frames(body)) + 1)
    cut = whole[: -sum(map(len, frames(base("vbr"))[-15:]))]
    assert round(mp3fix.validate(cut).lost_seconds * 44100 / 1152) == 15


@pytest.mark.parametrize("fill", [bytes(1024), noise(1024), noise(60)], ids=["zeros", "noise", "little"])
def test_a_remuxers_header_does_not_clear_damaged_frames(fill):
    spoilt = put(without_xing(AUDIO), 2560, fill)
    bare, (result, output) = repaired_without_note(spoilt), repaired_without_note(remuxed(AUDIO, spoilt, 40))
    assert (result.lost_seconds, codes(result.remaining)) == (bare[0].lost_seconds, codes(bare[0].remaining))
    assert output.endswith(bare[1])


def test_stuffing_in_one_part_of_a_joined_file_is_no_damage():
    """The first part has lost frames, so that its music CRC cannot be made true."""
    data = put(AUDIO * 4, 2560, bytes(1024)) + tags.id3v2(b"") + base("shine")
    _, output = repaired(data)
    assert output.endswith(b"".join(frames(base("shine"))[:-1]) + frames(output)[-1])


def test_a_gain_edit_does_not_make_a_loose_end_damage():
    # The last granule of the last frame claims three bits more than its codes take, which no single flip explains.
    last_granule = 52 + 3 * 59
    loose = streams.set_bits(AUDIO, 40, last_granule, 12, streams.get_bits(AUDIO, 40, last_granule, 12) + 3)
    assert repaired(loose)[0].lost_seconds > 0
    noted = loose + tags.ape(((b"MP3GAIN_UNDO", b"+001,+001,N", 0),))
    assert repaired(noted)[1] == noted


def test_sixteen_bit_samples_in_layer_one_are_reported_and_kept():
    body = "1111" + "0000" * 31 + "010100"
    made = (f"{0xFFFF44C0:032b}{body}" + f"{30_000 + 97 * number:016b}" * 12 for number in range(20))
    data = base("layer1") + b"".join(int(bits.ljust(1024, "0"), 2).to_bytes(128, "big") for bits in made)
    result, output = repaired(data)
    assert output == data and codes(result.remaining) == {"frame.forbidden-allocation"}
    assert sanitized(data)[1] == b""
    one_frame = put(base("layer1"), 128 * 9 + 4, b"\xf2")
    assert "muted 1 frame" in said(repaired(one_frame)[0])


def test_frames_out_of_step_stay_if_their_edges_are_not_those_of_clusters():
    own, other = base("cbr-bare"), without_xing(base("vbr"))
    result, output = repaired(put(own, 2500, other[3000:4400]))
    assert result.lost_seconds > 0 and "of another MP3 with" not in said(result)
    inside = [frame for frame in frames(other) if frame in other[3000:4400]]
    assert inside and all(frame[36:] in output for frame in inside[1:-1])


@pytest.mark.parametrize("version", [2, 3, 4])
def test_frames_in_junk_fill_a_tag_of_any_version(version):
    own = tags.text(b"TT2" if version == 2 else b"TIT2", "New", version)
    remains = tags.text(b"TIT2", "Old", 4) + tags.frame(b"TALB", b"\x03" + "Łódź".encode(), 4)
    result, output = repaired(tags.id3v2(own, version) + noise(9) + remains + AUDIO)
    read = mutagen_values(output)
    assert (read["TIT2:ID3"].text, read["TALB:ID3"].text, output[3]) == (["New"], ["Łódź"], version)
    assert result.ok and "TIT2 'Old'" in said(result)


def test_an_old_cover_does_not_come_back_beside_the_new():
    new = tags.frame(b"APIC", b"\0image/png\0\x03new\0" + base("cover.png"))
    data = tags.id3v2(new) + noise(9) + tags.frame(b"APIC", tags.picture_body()) + AUDIO
    result, output = repaired(data)
    assert output == tags.id3v2(new) + AUDIO and "dropped the ID3v2 frame APIC" in said(result)


def test_a_picture_after_the_audio_is_kept_beside_the_cover():
    _, output = repaired(tags.id3v2(tags.usual_frames()) + AUDIO + base("cover.png"))
    pictures = [value.data for key, value in mutagen_values(output).items() if key.startswith("APIC")]
    assert sorted(pictures) == sorted([COVER, base("cover.png")])


def test_a_cover_whose_frame_header_is_destroyed_is_salvaged():
    tag = tags.id3v2(tags.usual_frames())
    _, output = repaired(put(tag, tag.index(b"APIC"), b"\xff" * 10) + AUDIO)
    assert [value.data for key, value in mutagen_values(output).items() if key.startswith("APIC")] == [COVER]


def test_a_cover_across_a_wrong_size_survives_a_damaged_frame_before_it():
    tag = tags.id3v2(tags.text(b"TRCK", "3") + tags.frame(b"APIC", tags.picture_body()), padding=0)
    assert COVER in repaired(put(tag, 9, bytes(4)) + AUDIO)[1]


def test_a_tag_that_starts_with_ff_is_not_stray_bytes_in_the_first_frame():
    tag = tags.id3v2(tags.text(b"TRCK", "3/12") + tags.text(b"TALB", "Album"))
    result, output = repaired(put(tag, 0, b"\xff" * 20) + streams.flip(base("cbr-crc"), 1))
    assert output.endswith(base("cbr-crc")) and mutagen_values(output)["TALB:ID3"].text == ["Album"]
    assert b"3/12" in output and codes(result.remaining) == {"id3v2.damaged"}


@pytest.mark.parametrize("name", music.NAMES)
@pytest.mark.parametrize("frame", [3, 7, 12])
def test_a_zeroed_start_is_a_loss_of_about_its_size(name, frame):
    whole = music.encoded(name)
    size = offset_of(whole, frame) + 20
    result, output = repaired(tags.id3v2(tags.usual_frames()) + put(whole, 0, bytes(size)))
    frame_seconds = mp3fix.validate(output).audio.duration / result.output_audio.frames
    gone = len(set(decoded_frames(whole)) - set(decoded_frames(output)))
    assert gone / 3 <= result.lost_seconds / frame_seconds <= 2 * gone


@pytest.mark.parametrize("name", music.NAMES)
def test_an_excerpt_or_padding_before_whole_audio_is_no_loss(name):
    whole = music.encoded(name)
    excerpt = whole[offset_of(whole, 7) + 4 : offset_of(whole, 20) + 4]
    for data in (excerpt, tags.id3v2(tags.usual_frames()) + bytes(2000) + whole, noise(3001) + whole):
        assert mp3fix.validate(data, deep=True).lost_seconds == 0


@pytest.mark.parametrize("name", ["xing-at-the-mono-offset", "xing-at-the-stereo-offset", "xing-unfinished"])
def test_what_is_said_of_players_is_true(name):
    data = BY_NAME[name].data
    result, output = repaired(data)
    assert_plays_alike(data, output, result.actions)


def test_ffmpeg_skips_an_unfinished_vbr_frame_of_another_channel_mode():
    unfinished = streams.set_xing(AUDIO, frames=0, size=0, toc=bytes(100), music_length=0)
    data = streams.set_bits(put(unfinished, streams.xing_at(AUDIO) + 152, bytes(4)), 0, 24, 2, 0)
    result, output = repaired(data)
    assert "FFmpeg plays" not in said(result)
    assert_plays_alike(data, output, result.actions)


def test_a_whole_file_is_not_recoded_into_frames_that_do_not_decode():
    scrambled = b"".join(
        frame[:4] + noise(len(frame) - 4, number) for number, frame in enumerate(frames(AUDIO))
    )
    swapped = accidents.swapped(scrambled)
    assert "transfer.swapped" not in codes(mp3fix.validate(swapped).findings)
    assert repaired(accidents.swapped(AUDIO))[1] == AUDIO


def test_no_vbr_frame_is_made_of_junk():
    """Each piece is tried as hundreds of frames, and one in a few dozen holds a CRC that fits by chance."""
    for seed in range(150):
        for audio in (base("cbr-bare"), without_xing(base("vbr"))):
            assert "xing.damaged" not in codes(mp3fix.validate(noise(1500, seed) + audio).findings)


@pytest.mark.parametrize("fill", [b"\0" * 12, b"\xfe"])
def test_a_vbr_frame_that_a_tag_of_wrong_size_takes_for_padding_is_restored(fill):
    tag = tags.id3v2(tags.usual_frames())
    damaged = put(put(tag + AUDIO, len(tag), fill), 8, bytes([tag[8] ^ 8]))
    assert repaired(damaged)[1] == tag + AUDIO


@pytest.mark.parametrize("tail", [b"IME\0\0\0\6\0\0\x001930", b"JFIF\0\1\1\0\0\1"])
def test_bytes_that_follow_a_new_tag_by_chance_are_no_frame(tail):
    tag = tags.id3v2(tags.text(b"TIT2", "New"), padding=0)
    assert repaired(tag + tail + noise(70_000) + AUDIO)[1] == tag + AUDIO


def test_chapters_under_a_shorter_tag_of_another_version_are_kept():
    title = tags.frame(b"TIT2", b"\x03" + "Część 1".encode() * 20, 4)
    remains = tags.chapter(b"a", 0, 500, title, version=4) + tags.contents(b"toc", [b"a"], 4)
    _, output = repaired(tags.id3v2(tags.text(b"TIT2", "New")) + noise(9) + remains + AUDIO)
    assert mutagen_values(output)["CHAP:a:ID3"].sub_frames["TIT2"].text == ["Część 1" * 20]


def test_an_id3v1_block_with_one_field_and_no_signature_is_restored():
    block = b"TAG" + bytes(30) + b"Artist".ljust(94, b"\0") + b"\x0c"
    assert repaired(AUDIO + put(block, 0, noise(3)))[1] == AUDIO + block


@needs(*PROGRAMS)
@pytest.mark.skipif(not music.HAS_MUSIC, reason="asc-music is not installed")
@pytest.mark.parametrize("excerpt", range(5))
@pytest.mark.parametrize("ending", [b"", b"\0"])
def test_a_shine_file_joined_with_itself_keeps_both_halves(excerpt, ending):
    clip = song("shine", excerpt)
    result, output = repaired(clip + clip + ending)
    # A zero after the second half spoils the sign by which its short last frame is known.
    assert output.count(clip[:-418]) == 2 and result.lost_seconds <= 0.027 * len(ending)


def test_what_is_left_of_a_wiped_vbr_frame_is_no_lost_audio():
    audio = frames(base("cbr-bare"))[0][:4].replace(b"\x50", b"\x10").ljust(104, b"\0") + without_xing(
        base("vbr")
    )
    assert mp3fix.validate(bytes(210) + noise(14) + audio).lost_seconds == 0


def test_a_chapter_in_junk_does_not_give_the_song_its_title():
    inner = tags.text(b"TIT2", "One", 4) + tags.frame(
        b"APIC", tags.picture_body("cover.png", b"image/png"), 4
    )
    _, output = repaired(AUDIO[:208] + noise(7) + tags.chapter(b"a", 0, 500, inner, version=4) + AUDIO[208:])
    assert set(mutagen_values(output)) == {"CHAP:a:ID3"}


@needs(*PROGRAMS)
@pytest.mark.skipif(not music.HAS_MUSIC, reason="asc-music is not installed")
@pytest.mark.parametrize("excerpt", range(5))
def test_a_shine_file_that_was_remuxed_with_its_ape_tag_keeps_its_last_frame(excerpt):
    clip = song("shine", excerpt)
    data = remuxed(AUDIO, clip + tags.ape(), len(frames(clip)) + 1)
    result, output = repaired(data)
    assert clip in output and result.lost_seconds == 0


@needs(*PROGRAMS)
@pytest.mark.skipif(not music.HAS_MUSIC, reason="asc-music is not installed")
def test_shines_short_frame_is_no_tear_before_an_advert():
    clip = song("shine", 0)
    counted = len(frames(clip)) + 1 + 30
    header = remuxed(AUDIO, clip + bytes(30 * 418), counted)[: len(frames(AUDIO)[0])]
    assert mp3fix.validate(header + clip + base("vbr") + without_xing(AUDIO)).lost_seconds == 0


def test_a_tag_that_a_remuxer_counted_as_a_frame_is_no_lost_audio():
    body = without_xing(AUDIO)
    data = remuxed(AUDIO, body + tags.id3v1(), len(frames(body)) + 1)
    assert mp3fix.validate(data[:-128]).lost_seconds == 0
    whole = remuxed(AUDIO, body, len(frames(body)))
    assert mp3fix.validate(whole[: -len(frames(body)[-1])]).lost_seconds > 0


@pytest.mark.parametrize("frames_before_the_cut", [0, 1])
def test_a_segment_that_ends_just_after_an_inner_vbr_frame_has_lost_nothing(frames_before_the_cut):
    first, second = without_xing(AUDIO) * 2, frames(base("vbr"))
    start, rest = second[: 1 + frames_before_the_cut], second[1 + frames_before_the_cut : -10]
    segments = [(first + b"".join(start), len(frames(first)) + len(start)), (b"".join(rest), len(rest))]
    data = b"".join(tags.id3v2(b"") + remuxed(AUDIO, body, count) for body, count in segments)
    assert "stream.missing-audio" not in codes(mp3fix.validate(data).findings)


def test_a_count_that_is_too_high_does_not_make_shines_loose_ends_damage():
    """The formats differ, so the count stays wrong, and each round would blame one more frame."""
    shine = b"".join(frames(base("long-shine"), 60))
    _, output = repaired(streams.set_xing(base("long-vbr"), frames=900, size=200_000) + shine)
    assert shine in output


def test_a_zero_byte_in_a_whole_frame_is_no_icy_block():
    """The server left out one block, just where the audio has a zero of its own."""
    audio = base("long-bare")
    own_zero = next(at for at in range(9000, len(audio)) if audio[at] == 0)
    start = own_zero % 512 + 512
    before = audio[: start - 512] + streams.with_icy(audio[start - 512 : own_zero], 512, titles=())
    recording = before + b"\0" + streams.with_icy(audio[own_zero + 1 :], 512, titles=())
    assert repaired(recording)[1] == audio


def test_a_files_own_cr_is_put_back_though_a_later_frame_is_damaged():
    """The transfer leaves alone the one LF that has its CR already, which is in frame 74."""
    audio = base("long-ffmpeg")
    assert b"\r\n" in frames(audio)[74]
    damaged = streams.set_bits(audio, 82, 30, 9, 511)
    assert frames(audio)[74] in repaired(re.sub(rb"\r?\n", b"\r\n", damaged))[1]

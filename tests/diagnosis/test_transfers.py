"""Accidents on a file's way are undone to the very bytes, or named. What only looks like one is left alone."""

import gzip

import numpy as np
import pytest
from hypothesis import assume, given, note
from hypothesis import strategies as st

import mp3fix
from corpus import accidents, streams, tags
from corpus.streams import base, frames, insert, noise, offset_of, put
from fuzz.intact import intact_frames, missing_frames
from fuzz.song import frames_in
from tests import music
from tests.helpers import codes, repaired

TAG = tags.id3v2(tags.usual_frames())


@st.composite
def whole_files(draw, names=music.NAMES):
    """A real encoder's output that has no finding, with or without tags."""
    name = draw(st.sampled_from(names))
    note(name)
    front, back = draw(st.sampled_from([b"", TAG])), draw(st.sampled_from([b"", tags.id3v1(), tags.ape()]))
    return front + music.encoded(name) + back


def said(result):
    return "; ".join(action.message for action in result.actions)


def assert_restored(damaged, original):
    report = mp3fix.validate(damaged)
    result, output = repaired(damaged)
    assert output == original
    assert (result.ok, result.lost_seconds, report.ok, report.lost_seconds) == (True, 0, False, 0)
    assert sum(span.length for span in report.spans) == len(damaged)
    return result


@given(st.data())
def test_every_encoding_gives_back_the_bytes(data):
    original = damaged = data.draw(whole_files())
    names = data.draw(
        st.lists(st.sampled_from(sorted(accidents.ENCODINGS)), min_size=1, max_size=2, unique=True)
    )
    # Swapping what is no audio yet leaves nothing by which to know it.
    assume("swapped" not in names[1:])
    note(names)
    for name in names:
        damaged = accidents.ENCODINGS[name][1](damaged)
    assume(damaged != original)
    assert_restored(damaged, original)


@given(st.data())
def test_chunks_of_any_sizes_give_back_the_bytes(data):
    original = data.draw(whole_files())
    sizes = data.draw(
        st.lists(st.integers(1, 20_000), min_size=1, max_size=5).filter(lambda sizes: max(sizes) > 200)
    )
    extension = data.draw(st.sampled_from([b"", accidents.SIGNATURE]))
    damaged = accidents.chunked(
        original, sizes, extension, data.draw(st.sampled_from([b"", accidents.TRAILERS]))
    )
    note(sizes)
    assert codes(assert_restored(damaged, original).findings) == {"transfer.chunked"}


@given(st.data())
def test_a_recording_that_starts_and_ends_mid_chunk_is_repaired_as_if_it_had_no_framing(data):
    original = data.draw(whole_files(["cbr-bare", "shine", "layer2"]))
    skipped, dropped = data.draw(st.integers(0, 900)), data.draw(st.integers(0, 900))
    original = original[: len(original) // 1000 * 1000]
    damaged = accidents.chunked(original)[5 + skipped : -7 - dropped]
    assert repaired(damaged)[1] == repaired(original[skipped : len(original) - dropped])[1]


@given(st.data())
def test_a_range_that_comes_twice_is_cut_out(data):
    original = data.draw(whole_files())
    stopped = data.draw(st.integers(64, len(original) - 1))
    again = data.draw(st.just(0) | st.integers(0, stopped - 32))
    note(f"{stopped} {again}")
    damaged = accidents.resumed(original, stopped, again)
    # Without its last tag, the file is a whole one.
    assume(again or stopped not in [span.offset for span in mp3fix.validate(original).spans])
    # A fill that comes twice is only a longer fill.
    assume(len(set(original[again:stopped])) >= 6)
    if streams.xing_at(original.removeprefix(TAG)) < 0:
        # With no count, whole frames that come twice are what an editor makes, or a file joined to another.
        assume(not _is_whole_frames(original, stopped, again))
    assert_restored(damaged, original)


def _is_whole_frames(original, stopped, again):
    audio = next(span for span in mp3fix.validate(original).spans if span.kind == "audio")
    lengths = map(len, frames(original[audio.offset : audio.offset + audio.length]))
    starts = {0, *(audio.offset + np.cumsum([0, *lengths])).tolist()}
    return any(start + stopped - again in starts for start in starts)


@given(st.data())
def test_a_file_joined_with_itself_keeps_every_frame(data):
    original = data.draw(whole_files())
    original = original[: len(original) - data.draw(st.sampled_from([0, 0, 300]))]
    times = data.draw(st.integers(2, 3))
    result, _ = repaired(original * times)
    assert "transfer.repeat" not in codes(result.findings)
    assert result.output_audio.frames >= times * mp3fix.validate(original).audio.frames


@pytest.mark.parametrize("name", ["cbr-bare", "shine", "layer2", "layer1"])
def test_a_passage_that_an_editor_repeated_keeps_every_frame(name):
    whole = frames(base(name))
    looped = whole[:15] + whole[5:15] * 2 + whole[15:]
    assert repaired(b"".join(looped) + noise(30))[0].output_audio.frames == len(looped)


def test_damage_in_digital_silence_costs_no_other_frame():
    silent = b"\xff\xfb\x94\xc4".ljust(384, b"\0") * 100
    assert repaired(insert(silent, 384 * 40, noise(99)))[1] == silent


def test_several_resumed_ranges_are_one_finding():
    original = damaged = TAG + base("vbr")
    for stopped in (12_000, 8000, 4000):
        damaged = accidents.resumed(damaged, stopped, stopped - 1024)
    (finding,) = (
        finding for finding in assert_restored(damaged, original).findings if finding.severity != "info"
    )
    assert (finding.code, finding.count) == ("transfer.repeat", 3)


@given(st.data())
def test_stray_bytes_are_cut_out_exactly_or_their_frame_is_reported(data):
    original = data.draw(
        whole_files([name for name in music.NAMES if streams.xing_at(music.encoded(name)) > 0])
    )
    audio = next(span for span in mp3fix.validate(original).spans if span.kind == "audio")
    place = audio.offset + data.draw(st.integers(0, audio.length - 1))
    damaged = insert(original, place, noise(data.draw(st.integers(1, 300)), place))
    note(f"{place} {len(damaged) - len(original)}")
    result, output = repaired(damaged)
    assert output == original or (
        result.lost_seconds > 0 and "transfer.stray-bytes" not in codes(result.findings)
    )


def test_nearly_all_stray_bytes_are_cut_out_and_many_guesses_are_no_proof():
    original = base("cbr")
    results = [repaired(insert(original, place, b"\x01\x7f")) for place in range(300, len(original), 53)]
    assert sum(output == original for _, output in results) >= 0.95 * len(results)
    messages = [said(result) for result, _ in results if "transfer.stray-bytes" in codes(result.findings)]
    assert any("no proof after" in message for message in messages)
    assert not any("no proof" in message and "proves" in message for message in messages)


def test_a_return_that_was_the_files_own_is_put_back():
    original = next(
        data for data in (streams.layer1(True, 900, seed) for seed in range(9)) if b"\r\n" in data
    )
    result, output = repaired(accidents.unix2dos(original))
    assert output == original or result.lost_seconds > 0
    lame = base("cbr")
    for place in range(1000, 8000, 700):
        original = put(lame, place, b"\r\n")
        original = streams.with_tag_crc(
            streams.put(
                original, streams.xing_at(lame) + 152, streams.crc_arc(original[208:]).to_bytes(2, "big")
            )
        )
        if not codes(mp3fix.validate(original, deep=True).findings):
            assert_restored(accidents.unix2dos(original), original)


@pytest.mark.parametrize("accident", accidents.MANGLINGS)
@pytest.mark.parametrize("name", [name for name in music.NAMES if len(music.encoded(name)) > 6000])
def test_what_cannot_be_undone_is_one_finding_and_a_refusal(name, accident):
    damaged = accidents.MANGLINGS[accident](TAG + music.encoded(name))
    assert [finding.code for finding in mp3fix.validate(damaged).findings] == ["transfer.mangled"]
    result, output = repaired(damaged, discard_foreign=True)
    assert output == b"" and not result.ok


def test_line_ends_that_lost_their_returns_are_named():
    damaged = streams.layer1(count=6000).replace(b"\r\n", b"\n")
    assert [finding.code for finding in mp3fix.validate(damaged).findings] == ["transfer.mangled"]


def test_gzip_stays_within_the_limits():
    bomb = gzip.compress(base("cbr") + bytes(3 << 20))
    result, output = repaired(bomb, limits=mp3fix.Limits(inflated_size=1 << 20))
    assert (codes(result.findings), output) == ({"limit.inflated-size"}, b"")
    assert codes(mp3fix.validate(bomb, limits=mp3fix.Limits(file_size=1 << 20)).findings) == {
        "limit.file-size"
    }


def test_gzip_data_that_is_cut_shows_the_loss_and_damaged_data_is_refused():
    packed = gzip.compress(base("cbr"))
    result, _ = repaired(packed[: len(packed) // 2])
    assert result.ok and 0.4 < result.lost_seconds < 0.6
    assert repaired(streams.flip(packed, 8 * 4000))[1] == b""


@pytest.mark.parametrize("name", ["base64", "gzip", "latin1-as-utf8", "chunked"])
def test_other_files_are_not_decoded(name):
    result, output = repaired(accidents.ENCODINGS[name][1](base("cover.jpg")))
    assert output == b"" and not any(code.startswith("transfer.") for code in codes(result.findings))


@given(st.data())
def test_sectors_of_another_file_cost_none_of_the_files_own_frames(data):
    name, other = data.draw(st.lists(st.sampled_from(music.NAMES), min_size=2, max_size=2, unique=True))
    original, stranger = music.encoded(name), music.encoded(other)
    size = 512 * data.draw(st.integers(4, 8))
    assume(streams.xing_at(original) > 0 and len(original) > 2 * size + 2048 and len(stranger) > size + 512)
    start = 512 * data.draw(st.integers(3, (len(original) - size) // 512 - 2))
    damaged = put(original, start, stranger[512 : 512 + size])
    note(f"{name} {other} {start} {size}")
    result, output = repaired(damaged)
    assert result.lost_seconds > 0 or not result.ok
    own = frames_in(original)
    intact = intact_frames(own, 0, start) + intact_frames(own, start + size, len(original))
    assert not missing_frames(original, own, intact, output)


@pytest.mark.parametrize("name", ["cbr", "vbr", "cbr-bare", "layer2"])
def test_the_frames_between_two_holes_are_not_foreign(name):
    original = base(name)
    damaged = put(
        put(original, offset_of(original, 5) - 9, noise(60)), offset_of(original, 17) - 30, noise(90)
    )
    result, _ = repaired(damaged)
    assert "stream.foreign-frames" not in codes(result.findings) and result.lost_seconds < 0.25


def test_sectors_in_another_layer_that_start_on_a_frames_edge_are_foreign():
    original = base("vbr-crc")
    result, output = repaired(put(original, 2048, base("layer2-crc")[512:2560]))
    assert "stream.foreign-frames" in codes(result.remaining)
    assert b"".join(frames(base("layer2-crc"))[2:8]) in output


def test_a_change_of_format_that_the_header_counts_is_not_foreign():
    layer2 = base("layer2")
    counted = streams.set_xing(base("cbr"), frames=40 + len(frames(layer2)), size=len(base("cbr") + layer2))
    assert repaired(streams.with_tag_crc(counted) + layer2)[1].endswith(layer2)


def test_text_mode_twice_is_undone():
    original = base("vbr") + tags.ape()
    result, output = repaired(accidents.text_mode(accidents.text_mode(original)))
    assert (output, result.lost_seconds) == (original, 0)


def test_the_padding_of_a_recorders_own_tag_is_no_icy_block():
    audio = base("cbr-bare")
    result, output = repaired(TAG + streams.with_icy(audio, 1024, {1}))
    assert output == TAG + audio
    assert [action.code for action in result.actions] == ["stream.icy-metadata"]

"""A file without a witness that starts or stops inside a frame, and the healthy files that look like one."""

import ctypes
import ctypes.util

import numpy as np
import pytest

import mp3fix
from corpus import streams
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, noise, offset_of
from corpus.tags import ape, id3v1, id3v2, text
from tests.helpers import codes, decode, repaired

BARE = base("cbr-bare")
CUTS = ["cut-after-own-bits", "cut-after-own-bits-then-tag", "cut-in-header", "tagged-while-downloading"]
LAME = ctypes.util.find_library("mp3lame")


def bare(name):
    return streams.without_xing(base(name)) if streams.xing_at(base(name)) > 0 else base(name)


def errors(data):
    return [finding for finding in mp3fix.validate(data).findings if finding.severity == "error"]


@pytest.mark.parametrize("name", ["cbr-bare", "vbr", "mpeg2-mono", "layer2", "layer1-crc"])
@pytest.mark.parametrize("tag", [b"", id3v1(), ape()], ids=["bare", "id3v1", "ape"])
def test_nearly_every_cut_is_one_loss(name, tag):
    stream = bare(name)
    places = range(offset_of(stream, 12) + 2, offset_of(stream, 13), 3)
    found = [errors(stream[:place] + tag) for place in places]
    assert all(len(findings) <= 1 for findings in found)
    assert sum(findings[0].lost_seconds > 0 for findings in found if findings) >= 0.9 * len(places)


@pytest.mark.parametrize("kept", [2, 3, 4, 20, len(frames(base("cbr"))[21]) - 1])
def test_a_cut_that_the_vbr_header_counts_is_one_finding(kept):
    whole = base("cbr")
    report = mp3fix.validate(whole[: offset_of(whole, 21) + kept])
    (finding,) = report.findings
    assert (finding.code, finding.lost_seconds) == ("stream.missing-audio", report.lost_seconds)


@pytest.mark.parametrize("name", CUTS)
def test_no_repair_erases_the_evidence(name):
    data = BY_NAME[name].data
    assert mp3fix.validate(data).condition == "damaged"
    assert repaired(data, lossless=True)[1] == data
    after = mp3fix.validate(repaired(data)[1])
    assert after.condition == "damaged" and after.findings[0].code == "stream.earlier-loss"


def test_the_last_frame_of_a_cut_file_is_kept_if_it_has_its_audio():
    output = repaired(BY_NAME["cut-after-own-bits"].data)[1]
    assert np.array_equal(decode(output), decode(BARE[: offset_of(BARE, 21)]))


def unflushed(kbits, is_vbr, hiss, length):
    """What LAME has written of a burst of noise and the quiet after it, if it is never told that the sound has ended."""
    lame = ctypes.CDLL(LAME)
    lame.lame_init.restype = ctypes.c_void_p
    state = ctypes.c_void_p(lame.lame_init())
    lame.lame_set_brate(state, kbits)
    lame.lame_set_VBR(state, 4 * is_vbr)
    lame.lame_set_bWriteVbrTag(state, 0)
    lame.lame_init_params(state)
    loudness = np.repeat([3000, hiss], [20_000, length])
    samples = (np.random.default_rng(1).standard_normal(len(loudness)) * loudness).astype(np.int16).tobytes()
    output = ctypes.create_string_buffer(len(samples))
    size = lame.lame_encode_buffer(state, samples, samples, len(loudness), output, len(output))
    lame.lame_close(state)
    return output.raw[:size]


@pytest.mark.skipif(LAME is None, reason="needs libmp3lame")
@pytest.mark.parametrize(("kbits", "is_vbr"), [(64, False), (128, False), (320, False), (128, True)])
@pytest.mark.parametrize("hiss", [0, 10])
@pytest.mark.parametrize("length", [25_000, 31_000])
def test_an_encoder_that_stops_in_quiet_is_not_accused(kbits, is_vbr, hiss, length):
    report = mp3fix.validate(unflushed(kbits, is_vbr, hiss, length))
    assert report.condition == "untidy" and "stream.short-frame" in codes(report.findings)


@pytest.mark.parametrize("stray", [b"\xff", b"\0", b"\r\n", b"\xff\xff"])
def test_stray_bytes_after_a_whole_stream_are_no_cut(stray):
    assert mp3fix.validate(BARE + stray).condition == "untidy"


@pytest.mark.parametrize("name", ["cbr-bare", "vbr", "shine", "layer2"])
def test_junk_before_a_whole_stream_is_no_lost_start(name):
    assert mp3fix.validate(id3v2(text(b"TIT2", "Whole")) + noise(90) + bare(name)).condition == "untidy"


@pytest.mark.parametrize("before", [b"", bytes(1), bytes(60), b"HTTP/1.1 200 OK\r\n\r\n"])
def test_padding_or_text_before_a_cut_between_frames_is_no_lost_start(before):
    assert mp3fix.validate(before + BARE[offset_of(BARE, 9) :]).lost_seconds == 0


def test_a_piece_cut_at_any_two_bytes_has_lost_both_ends():
    start, end = errors(BARE[offset_of(BARE, 5) + 70 : offset_of(BARE, 20) + 30])
    assert "starts inside a frame" in start.message and start.lost_seconds == end.lost_seconds > 0


@pytest.mark.parametrize("name", CUTS)
def test_a_complete_copy_brings_back_what_was_cut(name):
    result, output = repaired(BY_NAME[name].data, copies=[BARE])
    assert BARE in output and result.lost_seconds == 0

"""Which bytes the scan takes for frames, tags and junk. The files are built from parts, so the truth is known."""

import pytest

from corpus import tags
from corpus.streams import base, frames, noise
from mp3fix import Limits
from mp3fix.io.source import BytesSource
from mp3fix.scanning.scanner import Hints, scan

FRAMES = frames(base("cbr-bare"))
AUDIO = b"".join(FRAMES)
OTHER_FORMAT = frames(base("layer2"))
TAG = tags.id3v2(tags.text(b"TIT2", "Title"))
# Each byte is below FF, so it holds no header, and none spells a tag.
JUNK = bytes(range(128, 250))


def spans(data, **hints):
    layout = scan(BytesSource(data), Limits(), hints=Hints(**hints))
    return [(span.label, span.length) for span in layout.spans]


def assert_reads_as(*parts, **hints):
    assert spans(b"".join(data for _, data in parts), **hints) == [(kind, len(data)) for kind, data in parts]


def unsound(frame):
    """All ones in the side information give more values than a granule has."""
    return frame[:6] + b"\xfe" * 30 + frame[36:]


def test_a_stream_opens_on_its_headers_though_its_first_frame_is_damaged():
    assert_reads_as(("tag", TAG), ("audio", unsound(FRAMES[0]) + b"".join(FRAMES[1:])))


def test_a_single_frame_between_two_tags_is_audio():
    assert_reads_as(("tag", TAG), ("audio", FRAMES[0]), ("tag", tags.id3v1()))


def test_a_damaged_frame_of_the_familiar_format_is_audio_where_one_is_due():
    assert_reads_as(("audio", AUDIO), ("tag", TAG), ("audio", unsound(FRAMES[0])), ("tag", tags.id3v1()))


def test_the_same_frame_is_junk_where_none_is_due():
    assert_reads_as(("audio", AUDIO), ("junk", JUNK + unsound(FRAMES[0])), ("tag", tags.id3v1()))


def test_a_lone_frame_in_junk_is_audio_if_it_continues_the_reservoir():
    start = b"".join(FRAMES[:20])
    assert_reads_as(("audio", start), ("junk", JUNK), ("audio", FRAMES[20]), ("junk", JUNK))


@pytest.mark.parametrize(("count", "is_audio"), [(1, False), (2, False), (3, True)])
def test_frames_of_another_format_in_junk_need_a_long_chain(count, is_audio):
    found = spans(AUDIO + JUNK + b"".join(OTHER_FORMAT[:count]) + JUNK)
    assert [kind for kind, _ in found].count("audio") == 1 + is_audio


def test_a_change_of_format_needs_no_junk_or_tag_between():
    assert_reads_as(("audio", AUDIO), ("audio", b"".join(OTHER_FORMAT)))


@pytest.mark.parametrize("seed", range(5))
def test_noise_holds_no_frame(seed):
    assert {kind for kind, _ in spans(JUNK + noise(100_000, seed) + JUNK)} == {"junk"}


@pytest.mark.parametrize("kept", [2, 3, 4, 100])
@pytest.mark.parametrize("tag", [tags.id3v1(), tags.ape(), TAG], ids=["ID3v1", "APE", "ID3v2"])
def test_a_tag_after_a_cut_frame_is_found(tag, kept):
    assert_reads_as(("audio", b"".join(FRAMES[:20])), ("junk", FRAMES[20][:kept]), ("tag", tag))


@pytest.mark.parametrize("mentions", [0, 1, 2, 3])
def test_an_ape_tag_over_the_end_of_a_frame_is_found_whatever_its_items_spell(mentions):
    tag = tags.ape([(b"Title", b"x" + b" APETAGEX" * mentions, 0)])
    assert_reads_as(("audio", b"".join(FRAMES[:20])), ("junk", FRAMES[20][: -len(tag)]), ("tag", tag))


def test_a_stretch_that_is_given_as_junk_is_junk_whatever_it_holds():
    start, middle, end = (b"".join(part) for part in (FRAMES[:10], FRAMES[10:20], FRAMES[20:]))
    assert_reads_as(
        ("audio", start), ("junk", middle), ("audio", end), junk=[(len(start), len(start + middle))]
    )


@pytest.mark.parametrize("window_size", [1, 100, 5000])
def test_the_size_of_the_window_changes_nothing(window_size):
    data = TAG + JUNK + AUDIO + FRAMES[0][:50] + tags.ape() + base("free") + tags.id3v1()
    layout = scan(BytesSource(data), Limits(), window_size=window_size)
    assert [(span.label, span.length) for span in layout.spans] == spans(data)


def test_two_tags_that_fill_a_cut_frame_exactly_are_both_found():
    ape, id3v1 = tags.ape(), tags.id3v1()
    audio = b"".join(frames(base("cbr-crc"), 10))
    spans = scan(BytesSource(audio[: -len(ape + id3v1)] + ape + id3v1), Limits()).spans
    assert [(span.label, span.length) for span in spans[-2:]] == [("tag", len(ape)), ("tag", len(id3v1))]

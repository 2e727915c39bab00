"""Faults that lose no audio, alone and together, over generated streams."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mp3fix
from corpus import streams, tags
from tests.helpers import codes, decode, repaired, repaired_without_note, sanitized

# FFmpeg does not decode free format.
DECODABLE = [name for name in streams.BASES if name != "free"]

LONGEST_FRAME_SECONDS = 0.072

junk = st.one_of(
    st.builds(streams.noise, st.integers(1, 3000), st.integers(0, 99)),
    st.builds(
        lambda byte, size: bytes([byte]) * size, st.sampled_from([0, 0xFF, 0x20]), st.integers(1, 3000)
    ),
    st.builds(lambda seed: b"\xff\xfb\x90\x64" + streams.noise(50, seed), st.integers(0, 99)),
)


@st.composite
def stream(draw):
    """A real encoder's frames, whole or a clip of them; or generated Layer I."""
    if draw(st.integers(0, 9)) == 0:
        return streams.layer1(draw(st.booleans()), draw(st.integers(8, 50)), draw(st.integers(0, 99)))
    data = streams.base(draw(st.sampled_from(DECODABLE)))
    return data if streams.xing_at(data) > 0 else b"".join(streams.frames(data)[: draw(st.integers(8, 40))])


@st.composite
def damaged(draw):
    original = draw(stream())
    data = original
    if streams.xing_at(data) > 0:
        fields = {"frames": st.integers(0, 9), "size": st.integers(0, 99), "toc": st.just(bytes(100))}
        data = streams.set_xing(data, **draw(st.fixed_dictionaries({}, optional=fields)))
    frames = streams.frames(data)
    places = draw(st.lists(st.integers(0, len(frames)), max_size=4, unique=True))
    if draw(st.booleans()) and not {3, 4, 5, 6} & set(places):
        frames[4] = streams.flip(frames[4], draw(st.integers(0, 14)))
    for place in sorted(places, reverse=True):
        # Junk that is exactly whole frames long cannot be told from frames that were overwritten.
        frames.insert(
            place,
            draw(
                junk.filter(lambda junk: 2 < len(junk) % (len(original) / len(streams.frames(original))) < 60)
            ),
        )
    data = b"".join(frames)
    if draw(st.booleans()):
        data = streams.wave(data)
    front = draw(
        st.sampled_from(
            [b"", tags.id3v2(tags.usual_frames()), tags.id3v2(tags.usual_frames(), 4) + bytes(300)]
        )
    )
    back = draw(
        st.sampled_from([b"", tags.id3v1(), tags.ape() + tags.lyrics3() + tags.id3v1(), tags.id3v1() * 2])
    )
    return original, front + data + back


@given(damaged())
def test_repair_gives_the_very_samples(pair):
    original, data = pair
    result, output = repaired(data)
    assert not codes(result.remaining)
    # Without a music CRC nothing shows that noise went between two frames, so the one before it counts as damaged.
    doubted = 0 if streams.xing_at(original) > 0 else [span.kind for span in result.spans].count("junk")
    assert result.lost_seconds <= doubted * LONGEST_FRAME_SECONDS
    assert result.output_audio == mp3fix.validate(original).audio
    start = next(offset for kind, offset, _ in mp3fix.validate(output).spans if kind != "tag")
    # FFmpeg takes APE and Lyrics3 blocks for audio, so it is given what lies between the tags.
    assert np.array_equal(decode(output[start : start + len(original)]), decode(original))
    assert repaired(output)[1] == output


@given(damaged())
def test_sanitize_gives_the_very_samples(pair):
    original, data = pair
    assert np.array_equal(decode(sanitized(data)[1]), decode(original))


@pytest.mark.parametrize("bit", [3, 11, 12, 14])
@pytest.mark.parametrize("distance", [2, 3])
@pytest.mark.parametrize("name", ["mpeg2-mono", "vbr"])
def test_a_damaged_header_shortly_before_junk(name, distance, bit):
    original = streams.base(name)
    frames = streams.frames(original)
    frames[4] = streams.flip(frames[4], bit)
    frames.insert(4 + distance, streams.noise(184))
    result, output = repaired(b"".join(frames))
    assert output == original and result.lost_seconds == 0


@given(st.sampled_from(streams.BASES), st.integers(700, 1500), st.sets(st.integers(0, 4), min_size=1))
def test_icy_metadata_is_cut_out_exactly(name, interval, titles):
    original = streams.base(name)
    interval = max(interval, 3 * max(map(len, streams.frames(original))))
    assert repaired(streams.with_icy(original, interval, {0, *titles}))[1] == original


@given(st.binary(max_size=2000))
def test_any_bytes_give_a_report_that_accounts_for_them(data):
    spans = mp3fix.validate(data, deep=True).spans
    assert [span.offset for span in spans] + [len(data)] == [0] + [
        span.offset + span.length for span in spans
    ]


def test_hundreds_of_kilobytes_of_junk_are_crossed():
    original = streams.base("vbr")
    assert (
        repaired(bytes(700_000) + streams.between(original, 9, b"\xff" * 600_000) + streams.noise(300_000))[1]
        == original
    )


FALSE_HEADER = b"\xff\xfb\x90\x64" + streams.noise(50)


@pytest.mark.parametrize(
    ("original", "junk_at"),
    [
        # No five frames in a row, which it takes to find Layer I after junk.
        (streams.layer1(count=8), {0: bytes(300), 4: FALSE_HEADER, 7: streams.noise(57)}),
        # A header of another bitrate after the last frame is no frame that was cut.
        (streams.base("cbr-bare"), {40: FALSE_HEADER}),
        # The false frame covers a real one that stands alone.
        (streams.base("shine"), {14: FALSE_HEADER, 15: b" " * 14}),
        (streams.base("cbr-bare"), {39: FALSE_HEADER, 40: streams.noise(4)}),
        # The first audio frame stands alone, and its flags are not those of the Xing frame.
        (streams.base("mpeg2-mono"), {1: b"\xff" * 13, 2: streams.noise(53)}),
        # Junk of one length after every other frame gives no new free-format length.
        (streams.base("free"), {13: FALSE_HEADER, 15: FALSE_HEADER}),
        # A false frame ends in junk that looks like the start of a tag.
        (streams.base("cbr-bare"), {39: FALSE_HEADER, 40: bytes(162) + b"A" + bytes(40)}),
        # Zeros a fixed distance apart are no ICY blocks.
        (
            streams.layer1(crc=True, count=8),
            {4: b"\xff" * 44, 5: FALSE_HEADER, 6: streams.noise(27), 8: bytes(2200)},
        ),
    ],
    ids=[
        "scattered-layer1",
        "false-last-frame",
        "lone-frame",
        "lone-last-frame",
        "lone-first-frame",
        "free",
        "false-tag",
        "false-icy",
    ],
)
def test_junk_that_once_cost_frames(original, junk_at):
    frames = streams.frames(original)
    for place in sorted(junk_at, reverse=True):
        frames.insert(place, junk_at[place])
    result, output = repaired_without_note(b"".join(frames))
    assert output == original and result.lost_seconds <= len(junk_at) * LONGEST_FRAME_SECONDS


def test_pieces_of_junk_that_add_up_to_whole_frames_are_no_loss_by_a_riff_size():
    original = streams.layer1(count=30)
    data = streams.insert(streams.between(original, 20, streams.noise(600)), 8 * 128, streams.noise(424))
    result, output = repaired(streams.wave(data) + tags.id3v1())
    assert (output, result.lost_seconds) == (original + tags.id3v1(), 0)

"""The frame-level parsers, against values from the standard and against slow, plain arithmetic."""

import itertools
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpus.streams import crc_of_bits
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.frame import frame_crc
from mp3fix.mpeg.huffman_tables import PAIR_CODES, QUADRUPLE_CODES
from mp3fix.scanning.measures import FrameIndex


def as_bits(data):
    return "".join(f"{byte:08b}" for byte in data)


@pytest.mark.parametrize(
    ("header", "length", "samples"),
    [
        (0xFFFB9000, 417, 1152),
        (0xFFFB9200, 418, 1152),
        (0xFFF38000, 208, 576),
        (0xFFE318C0, 72, 576),
        (0xFFFDE400, 1152, 1152),
        (0xFFF54400, 192, 1152),
        (0xFFFFC000, 416, 384),
        (0xFFFFC200, 420, 384),
    ],
)
def test_frame_length(header, length, samples):
    assert (hdr.frame_length(header, 0), hdr.samples(header)) == (length, samples)


def test_layer2_bitrate_and_mode():
    def forbidden(start, mode):
        return [
            hdr.kbits(header)
            for index in range(15)
            if hdr.has_forbidden_bitrate_mode(header := start | index << 12 | mode << 6)
        ]

    assert forbidden(0xFFFD0000, 3) == [224, 256, 320, 384]
    assert [forbidden(0xFFFD0000, mode) for mode in range(3)] == [[32, 48, 56, 80]] * 3
    assert forbidden(0xFFF50000, 0) == forbidden(0xFFFB0000, 0) == []


@given(st.binary(max_size=20), st.integers(0, 200), st.integers(1, 56))
def test_bits(data, position, count):
    assert bits(data, position, count) == int(as_bits(data).ljust(256, "0")[position : position + count], 2)


@given(st.binary(min_size=40, max_size=40), st.integers(0, 256))
def test_frame_crc(data, count):
    expected = crc_of_bits(as_bits(data[2:4]) + as_bits(data[6:])[:count])
    assert frame_crc(data, 0, int.from_bytes(data[:4], "big"), count) == expected


@pytest.mark.parametrize(
    "text", [*PAIR_CODES.values(), *QUADRUPLE_CODES], ids=[*map(str, PAIR_CODES), "A", "B"]
)
def test_huffman_table_is_a_complete_prefix_code(text):
    words = sorted(text.split())
    assert len(words) in (4, 9, 16, 36, 64, 256)
    assert sum(Fraction(1, 2 ** len(word)) for word in words) == 1
    assert not any(longer.startswith(word) for word, longer in itertools.pairwise(words))


def test_index_stays_exact_at_its_samples_in_a_long_stream():
    index, positions = FrameIndex(), [0]
    for number in range(20_000):
        index.add(100 + number % 700)
        positions.append(index.size)
    samples = {index.sampled_frame(number) for number in range(20_000)}
    assert 2000 < len(samples) <= 4096
    assert all(index.bytes_before(number) == positions[number] for number in samples)
    assert index.first_stray_entry(index.seek_table(400), 400) == -1

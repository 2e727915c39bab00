"""Comparing bytes with what they should be."""

from itertools import zip_longest

from mp3fix.io.source import WINDOW_SIZE, Source

# Most comparisons end within a few bytes.
_FIRST_STEP = 256


class Unverified(Exception):
    """The result is not what was planned. It becomes a finding, and nothing is written."""


def same_bytes(one: Source, other: Source) -> bool:
    return one.size == other.size and all(
        a == b for a, b in zip_longest(one.chunks(0, one.size), other.chunks(0, other.size))
    )


def equal_length(one: bytes, other: bytes) -> int:
    """How many bytes at the start of both are the same."""
    size = min(len(one), len(other))
    if one[:size] == other[:size]:
        return size
    difference = int.from_bytes(one[:size], "big") ^ int.from_bytes(other[:size], "big")
    return size - (difference.bit_length() + 7) // 8


def equal_after(one: Source, start: int, other: Source, other_start: int, most: int) -> int:
    """For how many bytes, up to `most`, the two are the same from these offsets on."""
    done, step = 0, _FIRST_STEP
    while done < most:
        size = min(step, most - done)
        equal = equal_length(one.read(start + done, size), other.read(other_start + done, size))
        done += equal
        if equal < size:
            break
        step = min(2 * step, WINDOW_SIZE)
    return done


def equal_before(one: Source, end: int, other: Source, other_end: int, most: int) -> int:
    """For how many bytes, up to `most`, the two are the same before these offsets."""
    done, step = 0, _FIRST_STEP
    most = min(most, end, other_end)
    while done < most:
        size = min(step, most - done)
        pieces = one.read(end - done - size, size), other.read(other_end - done - size, size)
        equal = equal_length(pieces[0][::-1], pieces[1][::-1])
        done += equal
        if equal < size:
            break
        step = min(2 * step, WINDOW_SIZE)
    return done

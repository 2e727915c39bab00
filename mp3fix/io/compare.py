"""Comparing bytes with what they should be."""

from itertools import zip_longest

from mp3fix.io.source import Source


class Unverified(Exception):
    """The result is not what was planned. It becomes a finding, and nothing is written."""


def same_bytes(one: Source, other: Source) -> bool:
    return one.size == other.size and all(
        a == b for a, b in zip_longest(one.chunks(0, one.size), other.chunks(0, other.size))
    )

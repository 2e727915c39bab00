"""Tells one failure of a target from another, and shrinks the input that causes it."""

import hashlib
import re
import traceback
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from fuzz import WORK
from fuzz.targets import TARGETS

FAILED = WORK / "failed"
REPORT_START = "failed: "
_SHOWN = 200


class Failure(NamedTuple):
    place: str
    message: str

    def __str__(self):
        return f"{self.place} {self.message[:_SHOWN]}"

    def is_like(self, other):
        """Sizes and offsets change as the input shrinks."""
        starts = {re.sub(r"\d+", "", failure.message)[:60] for failure in (self, other)}
        return self.place == other.place and len(starts) == 1


def name_for(data):
    return hashlib.sha1(data).hexdigest()[:16]


def failure_of(name, data):
    """None if the target accepts the input."""
    try:
        TARGETS[name](data)
    except Exception as error:  # noqa: BLE001 - whatever a target raises is a finding
        place = traceback.extract_tb(error.__traceback__)[-1]
        return Failure(f"{Path(place.filename).name}:{place.lineno}", ascii(error))
    return None


def passes(name, data):
    """An input that fails is reported, and saved in fuzz/work/failed."""
    failure = failure_of(name, data)
    if failure:
        path = FAILED / f"{name}-{name_for(data)}"
        FAILED.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        print(f"{REPORT_START}{path.name}, {len(data)} bytes: {failure}", flush=True)
    return failure is None


def _cuts(data, size):
    """The data less each stretch of this size, and less what lies between two headers or signatures."""
    for start in reversed(range(0, len(data), size)):
        yield start, start + size
    marks = [
        0,
        *(mark.start() for mark in re.finditer(rb"\xff[\xe2-\xff]|[A-Z][A-Z0-9]{2,}", data)),
        len(data),
    ]
    yield from ((start, end) for start, end in reversed(list(pairwise(marks))) if end - start >= size)


def minimised(data, still_fails):
    """Deletes ever shorter stretches for as long as `still_fails` holds of the rest."""
    while True:
        before, size = data, len(data) // 2
        while size:
            for start, end in _cuts(data, size):
                if start < min(end, len(data)) and still_fails(shorter := data[:start] + data[end:]):
                    data = shorter
            size //= 2
        if data == before:
            return data


def minimise(name, data):
    """The shortest input found on which the target fails in the same way; None if it does not fail."""
    failure = failure_of(name, data)
    if failure is None:
        return None

    def still_fails(shorter):
        other = failure_of(name, shorter)
        return other is not None and other.is_like(failure)

    return minimised(data, still_fails)

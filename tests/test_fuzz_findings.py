"""Inputs on which a fuzzer once broke a promise, with the right outcome for each.

They are in fuzz/saved, so `python -m fuzz replay` also holds them to every promise.
"""

import pytest

from fuzz.seeds import SAVED
from fuzz.targets import TARGETS
from tests.helpers import codes, repaired

# By file: the frames in the repaired output (None if there is no audio), and what remains wrong with it.
FINDINGS = {
    "found-1e8a3d": (
        None,
        "file.no-audio id3v2.byte-order-mark id3v2.crc id3v2.extended-header id3v2.frame-body id3v2.picture-data id3v2.text-encoding",
    ),
    "found-2e916c": (
        None,
        "file.no-audio id3v2.byte-order-mark id3v2.crc id3v2.extended-header id3v2.frame-body id3v2.picture-data id3v2.text-encoding",
    ),
    "found-432454": (
        None,
        "file.no-audio id3v2.frame-flags id3v2.frame-id id3v2.picture-data id3v2.tag-size",
    ),
    "found-4c7791": (None, "file.no-audio id3v2.padding id3v2.tag-size id3v2.unsync-mismatch"),
    "found-b876d9": (None, "file.no-audio id3v2.padding id3v2.tag-size"),
    "found-c9525f": (
        None,
        "file.no-audio id3v2.frame-size id3v2.header-flags id3v2.tag-size id3v2.unsync-mismatch",
    ),
    "found-0f9b9a": (4, ""),
    "found-18b069": (None, "file.no-audio id3v2.frame-body id3v2.padding"),
    "found-2a8c3e": (2, "id3v2.picture-data"),
    "found-30b6db": (10, "id3v2.text-encoding"),
    "found-8115c5": (2, "id3v2.padding side-info.idle-unused-table"),
    "found-948468": (1, "id3v2.terminator lame.music-crc"),
    "found-a7fc2b": (3, "reservoir.before-start"),
    "found-ae3a4f": (1, "ape.item"),
    "found-bfa548": (1, "ape.item ape.version"),
    "found-c715ff": (2, "id3v2.crc id3v2.padding"),
    "found-ed6016": (5, ""),
    "found-fb5a3b": (None, "file.no-audio"),
    "found-2be1f2": (6, "id3v2.padding id3v2.picture-data"),
    "found-4b7f9d": (2, "id3v2.text-encoding reservoir.before-start"),
    "found-6399b3": (2, "id3v2.chapter id3v2.duplicate-frame id3v2.frame-body id3v2.frame-id"),
    "found-65d00c": (None, "file.no-audio"),
    "found-7f45a5": (2, ""),
    "found-8c3cef": (2, "id3v2.frame-body"),
    "found-96129b": (2, "id3v2.padding"),
    "found-c5a57e": (1, "ape.item"),
    "found-de08c4": (1, "ape.item"),
    "found-f37ce8": (2, "id3v2.padding id3v2.text-encoding"),
    "found-116e53": (6, ""),
    "found-5cb81c": (None, "file.no-audio id3v2.frame-body"),
    "found-330420": (None, "file.no-audio"),
    "found-6895a9": (None, "file.no-audio id3v2.header-flags"),
    "found-93d501": (None, "file.no-audio id3v1.stale-bytes id3v2.header-flags id3v2.unsync-flag"),
    "found-16cc37": (2, ""),
    "found-3f63d0": (1, "id3v2.padding reservoir.before-start"),
    "found-679715": (10, "id3v2.frame-body id3v2.reserved-value side-info.idle-unused-table"),
}


@pytest.mark.parametrize("name", FINDINGS)
def test_finding(name):
    (path,) = SAVED.glob(f"*/{name}")
    TARGETS[path.parent.name](path.read_bytes())
    result, _ = repaired(path.read_bytes())
    assert (
        result.output_audio and result.output_audio.frames,
        " ".join(sorted(codes(result.remaining))),
    ) == FINDINGS[name]

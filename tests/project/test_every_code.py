"""Files for the codes that the corpus lacks. `tests/produced.py` sees to it that no code is without one."""

import pytest

import mp3fix
from corpus import crafted, tags
from corpus.recipes import BY_NAME
from corpus.streams import base, frames, put, xing_at
from corpus.tags import frame, id3v1, id3v2, text
from mp3fix import Limits, Policy
from mp3fix.mpeg import header as hdr

AUDIO, BARE = base("cbr"), base("cbr-bare")
TAGGED = id3v2(tags.usual_frames()) + AUDIO


def silent(header):
    """In Layers I and II, a frame in which no subband is allocated any bits."""
    return header.to_bytes(4, "big").ljust(hdr.frame_length(header, 0), b"\0")


def without_seek_table():
    data = base("vbr")
    start = xing_at(data)
    return put(data, start + 7, b"\x03" + data[start + 8 : start + 16] + bytes(140))


def in_tag(odd):
    return id3v2(odd) + AUDIO


NOTED = {
    "frame.relabelled": BY_NAME["good-relabelled"].data,
    "stream.mode-switch": crafted.among_plain(crafted.STEREO, b"")
    + put(crafted.layer3(crafted.MONO) * 2, 4, b"\1"),
    "stream.variable-bitrate": (silent(0xFFFD8000) + silent(0xFFFD9000)) * 10,
    "xing.no-seek-table": without_seek_table(),
    "id3v2.no-frames": in_tag(b""),
    "id3v2.false-sync": TAGGED,
    "id3v2.unknown-frame": in_tag(frame(b"XYZ1", b"data")),
    "id3v2.wrong-version": in_tag(text(b"TSOP", "Artist, The")),
    "id3v2.encrypted-frame": in_tag(frame(b"TIT2", b"\x80secret", flags=0x40)),
    "id3v2.extra-bytes": in_tag(frame(b"COMM", b"\0eng\0Text\0more")),
    "id3v1.space-padding": AUDIO + id3v1(fill=b" "),
    "id3v1.stale-bytes": BY_NAME["good-id3v1-stale-bytes"].data,
    "lame.music-length": BY_NAME["good-lame-music-length"].data,
    "stream.leading-zeros": BY_NAME["good-one-zero-after-tag"].data,
    "id3v1.year": AUDIO + id3v1(year=b"99"),
    "id3v1.track": AUDIO + put(id3v1(fill=b" "), 125, b" \x07"),
    "id3v1.genre": AUDIO + id3v1(genre=222),
    "id3v1.extension": AUDIO + tags.ext() + id3v1(),
    "lyrics3.misplaced": AUDIO + tags.lyrics3(),
    "tag.legacy-charset": in_tag(frame(b"TIT2", b"\0" + "Группа крови".encode("cp1251"))),
    "tag.musicmatch": AUDIO + tags.musicmatch(),
}
BROKEN = bytes(9).join(b"".join(frames(AUDIO)[start : start + 10]) for start in range(0, 41, 10))
REFUSED = {
    "limit.tag-size": (TAGGED, Policy(limits=Limits(tag_size=100))),
    "limit.tag-frames": (TAGGED, Policy(limits=Limits(tag_frames=2))),
    "limit.breaks": (BROKEN, Policy(limits=Limits(breaks=2))),
    "limit.findings": (b"junk" + BROKEN, Policy(limits=Limits(findings=1))),
    "policy.format": (AUDIO, Policy(layers=(2,))),
    "policy.bitrate": (AUDIO, Policy(min_bitrate=300)),
    "policy.duration": (AUDIO, Policy(min_duration=2)),
    "policy.size": (AUDIO, Policy(max_size=100)),
}


def found(data, policy=None):
    return {finding.code for finding in mp3fix.validate(data, deep=True, policy=policy).findings}


@pytest.mark.parametrize("code", NOTED)
def test_a_file_that_is_only_noted(code):
    assert code in found(NOTED[code]) - found(BARE)
    result = mp3fix.repair(NOTED[code])
    assert result.ok and not result.changed


@pytest.mark.parametrize("code", REFUSED)
def test_a_file_that_a_policy_turns_down(code):
    data, policy = REFUSED[code]
    assert code in found(data, policy) - found(data)


def test_a_file_named_like_a_backup(tmp_path):
    path = tmp_path / "a.mp3.bak"
    path.write_bytes(AUDIO + bytes(40))
    assert "file.backup" in found(path) - found(AUDIO + bytes(40))

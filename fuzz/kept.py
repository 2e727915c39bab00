"""Holds the repair of any input to its promise that nothing intact is lost.

Every input descends from the corpus's streams. Where it still has a row of their frames byte for byte, those are intact
by construction. A tag field is intact if it is as long as it says, and plain text or one of the corpus's covers.
"""

import re
import zlib
from functools import cache

import mp3fix
from corpus import streams
from corpus.encode import LONG_ENCODINGS
from fuzz.intact import intact_frames, missing_frames
from fuzz.song import frames_in
from mp3fix.io.source import BytesSource
from mp3fix.mpeg.bits import bits
from mp3fix.mpeg.passage import passage_of
from mp3fix.scanning.scanner import scan

# Fewer may be stray frames beside a tag or in junk.
_SHORTEST_STREAM = 5
_TEXT_FIELD = re.compile(rb"(T[A-Z0-9]{3})\0\0\0([\5-\x7f])\0\0\0(?=([ -~]+))")
_LYRICS3 = re.compile(rb"LYRICSBEGIN((?:(?!LYRICSBEGIN)[ -~]){1,400}?)[0-9]{6}LYRICS200")
# These change the bytes of the whole file, or have been asked to rewrite its tags.
_REWRITE_TAGS = ("transfer.", "stream.icy-metadata", "id3v2.convert", "ape.move", "tag.charset")


@cache
def known_streams():
    """Each with its frames."""
    audios = [streams.base(name) for name in (*streams.TINY_BASES, *streams.BASES, *LONG_ENCODINGS)]
    return [(audio, frames_in(audio)) for audio in audios]


@cache
def _frames_by_start():
    return {
        audio[frame.start : frame.start + 20]: (audio, frames, number)
        for audio, frames in known_streams()
        for number, frame in reversed(list(enumerate(frames)))
    }


def known_rows(data):
    """Of each: where it starts in the input, its stream, that stream's frames, and its start and end in that."""
    position = 0
    while (position := data.find(b"\xff", position)) >= 0:
        audio, frames, first = _frames_by_start().get(data[position : position + 20], (b"", (), 0))
        start = end = frames[first].start if frames else 0
        for frame in frames[first:]:
            if not data.startswith(audio[end : frame.end], position + end - start):
                break
            end = frame.end
        if end > start:
            yield position, audio, frames, start, end
        position += max(1, end - start)


def check_kept(data, output, result):
    _check_frames(data, output, result)
    if not any(action.code.startswith(_REWRITE_TAGS) for action in result.actions):
        _check_tags(data, output, result)


def _check_frames(data, output, result):
    in_tags = [range(span.offset, span.offset + span.length) for span in result.spans if span.kind == "tag"]
    for position, audio, frames, start, end in known_rows(data):
        if (
            not any(position in tag for tag in in_tags)
            and sum(start <= one.start < end for one in frames) >= _SHORTEST_STREAM
        ):
            missing = missing_frames(audio, frames, intact_frames(frames, start, end), output)
            assert not missing, f"the intact frame at {position + frames[missing[0]].start - start} was lost"


def _values(data):
    """Each with its offset, and the word by which an action would name it."""
    for field in _TEXT_FIELD.finditer(data):
        if len(field[3]) >= field[2][0] - 1:
            yield field.start(), field[1].decode(), field[3][: field[2][0] - 1]
    for name in ("cover.jpg", "cover.png"):
        if streams.base(name) in data:
            yield data.index(streams.base(name)), "PIC", streams.base(name)
    for block in _LYRICS3.finditer(data):
        yield block.start(), "Lyrics3", block[1]


def _check_tags(data, output, result):
    said = " ".join(action.message for action in result.actions)
    # Unsynchronisation and UTF-16 only add zeros.
    written = output.replace(b"\0", b"")
    for offset, name, value in _values(data):
        span = next(span for span in result.spans if offset < span.offset + span.length)
        is_named = name in said or (span.kind != "junk" and ("removed the inner" in said or "RIFF" in said))
        if span.kind in ("tag", "wrapper") or (span.kind == "junk" and name != "Lyrics3"):
            # Of two fields that say the same, the one that stays may be compressed.
            forms = (value, zlib.compress(b"\0" + value))
            is_kept = any(form.replace(b"\0", b"") in written for form in forms)
            assert is_named or is_kept, f"{name} at {offset} was lost"


def granules_of(data):
    """Of a repaired Layer III file: each granule's side information and bits; None where its frame starts before the file."""
    start, length = next(span[1:] for span in mp3fix.validate(data).spans if span.kind == "audio")
    layout = scan(BytesSource(data[start : start + length]), mp3fix.Limits())
    passage = passage_of(list(layout.all_frames()))
    main = f"{int.from_bytes(passage.main, 'big'):0{8 * len(passage.main)}b}"
    found = []
    for index, frame in enumerate(passage.frames):
        for granule in range(passage.granules(index)):
            first, last = passage.start(index, granule), passage.start(index, granule + 1)
            fields = bits(frame, passage.fields(index, granule), 56)
            found.append((fields, main[first:last]) if passage.start(index, 0) >= 0 else None)
    return found

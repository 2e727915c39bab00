"""Targets for what --id3v2 and --ape move do to a tag's values: dates, genres, lists of people, covers."""

import re

from fuzz.parsers import budget_for, read_id3v2
from mp3fix.model.limits import LimitExceeded
from mp3fix.tags import ape as ape_format
from mp3fix.tags import ape_frames
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.model import parse_header
from mp3fix.tags.id3v2.versions import converted_tag, whole_texts
from mp3fix.tags.id3v2.writer import write_tag


def _words(texts):
    """Of three letters or more. A time stamp may gain or lose a T, and a genre's RX or CR may be spelt out."""
    return {word for text in texts for word in re.findall("[A-Za-z]{3,}", text)}


def _words_of_tag(tag):
    """A genre's name may become its number."""
    return _words(text for content in tag.contents if content.kind != "TCON" for text in whole_texts(content))


def _pictures(tag):
    return [content.values["image"] for content in tag.contents if "image" in content.values]


def versions(data):
    """A tag goes to each other version, and back. Repair converts only tags that it has mended."""
    header = parse_header(data)
    if header is None or header.major not in (2, 3, 4):
        return None
    results = []
    try:
        tag = read_id3v2(data)
        if tag.opaque is not None or tag.was_salvaged:
            return None
        for major in (3, 4, 3) if tag.major != 3 else (4, 3):
            converted, notes = converted_tag(tag, major, budget_for(data))
            written = write_tag(converted)
            again = read_id3v2(written)
            if not any(issue.fixable for issue in (*tag.issues, *again.issues)):
                _check_conversion(tag, converted, again, any(note.drops_a_value for note in notes))
            results.append((written, [note.message for note in notes]))
            tag = again
    except LimitExceeded as limit:
        return limit.name
    return results


def _check_conversion(before, converted, again, drops_a_value):
    stored = [(frame.id, frame.data) for frame in again.frames]
    assert stored == [(frame.id, frame.data) for frame in converted.frames], "frames do not read back"
    if not drops_a_value:
        assert _words_of_tag(before) <= _words_of_tag(again), "a word is lost, and no note says so"
        assert len(_pictures(before)) <= len(_pictures(again)), "a picture is lost, and no note says so"


def ape_move(data):
    """Each item of an APE tag as the ID3v2 frame for its key, and as one that is described by its key."""
    if len(data) < ape_format.BOUNDARY_SIZE or ape_format.parse_boundary(data) is None:
        return None
    budget, frames = budget_for(data), []
    for item in ape_format.parse_ape(data, 0, True, False, budget).items:
        described = ape_frames.described_frame(item, ape_frames.description_for(item))
        for frame in filter(None, (ape_frames.own_frame(item), described)):
            _check_frame_of(item, frame, budget)
            frames.append(frame)
    return frames


def _check_frame_of(item, frame, budget):
    assert read_content(frame, 4, budget).kind == frame.id
    if cover := ape_frames.cover_in(item):
        assert frame.data.endswith(cover.image) and item.value.endswith(cover.image)
    elif not ape_frames.is_text(item):
        assert frame.data.endswith(item.value), "the bytes of a binary item are not kept"
    elif not frame.id.startswith("TD"):
        # A date is rewritten as a time stamp, without the name of its month.
        lost = _words([item.value.decode("latin-1")]) - _words([frame.data.decode("latin-1")])
        assert not lost, "a word is lost"

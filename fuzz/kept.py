"""Holds a repair to its promise that nothing intact is lost. Only what an action names is exempt."""

import re
from bisect import bisect_right
from collections import Counter
from contextlib import closing

import mp3fix
from mp3fix.diagnose.diagnosis import Terms
from mp3fix.diagnose.examine import examine
from mp3fix.io.source import BytesSource
from mp3fix.scan.layout import TagKind
from mp3fix.scan.scanner import scan

# These change as many frames as they count, from their offset on.
_REWRITES = ("header.", "frame.", "audio.", "reservoir.", "side-info.")
_TRANSFERS = ("transfer.", "stream.icy-metadata")
_REMOVED = re.compile(r"^(?:removed|replaced) (\d+) bytes")
_PROOF = "the music CRC proves the audio exact"
_REPLACED = re.compile(r" in place of (\d+)")
# These move the end of a frame, and keep its bytes.
_RESIZES = ("id3v2.frame-size", "id3v2.size-format")
# These hold offsets, which move with the audio.
_POINTERS = ("CHAP", "ASPI")


def check_kept(data, output, actions):
    with closing(examine(BytesSource(data), Terms(mp3fix.Limits()), deep=True)) as diagnosis:
        _check_frames(diagnosis, output, actions)
        if diagnosis.layout.tags:
            _check_tags(diagnosis, output, actions)


def _named_frames(offsets, lengths, actions):
    named = set()
    for action in actions:
        first = max(0, bisect_right(offsets, action.offset) - 1)
        # An action on frames that were found only later starts in junk.
        first += action.offset >= offsets[first] + lengths[first]
        named.update(range(first, first + action.count))
    return named


def _ranges(actions):
    return [
        range(action.offset, action.offset + int(size))
        for action in actions
        for size in _REMOVED.findall(action.message)
    ]


def _later_transfers(diagnosis, actions):
    """Those of a kind of which the first round did not find as many."""
    transfers = [action for action in actions if action.code.startswith(_TRANSFERS)]
    surplus = Counter(action.code for action in transfers)
    surplus.subtract(recovery.code for recovery in diagnosis.recoveries)
    return [action for action in transfers if surplus[action.code] > 0]


def _without_added_crs(frame):
    return frame.replace(b"\r\n", b"\n").removesuffix(b"\r")


def _check_frames(diagnosis, output, actions):
    """Every frame that no action names is in the output, in order."""
    layout = diagnosis.layout
    places = [
        (offset, len(frame)) for run in layout.runs for offset, frame in layout.frames(run.offset, run.end)
    ]
    # Once the file is in better order, a later round may find that frames are another file's.
    foreign = _ranges(action for action in actions if action.code == "stream.foreign-frames")
    rewrites = [action for action in actions if action.code.startswith(_REWRITES)]
    # Of a frame whose CRC was rewritten along with all the others, the rest must stay.
    skipped = 6 if any(action.code == "frame.every-crc" for action in actions) else 0
    rewrites = [action for action in rewrites if action.code != "frame.every-crc"]
    transfers = [action for action in actions if action.code.startswith(_TRANSFERS)]
    fillings = [action for action in actions if action.code == "copy.filled"]
    if transfers or fillings:
        # An offset in a decoded or filled file is traced back only roughly, so the frames are counted.
        if any(_PROOF in action.message for action in fillings):
            # What the proof leaves out of the first stream was never part of it.
            places = [place for place in places if layout.run_at(place[0]).differs_from(layout.runs[0])]
        frames = {diagnosis.recovered.read(offset + skipped, length - skipped) for offset, length in places}
        missing = [frame for frame in frames if frame not in output]
        later = _later_transfers(diagnosis, actions)
        if any(action.code == "transfer.text-mode" for action in later):
            missing = [frame for frame in missing if _without_added_crs(frame) not in output]
        # A cut that only a later round finds may fall inside two frames.
        named = sum(action.count for action in rewrites) + 2 * sum(action.count for action in later)
        named += sum(int(count) for action in fillings for count in _REPLACED.findall(action.message))
        named += _given_up_for_a_copy(diagnosis, places, actions) if fillings else 0
        named += sum(len(piece) for piece in foreign) // min((length for _, length in places), default=1)
        assert len(missing) <= named, f"{len(missing)} recovered frames were lost"
        return
    named = _named_frames(*zip(*places, strict=True), rewrites)
    named.update(number for number, place in enumerate(places) if any(place[0] in piece for piece in foreign))
    position = 0
    for number, (offset, length) in enumerate(places):
        if number not in named:
            position = output.find(diagnosis.source.read(offset + skipped, length - skipped), position)
            assert position >= 0, f"the intact frame at {offset} was lost"
            position += length - skipped


def _given_up_for_a_copy(diagnosis, places, actions):
    """A frame with a restored header is a gap to a copy, whose frames may also show one to be junk or cut."""
    junk = _ranges(action for action in actions if action.code in ("stream.junk", "stream.lost-audio"))
    restored = {item.offset for item in diagnosis.restorations}
    cut = sum(action.code == "stream.truncated" for action in actions)
    return cut + sum(offset in restored or any(offset in piece for piece in junk) for offset, _ in places)


def _values(tag):
    """Each value with its offset. An ID3v2 frame that has a fault may be mended, and a blank one filled."""
    if tag.id3v2:
        sound = (c for c in tag.id3v2.contents if not c.problems and c.kind not in _POINTERS)
        return [(c.frame.offset, (c.kind, c.frame.data)) for c in sound if any(c.values.get("text", "?"))]
    if tag.ape:
        return [(tag.offset, (item.key, item.value)) for item in tag.ape.items]
    if tag.lyrics3:
        return [(tag.offset, tuple(field)) for field in tag.lyrics3.fields]
    return [(tag.offset, field) for field in tag.block_values.items()] if tag.block else []


def _check_tags(diagnosis, output, actions):
    """Every value of a tag is in the output, unless an action names its ID3v2 frame or its tag."""
    found = set()
    for tag in scan(BytesSource(output), mp3fix.Limits()).tags:
        found.update(value for _, value in _values(tag))
        found.update((c.kind, c.frame.data) for c in (tag.id3v2.contents if tag.id3v2 else ()))
    codes = {action.code for action in actions}
    for tag in diagnosis.layout.tags:
        # A merge may change any frame of the tags that it names. The tests judge what it gives.
        if tag.inner or (tag.id3v2 and "id3v2.duplicate-tag" in codes):
            continue
        if diagnosis.layout.source.read(tag.offset, tag.length) in output:
            continue
        for offset, value in _values(tag):
            # The target `truth` judges the text that is recoded.
            if tag.id3v2 and "tag.charset" in codes and not value[1].isascii():
                continue
            is_kept = value in found or (
                tag.id3v2 and codes.intersection(_RESIZES) and value[1].rstrip(b"\0") in output
            )
            assert is_kept or _is_named(diagnosis, tag, offset, actions), f"the tag value {value} was lost"


def _is_named(diagnosis, tag, offset, actions):
    if any(tag.offset <= action.offset <= tag.end for action in _later_transfers(diagnosis, actions)):
        return True
    if tag.kind.belongs_to_id3v1:
        return any(action.code in ("id3v1.duplicate", "id3v1.rebuild", "id3v1.remove") for action in actions)
    if tag.kind is not TagKind.ID3V2:
        return False
    # What a later round finds in a rewritten tag has no offset of its own in the input.
    content = next(content for content in tag.id3v2.contents if content.frame.offset == offset)
    names = {content.frame.id, content.values.get("description") or content.frame.id}
    if any(name in action.message for name in names for action in actions):
        return True
    return any(action.offset == diagnosis.origin(offset) for action in actions)

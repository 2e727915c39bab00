"""A range of bytes that comes twice, because a download was resumed too early or from the start.

Music repeats too, and files are joined with themselves on purpose. An accident differs from both: the stream
is broken where the range starts over, and with the repeat cut out it goes through both ends of the range.
"""

import re
from bisect import bisect_left
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from mp3fix.diagnose.loss.frame_ends import SHINE_WORD, lends_to_a_missing_frame
from mp3fix.diagnose.loss.habits import suspect_stretches
from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.restore.recheck import declared_music_crc
from mp3fix.diagnose.transfers.received import PIECE_SIZE, Received, disorder
from mp3fix.io.compare import equal_after, equal_before
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.io.views import Edit, Patched
from mp3fix.model.issue import plural
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scanning.layout import Junk, Layout, Run, TagSpan, VbrFrame
from mp3fix.tags.id3v2.model import HEADER_SIZE, parse_header

# Shorter ranges, and those of fewer different bytes, are fills or come twice by chance.
_SHORTEST = 8
_FEWEST_VALUES = 6
_MOST_BREAKS = 64
_MOST_AT_A_BREAK = 50
# Bytes that are looked for elsewhere in the file, to learn how far apart the copies are.
_PROBE = 48
# A fault can show this far after its cause, in a frame that borrows from there.
_REACH = 2048
# The searches may read the file so many times over.
_PASSES = 6
_LEAST_ALLOWANCE = 32 << 20


class _Break(NamedTuple):
    """The range may start over anywhere between these offsets."""

    start: int
    end: int
    # Offsets of bytes that would lie in the first copy and in the second, and lengths that the range may have.
    earlier: tuple[int, ...] = ()
    later: tuple[int, ...] = ()
    lengths: tuple[int, ...] = ()


class _Repeat(NamedTuple):
    cut: Edit
    # The range is shorter than the cut if it comes more than twice.
    length: int
    # The cut could as well start up to so many bytes later.
    play: int
    # It is more than a fill.
    is_varied: bool


def find_repeats(received: Received) -> Recovery | None:
    layout = received.layout
    if layout.music_crc_holds and not (
        layout.junk or layout.inner_vbr_frames or any(t.issues for t in layout.tags)
    ):
        return None
    candidates = _Search(layout).repeats()
    view, accidents = _accidents_among(received, candidates)
    if accidents != candidates:
        # They were judged with the others cut out too, so they must pass again by themselves.
        view, confirmed = _accidents_among(received, accidents)
        if confirmed != accidents:
            return None
    if view is None:
        return None
    cuts = [repeat.cut for repeat in accidents]
    periods = [repeat.length for repeat in accidents]
    return Recovery("transfer.repeat", view, *_wording(received.layout, accidents), cuts, periods=periods)


def _accidents_among(received: Received, repeats: list[_Repeat]) -> tuple[Patched | None, list[_Repeat]]:
    """The file with all these repeats cut out, and those of them that this shows to be accidents."""
    if not repeats:
        return None, []
    cuts = [repeat.cut for repeat in repeats]
    view = received.patched(cuts)
    before, after = received.layout, received.after(view, cuts).layout
    is_neater = _flaws(after) < _flaws(before)
    return view, [repeat for repeat in repeats if _is_accident(repeat, before, view, after, is_neater)]


def _wording(layout: Layout, repeats: list[_Repeat]) -> tuple[str, str]:
    only = repeats[0].cut if len(repeats) == 1 else None
    if only and any((vbr.offset, vbr.length) == (only.offset, only.removed) for vbr in layout.vbr_frames):
        return "the VBR frame comes twice", "cut out the second VBR frame"
    size = plural(sum(repeat.cut.removed for repeat in repeats), "byte")
    if len(repeats) == 1 and repeats[0].cut.offset == repeats[0].length:
        return (
            f"a partial download of {size} is followed by the whole file",
            f"cut out a partial download of {size}",
        )
    ranges = "a range" if len(repeats) == 1 else f"{len(repeats)} ranges"
    return (
        f"{size} repeat {ranges} just before them, as when a download is resumed too early",
        f"cut out {size} that came twice",
    )


def _breaks(layout: Layout) -> Iterator[_Break]:
    yield from _break_in_the_first_tag(layout)
    yield from _breaks_between_spans(layout)
    yield from _breaks_in_frames(layout)


def _break_in_the_first_tag(layout: Layout) -> Iterator[_Break]:
    """A repeat inside an ID3v2 tag makes it longer than its header says, by the length of the range."""
    if not layout.tags:
        return
    tag = layout.tags[0]
    header = parse_header(layout.source.read(tag.offset, HEADER_SIZE))
    audio = (layout.vbr or layout.runs[0]).offset
    if header and tag.frame == 0 and (tag.issues or tag.end < audio):
        surplus = audio - tag.offset - HEADER_SIZE - header.size
        yield _Break(tag.offset, audio, earlier=(tag.offset,), lengths=(surplus,))


def _breaks_between_spans(layout: Layout) -> Iterator[_Break]:
    for previous, span in zip([None, *layout.spans], layout.spans, strict=False):
        is_inner = isinstance(span, TagSpan | VbrFrame) and span.inner
        is_change_of_run = isinstance(span, Run) and isinstance(previous, Run)
        if not (isinstance(span, Junk) or is_inner or is_change_of_run):
            continue
        start = previous.offset if previous else 0
        if isinstance(previous, Run):
            start = previous.last_frame
        end = span.offset if isinstance(span, Run) else span.end
        frame_length = hdr.frame_length(word(layout.source.read(span.offset, 4), 0), 0)
        yield _Break(
            start - _REACH,
            end + _PROBE,
            earlier=(start - _PROBE, start, 0),
            later=(end, span.offset, end - _PROBE),
            lengths=(span.length, span.length - frame_length),
        )


def _breaks_in_frames(layout: Layout) -> Iterator[_Break]:
    """A range as long as some whole frames keeps the headers in step, and shows only in a frame that fails."""
    for stretch in suspect_stretches(layout):
        if stretch.faults & (fault.UNDECODABLE | fault.BAD_CRC) or stretch.count == 1:
            first_end = min(stretch.end, stretch.offset + hdr.MAX_FRAME_LENGTH)
            yield _Break(stretch.offset - _REACH, first_end + _PROBE, later=(first_end, stretch.offset))


class _Search:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._source = layout.source
        self._left = _LEAST_ALLOWANCE + _PASSES * layout.source.size
        vbr = layout.vbr
        extent = layout.runs[-1].end - vbr.offset if vbr else 0
        # What a VBR header says is too much.
        self._surplus = extent - vbr.declared_size if vbr and vbr.declared_size else 0

    def repeats(self) -> list[_Repeat]:
        found: list[_Repeat] = []
        for place in islice(_breaks(self._layout), _MOST_BREAKS):
            if not any(
                place.start <= one.cut.offset + one.play and one.cut.offset <= place.end for one in found
            ):
                found += self._repeat_at(place)
        # A repeat that left no break is in the audio, which a music CRC that holds rules out.
        if not found and self._surplus >= _SHORTEST and not self._layout.music_crc_holds:
            found += _likeliest(self._of_length(self._surplus, 0, self._source.size))
        kept: list[_Repeat] = []
        for repeat in sorted(found):
            if not kept or repeat.cut.offset >= kept[-1].cut.offset + kept[-1].cut.removed:
                kept.append(repeat)
        return kept

    def _repeat_at(self, place: _Break) -> list[_Repeat]:
        tried, fills = set(), []
        for length in self._lengths(place):
            if length >= _SHORTEST and length not in tried:
                tried.add(length)
                found = _likeliest(self._of_length(length, place.start, place.end))
                if found and found[0].is_varied:
                    return found
                fills += found
        return fills[:1]

    def _lengths(self, place: _Break) -> Iterator[int]:
        """The cheapest to find first. In silence many lengths fit, and only the VBR header knows the right one."""
        # The first copy must fit before the break, and the second after it.
        longest = min(place.end, self._source.size - place.start)
        yield self._surplus
        yield from (self._distance(offset, -1, min(longest, _REACH * 4)) for offset in place.later)
        yield from place.lengths
        yield from (self._distance(offset, -1, longest) for offset in place.later[:1])
        yield from (self._distance(offset, 1, place.end - place.start) for offset in place.earlier)
        yield from (self._distance(offset, 1, longest) for offset in place.earlier)

    def _distance(self, offset: int, direction: int, most: int) -> int:
        """How far off the bytes at an offset are found again; 0 if they are not."""
        source = self._source
        probe = source.read(max(0, offset), _PROBE)
        # The second copy must fit into the file.
        most = min(most, offset, source.size) if direction < 0 else min(most, source.size // 2 + _REACH)
        if offset < 0 or len(set(probe)) < _FEWEST_VALUES:
            return 0
        for near in range(0, most, WINDOW_SIZE):
            size = min(WINDOW_SIZE, most - near)
            self._left -= size
            if self._left < 0:
                break
            if direction < 0:
                at = source.read(offset - near - size, size + len(probe) - 1).rfind(probe)
                if at >= 0:
                    return near + size - at
            elif (at := source.read(offset + near + 1, size + len(probe) - 1).find(probe)) >= 0:
                return near + 1 + at
        return 0

    def _of_length(self, length: int, start: int, end: int) -> Iterator[_Repeat]:
        """The repeats of a range of this length that start over between these offsets."""
        source = self._source
        position, stop = max(start, length), min(end, source.size - length + 1)
        no_difference = bytes(min(length, _PROBE))
        while position < stop and self._left > 0:
            size = min(PIECE_SIZE, stop - position) + _PROBE
            here = source.read(position, size)
            earlier = source.read(position - length, len(here))
            self._left -= 4 * size
            difference = int.from_bytes(here, "big") ^ int.from_bytes(earlier, "big")
            same_from = difference.to_bytes(len(here), "big").find(no_difference)
            if same_from < 0:
                position += size - _PROBE
                continue
            position += same_from
            first = position - equal_before(source, position, source, position - length, position)
            position += equal_after(source, position, source, position - length, source.size - position)
            self._left -= 2048 + position - first
            copies, play = divmod(position - first, length)
            is_varied = len(set(source.read(first, min(length, PIECE_SIZE)))) >= _FEWEST_VALUES
            if copies and length == self._surplus:
                yield _Repeat(Edit(first, length), length, position - first - length, is_varied)
            elif copies and is_varied:
                yield _Repeat(Edit(first, copies * length), length, play, is_varied)


def _likeliest(repeats: Iterator[_Repeat]) -> list[_Repeat]:
    return sorted(islice(repeats, _MOST_AT_A_BREAK), key=lambda repeat: not repeat.is_varied)[:1]


def _is_accident(repeat: _Repeat, before: Layout, view: Patched, after: Layout, is_neater: bool) -> bool:
    end = view.from_base(repeat.cut.offset)
    start = end - repeat.length
    if after.limit or not after.runs or after.is_junk(start + repeat.play, repeat.length - repeat.play):
        return False
    joint = _joint(repeat, after, end)
    if _is_joined_with_itself(repeat, after, end, joint):
        return False
    if not all(goes_through(after, offset, offset + repeat.play) for offset in (start, end)):
        return False
    # A VBR header that is true only without the repeat is proof. Without one, the file must get neater.
    if _counts_hold(after):
        return not _counts_hold(before) or (repeat.is_varied and disorder(after) < disorder(before))
    if _counts_hold(before) or not repeat.is_varied or not is_neater:
        return False
    if joint == repeat.length:
        # It starts over with the file. If what came before is no whole one, its last frame holds data for the next.
        return lends_to_a_missing_frame(before, before.run_at(repeat.length - 1))
    return joint is None


def _is_joined_with_itself(repeat: _Repeat, after: Layout, end: int, joint: int | None) -> bool:
    """Whether the range is all of the audio."""
    first, last = after.runs[0].offset, after.runs[-1].end
    if joint is not None and joint - repeat.length <= first and joint >= last:
        return True
    # Shine's last frame is short, and the byte after the second copy may happen to complete it.
    starts_with_the_audio = end - repeat.length <= first
    ends_with_the_audio = last - SHINE_WORD < end + repeat.play <= last
    return after.vbr is None and starts_with_the_audio and ends_with_the_audio


def _counts_hold(layout: Layout) -> bool:
    vbr = layout.vbr
    if vbr is None or layout.inner_vbr_frames:
        return False
    return (
        bool(layout.music_crc_holds)
        if declared_music_crc(layout)
        else vbr.declared_frames == layout.index.frames
    )


def _flaws(layout: Layout) -> int:
    salvaged = sum(tag.id3v2.was_salvaged for tag in layout.tags if tag.id3v2)
    undecodable = sum(stretch.faults & fault.UNDECODABLE != 0 for stretch in layout.walker.stretches)
    return len(layout.spans) + undecodable + salvaged


def _joint(repeat: _Repeat, after: Layout, end: int) -> int | None:
    """Where the range ends if it is whole frames and tags, as when an editor repeats a passage or files are joined."""
    edges = {0, *(span.end for span in after.spans)}
    nearby = after.source.read(end, min(repeat.play, hdr.MAX_FRAME_LENGTH) + 1)
    places = {end + sync.start() for sync in islice(re.finditer(b"\xff", nearby), _MOST_AT_A_BREAK)}
    places |= {edge for edge in edges if end <= edge <= end + repeat.play}
    for place in sorted(places, reverse=True):
        if all(
            offset in edges or after.frame_starting_at(offset) is not None
            for offset in (place, place - repeat.length)
        ):
            return place
    return None


def goes_through(layout: Layout, start: int, end: int) -> bool:
    """Whether nothing is wrong with the file between these offsets, nor with the frames that borrow from there."""
    if start <= 0:
        return True
    first = bisect_left(layout.spans, start, key=lambda span: span.end)
    for span in islice(layout.spans, first, None):
        if span.offset > end:
            break
        # A stream may have started or ended in the middle of a frame all along.
        is_inside = 0 < span.frame < layout.index.frames
        if not isinstance(span, Run) and (
            is_inside or (isinstance(span, Junk) and span.offset < start < span.end)
        ):
            return False
        if isinstance(span, TagSpan) and span.id3v2 and span.id3v2.was_salvaged and start < span.end:
            return False
    stretches = layout.walker.stretches
    index = bisect_left(stretches, start, key=lambda stretch: stretch.end)
    near = (
        stretch
        for stretch in stretches[index : index + 8]
        if stretch.offset <= end + hdr.MAX_FRAME_LENGTH // 8
    )
    return not any(stretch.faults & fault.UNDECODABLE for stretch in near)

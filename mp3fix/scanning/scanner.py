"""One forward pass that gives every byte of a source to exactly one span.

A span is a run of frames, a VBR frame, a tag or junk. At each position the scanner tries a tag and a frame, and
otherwise searches for the next of either; the bytes that it passes over are junk. `sync` decides whether bytes that
look like a header are one, and `walker` goes through the frames of a run. The scanner judges nothing as damage.
"""

from collections.abc import Sequence
from typing import NamedTuple

from fastcrc import crc16

from mp3fix.io.source import WINDOW_SIZE, Source
from mp3fix.io.window import Window
from mp3fix.model.budget import Budget
from mp3fix.model.limits import LimitExceeded, Limits
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.faults import UNDECODABLE
from mp3fix.mpeg.frame import is_sound, measure, vbr_signature_offset
from mp3fix.mpeg.side_info import main_data_offset
from mp3fix.mpeg.vbri import parse_vbri
from mp3fix.mpeg.xing import parse_xing
from mp3fix.scanning.find_tags import find_tag, id3v1_over_frame
from mp3fix.scanning.layout import Junk, Layout, Run, Span, TagSpan, VbrFrame, Wrapper
from mp3fix.scanning.search import Searcher
from mp3fix.scanning.signatures import has_tag_signature, may_start_tag
from mp3fix.scanning.sync import Synchroniser
from mp3fix.scanning.walker import Walker
from mp3fix.tags import APE_SIGNATURE

_FRAME_AND_HEADER = hdr.MAX_FRAME_LENGTH + 8
# Enough to tell any tag's start: an APE item's size, its flags and the first letter of its key.
_LONGEST_TAG_START = 9
# After so many leading tags, zeros are no longer looked past for a container.
_MOST_TAGS_BEFORE_A_CONTAINER = 8
_FRAMES_TO_SHOW_WHAT_VARIES = 8
_ZEROS_LOOKED_PAST = 1 << 14


class Hints(NamedTuple):
    """What an earlier scan of the same bytes has shown, or the caller expects."""

    # A run of the stream, whose like then need less proof.
    like: Run | None = None
    # ID3v2 tags, which need not be parsed again.
    tags: Sequence[TagSpan] = ()
    # The starts and ends of stretches that are junk, whatever they look like. No frame reaches into one.
    junk: Sequence[tuple[int, int]] = ()
    # A foreign format is junk around the frames, and does not end the scan.
    enter_containers: bool = False
    # The offsets of the VBR frames that a remuxer wrote over seams or damage.
    remuxed: Sequence[int] = ()
    # Even a deep scan leaves the audio data unread if LAME's own music CRC may confirm it. The caller checks that.
    trusts_lame: bool = False
    skips_pictures: bool = False


NO_HINTS = Hints()


def scan(
    source: Source,
    limits: Limits,
    deep: bool = False,
    window_size: int = WINDOW_SIZE,
    hints: Hints = NO_HINTS,
) -> Layout:
    layout = _scan_once(_Scanner(source, limits, deep, window_size, hints), limits)
    if layout.junk and not layout.limit:
        # Imported here, so that good files do not wait for it.
        from mp3fix.scanning.find_old_tags import tags_in_junk

        if found := tags_in_junk(layout):
            return _scan_once(_Scanner(source, limits, deep, window_size, hints, found), limits)
    return layout


def _scan_once(scanner: "_Scanner", limits: Limits) -> Layout:
    layout, source = scanner.layout, scanner.layout.source
    try:
        if source.size > limits.file_size:
            raise LimitExceeded("file_size", f"the file has more than {limits.file_size} bytes")
        scanner.scan_all()
    except LimitExceeded as limit:
        layout.limit = limit.with_traceback(None)
    layout.was_costly = scanner.was_costly
    covered = layout.spans[-1].end if layout.spans else 0
    if covered < source.size:
        layout.spans.append(Junk(covered, source.size))
    return layout


def _is_sure_boundary(following: bytes) -> bool:
    """The end, a header or a signature, and not what merely may be an APE tag without a header."""
    return not following or following[0] == 0xFF or has_tag_signature(following, 0)


class _Scanner:
    def __init__(
        self,
        source: Source,
        limits: Limits,
        deep: bool,
        window_size: int,
        hints: Hints,
        unsigned: Sequence[TagSpan] = (),
    ) -> None:
        """`unsigned` are tags that can be found only from their end, so that the scan must be told of them."""
        given = [*unsigned, *(Junk(start, end) for start, end in hints.junk)]
        # The next one is last.
        self._given_spans: list[Span] = sorted(given, key=lambda span: span.offset, reverse=True)
        self._walker = Walker(deep, limits.breaks)
        self._budget = Budget(limits, source.size, not hints.skips_pictures)
        self._window = Window(source, window_size)
        self._sync = Synchroniser(self._walker, limits.breaks)
        if hints.like:
            self._sync.free_length = hints.like.free_length
            self._sync.adopt(hints.like.header)
        self._search = Searcher(self._window, self._sync, self._budget)
        self.layout = Layout(source, self._walker)
        self._known_tags = {tag.offset: tag for tag in hints.tags}
        self._enters_containers = hints.enter_containers
        self._remuxed = set(hints.remuxed)
        self._trusts_lame = hints.trusts_lame
        self._position = 0
        # Where a search last found a frame.
        self._confirmed = -1
        # The first two frames of a new free-format stream end here. Their distance is its length, so both are whole.
        self._whole_until = 0
        self._may_be_container = True
        # The tags since the last audio frame: they turn out to be inner ones if another follows.
        self._recent_tags: list[TagSpan] = []
        self._held_tag_bytes = 0

    @property
    def was_costly(self) -> bool:
        return 4 * max(len(self.layout.spans), self._sync.breaks_spent()) > self._budget.limits.breaks

    def scan_all(self) -> None:
        self._scan_up_to(self.layout.source.size)

    def _scan_up_to(self, end: int) -> None:
        search = self._search
        while self._position < end and self.layout.foreign_format is None:
            position = self._position
            self._window.cover(position, _FRAME_AND_HEADER)
            search.end = end
            if self._given_spans and self._take_given_span(end):
                continue
            if position == self._confirmed or search.starts_run(position):
                self._take_frames()
            elif tag := self._find_tag(position, True):
                self._add_tag(tag)
            elif not (self._may_be_container and self._take_container(end)):
                self._take_junk()

    def _take_given_span(self, end: int) -> bool:
        """If the next one is still ahead, the bytes before it are read as if the file ended there."""
        span = self._given_spans[-1]
        if span.offset > self._position:
            self._search.end = min(span.offset, end)
            return False
        self._given_spans.pop()
        if isinstance(span, TagSpan):
            if span.offset == self._position and span.end <= end:
                self._add_tag(span)
        elif span.end > self._position:
            self._add_junk(min(span.end, end))
        return True

    def _find_tag(self, offset: int, due: bool) -> TagSpan | None:
        known = self._known_tags.get(offset)
        if known and known.end <= self._search.end:
            return known.for_another_scan()
        return find_tag(self._search, offset, due, self._position)

    def _add(self, span: Span) -> None:
        span.frame = self._walker.index.frames
        span.time = self.layout.seconds
        self.layout.spans.append(span)
        self._position = span.end

    def _add_tag(self, tag: TagSpan) -> None:
        self._budget.count_tag()
        self._held_tag_bytes += tag.length
        if self._held_tag_bytes > self._budget.limits.tag_size:
            raise LimitExceeded("tag_size", f"the tags take more than {self._budget.limits.tag_size} bytes")
        self._add(tag)
        self.layout.tags.append(tag)
        if self.layout.runs:
            self._recent_tags.append(tag)

    def _add_junk(self, end: int) -> Junk:
        self._budget.count_break()
        junk = Junk(self._position, end)
        self._add(junk)
        self.layout.junk.append(junk)
        return junk

    def _next_anchor(self, start: int, stop: int, lone_frames: bool) -> tuple[int, TagSpan | None]:
        """The first frame or tag from `start` on, and the tag if it is one."""
        search = self._search
        position = start
        while (position := search.next_candidate(position, stop, lone_frames)) < stop:
            if search.read(position, 1) == b"\xff":
                self._confirmed = position
                break
            if tag := self._find_tag(position, False):
                return tag.offset, tag
            self._budget.count_break()
            position += 1
        return position, None

    def _take_junk(self) -> None:
        search, start = self._search, self._position
        anchor, tag = self._next_anchor(start + 1, search.end, True)
        if tag is None and anchor < search.end and not self._sync.familiar:
            # Now that the stream's format is known, a frame that was passed over may be one of its own.
            self._sync.adopt(word(search.read(anchor, 4), 0))
            if search.starts_run(start):
                return
            anchor, tag = self._next_anchor(start + 1, search.end, True)
        if anchor > start:
            self._add_junk(anchor)
        if tag:
            self._add_tag(tag)

    def _take_frames(self) -> None:
        """Takes what starts here as far as it goes: a run, a VBR frame, or a frame that is cut short."""
        window, walker, end = self._window, self._walker, self._search.end
        header = word(self._search.read(self._position, 4), 0)
        self._may_be_container = False
        free_length = int(self._sync.free_length) if hdr.is_free_format(header) else 0
        if free_length and not self._sync.is_familiar(header, free_length):
            self._whole_until = self._position + 2 * free_length
        self._sync.adopt(header)
        run = Run(self._position, header, free_length)
        run.audio_before = walker.index.size
        run.frame = walker.index.frames
        walker.start_run(run.free_length)
        run.spare_before = walker.spare_for(header)
        while True:
            at = window.cover(run.end, _FRAME_AND_HEADER)
            stop = walker.follow(window.data, at, min(len(window.data), end - window.base), window.base)
            if stop > at:
                self._count_audio(run, memoryview(window.data)[at:stop])
            elif not self._take_last_frame(run):
                return

    def _count_audio(self, run: Run, audio: memoryview | bytes) -> None:
        layout = self.layout
        layout.music_crc = crc16.arc(audio, layout.music_crc)
        if layout.vbr_frames:
            part = layout.vbr_frames[-1]
            whole = part.audio_size == run.audio_before + run.length
            part.audio_crc = layout.music_crc if whole else crc16.arc(audio, part.audio_crc)
            part.audio_size += len(audio)
        run.end += len(audio)

    def _take_last_frame(self, run: Run) -> bool:
        """Decides on the frame at which the walker stopped. Returns whether the run goes on after it.

        The walker stops at a frame that no header follows, at a VBR frame, and at one that may hold the start of a tag.
        The first of these that fits decides what it is:

        1. A tag starts inside its header. It is a few bytes of junk.
        2. Free-format frames of another length start here. It is the first of a new run.
        3. A tag, another frame or the end of the file comes inside it. It is a cut frame.
        4. It has the signature of a VBR frame.
        5. What follows it, or its own content, confirms it. It is audio.
        6. Otherwise it is junk that only starts like a frame.
        """
        offset = self._position = run.end
        header = word(self._search.read(offset, 4), 0)
        length = hdr.frame_length(header, run.free_length)
        frame = self._search.read(offset, length)
        following = self._search.read(offset + length, _LONGEST_TAG_START)
        if self._take_tag_in_header(run, frame):
            return False

        is_complete = len(frame) == length
        goes_on = len(following) >= 4 and hdr.continues(header, word(following, 0))
        is_in_step = goes_on or (is_complete and offset < self._whole_until)
        if not is_in_step and self._starts_other_free_format(run):
            self._finish(run)
            return False

        is_closed = is_in_step or (is_complete and self._is_closed(frame, following))
        is_surely_closed = is_in_step or (is_closed and _is_sure_boundary(following))
        cut_at, tag = self._intrusion(offset, frame, is_closed, is_surely_closed)
        if cut_at < offset + length:
            self._take_cut_frame(run, frame[: cut_at - offset], header, tag)
        elif signature := vbr_signature_offset(frame, 0, header, length):
            self._finish(run)
            self._add_vbr_frame(frame, header, signature, run.free_length)
        elif is_closed or self._is_real_before_junk(run, frame, following):
            return self._take_audio_frame(run, frame, goes_on)
        else:
            self._finish(run)
            self._take_junk()
        return False

    def _take_cut_frame(self, run: Run, start: bytes, header: int, tag: TagSpan | None) -> None:
        """`tag` is the one that cuts it, if any does."""
        self._finish(run)
        is_at_boundary = tag is not None or run.end + len(start) == self._search.end
        self._add_cut_frame(start, header, hdr.frame_length(header, run.free_length), is_at_boundary)
        if not run.frames:
            self._sync.disown()
        if tag:
            self._add_tag(tag)

    def _take_audio_frame(self, run: Run, frame: bytes, goes_on: bool) -> bool:
        self._walker.take(frame, 0, len(frame), run.end)
        self._count_audio(run, frame)
        if goes_on:
            # It only looked as if it ended in a tag, but that took as long to see as a break does.
            self._budget.count_break()
        else:
            self._finish(run)
        return goes_on

    def _is_real_before_junk(self, run: Run, frame: bytes, following: bytes) -> bool:
        header = word(frame, 0)
        # A run's first frame was confirmed when it was found.
        if run.end == run.offset or self._stands_alone(frame, header):
            return True
        # The next header may be of another format, or that of a cut frame.
        return hdr.is_valid(word(following, 0)) and is_sound(frame, 0, header, len(frame))

    def _is_closed(self, frame: bytes, following: bytes) -> bool:
        """Whether the end, a tag or another run follows the frame at the present position."""
        if not following or self._tag_follows(frame, following):
            return True
        return self._search.starts_run(self._position + len(frame))

    def _take_tag_in_header(self, run: Run, frame: bytes) -> bool:
        """After a cut inside a header, the first letters of a tag can complete it."""
        for place in (2, 3):
            if has_tag_signature(frame, place) and (tag := self._find_tag(run.end + place, False)):
                self._finish(run)
                self._add_junk(tag.offset)
                self._add_tag(tag)
                return True
        return False

    def _tag_follows(self, frame: bytes, following: bytes) -> bool:
        """A guess will do after a sound frame. Zeros can look like the start of an APE tag without a header."""
        if not may_start_tag(following, 0):
            return False
        if has_tag_signature(following, 0) or is_sound(frame, 0, word(frame, 0), len(frame)):
            return True
        return self._find_tag(self._position + len(frame), True) is not None

    def _starts_other_free_format(self, run: Run) -> bool:
        """Whether frames of another length go on from the end of a free-format run."""
        if not run.free_length or run.end == run.offset:
            return False
        return self._search.starts_run(run.end) and self._sync.free_length != run.free_length

    def _stands_alone(self, frame: bytes, header: int) -> bool:
        return is_sound(frame, 0, header, len(frame)) and self._sync.stands_alone(
            frame, 0, header, len(frame), True
        )

    def _intrusion(
        self, offset: int, frame: bytes, is_closed: bool, is_sure: bool
    ) -> tuple[int, TagSpan | None]:
        """Where a tag or another frame starts inside this frame; its end if none does."""
        end = offset + len(frame)
        start, tag = (end, None) if is_sure else self._anchor_inside(offset, end)
        # The sizes and padding inside a tag can look like the start of an APE tag without a header.
        if start < end and (tag or not is_closed or self._leads_far_on(start, end)):
            return start, tag
        tag = self._tag_over_end(offset, frame)
        if tag is None:
            return end, None
        # The frame is cut after all, and another tag may stand before this one.
        start, earlier = self._anchor_inside(offset, tag.offset) if is_sure else (end, None)
        return (start, earlier) if earlier and earlier.end == tag.offset else (tag.offset, tag)

    def _leads_far_on(self, start: int, end: int) -> bool:
        """Whether frames go on from `start` to well past `end`, so that no tag can stand there."""
        target = end + hdr.MAX_FRAME_LENGTH
        return self._search.frames_reach(start, target) >= target

    def _tag_over_end(self, offset: int, frame: bytes) -> TagSpan | None:
        """A frame that ends on a boundary is whole, unless a tag took the place of its last bytes."""
        if tag := id3v1_over_frame(frame, offset):
            return tag
        # A signature that reaches past the frame's end leaves TAGEX after it, which passes for an ID3v1 block.
        data = self._search.read(offset, len(frame) + len(APE_SIGNATURE) - 1)
        # The tag's own items may spell the signature too, so each one is tried.
        at = data.find(APE_SIGNATURE, 4)
        while at > 0:
            tag = find_tag(self._search, offset + at, False, offset + 4)
            if tag and tag.end >= offset + len(frame) and not tag.issues:
                return tag
            self._budget.count_break()
            at = data.find(APE_SIGNATURE, at + 1)
        return None

    def _anchor_inside(self, offset: int, end: int) -> tuple[int, TagSpan | None]:
        self._position = offset + 4
        found = self._next_anchor(offset + 4, end, False)
        # Once the frame is known to be cut or false, a lone frame inside it is no coincidence.
        if found[0] < end or end == self._search.end:
            found = self._next_anchor(offset + 4, end, True)
        self._position = offset
        return found

    def _add_cut_frame(self, start: bytes, header: int, length: int, at_boundary: bool) -> None:
        junk = self._add_junk(self._position + len(start))
        faults, used = measure(start, 0, header, length)
        readable = len(start) >= (
            main_data_offset(header) if hdr.layer(header) == 3 else hdr.body_offset(header)
        )
        sound = readable and not faults & UNDECODABLE
        if sound or (at_boundary and self._is_usual(header)):
            junk.cut_header, junk.cut_length = header, length
            padded = start.ljust(length, b"\0")
            # Zeros could complete the start of a tag.
            may_hold_tag = b"ID3" in start or b"TAG" in start
            is_audio = not (vbr_signature_offset(start, 0, header, length) or may_hold_tag)
            junk.bits_complete = (
                sound and is_audio and used <= len(start) and self._stands_alone(padded, header)
            )

    def _is_usual(self, header: int) -> bool:
        """Whether a header has all the values that the frames before it have never changed."""
        walker = self._walker
        steady = 0 if walker.setting_changes else hdr.SETTINGS
        first_vbr = self.layout.vbr
        promises_vbr = first_vbr is not None and not (first_vbr.xing and first_vbr.xing.signature == b"Info")
        if not (walker.bitrate_changes or promises_vbr):
            steady |= hdr.BITRATE
        # The first few frames of a stream do not yet show what varies.
        return walker.index.frames < _FRAMES_TO_SHOW_WHAT_VARIES or (header ^ walker.header) & steady == 0

    def _add_vbr_frame(self, frame: bytes, header: int, signature: int, free_length: int) -> None:
        self._budget.count_break()
        span = VbrFrame(self._position, header, free_length)
        span.end += len(frame)
        span.data = frame
        if frame.startswith(b"VBRI", signature):
            span.vbri = parse_vbri(frame)
        else:
            span.xing = parse_xing(frame, signature)
        self._add(span)
        span.inner = bool(self.layout.vbr_frames) or span.frame > 0
        span.covers_faults = span.offset in self._remuxed
        self.layout.vbr_frames.append(span)
        # In a file that is cut short the music CRC cannot hold, and the audio would have to be scanned again.
        is_all_there = span.offset + (span.declared_size or 0) <= self.layout.source.size
        if self._trusts_lame and not span.inner and span.has_lames_own_crc and is_all_there:
            self._walker.deep = False

    def _finish(self, run: Run) -> None:
        layout, walker = self.layout, self._walker
        first_frame = run.frame
        run.frames = walker.index.frames - first_frame
        if not run.frames:
            return
        run.handover, run.last_frame, run.context = walker.handover, walker.recent_offset(1), walker.context()
        if layout.runs:
            self._budget.count_break()
            layout.mixed_formats |= layout.runs[-1].differs_from(run)
        self._add(run)
        run.frame = first_frame
        layout.runs.append(run)
        layout.seconds += run.frames * hdr.seconds(run.header)
        for tag in self._recent_tags:
            self._held_tag_bytes -= tag.length
            tag.mark_inner()
        self._recent_tags.clear()

    def _take_container(self, end: int) -> bool:
        """Whether a wrapper or a foreign format starts here, right after the leading tags."""
        # Imported here, so that good files do not wait for it.
        from mp3fix.scanning.containers import Holds, find_container

        # Zeros between tags do not yet show what the file is.
        after_zeros = self._search.read(self._position, _ZEROS_LOOKED_PAST).lstrip(b"\0")
        has_few_tags = len(self.layout.tags) < _MOST_TAGS_BEFORE_A_CONTAINER
        self._may_be_container = has_few_tags and has_tag_signature(after_zeros, 0)
        # A container reaches past any span that the scan was given.
        stop, self._search.end = self._search.end, end
        container = find_container(self._search, self._position)
        self._search.end = stop
        if container is None or (container.foreign_format and self._enters_containers):
            return False
        self.layout.wrapped_audio = self.layout.wrapped_audio or container.audio
        self.layout.foreign_format = container.foreign_format
        for region in container.regions:
            if region.holds is Holds.JUNK:
                self._add_junk(region.end)
            elif region.holds is Holds.WRAPPER:
                self._add_wrapper(region.end, region.chunk)
            else:
                self._scan_chunk(region.end, region.holds is Holds.TAGS)
        return True

    def _scan_chunk(self, end: int, is_for_tags: bool) -> None:
        earlier_tags = len(self.layout.tags)
        self._scan_up_to(end)
        for tag in self.layout.tags[earlier_tags:]:
            tag.in_wrapper = is_for_tags

    def _add_wrapper(self, end: int, chunk: str = "") -> None:
        wrapper = Wrapper(self._position, end)
        wrapper.chunk = chunk
        self._add(wrapper)
        self.layout.wrappers.append(wrapper)

"""Restores the damaged headers that break the chain of frames, where the evidence leaves one answer."""

from collections.abc import Iterator
from itertools import islice

from mp3fix.diagnose.diagnosis import Restoration, Restored
from mp3fix.diagnose.recheck import (
    GRAVE,
    Allowance,
    Outcome,
    Site,
    frames_between,
    frames_from,
    with_header,
)
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import crc_syndrome, is_empty, measure, vbr_signature_offset
from mp3fix.mpeg.side_info import main_data_begin, reservoir_capacity
from mp3fix.scan.find_tags import id3v1_over_frame
from mp3fix.scan.layout import Frames, Junk, Layout, Run, Span, VbrFrame
from mp3fix.scan.walker import SMALLEST_FRAME

_MOST_FRAMES = 6
_MOST_TILINGS = 8
# With more wrong bits than this, what is left of a header says nothing.
_FEW_BITS = 8

Tiling = list[tuple[int, int]]


def restore_breaks(layout: Layout, allowance: Allowance) -> Iterator[Restoration]:
    for previous, doubtful, following in _breaks(layout):
        if allowance.is_spent:
            return
        before = previous if isinstance(previous, Frames) else None
        after = following if isinstance(following, Run) else None
        if isinstance(before, Run) and after and not hdr.continues(before.header, after.header):
            after = None
        neighbour = after or before or (following if isinstance(following, Frames) else None)
        if neighbour is not None:
            yield from _Break(layout, before, doubtful, after, neighbour, allowance).restorations()


def _breaks(layout: Layout) -> Iterator[tuple[Span | None, list[Span], Span | None]]:
    """Each stretch of junk and of single frames in another format, with the spans on either side."""
    usual = max(layout.runs, key=lambda run: run.frames).header
    previous = None
    doubtful: list[Span] = []
    for span in layout.spans:
        if isinstance(span, Junk) or (
            isinstance(span, Run) and span.frames == 1 and not hdr.continues(usual, span.header)
        ):
            doubtful.append(span)
            continue
        if doubtful:
            yield previous, doubtful, span
        previous, doubtful = span, []
    if doubtful:
        yield previous, doubtful, None


class _Break:
    """The bytes in doubt start with the last frame before the break: its length may be what is wrong."""

    def __init__(
        self,
        layout: Layout,
        before: Frames | None,
        doubtful: list[Span],
        after: Run | None,
        neighbour: Frames,
        allowance: Allowance,
    ) -> None:
        self._layout = layout
        self._allowance = allowance
        self._before, self._after = before, after
        self._start = before.last_frame if before else doubtful[0].offset
        self._gap = doubtful[0].offset - self._start
        self._size = doubtful[-1].end - self._start
        self._template = neighbour.header
        self._free_length = neighbour.free_length

    def restorations(self) -> list[Restoration]:
        layout, before, after = self._layout, self._before, self._after
        is_short = self._size <= _MOST_FRAMES * hdr.MAX_FRAME_LENGTH
        data = layout.source.read(self._start, self._size if is_short else self._gap)
        # A last frame that ends in an ID3v1 block was vouched for by a header that is itself junk.
        if isinstance(before, Run) and id3v1_over_frame(data[: self._gap], self._start):
            return [
                Restoration(Restored.FALSE_FRAME, before.end, layout.source.read(before.end, 4), bytes(4))
            ]
        earlier = frames_between(layout, before.context, before.last_frame) if isinstance(before, Run) else []
        later = frames_from(layout, after.offset) if after else []
        site = Site(self._start, data, earlier, later, self._free_length, self._allowance)
        if earlier:
            self._template = word(earlier[-1], 0)
        as_junk = site.try_as(data[: self._gap] if isinstance(before, Run) else b"")
        if as_junk is None:
            return []
        restored = self._restore(site, as_junk) if is_short else []
        if restored and not restored[0].needs_proof:
            return restored
        return self._uncounted_frames() or (self._false_frame(site) if as_junk.score else []) or restored

    def _tilings(self, site: Site, position: int, frames: int) -> Iterator[Tiling]:
        """The ways to fill the rest with frames, as positions and bitrate-and-padding bits."""
        data = site.data
        found = word(data, position)
        self._allowance.spend(1024)
        steady = site.common(hdr.BITRATE) if len(site.headers) > 1 else None
        is_vbr_frame = vbr_signature_offset(data, position, self._template, len(data) - position)
        if self._free_length:
            bitrates = [0]
        elif steady is None or is_vbr_frame or hdr.has_crc(self._template):
            bitrates = list(range(0x1000, 0xF000, 0x1000))
        else:
            bitrates = list({steady, found & hdr.BITRATE} - {0, hdr.BITRATE})
        shapes = [bitrate | padding for bitrate in bitrates for padding in (0, hdr.PADDING)]
        for shape in sorted(shapes, key=lambda shape: _distance(shape, found, hdr.BITRATE | hdr.PADDING)):
            end = position + hdr.frame_length(self._template & hdr.FORMAT | shape, self._free_length)
            if end == len(data):
                yield [(position, shape)]
            elif end + SMALLEST_FRAME < len(data) and frames > 1 and not self._allowance.is_spent:
                alike = _distance(word(data, end), self._template, hdr.FORMAT | hdr.SETTINGS) <= 5
                if alike or end == self._gap:
                    yield from ([(position, shape), *rest] for rest in self._tilings(site, end, frames - 1))

    def _headers(self, site: Site, position: int, shape: int) -> list[int]:
        """What the header here may have been; more than one only if nothing here tells them apart."""
        data, template = site.data, self._template
        found = word(data, position)
        base = template & hdr.FORMAT | shape
        own = base | found & (hdr.SETTINGS | hdr.MODE_EXTENSION)
        if own == found:
            return [found]
        usual = base | template & hdr.SETTINGS
        wrong_settings = _distance(found, template, hdr.SETTINGS & ~hdr.UNPROTECTED)
        if _distance(own, found) + wrong_settings <= _FEW_BITS and wrong_settings <= 2:
            varies = site.common(hdr.SETTINGS) is None or vbr_signature_offset(
                data, position, own, len(data) - position
            )
            headers = [own if varies else usual | found & hdr.MODE_EXTENSION]
        else:
            fields = hdr.MODE | hdr.MODE_EXTENSION
            seen = [header & fields for header in site.headers or [template]]
            headers = [usual & ~fields | value for value in sorted(set(seen), key=seen.count, reverse=True)]
        if hdr.has_crc(template):
            every = [own, *headers, *(usual | extension << 4 for extension in range(4))]
            return [
                header for header in every if hdr.has_crc(header) and not crc_syndrome(data, position, header)
            ][:1] or headers
        return headers

    def _restore(self, site: Site, as_junk: Outcome) -> list[Restoration]:
        ranked: list[tuple[tuple[int, int], list[Restoration]]] = []
        guesses: list[Restoration] = []
        for tiling in islice(self._tilings(site, 0, _MOST_FRAMES), _MOST_TILINGS):
            data, changes = site.data, []
            for position, shape in tiling:
                header, *rivals = self._headers(site, position, shape)
                if header != word(data, position):
                    found, restored = data[position : position + 4], header.to_bytes(4, "big")
                    changes.append(
                        Restoration(
                            Restored.HEADER,
                            site.start + position,
                            found,
                            restored,
                            tuple(rival.to_bytes(4, "big") for rival in rivals),
                        )
                    )
                    data = with_header(data, position, header)
            outcome = site.try_as(data)
            if changes and outcome and outcome.score <= as_junk.score:
                better = outcome.score < as_junk.score
                if not all(self._is_supported(site, data, change, outcome, better) for change in changes):
                    guesses += (
                        change._replace(needs_proof=True, rivals=())
                        for change in changes
                        if len(changes) == 1
                    )
                else:
                    flipped = sum(
                        _distance(word(change.found, 0), word(change.restored, 0)) for change in changes
                    )
                    ranked.append(((outcome.score, flipped), changes))
        ranked.sort(key=lambda entry: entry[0])
        is_tie = len(ranked) > 1 and ranked[0][0] == ranked[1][0]
        return ranked[0][1] if ranked and not is_tie else guesses[:1]

    def _is_supported(
        self, site: Site, data: bytes, change: Restoration, outcome: Outcome, better: bool
    ) -> bool:
        """Whether junk, or a cut, is a worse explanation than a damaged header."""
        position = change.offset - site.start
        found, header = word(change.found, 0), word(change.restored, 0)
        length = hdr.frame_length(header, self._free_length)
        faults = outcome.faults.get(position, 0)
        was_whole = position == 0 and self._gap > 0
        if vbr_signature_offset(data, position, header, length):
            declared = self._before.declared_size if isinstance(self._before, VbrFrame) else None
            is_counted = declared == length + self._layout.index.size
            is_blank = _distance(found, header) == 1 and not data[self._gap : length].strip(b"\0")
            return (
                not was_whole or is_counted or (is_blank and declared != self._gap + self._layout.index.size)
            )
        if faults & GRAVE:
            return False
        if hdr.has_crc(header):
            return True
        used = measure(data, position, header, length)[1]
        if _distance(found, header) > _FEW_BITS:
            filled = hdr.layer(header) == 3 or (hdr.layer(header) == 2 and used * 10 >= length * 9)
            return not faults and filled and not is_empty(data, position, header)
        if found ^ header == hdr.PADDING:
            regular = site.padding_is_regular([length]) and not site.padding_is_regular(
                [hdr.frame_length(found, self._free_length)]
            )
            never_pads = len(site.headers) > 4 and site.common(hdr.PADDING) == header & hdr.PADDING == 0
            return better or never_pads or (bool(site.after) and (regular or not (was_whole or faults)))
        if site.common(hdr.BITRATE) == header & hdr.BITRATE and len(site.headers) > 1:
            return True
        if not was_whole:
            return bool(site.after) or not hdr.continues(header, found) or _distance(found, header) == 1
        # A longer frame could as well cover one that was overwritten; then it would leave bytes unused.
        following = (data + b"".join(site.after[:1]))[length:]
        return better and length - used - main_data_begin(following, 0, word(following, 0)) < SMALLEST_FRAME

    def _uncounted_frames(self) -> list[Restoration]:
        """A faulty frame that touches junk is part of the junk if the VBR header does not count it."""
        layout = self._layout
        if not layout.has_surplus_frames:
            return []
        offsets = [self._start] if isinstance(self._before, Run) else []
        offsets += [self._after.offset] if self._after else []
        for offset in offsets:
            if layout.faults_at(offset) & ~self._allowance.overlooked:
                return [Restoration(Restored.FALSE_FRAME, offset, layout.source.read(offset, 4), bytes(4))]
        return []

    def _false_frame(self, site: Site) -> list[Restoration]:
        """Junk may start or end with what passes for a frame, but then the reservoir is whole without it."""
        if not isinstance(self._before, Run) or self._after is None:
            return []
        last, first = site.data[: self._gap], site.after[0]
        rest = Site(site.start, b"", site.before, site.after[1:], self._free_length, self._allowance)
        for offset, frame, previous, following, outcome in (
            (site.start, last, b"".join(site.before[-1:]), first, site.try_as(b"")),
            (self._after.offset, first, last, b"".join(site.after[1:2]), rest.try_as(last)),
        ):
            if (
                outcome
                and outcome.score == 0
                and previous
                and following
                and _fits_snugly(previous, following)
            ):
                return [Restoration(Restored.FALSE_FRAME, offset, frame[:4], bytes(4))]
        return []


def _fits_snugly(frame: bytes, following: bytes) -> bool:
    header = word(frame, 0)
    if hdr.layer(header) != 3:
        return False
    begin = main_data_begin(following, 0, word(following, 0))
    return 0 < begin == min(len(frame) - measure(frame, 0, header, len(frame))[1], reservoir_capacity(header))


def _distance(one: int, other: int, fields: int = 0xFFFFFFFF) -> int:
    return ((one ^ other) & fields).bit_count()

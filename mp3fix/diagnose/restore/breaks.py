"""Restores the damaged headers that break the chain of frames, where the evidence leaves one answer.

One flipped bit in a header makes its frame pass for junk, or gives it a wrong length so that the next one does:

    frame | frame | junk of just one frame's length | frame

The bytes in doubt are *tiled*: filled exactly with frames of the lengths that the stream allows. Each tiling is tried
by decoding it with its neighbours. It is taken if it has no more faults than the junk had, if each new header is
supported (see `_is_supported`), and if no other tiling is as good. An unsupported one is kept as a guess, which only
the music CRC can confirm.
"""

from collections.abc import Iterator
from itertools import islice

from mp3fix.diagnose.details import Restoration, Restored
from mp3fix.diagnose.loss.frame_ends import is_fill
from mp3fix.diagnose.restore.recheck import (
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
from mp3fix.scanning.layout import Frames, Junk, Layout, Run, Span, VbrFrame
from mp3fix.scanning.walker import SMALLEST_FRAME

# A break longer than this is not a few damaged headers.
_MOST_FRAMES = 6
# Each takes a decoding of the site. The likeliest come first.
_MOST_TILINGS = 8
# With more wrong bits than this, what is left of a header says nothing.
_FEW_BITS = 8
_FEW_SETTINGS = 2
# What differs from the stream's headers in so many of their 23 steady bits is worth trying as one.
_HEADER_LIKE_BITS = 5
# So few frames without padding do not show that the encoder never pads.
_FEW_NEIGHBOURS = 4
# The share of a Layer II frame that an encoder fills, and chance seldom does.
_FULL_FRAME = 0.9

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
        if first_header := self._first_header(earlier):
            return first_header
        return self._uncounted_frames() or (self._false_frame(site) if as_junk.score else []) or restored

    def _first_header(self, earlier: list[bytes]) -> list[Restoration]:
        """No tiling fits if real junk follows a damaged header by a frame or two, and those frames pass for junk too.

        The header is restored if one bit of its format is wrong, and its frame and the next are then sound.
        """
        if not isinstance(self._before, Run):
            return []
        data = self._layout.source.read(self._start, min(self._size, 3 * hdr.MAX_FRAME_LENGTH))
        found: int = word(data, self._gap)
        header: int = found & ~hdr.FORMAT | self._template & hdr.FORMAT
        if _distance(found, header) != 1 or not hdr.continues(self._template, header):
            return []
        second = self._gap + hdr.frame_length(header, self._free_length)
        if not hdr.continues(header, word(data, second)):
            return []
        end = second + hdr.frame_length(word(data, second), self._free_length)
        site = Site(self._start, data[:end], earlier, [], self._free_length, self._allowance)
        if end > len(data) or not site.is_sound_as(with_header(data[:end], self._gap, header)):
            return []
        offset = self._start + self._gap
        return [Restoration(Restored.HEADER, offset, found.to_bytes(4, "big"), header.to_bytes(4, "big"))]

    def _tilings(self, site: Site, position: int, frames: int) -> Iterator[Tiling]:
        """The ways to fill the rest with frames, as positions and bitrate-and-padding bits."""
        data = site.data
        found = word(data, position)
        self._allowance.spend(1024)
        shapes = [
            bitrate | padding for bitrate in self._bitrates(site, position) for padding in (0, hdr.PADDING)
        ]
        for shape in sorted(shapes, key=lambda shape: _distance(shape, found, hdr.BITRATE | hdr.PADDING)):
            end = position + hdr.frame_length(self._template & hdr.FORMAT | shape, self._free_length)
            if end == len(data):
                yield [(position, shape)]
            elif end + SMALLEST_FRAME < len(data) and frames > 1 and not self._allowance.is_spent:
                alike = (
                    _distance(word(data, end), self._template, hdr.FORMAT | hdr.SETTINGS) <= _HEADER_LIKE_BITS
                )
                if alike or end == self._gap:
                    yield from ([(position, shape), *rest] for rest in self._tilings(site, end, frames - 1))

    def _bitrates(self, site: Site, position: int) -> list[int]:
        """At a constant bitrate, only that and the one that was found. A CRC can tell any two apart."""
        if self._free_length:
            return [0]
        steady = site.common(hdr.BITRATE) if len(site.headers) > 1 else None
        is_vbr_frame = vbr_signature_offset(site.data, position, self._template, len(site.data) - position)
        if steady is None or is_vbr_frame or hdr.has_crc(self._template):
            return list(range(hdr.LOWEST_BITRATE, hdr.BITRATE, hdr.LOWEST_BITRATE))
        return list({steady, word(site.data, position) & hdr.BITRATE} - {0, hdr.BITRATE})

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
        if _distance(own, found) + wrong_settings > _FEW_BITS or wrong_settings > _FEW_SETTINGS:
            headers = _with_neighbours_modes(usual, site.headers or [template])
        elif site.common(hdr.SETTINGS) is None or vbr_signature_offset(
            data, position, own, len(data) - position
        ):
            # The settings vary, so those that were found may well be right.
            headers = [own]
        else:
            headers = [usual | found & hdr.MODE_EXTENSION]
        if hdr.has_crc(template):
            for header in (own, *headers, *(usual | extension << 4 for extension in range(4))):
                if hdr.has_crc(header) and not crc_syndrome(data, position, header):
                    return [header]
        return headers

    def _with_headers(self, site: Site, tiling: Tiling) -> tuple[bytes, list[Restoration]]:
        """The site's bytes with a header at each place of the tiling, and the changes that this takes."""
        data, changes = site.data, []
        for position, shape in tiling:
            header, *rivals = (header.to_bytes(4, "big") for header in self._headers(site, position, shape))
            found = data[position : position + 4]
            if header != found:
                changes.append(
                    Restoration(Restored.HEADER, site.start + position, found, header, tuple(rivals))
                )
                data = with_header(data, position, word(header, 0))
        return data, changes

    def _restore(self, site: Site, as_junk: Outcome) -> list[Restoration]:
        """The supported tiling with the fewest faults, then the fewest flipped bits. A tie decides nothing."""
        ranked: list[tuple[tuple[int, int], list[Restoration]]] = []
        guesses: list[Restoration] = []
        for tiling in islice(self._tilings(site, 0, _MOST_FRAMES), _MOST_TILINGS):
            data, changes = self._with_headers(site, tiling)
            outcome = site.try_as(data)
            if not changes or outcome is None or outcome.score > as_junk.score:
                continue
            better = outcome.score < as_junk.score
            if all(self._is_supported(site, data, change, outcome, better) for change in changes):
                flipped = sum(
                    _distance(word(change.found, 0), word(change.restored, 0)) for change in changes
                )
                ranked.append(((outcome.score, flipped), changes))
            elif len(changes) == 1:
                guesses.append(changes[0]._replace(needs_proof=True, rivals=()))
        ranked.sort(key=lambda entry: entry[0])
        is_tie = len(ranked) > 1 and ranked[0][0] == ranked[1][0]
        return ranked[0][1] if ranked and not is_tie else guesses[:1]

    def _is_supported(
        self, site: Site, data: bytes, change: Restoration, outcome: Outcome, better: bool
    ) -> bool:
        """Whether a damaged header explains these bytes better than junk or a cut does.

        `better` says that the frames have fewer faults with the change than without.
        """
        position = change.offset - site.start
        found, header = word(change.found, 0), word(change.restored, 0)
        length = hdr.frame_length(header, self._free_length)
        frame = data[position : position + length]
        faults = outcome.faults.get(position, 0)
        # The scan took it for a frame as it stood, only of another length.
        was_a_frame = position == 0 and self._gap > 0
        if vbr_signature_offset(data, position, header, length):
            return not was_a_frame or self._vbr_frame_fits(data, found, header, length)
        if faults & GRAVE:
            return False
        # The CRC covers the header, and with no grave fault it holds.
        if hdr.has_crc(header):
            return True
        # A fill that starts inside a header is no frame of silence.
        if _distance(found, header) > 1 and is_fill(change.found[3:] + frame[4:]):
            return False
        if _distance(found, header) > _FEW_BITS:
            return not faults and _shows_a_frame_without_its_header(frame)
        if found ^ header == hdr.PADDING:
            return self._padding_fits(site, found, header, better, not (was_a_frame or faults))
        if _has_constant_bitrate_of(site, header):
            return True
        if was_a_frame:
            return better and _next_frame_borrows_its_rest(frame, data[length:] + b"".join(site.after[:1]))
        return self._is_no_cut_frame(site, found, header)

    def _is_no_cut_frame(self, site: Site, found: int, header: int) -> bool:
        """At the end of the audio, a cut can leave just so much of a frame as a lower bitrate would take."""
        if site.after or not hdr.continues(header, found):
            return True
        vbr = self._layout.vbr
        counts_more_frames = vbr is not None and (vbr.declared_frames or 0) > self._layout.index.frames + 1
        return _distance(found, header) == 1 and not counts_more_frames

    def _vbr_frame_fits(self, data: bytes, found: int, header: int, length: int) -> bool:
        """Whether the VBR frame's own byte count, or its blank end, speaks for the other length."""
        vbr = self._before if isinstance(self._before, VbrFrame) else None
        # The LAME tag's CRC covers the header, and so confirms it as it is.
        if vbr and vbr.lame and vbr.lame.tag_crc and vbr.tag_crc_holds:
            return False
        declared = vbr.declared_size if vbr else None
        audio_size = self._layout.index.size
        if declared == length + audio_size:
            return True
        ends_blank = not data[self._gap : length].strip(b"\0")
        return _distance(found, header) == 1 and ends_blank and declared != self._gap + audio_size

    def _padding_fits(
        self, site: Site, found: int, header: int, better: bool, is_new_and_sound: bool
    ) -> bool:
        """Whether the stream's rhythm of padding speaks for the other padding bit."""
        fits, fitted = (
            site.padding_is_regular([hdr.frame_length(one, self._free_length)]) for one in (header, found)
        )
        if len(site.headers) > _FEW_NEIGHBOURS and site.common(hdr.PADDING) == 0:
            # Where no frame is padded, one that is a byte too long has had a byte put into it.
            return header & hdr.PADDING == 0 or (fits and not fitted)
        return better or (bool(site.after) and (is_new_and_sound or (fits and not fitted)))

    def _uncounted_frames(self) -> list[Restoration]:
        """A faulty frame that touches junk is part of the junk if the VBR header does not count it."""
        layout = self._layout
        if not layout.has_surplus_frames:
            return []
        offsets = [self._start] if isinstance(self._before, Run) else []
        offsets += [self._after.offset] if self._after else []
        for offset in offsets:
            # The header does not speak of frames in another format.
            if layout.run_at(offset).differs_from(layout.runs[0]):
                continue
            if layout.faults_at(offset) & ~self._allowance.overlooked:
                return [Restoration(Restored.FALSE_FRAME, offset, layout.source.read(offset, 4), bytes(4))]
        return []

    def _false_frame(self, site: Site) -> list[Restoration]:
        """Junk may start or end with what passes for a frame, but then the reservoir is whole without it."""
        if not isinstance(self._before, Run) or self._after is None:
            return []
        last, first = site.data[: self._gap], site.after[0]
        with_both = site.try_as(last)
        rest = Site(site.start, b"", site.before, site.after[1:], self._free_length, self._allowance)
        for offset, frame, previous, following, outcome in (
            (site.start, last, b"".join(site.before[-1:]), first, site.try_as(b"")),
            (self._after.offset, first, last, b"".join(site.after[1:2]), rest.try_as(last)),
        ):
            # In a steady sound, the reservoir may also be whole without a frame that is real.
            decodes = with_both and not with_both.faults.get(0 if frame is last else len(last))
            if (
                not decodes
                and outcome
                and outcome.score == 0
                and previous
                and following
                and _fits_snugly(previous, following)
            ):
                return [Restoration(Restored.FALSE_FRAME, offset, frame[:4], bytes(4))]
        return []


def _shows_a_frame_without_its_header(frame: bytes) -> bool:
    """Junk seldom decodes as Layer III. It often does as Layer II, but then fills little of the frame. All is Layer I."""
    header = word(frame, 0)
    if hdr.layer(header) == 1 or is_empty(frame, 0, header):
        return False
    used = int(measure(frame, 0, header, len(frame))[1])
    return hdr.layer(header) == 3 or used >= len(frame) * _FULL_FRAME


def _has_constant_bitrate_of(site: Site, header: int) -> bool:
    return len(site.headers) > 1 and site.common(hdr.BITRATE) == header & hdr.BITRATE


def _next_frame_borrows_its_rest(frame: bytes, following: bytes) -> bool:
    """A frame that is made longer could as well cover one that was overwritten. It would then have bytes to spare."""
    unused = len(frame) - measure(frame, 0, word(frame, 0), len(frame))[1]
    return unused - main_data_begin(following, 0, word(following, 0)) < SMALLEST_FRAME


def _with_neighbours_modes(header: int, neighbours: list[int]) -> list[int]:
    """The header with each way of coding stereo that its neighbours use, the commonest first."""
    fields = hdr.MODE | hdr.MODE_EXTENSION
    seen = [neighbour & fields for neighbour in neighbours]
    return [header & ~fields | value for value in sorted(set(seen), key=seen.count, reverse=True)]


def _fits_snugly(frame: bytes, following: bytes) -> bool:
    header = word(frame, 0)
    if hdr.layer(header) != 3:
        return False
    begin = main_data_begin(following, 0, word(following, 0))
    return 0 < begin == min(len(frame) - measure(frame, 0, header, len(frame))[1], reservoir_capacity(header))


def _distance(one: int, other: int, fields: int = 0xFFFFFFFF) -> int:
    return ((one ^ other) & fields).bit_count()

"""Finds the pieces of a fingerprint in a file that may have been retagged, damaged, or changed in volume since."""

from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.diagnose.sound.gain_edit import NEAR_THE_TOP, undo_note
from mp3fix.io.views import Edit, Patched
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.editing import with_bits
from mp3fix.mpeg.frame import with_crc
from mp3fix.operations.fingerprint import AUDIO, BACK, FRONT, VBR, Fingerprint, Piece, bounds_of, short_hash
from mp3fix.scanning.layout import Layout, TagSpan, VbrFrame

_TOP_GAIN = 255
# In steps of 1.5 dB. A wrong guess passes once in 2**32 times, so there may be many.
_LARGEST_STEP = 40
# Digital silence is the same in many recordings, so a few pieces in common prove nothing.
_SHARE_OF_ONE_RECORDING = 0.25


class Steps(NamedTuple):
    """A change of volume, as MP3Gain makes it: one number for each channel, added to the gain of its granules."""

    left: int
    right: int
    # A rise stops at the top gain, so granules that were there have not moved with the others. They now have this one.
    former_top: int | None = None

    def undone(self) -> "Steps":
        return Steps(-self.left, -self.right)

    def made_in(self, frame: bytes) -> bytes:
        header = word(frame, 0)
        for granule, gain in enumerate(gains_of(frame)):
            # MP3Gain leaves a gain of zero as it is.
            if gain:
                step = self.right if granule % hdr.channels(header) else self.left
                wanted = _TOP_GAIN if gain == self.former_top else min(max(gain + step, 0), _TOP_GAIN)
                position = side_info.granule_position(0, header, granule) + side_info.GLOBAL_GAIN_AT
                frame = with_bits(frame, position, 8, wanted)
        return with_crc(frame) if hdr.layer(header) == 3 else frame


def gains_of(frame: bytes) -> list[int]:
    """Only Layer III has any."""
    header = word(frame, 0)
    granules = range(side_info.granule_count(header) if hdr.layer(header) == 3 else 0)
    return [side_info.global_gain(frame, side_info.granule_position(0, header, one)) for one in granules]


def at_another_volume(layout: Layout, steps: Steps) -> Patched:
    """The whole file. Close it when done."""
    frames = (pair for run in layout.runs for pair in layout.frames(run.offset, run.end))
    return Patched(
        layout.source, (Edit(offset, len(frame), steps.made_in(frame)) for offset, frame in frames)
    )


class Comparison(NamedTuple):
    """Of a file's audio with a fingerprint's."""

    # The numbers of the pieces that the file lacks.
    spoilt: list[int]
    is_same_recording: bool
    # All the pieces are there, in one row. More audio may stand before or behind them.
    is_whole: bool
    has_other_volume: bool


class Holder:
    def __init__(self, layout: Layout, fingerprint: Fingerprint) -> None:
        self.layout = layout
        self.bounds = bounds_of(layout)
        self.fingerprint = fingerprint
        self._starts = self._possible_starts()
        # What gives the file's audio the fingerprint's volume.
        self.steps = self._find_steps()

    def _possible_starts(self) -> list[list[int]]:
        """For each part. Damage can hide where the audio starts, and shift all that follows it."""
        lengths, size = self.fingerprint.outline.lengths, self.layout.source.size
        inner = [span for span in self.layout.spans if not isinstance(span, TagSpan | VbrFrame)]
        starts = [
            self.bounds[AUDIO],
            self.bounds[BACK] - lengths[AUDIO],
            self.fingerprint.outline.bounds[AUDIO],
        ]
        starts += [inner[0].offset, inner[-1].end - lengths[AUDIO]] if inner else []
        starts = list(dict.fromkeys(starts))
        by_part = {
            FRONT: [0],
            VBR: [start - lengths[VBR] for start in starts],
            AUDIO: starts,
            BACK: [size - lengths[BACK], *(start + lengths[AUDIO] for start in starts)],
        }
        return [by_part[part] for part in sorted(by_part)]

    def _find_steps(self) -> Steps | None:
        """A change of volume keeps the length, which a repair alters by little. As a rule it leaves a note, too."""
        length = self.bounds[BACK] - self.bounds[AUDIO]
        is_as_long = abs(length - self.fingerprint.outline.lengths[AUDIO]) <= hdr.MAX_FRAME_LENGTH
        if not self.layout.runs or not (is_as_long or undo_note(self.layout)):
            return None
        pieces = list(self.fingerprint.pieces(AUDIO))
        probes = [pieces[len(pieces) * share // 4] for share in (2, 1, 3) if pieces]
        if sum(self._find(AUDIO, probe, None) is not None for probe in probes) > 1:
            return None
        sizes = [sign * size for size in range(1, _LARGEST_STEP + 1) for sign in (1, -1)]
        guesses = [Steps(*pair) for size in sizes for pair in ((size, size), (size, 0), (0, size))]
        for probe in probes:
            is_unchanged = self._find(AUDIO, probe, None) is not None
            for steps in () if is_unchanged else guesses:
                if self._find(AUDIO, probe, steps, most_starts=2):
                    return steps
        return None

    def piece(self, part: int, piece: Piece) -> bytes | None:
        """Its very bytes, or None if the file lacks them."""
        found = self._find(part, piece, self.steps if part == AUDIO else None)
        return found[1] if found else None

    def _find(
        self, part: int, piece: Piece, steps: Steps | None, most_starts: int | None = None
    ) -> tuple[int, bytes] | None:
        """Where the part would start, and the piece's bytes."""
        for start in self._starts[part][:most_starts]:
            offset = start + piece.offset
            if 0 <= offset <= self.layout.source.size - piece.length:
                for data in self._readings(offset, offset + piece.length, steps):
                    if short_hash(data) == piece.hash:
                        return start, data
        return None

    def _readings(self, start: int, end: int, steps: Steps | None) -> Iterator[bytes]:
        data = self.layout.source.read(start, end - start)
        if steps is None:
            yield data
            return
        frames = list(self._frames_in(start, end))
        highest = max((gain for _, frame in frames for gain in gains_of(frame)), default=0)
        for former_top in (None, highest) if highest >= NEAR_THE_TOP else (None,):
            changed = bytearray(data)
            for offset, frame in frames:
                inside = steps._replace(former_top=former_top).made_in(frame)[
                    max(0, start - offset) : end - offset
                ]
                at = max(0, offset - start)
                changed[at : at + len(inside)] = inside
            yield bytes(changed)

    def _frames_in(self, start: int, end: int) -> Iterator[tuple[int, bytes]]:
        """Those that have any of these bytes."""
        layout = self.layout
        for run in layout.runs_between(start, end):
            # The number of a frame is an estimate, but never beyond the next one that the index has.
            before = int(layout.index.sampled_frame(max(0, layout.frame_near(start) - 1)))
            first = layout.offset_of(before) if start > run.offset and before > run.frame else run.offset
            yield from (pair for pair in layout.frames(first, end) if pair[0] + len(pair[1]) > start)

    def compared(self) -> Comparison:
        pieces = list(self.fingerprint.pieces(AUDIO))
        spoilt, starts = [], set()
        for number, piece in enumerate(pieces):
            if found := self._find(AUDIO, piece, self.steps):
                starts.add(found[0])
            elif not (self.steps and self._has_clamped_gain(piece)):
                spoilt.append(number)
        present = sum(piece.offset < self.bounds[BACK] - self.bounds[AUDIO] for piece in pieces)
        is_same = bool(starts) and len(pieces) - len(spoilt) >= _SHARE_OF_ONE_RECORDING * present
        return Comparison(spoilt, is_same, not spoilt and len(starts) == 1, self.steps is not None)

    def _has_clamped_gain(self, piece: Piece) -> bool:
        """Where a change of volume reached an end of the range, the former gain is lost, and no hash can hold."""
        start = self.bounds[AUDIO] + piece.offset
        gains = {
            gain for _, frame in self._frames_in(start, start + piece.length) for gain in gains_of(frame)
        }
        was_lowered = self.steps is not None and self.steps.left + self.steps.right > 0
        # One gain near the top may be the encoder's own, which `former_top` accounts for.
        return 0 in gains if was_lowered else sum(gain >= NEAR_THE_TOP for gain in gains) > 1

    def has_all_but_the_audio(self) -> bool:
        parts = (FRONT, VBR, BACK)
        return all(
            self.piece(part, piece) is not None for part in parts for piece in self.fingerprint.pieces(part)
        )

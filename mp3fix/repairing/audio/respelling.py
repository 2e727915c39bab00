"""Rewrites frames that break a rule into legal ones that decode to the very same samples.

It is a round of its own, made once the frames are otherwise in order, so that no other step edits the same bytes.
Some frames have no such twin, and stay: Layer II mono above 192 kbit/s, which no allowed bitrate has room for, and
those whose forbidden scale factors are in use.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.io.views import Edit
from mp3fix.model.issue import plural
from mp3fix.mpeg import deviations, editing
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.allocation import table_number
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import with_crc
from mp3fix.mpeg.side_info import main_data_offset
from mp3fix.repairing.options import Choice
from mp3fix.repairing.plan import Step
from mp3fix.scanning.layout import Layout

_BITRATE_MODE = "header.bitrate-mode"
_IDLE_TABLE = "side-info.idle-unused-table"


class _Remedy(NamedTuple):
    # With {} for the frames.
    message: str
    # None for the one that changes a frame's length.
    edit: Callable[[bytes], bytes] | None


_REMEDIES = {
    _BITRATE_MODE: _Remedy("gave {} the next allowed bitrate, and filled them up with zeros", None),
    _IDLE_TABLE: _Remedy("gave the empty regions of {} Huffman table 0", editing.without_idle_tables),
    "side-info.scfsi": _Remedy(
        "cleared the scfsi of {}, which no decoder uses there", editing.without_idle_scfsi
    ),
    "side-info.empty-granule": _Remedy(
        "cleared the scalefac_compress of the empty granules of {}", editing.without_idle_scale_factors
    ),
}


def may_need_respelling(layout: Layout) -> bool:
    walker = layout.walker
    mendable = fault.BITRATE_MODE | fault.IDLE_MISSING_TABLE
    return bool(walker.deviations.kinds & deviations.MENDABLE) or any(
        s.faults & mendable for s in walker.stretches
    )


class Respelling:
    def __init__(self, diagnosis: Diagnosis, choice: Choice) -> None:
        self._layout = diagnosis.layout
        self._damage = diagnosis.damage
        self._codes = [code for code in _REMEDIES if choice.takes(code)]
        self._side_info_edits = [edit for code in self._codes if (edit := _REMEDIES[code].edit)]

    def steps(self) -> list[Step]:
        """A frame may need several remedies, so the first step has the edits of all."""
        firsts: dict[str, int] = {}
        counts = dict.fromkeys(self._codes, 0)
        for offset, frame in self._trusted_frames():
            for code in self._codes:
                if _needs(code, frame):
                    firsts.setdefault(code, offset)
                    counts[code] += 1
        steps: list[Step] = []
        for code, offset in firsts.items():
            message = (
                _REMEDIES[code].message.format(plural(counts[code], "frame")) + "; the samples are the same"
            )
            step = Step(code, offset, message, self._layout.time_at(offset), counts[code])
            steps.append(step if steps else step._replace(edits=self._edits))
        return steps

    def essence(self, frame: bytes) -> bytes:
        """All that decides a frame's sound. It is the same before and after, which verification checks."""
        header = word(frame, 0)
        body = int(hdr.body_offset(header))
        if hdr.layer(header) == 3:
            return frame[:4] + self._with_side_info_mended(frame)[body:]
        if hdr.layer(header) == 1:
            return frame
        fields = header & ~(hdr.BITRATE | hdr.PADDING)
        return b"%d %d " % (fields, table_number(header)) + frame[body:].rstrip(b"\0")

    def _trusted_frames(self) -> Iterator[tuple[int, bytes]]:
        """Damage that is left unmuted keeps its bytes, which a later repair may get more out of."""
        layout = self._layout
        damaged = iter(self._damage)
        damage = next(damaged, None)
        for run in layout.runs:
            for offset, frame in layout.frames(run.offset, run.end):
                while damage and damage.end <= offset:
                    damage = next(damaged, None)
                is_damaged = damage is not None and damage.offset <= offset
                if not (is_damaged or layout.faults_at(offset) & fault.UNTRUSTED):
                    yield offset, frame

    def _with_side_info_mended(self, frame: bytes) -> bytes:
        for edit in self._side_info_edits:
            frame = edit(frame)
        return frame

    def _edits(self) -> Iterator[Edit]:
        # How far the relabelled frames are behind their bitrate, in bytes. Padding makes up for it.
        behind = 0.0
        for offset, frame in self._trusted_frames():
            header = word(frame, 0)
            if hdr.layer(header) == 3:
                mended, size = self._with_side_info_mended(frame), int(main_data_offset(header))
                if mended != frame:
                    yield Edit(offset, size, with_crc(mended)[:size])
            elif _BITRATE_MODE in self._codes and _needs(_BITRATE_MODE, frame):
                header = editing.allowed_header(header)
                behind += hdr.mean_length(header) - int(hdr.frame_length(header, 0))
                if behind >= 1:
                    header |= hdr.PADDING
                    behind -= 1
                size = int(hdr.body_offset(header))
                yield Edit(offset, size, with_crc(int(header).to_bytes(4, "big") + frame[4:])[:size])
                yield Edit(offset + len(frame), 0, bytes(int(hdr.frame_length(header, 0)) - len(frame)))


def _needs(code: str, frame: bytes) -> bool:
    header, edit = word(frame, 0), _REMEDIES[code].edit
    if edit is None:
        return hdr.has_forbidden_bitrate_mode(header) and editing.can_be_relabelled(header)
    return hdr.layer(header) == 3 and edit(frame) != frame

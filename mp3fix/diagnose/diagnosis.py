"""All that is known about one input. Rules word it and repair acts on it; neither judges bytes for itself."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from mp3fix.io.source import Source
from mp3fix.model.issue import Issue
from mp3fix.model.limits import Limits
from mp3fix.mpeg import header as hdr
from mp3fix.scanning.layout import Layout

if TYPE_CHECKING:
    from mp3fix.diagnose.details import Damaged, Doubt, Gap, JunkPiece, Restoration, Shortfall
    from mp3fix.diagnose.recovery import Recovery


# Ends the reason for a refusal that `Terms.discard_foreign` lifts.
OVERRIDE = "; --discard-foreign allows it"


class Terms(NamedTuple):
    """What the caller knows of an input, and asks for."""

    limits: Limits
    # The file's own name or path, which may say that it is something else.
    name: str | None = None
    # Other audio and containers count as junk.
    discard_foreign: bool = False
    # Audio that LAME's own music CRC confirms need not be read. A forger can make such a CRC.
    trusts_lame: bool = False


class Endings(Enum):
    """The encoder's habit of ending a granule's codes, which says what leftover bits in one frame mean."""

    EXACT = auto()
    LOOSE = auto()
    # There are too few frames to tell.
    UNKNOWN = auto()


class Diagnosis(NamedTuple):
    """Offsets count in `layout.source`; `origin` turns them into the input's. Close it when done."""

    source: Source
    terms: Terms
    # The input as it is, and with the recoveries and the restorations made.
    as_found: Layout
    layout: Layout
    vbr_issues: Sequence[Issue] = ()
    tag_issues: Sequence[Issue] = ()
    # Each works on the view of the one before.
    recoveries: Sequence["Recovery"] = ()
    # An accident to the bytes of the whole file that cannot be undone. Nothing else is then worth saying.
    mangling: Issue | None = None
    restorations: Sequence["Restoration"] = ()
    junk: Sequence["JunkPiece"] = ()
    shortfalls: Sequence["Shortfall"] = ()
    damage: Sequence["Damaged"] = ()
    doubts: Sequence["Doubt"] = ()
    # All audio that is missing or damaged: the sum over junk, shortfalls and damage.
    lost_seconds: float = 0.0
    # The scan showed no sign of damage, and nothing that repair would mend.
    is_flawless: bool = False
    endings: Endings = Endings.UNKNOWN
    # False if most frames fail: the stream is then more likely scrambled or unusual than damaged.
    may_mute: bool = True
    # The encoder miscalculated every frame CRC.
    every_crc_is_wrong: bool = False
    # What the whole file is or is named as, if not MPEG audio, though it has frames.
    container: str | None = None
    is_backup: bool = False
    # Why repair must leave the file alone. Nothing is then fixable.
    refusal: str | None = None
    # What the layouts read from.
    views: Sequence[Source] = ()
    # Of a file in another format: what it holds, and whether that can be taken out.
    advice: str = ""

    @property
    def limits(self) -> Limits:
        return self.terms.limits

    @property
    def gaps(self) -> list["Gap"]:
        return [piece.gap for piece in self.junk if piece.gap]

    @property
    def frame_seconds(self) -> float:
        return hdr.seconds(self.layout.runs[0].header)

    @property
    def has_audio(self) -> bool:
        return bool(self.layout.runs) and self.layout.limit is None and self.mangling is None

    @property
    def recovered(self) -> Source:
        """The input with the recoveries made and nothing else. It has the offsets of `layout`."""
        return self.recoveries[-1].view if self.recoveries else self.source

    def origin(self, offset: int, recoveries: int | None = None) -> int:
        """`recoveries` says after how many of them the offset counts, if not after all."""
        for recovery in reversed(self.recoveries[:recoveries]):
            offset = recovery.view.to_base(offset)
        return offset

    def close(self) -> None:
        for view in self.views:
            view.close()

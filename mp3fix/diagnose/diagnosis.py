"""All that is known about one input. Rules word it and repair acts on it; neither judges bytes for itself."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import TYPE_CHECKING, NamedTuple

from mp3fix.io.source import Source
from mp3fix.issue import Issue
from mp3fix.limits import Limits
from mp3fix.scan.layout import Junk, Layout, Run

if TYPE_CHECKING:
    from mp3fix.io.patched import Edit, Patched


class Recovery(NamedTuple):
    """An accident to the bytes of the whole file that can be undone exactly."""

    code: str
    # In the input.
    edits: "Sequence[Edit]"
    # What was found, and what undoing it does.
    evidence: str
    remedy: str


class Restored(Enum):
    HEADER = auto()
    # A header that broke no rule.
    STRAY_FLAGS = auto()
    BIT = auto()
    CRC_WORD = auto()
    XING_FLAGS = auto()
    # What passed for a header is blanked, which makes its frame part of the junk around it.
    FALSE_FRAME = auto()


class Restoration(NamedTuple):
    """Bytes at the start of a frame, and what they were before the damage."""

    kind: Restored
    offset: int
    found: bytes
    restored: bytes
    # What else they may have been. Only the music CRC can tell.
    rivals: tuple[bytes, ...] = ()
    needs_proof: bool = False


class Loss(NamedTuple):
    gap: Junk
    # The runs that touch the gap.
    before: Run | None
    after: Run | None
    # How many frames are gone; 0 if nothing says.
    frames: int


class JunkKind(Enum):
    """The values are the codes under which it is reported."""

    GARBAGE = "stream.junk"
    ZEROS_AFTER_TAG = "stream.zeros-after-tag"
    # The start of a frame, with all its audio bits or without.
    SHORT_FRAME = "stream.short-frame"
    CUT_FRAME = "stream.truncated"
    # It stands where frames were.
    GAP = "stream.lost-audio"


class JunkPiece(NamedTuple):
    span: Junk
    kind: JunkKind
    # Such as "300 zero bytes".
    description: str
    # The four bytes that it starts with, if they are a header with a reserved value; else 0.
    spoilt_header: int = 0
    loss: Loss | None = None


class Damaged(NamedTuple):
    """Adjacent frames that cannot be decoded as they were encoded."""

    offset: int
    end: int
    frame: int
    frames: int
    # The unused bytes of the reservoir before the first of them.
    spare: int
    # They are whole, but the reservoir that they borrow from is gone.
    orphaned: bool = False


class Diagnosis(NamedTuple):
    """Offsets count in `layout.source`; `origin` turns them into the input's. Close it when done."""

    source: Source
    limits: Limits
    # The input as it is, and with the recovery and the restorations made.
    as_found: Layout
    layout: Layout
    vbr_issues: Sequence[Issue] = ()
    tag_issues: Sequence[Issue] = ()
    recovery: Recovery | None = None
    restorations: Sequence[Restoration] = ()
    junk: Sequence[JunkPiece] = ()
    losses: Sequence[Loss] = ()
    damage: Sequence[Damaged] = ()
    # False if most frames fail: the stream is then more likely scrambled or unusual than damaged.
    may_mute: bool = True
    # The encoder miscalculated every frame CRC.
    every_crc_is_wrong: bool = False
    # What `layout` reads from. With a recovery, the first undoes that.
    views: "Sequence[Patched]" = ()

    @property
    def has_audio(self) -> bool:
        return bool(self.layout.runs) and self.layout.limit is None

    def origin(self, offset: int) -> int:
        return self.views[0].to_base(offset) if self.recovery else offset

    def close(self) -> None:
        for view in self.views:
            view.close()

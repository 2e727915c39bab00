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
    from mp3fix.io.recoded import Recoded


# Ends the reason for a refusal that `Terms.discard_foreign` lifts.
OVERRIDE = "; --discard-foreign allows it"


class Terms(NamedTuple):
    """What the caller knows of an input, and asks for."""

    limits: Limits
    # The file's own name or path, which may say that it is something else.
    name: str | None = None
    # Other audio and containers count as junk.
    discard_foreign: bool = False


class Recovery(NamedTuple):
    """An accident to the bytes of the whole file that can be undone exactly."""

    code: str
    # The bytes with it undone.
    view: "Patched | Recoded"
    # What was found, and what undoing it does.
    evidence: str
    remedy: str
    # What it takes out, if that is all it does. Otherwise it concerns every byte.
    cuts: "Sequence[Edit]" = ()
    # How many candidates were held against a checksum to find it.
    guesses: int = 1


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


class Endings(Enum):
    """The encoder's habit of ending a granule's codes, which says what leftover bits in one frame mean."""

    EXACT = auto()
    LOOSE = auto()
    # There are too few frames to tell.
    UNKNOWN = auto()


class Gap(NamedTuple):
    """Junk that stands, or may stand, where frames were."""

    junk: Junk
    # The runs that touch it.
    before: Run | None
    after: Run | None
    # How many frames are gone, and whether that is counted or only estimated from the size.
    frames: int = 0
    is_counted: bool = False
    # The bytes that silent frames in its place should take; 0 if it is not to be filled.
    fill_size: int = 0
    # How many frames are still in the junk, too broken to be played.
    broken_frames: int = 0
    # How long the audio should be, if a witness says.
    expected_seconds: float = 0.0


class Place(Enum):
    START = "from the start"
    INSIDE = "from the middle"
    END = "from the end"


class Shortfall(NamedTuple):
    """Audio that a witness counts, and that neither the frames nor the gaps account for."""

    offset: int
    time: float
    place: Place
    frames: int
    seconds: float
    expected_seconds: float
    # Such as "the Xing header".
    witness: str
    # Nothing but the witness shows it, as when an editor cuts between frames and leaves the header stale.
    may_be_intended: bool


class JunkKind(Enum):
    """The values are the codes under which it is reported."""

    GARBAGE = "stream.junk"
    ZEROS_AFTER_TAG = "stream.zeros-after-tag"
    # The start of a frame, with all its audio bits or without.
    SHORT_FRAME = "stream.short-frame"
    CUT_FRAME = "stream.truncated"
    # It stands where frames were.
    GAP = "stream.lost-audio"
    FOREIGN_AUDIO = "stream.foreign-audio"
    # A gap that holds frames of another MP3.
    FOREIGN_FRAMES = "stream.foreign-frames"


class JunkPiece(NamedTuple):
    span: Junk
    kind: JunkKind
    # Such as "300 zero bytes".
    description: str
    # The four bytes that it starts with, if they are a header with a reserved value; else 0.
    spoilt_header: int = 0
    gap: Gap | None = None
    # The audio that is gone in its place, that it has spoilt unseen, or that discarding it deletes.
    lost_seconds: float = 0.0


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
    terms: Terms
    # The input as it is, and with the recoveries and the restorations made.
    as_found: Layout
    layout: Layout
    vbr_issues: Sequence[Issue] = ()
    tag_issues: Sequence[Issue] = ()
    # Each works on the view of the one before.
    recoveries: Sequence[Recovery] = ()
    # An accident to the bytes of the whole file that cannot be undone. Nothing else is then worth saying.
    mangling: Issue | None = None
    restorations: Sequence[Restoration] = ()
    junk: Sequence[JunkPiece] = ()
    shortfalls: Sequence[Shortfall] = ()
    damage: Sequence[Damaged] = ()
    # All audio that is missing or damaged: the sum over junk, shortfalls and damage.
    lost_seconds: float = 0.0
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
    # The starts and ends of what another MP3 overwrote. `layout` reads zeros there.
    foreign_frames: Sequence[tuple[int, int]] = ()
    # What the layouts read from.
    views: Sequence[Source] = ()

    @property
    def limits(self) -> Limits:
        return self.terms.limits

    @property
    def gaps(self) -> list[Gap]:
        return [piece.gap for piece in self.junk if piece.gap]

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

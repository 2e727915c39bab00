"""The parts of a diagnosis that only a damaged file has: what was restored, what is junk, and what is lost."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

from mp3fix.scanning.layout import Junk, Run
from mp3fix.tags.remnants import Remnant


class Restored(Enum):
    HEADER = auto()
    # A header that broke no rule.
    STRAY_FLAGS = auto()
    BIT = auto()
    # One that the music CRC has located, anywhere in a frame.
    AUDIO_BIT = auto()
    CRC_WORD = auto()
    XING_FLAGS = auto()
    # The start of a VBR frame, without which it passed for junk or for audio.
    VBR_FRAME = auto()
    # The header of an ID3v2 tag, or the signature of an ID3v1 block or an APE tag.
    TAG_SIGNATURE = auto()
    # What passed for a header is blanked, which makes its frame part of the junk around it.
    FALSE_FRAME = auto()


class Restoration(NamedTuple):
    """Bytes of a frame or a tag, and what they were before the damage."""

    kind: Restored
    offset: int
    found: bytes
    restored: bytes
    # What else they may have been. Only the music CRC can tell.
    rivals: tuple[bytes, ...] = ()
    needs_proof: bool = False
    # What the bytes are, if not a frame's: such as "ID3v2 header".
    name: str = ""
    # Of a bit that the music CRC has located: how many answers had a second sign, and so could have been taken.
    guesses: int = 1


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
    """Audio that a witness counts or a cut shows, and that neither the frames nor the gaps account for."""

    offset: int
    time: float
    place: Place
    frames: int
    seconds: float
    expected_seconds: float
    # Such as "the Xing header". Empty if only the stub shows the cut: one frame then stands for any number.
    witness: str
    # Nothing tells it from an editor's cut, which may leave a header stale.
    may_be_intended: bool
    # The part of a frame that the cut has left.
    stub: Junk | None = None


class JunkKind(Enum):
    """The values are the codes under which it is reported."""

    GARBAGE = "stream.junk"
    ZEROS_AFTER_TAG = "stream.zeros-after-tag"
    # Zeros before the audio that no reader trips on.
    LEADING_ZEROS = "stream.leading-zeros"
    # The start of a frame, with all its audio bits or without.
    SHORT_FRAME = "stream.short-frame"
    CUT_FRAME = "stream.truncated"
    # It stands where frames were.
    GAP = "stream.lost-audio"
    OTHER_AUDIO = "stream.foreign-audio"
    # What is left of an ID3v2 tag, or of a part of one.
    DESTROYED_TAG = "id3v2.damaged"


class JunkPiece(NamedTuple):
    span: Junk
    kind: JunkKind
    # Such as "300 zero bytes".
    description: str
    # The four bytes that it starts with, if they are a header with a reserved value; else 0.
    damaged_header: int = 0
    gap: Gap | None = None
    # The audio that is gone in its place, that it has damaged unseen, or that discarding it deletes.
    lost_seconds: float = 0.0
    # The tag frames, items, pictures and VBR headers that are whole in it.
    remnants: Sequence[Remnant] = ()
    # Where it holds text or pieces of pictures that have lost their fields.
    leftovers: Sequence[range] = ()
    # It was a tag, and may have been audio too.
    was_a_tag: bool = False


def stubs_among(pieces: Sequence[JunkPiece], shortfalls: Sequence[Shortfall]) -> dict[Junk, JunkPiece]:
    """The pieces that are nothing but a shortfall's stub. They go by its code, as one cause gives one finding."""
    stubs = {item.stub for item in shortfalls}
    kinds = (JunkKind.GARBAGE, JunkKind.CUT_FRAME, JunkKind.SHORT_FRAME)
    return {
        piece.span: piece
        for piece in pieces
        if piece.span in stubs and piece.kind in kinds and not (piece.remnants or piece.was_a_tag)
    }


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
    # That of the finding which reports them.
    code: str = "audio.damaged"
    # They are in another format than the stream around them, so silent frames like this run's take their place.
    like: Run | None = None

    @property
    def description(self) -> str:
        return "whose reservoir was lost" if self.orphaned else "that cannot be decoded"


class Doubt(NamedTuple):
    """Frames that play, but probably not what they should. Only a listener can tell, so repair keeps them."""

    code: str
    offset: int
    end: int
    description: str

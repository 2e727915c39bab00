"""The parts of an ID3v2 tag, and its ten-byte header."""

import re
from typing import Any, NamedTuple

from mp3fix.model.issue import Issue, quote

HEADER_SIZE = 10

UNSYNCHRONISED = 0x80
EXTENDED = 0x40
FOOTER = 0x10
DEFINED_FLAGS = {2: 0xC0, 3: 0xE0, 4: 0xF0}

# Frame flags that only v2.4 has.
FRAME_UNSYNCHRONISED = 0x0002
FRAME_HAS_LENGTH = 0x0001

# The note of lost audio, in milliseconds, where a frame would hide the values of other tags.
NOTE_IN_PADDING = re.compile(rb"mp3fix:([0-9]{8})\0")

_WORDED_FIELDS = ("description", "prose", "file name", "seller")
_SALVAGE_CODES = (
    "id3v2.damaged",
    "id3v2.padding",
    "id3v2.frame-size",
    "id3v2.unreadable-bytes",
    "id3v2.empty-frame",
    "id3v2.size-format",
    "id3v2.unsync-mismatch",
)


class FrameFlags(NamedTuple):
    defined: int
    compressed: int
    encrypted: int
    grouped: int


FRAME_FLAGS = {
    2: FrameFlags(0, 0, 0, 0),
    3: FrameFlags(0xE0E0, 0x80, 0x40, 0x20),
    4: FrameFlags(0x704F, 0x08, 0x04, 0x40),
}


def from_syncsafe(number: int) -> int:
    return (
        number & 0x7F
        | number >> 1 & 0x3F80
        | number >> 2 & 0x1FC000
        | number >> 3 & 0xFE00000
        | number >> 4 & 0x7F0000000
    )


def to_syncsafe(value: int, size: int = 4) -> bytes:
    return bytes(value >> 7 * place & 0x7F for place in reversed(range(size)))


class Header(NamedTuple):
    major: int
    revision: int
    flags: int
    # The four size bytes as a plain integer.
    stored_size: int

    @property
    def size_is_syncsafe(self) -> bool:
        return self.stored_size & 0x80808080 == 0

    @property
    def size(self) -> int:
        return from_syncsafe(self.stored_size) if self.size_is_syncsafe else self.stored_size


def parse_header(data: bytes) -> Header | None:
    if len(data) < HEADER_SIZE or not data.startswith(b"ID3") or data[4] == 0xFF:
        return None
    return Header(data[3], data[4], data[5], int.from_bytes(data[6:10], "big"))


class Frame(NamedTuple):
    id: str
    flags: int
    # All that follows the frame's header, with unsynchronisation undone.
    data: bytes
    offset: int = 0
    # The same bytes as they are stored, in a v2.4 frame that is unsynchronised.
    stuffed: bytes | None = None
    # What it takes at `offset`, with its header. Mending the data does not change that.
    length: int = 0

    @property
    def name(self) -> str:
        return self.id if self.id.isascii() and self.id.isalnum() else quote(self.id)


class Content(NamedTuple):
    """A frame with its fields read. `values` is empty if the frame is unknown or opaque."""

    frame: Frame
    # The frame's id as v2.3 and v2.4 spell it.
    kind: str
    values: dict[str, Any]
    problems: list[tuple[str, str]]
    complete: bool = False

    def latin1_texts(self) -> list[str]:
        """The strings that are stored as Latin-1 and go beyond ASCII, with those of embedded frames."""
        values = self.values
        if "embedded" in values:
            return [text for inner in values["embedded"] for text in inner.latin1_texts()]
        if values.get("encoding") != 0 or not self.complete:
            return []
        texts = [*values.get("text", ()), *(values[name] for name in _WORDED_FIELDS if name in values)]
        return [text for text in texts if not text.isascii()]


class Extended(NamedTuple):
    raw: bytes
    # Where in `raw` the CRC-32 stands; 0 if there is none.
    crc_at: int = 0
    crc_holds: bool = True
    is_update: bool = False


class Tag(NamedTuple):
    """A tag as it was meant: writing it out mends every fixable issue."""

    major: int
    revision: int = 0
    # UNSYNCHRONISED, EXTENDED and FOOTER say what is to be written.
    flags: int = 0
    contents: tuple[Content, ...] = ()
    # Zeros, unless it holds bytes that may be more than padding.
    padding: bytes = b""
    extended: Extended | None = None
    issues: tuple[Issue, ...] = ()
    # The tag's bytes, if its version or compression is one that no standard describes.
    opaque: bytes | None = None

    @property
    def frames(self) -> list[Frame]:
        return [content.frame for content in self.contents]

    @property
    def is_update(self) -> bool:
        """Its frames take the place of those like them in the tags before it."""
        return self.extended is not None and self.extended.is_update

    @property
    def was_salvaged(self) -> bool:
        """Whether its frames could not be read as declared. Such damage can hide more of its kind."""
        return any(issue.code in _SALVAGE_CODES for issue in self.issues)

    def with_leftovers(self, leftovers: list[bytes]) -> "Tag":
        """They go into the padding, behind enough zeros for every reader to have stopped."""
        gap = bytes(2 * HEADER_SIZE)
        return self._replace(padding=gap.join([self.padding, *leftovers, b""])) if leftovers else self

    def text(self, *kinds: str) -> str:
        """The first value of the first of these text frames that has one."""
        for kind in kinds:
            for content in self.contents:
                if content.kind == kind and content.values.get("text") and content.values["text"][0]:
                    return str(content.values["text"][0])
        return ""

"""The values that `inspect` returns."""

from collections.abc import Mapping
from typing import Any, Literal

from mp3fix.model.record import Record
from mp3fix.model.report import Report


class Stream(Record):
    # Such as "MPEG-1 Layer III at 44100 Hz" and "joint stereo".
    format: str
    mode: str
    crc: bool
    free_format: bool


class VbrHeader(Record):
    # "Xing", "Info" or "VBRI".
    kind: str
    frames: int | None
    bytes: int | None
    # From the LAME tag, if there is one.
    encoder: str | None = None
    delay: int | None = None
    padding: int | None = None
    music_crc: Literal["matches", "does not match", "cannot be checked"] | None = None

    def to_dict(self) -> dict[str, Any]:
        always = ("kind", "frames", "bytes")
        return {name: value for name, value in vars(self).items() if name in always or value is not None}


class Gapless(Record):
    """The samples that the encoder added at either end."""

    delay: int
    padding: int
    source: Literal["LAME", "iTunSMPB"]


class Tag(Record):
    # Such as "ID3v2.3", "ID3v1.1" or "APEv2".
    kind: str
    offset: int
    length: int
    # Each frame's or item's name, and its value as text.
    fields: tuple[tuple[str, str], ...]


class Picture(Record):
    # As the tag declares them. Type 3 is the front cover.
    mime: str
    type: int
    description: str
    # As its own bytes show them; None and 0 if they do not.
    format: str | None
    width: int
    height: int
    data: bytes

    def to_dict(self) -> dict[str, Any]:
        values = {name: value for name, value in vars(self).items() if name != "data"}
        return values | {"size": len(self.data)}

    def __repr__(self) -> str:
        return f"Picture({', '.join(f'{name}={value!r}' for name, value in self.to_dict().items())})"


class Chapter(Record):
    id: str
    # In seconds.
    start: float
    end: float
    title: str | None
    url: str | None
    pictures: tuple[Picture, ...]

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"pictures": [picture.to_dict() for picture in self.pictures]}


class Inspection(Report):
    size: int
    stream: Stream | None
    vbr_header: VbrHeader | None
    encoder: str | None
    gapless: Gapless | None
    tags: tuple[Tag, ...]
    # Those of title, artist, album, year, comment, track and genre that any tag has.
    metadata: Mapping[str, str]
    # In the order in which they play.
    chapters: tuple[Chapter, ...]
    pictures: tuple[Picture, ...]

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "size": self.size,
            "stream": dict(vars(self.stream)) if self.stream else None,
            "vbr_header": self.vbr_header.to_dict() if self.vbr_header else None,
            "encoder": self.encoder,
            "gapless": dict(vars(self.gapless)) if self.gapless else None,
            "tags": [vars(tag) | {"fields": list(map(list, tag.fields))} for tag in self.tags],
            "metadata": dict(self.metadata),
            "chapters": [chapter.to_dict() for chapter in self.chapters],
            "pictures": [picture.to_dict() for picture in self.pictures],
            "spans": [span._asdict() for span in self.spans],
        }

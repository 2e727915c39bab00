"""Converts a tag to ID3v2.3 or ID3v2.4, and notes what became of each frame that did not simply carry over."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mp3fix.model.budget import Budget
from mp3fix.model.issue import quote
from mp3fix.tags import KEPT_BYTES
from mp3fix.tags.id3v2 import version_frames, version_volumes
from mp3fix.tags.id3v2.content import fields_of, read_content
from mp3fix.tags.id3v2.convert import LATER_CODECS
from mp3fix.tags.id3v2.fields import MOST_VALUES
from mp3fix.tags.id3v2.framing import Splitter
from mp3fix.tags.id3v2.model import Content, Tag
from mp3fix.tags.id3v2.table import FOREIGN_TO_VERSION, LATER_IDS
from mp3fix.tags.id3v2.version_texts import USER_TEXT, Change, Texts, text_changes
from mp3fix.tags.id3v2.writer import encode_texts, filler_size, in_ffmpeg_order, with_fields, write_frames

_MOST_SHOWN = 8
# By the description of an RVA2 frame: the lowest is the likeliest to be the track's own. Any other has 2.
_VOLUME_RANKS = {version_volumes.MADE_FROM_RVAD.lower(): 0, "track": 1, "album": 3}


class Note(NamedTuple):
    message: str
    # The kinds of the frames that it speaks for.
    kinds: frozenset[str] = frozenset()
    drops_a_value: bool = False


def converted_tag(tag: Tag, target: int, budget: Budget) -> tuple[Tag, list[Note]]:
    """The result has no extended header, no footer and no unsynchronisation, since old players trip over each."""
    converter = FrameConverter(tag.major, target, budget)
    contents = converter.frames(tag.contents)
    notes = converter.notes
    if converter.recoded:
        message = f"gave these frames the encoding and layout of ID3v2.{target}: {', '.join(converter.recoded.values())}"
        notes.append(Note(message, frozenset(converter.recoded)))
    if foreign := sorted({content.kind for content in contents} & FOREIGN_TO_VERSION[target]):
        notes.append(
            Note(
                f"kept {', '.join(foreign)}, which ID3v2.{target} does not define; readers may skip them, and taggers drop them"
            )
        )
    if tag.extended and tag.extended.crc_holds:
        notes.append(Note("left out the extended header"))
    elif tag.extended:
        message = "left out the extended header, whose CRC showed that the frames may be damaged"
        notes.append(Note(message, drops_a_value=True))
    return Tag(target, contents=tuple(contents), padding=tag.padding), notes


class FrameConverter:
    def __init__(self, major: int, target: int, budget: Budget) -> None:
        self.notes: list[Note] = []
        # The kinds of the frames whose bytes changed though their values did not, each with its name.
        self.recoded: dict[str, str] = {}
        self._major = major
        self._target = target
        self._budget = budget
        self._filler_left = budget.limits.tag_size // 4

    def frames(self, contents: Iterable[Content]) -> list[Content]:
        """Those of a tag, or of one chapter."""
        stored = [new for content in contents if (new := self._frame(content))]
        places: dict[str, int] = {}
        for index, content in enumerate(stored):
            places.setdefault(text_key(content), index)
        texts = {key: strings for key, index in places.items() if (strings := whole_texts(stored[index]))}
        replacements: dict[int, list[Content]] = {}
        for change in text_changes(texts, self._target):
            # A frame that is in the way keeps its value, and so do those that would have replaced it.
            if any(key in places and key not in change.old for key in change.new):
                continue
            old = [places[key] for key in change.old]
            replacements |= {index: [] for index in old}
            replacements[old[0]] = self._changed([stored[index] for index in old], change, texts)
        frames = [new for index, content in enumerate(stored) for new in replacements.get(index, [content])]
        return self._with_rva2(frames) if self._target == 4 else self._with_rvad(frames)

    def _volume_frames(self, frames: list[Content], kind: str) -> Iterator[tuple[Content, bytes]]:
        """Those that can be read, each with its fields."""
        for content in frames:
            is_whole = content.complete and all(code == "id3v2.wrong-version" for code, _ in content.problems)
            if content.kind == kind and is_whole:
                yield content, fields_of(content.frame, self._target, self._budget.for_rereading()) or b""

    def _with_rva2(self, frames: list[Content]) -> list[Content]:
        """Readers of ID3v2.4 discard RVAD, so it gives way."""
        old, fields = next(self._volume_frames(frames, "RVAD"), (None, b""))
        if old is None:
            return frames
        volumes = version_volumes.read_rvad(old)
        rivals = list(self._volume_frames(frames, "RVA2"))
        if any(
            version_volumes.rvad_fields(version_volumes.read_rva2(rival)) == fields for _, rival in rivals
        ):
            new, message = [], "left out RVAD, as RVA2 has the same volume adjustment"
        elif any(rival.values["description"] == version_volumes.MADE_FROM_RVAD for rival, _ in rivals):
            return frames
        else:
            new = [self._in_group_of(old, "RVA2", version_volumes.rva2_fields(volumes))]
            message = f"wrote the volume adjustment in RVAD as RVA2: {version_volumes.described(volumes)}"
        self.notes.append(Note(message, frozenset({"RVAD"})))
        return [kept for content in frames for kept in (new if content is old else [content])]

    def _with_rvad(self, frames: list[Content]) -> list[Content]:
        """A tag has room for one, which gets the track's adjustment.

        RVA2 stays beside it, since it says more, and many programs read it in ID3v2.3 too.
        """
        found = list(self._volume_frames(frames, "RVA2"))
        if not found or any(content.kind == "RVAD" for content in frames):
            return frames
        old, fields = min(found, key=lambda pair: _VOLUME_RANKS.get(pair[0].values["description"].lower(), 2))
        volumes, description = version_volumes.read_rva2(fields), old.values["description"]
        rvad = version_volumes.rvad_fields(volumes)
        if rvad is None:
            return frames
        new = [self._in_group_of(old, "RVAD", rvad)]
        if description != version_volumes.MADE_FROM_RVAD:
            new.insert(0, old)
        what = f"the volume adjustment in RVA2 {quote(description)}"
        self.notes.append(
            Note(f"wrote {what} as RVAD: {version_volumes.described(volumes)}", frozenset({"RVA2"}))
        )
        return [kept for content in frames for kept in (new if content is old else [content])]

    def _in_group_of(self, old: Content, kind: str, fields: bytes) -> Content:
        model = old._replace(frame=old.frame._replace(id=kind))
        return with_fields(model, fields, self._target, self._budget)

    def _frame(self, content: Content) -> Content | None:
        old = content.frame
        frame = version_frames.repacked(old, self._fields(content), self._major, self._target)
        if frame is None:
            message = f"dropped the frame {old.name} ({len(old.data)} bytes), whose flags ID3v2.{self._target} cannot express"
            self.notes.append(Note(message, frozenset({content.kind}), drops_a_value=True))
            return None
        if self._major == 2 and old.id not in LATER_IDS:
            message = f"kept {old.name}, which later versions do not have, as {frame.name}"
            self.notes.append(Note(message, frozenset({content.kind})))
        elif frame.data != old.data or old.flags & 0xFF:
            self.recoded[content.kind] = frame.name
        new = read_content(frame, self._target, self._budget.for_rereading())
        if self._target == 3 and new.values.get("encoding") in LATER_CODECS:
            self.notes.append(Note(f"kept the encoding of {old.name}, as its text cannot be read"))
        return new

    def _fields(self, content: Content) -> bytes | None:
        """None if they are encrypted, or cannot be inflated."""
        budget = self._budget.for_rereading()
        fields = fields_of(content.frame, self._major, budget)
        if fields is None:
            return None
        if "embedded" in content.values:
            return self._chapter(content, fields)
        if (frame_id := version_frames.readable_id(content.frame.id)) != content.frame.id:
            content = read_content(
                content.frame._replace(id=frame_id, flags=0, data=fields), self._major, budget
            )
        if content.complete:
            fields = version_frames.without_filler(content, fields, budget)
        if content.complete and self._target == 3:
            fields = version_frames.in_an_older_encoding(content, fields, budget)
        return version_frames.later_fields(content.frame.id, fields)

    def _chapter(self, chapter: Content, fields: bytes) -> bytes:
        """Bytes after the last embedded frame stay, unless they are zeros."""
        start = len(fields) - chapter.values["embedded size"]
        end = start + Splitter(fields[start:], self._major, self._budget.for_rereading()).split(0).position
        frames = [inner.frame for inner in self.frames(chapter.values["embedded"])]
        rest = fields[end:] if any(fields[end:]) else b""
        if self._target == 4 and chapter.kind == "CHAP" and not rest:
            frames = in_ffmpeg_order(frames)
            rest = self._filler(chapter, filler_size(frames))
        return fields[:start] + write_frames(frames, self._target) + rest

    def _filler(self, chapter: Content, size: int) -> bytes:
        if size > self._filler_left:
            element = quote(chapter.values["element"])
            self.notes.append(
                Note(f"kept the chapter {element}, though FFmpeg reads none so large in ID3v2.4")
            )
            return b""
        self._filler_left -= size
        return bytes(size)

    def _changed(self, old: Sequence[Content], change: Change, texts: Texts) -> list[Content]:
        # Latin-1 text may be in a local code page, so it keeps its bytes.
        was_unicode = any(content.values["encoding"] for content in old)
        new = []
        for key, values in change.new.items():
            kind, _, description = key.partition(":")
            strings = [description, *values] if description else values
            as_unicode = was_unicode and not all(map(str.isascii, strings))
            fields = encode_texts(strings, self._target, as_unicode=as_unicode)
            new.append(self._in_group_of(old[0], kind, fields))
        before = _listed({key: texts[key] for key in change.old})
        message = f"wrote {before} as {_listed(change.new)}" if new else f"left out the blank {before}"
        self.notes.append(Note(message, frozenset(content.kind for content in old)))
        return new


def text_key(content: Content) -> str:
    return USER_TEXT + content.values.get("description", "") if content.kind == "TXXX" else content.kind


def whole_texts(content: Content) -> list[str]:
    """The strings of a text frame; empty if they are not all that it holds."""
    texts: list[str] = content.values.get("text", [])
    is_cut = len(texts) >= MOST_VALUES or len(content.frame.data) > KEPT_BYTES
    is_misread = any(code in ("id3v2.text-encoding", "id3v2.byte-order-mark") for code, _ in content.problems)
    return texts if content.complete and not (is_cut or is_misread) else []


def listed_values(values: Sequence[str]) -> str:
    shown = ", ".join(map(quote, values[:_MOST_SHOWN]))
    return shown if len(values) <= _MOST_SHOWN else f"{shown} and {len(values) - _MOST_SHOWN} more"


def _listed(texts: Texts) -> str:
    pieces = []
    for key, values in texts.items():
        kind, _, description = key.partition(":")
        label = f"{kind} {quote(description)}:" if description else kind
        pieces.append(f"{label} {listed_values(values)}")
    return " and ".join(pieces)

"""Passes over the part of a tag that something else was written over, so that the frames behind it are kept.

    TIT2 "Low Tide at | FF FB .. Info .. 00 00 00 | e sand." | TCON "Ambient" | APIC ...
    a frame, cut short  what was written over it    a leftover   whole frames

Nothing is thrown away that reads as text or as a piece of a picture: it goes behind the frames, where no reader looks.
"""

import re
from collections.abc import Iterator

from mp3fix.model.issue import plural, quote
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.tags import DAMAGED
from mp3fix.tags.id3v2.framing import FramingFault, Place, Splitter, is_text
from mp3fix.tags.id3v2.model import HEADER_SIZE, NOTE_IN_PADDING
from mp3fix.tags.id3v2.table import TEXT, declaration_of
from mp3fix.tags.leftovers import holds_a_value, what_is_left

# A frame header, side information that is all zero but for a CRC, and a signature. An encoder writes this frame last,
# at the place where it believes the audio to start. If a tag was put in front meanwhile, that is inside the tag.
_VBR_FRAME = re.compile(rb"\xff[\xe2\xe3\xf2\xf3\xfa\xfb].{4}\0{7,30}(?:Xing|Info|VBRI)\0", re.DOTALL)
_IN_CHAPTERS = ("TIT2", "TIT3", "APIC", "WXXX")
_CHAPTER_FIELDS = re.compile(rb"[^\0]{0,255}\0.{16}", re.DOTALL)
# What nearly every chapter has before its own frames: it gives no end offset.
_NO_OFFSET = b"\xff" * 4


def vbr_frame_in(data: bytes, start: int, end: int) -> range | None:
    """The first that starts between these positions. It may reach beyond `end`."""
    found = _VBR_FRAME.search(data, start, end)
    header = word(data, found.start()) if found else 0
    if found is None or not hdr.is_valid(header) or hdr.is_free_format(header):
        return None
    return range(found.start(), found.start() + hdr.frame_length(header, 0))


def description_of_leftovers(data: bytes) -> str:
    return f"tag has lost a field, of which {_what_is_left(data)}"


def _what_is_left(data: bytes) -> str:
    leftovers = data.strip(b"\0")
    size, start = plural(len(leftovers), "byte"), quote(leftovers[:200].replace(b"\0", b""), 24)
    return f"{what_is_left(leftovers)} is left, in {size}: {start}"


class Holes:
    """Each method speaks of the bytes from the splitter's position on, where its last frame ends."""

    def __init__(self, splitter: Splitter, origin: int) -> None:
        self._splitter = splitter
        self._origin = origin
        self._has_chapters = b"CHAP" in splitter.data or b"CTOC" in splitter.data
        self._ids: set[str] = set()
        self._frames_seen = 0

    def _last_frame(self) -> Place | None:
        places = self._splitter.places
        return places[-1] if places and places[-1].end == self._splitter.position else None

    def _vbr_frame(self, end: int) -> range | None:
        """One that starts in the last frame counts only if it reaches past that."""
        last, position = self._last_frame(), self._splitter.position
        start = max(last.start, position - hdr.MAX_FRAME_LENGTH) if last else position
        frame = vbr_frame_in(self._splitter.data, start, end)
        return frame if frame and frame.stop > position else None

    def has_audio_frame(self, end: int) -> bool:
        return self._vbr_frame(end) is not None

    def starts_with_audio_frame(self) -> bool:
        """Whether one has hit the last text, or the header of the next frame. One in the padding has cost nothing."""
        data, position, last = self._splitter.data, self._splitter.position, self._last_frame()
        frame = self._vbr_frame(min(len(data), position + hdr.MAX_FRAME_LENGTH))
        if frame and last and frame.start < position:
            return is_text(last.id)
        return frame is not None and data[position] != 0

    def _is_a_second(self, place: Place) -> bool:
        """Whether the tag has had this text frame already."""
        places = self._splitter.places
        self._ids.update(earlier.id for earlier in places[self._frames_seen :])
        self._frames_seen = len(places)
        declaration = declaration_of(place.id)
        return place.id in self._ids and declaration is not None and declaration.fields == TEXT.fields

    def next_frame(self) -> Place | None:
        """Skips the frames inside a damaged chapter, so that its title does not become the song's."""
        splitter = self._splitter
        place = splitter.next_frame(splitter.position + 1, len(splitter.data))
        skipped_end = -1
        while place and self._has_chapters and place.id in _IN_CHAPTERS:
            follows_a_skipped = place.start == skipped_end and place.id != "TIT2"
            if not (follows_a_skipped or self._is_first_in_a_chapter(place) or self._is_a_second(place)):
                break
            skipped_end = place.end
            place = splitter.next_frame(place.end, len(splitter.data))
        return place

    def _is_first_in_a_chapter(self, place: Place) -> bool:
        """The chapter shows by its header, with a wrong size, or by the offset that ends its own fields."""
        splitter = self._splitter
        chapter = splitter.place_at(splitter.position) or self._last_frame()
        if (
            chapter
            and chapter.id == "CHAP"
            and _CHAPTER_FIELDS.fullmatch(splitter.data, chapter.body, place.start)
        ):
            return True
        return splitter.data.endswith(_NO_OFFSET, splitter.position, place.start)

    def may_be_padding(self, following: Place) -> bool:
        """Whether the frames from `following` on may be ones that a tagger has deleted, which must not come back.

        Padding then starts where the last frame ends. Either nothing else shows any damage, or they repeat a text frame,
        as those of one tag never do.
        """
        data, position = self._splitter.data, self._splitter.position
        if not data.startswith(bytes(HEADER_SIZE), position) or self.has_audio_frame(following.start):
            return False
        has_only_zeros = not any(NOTE_IN_PADDING.sub(b"", data[position : following.start]))
        if has_only_zeros and not self._reaches_into_last_frame():
            return True
        return any(map(self._is_a_second, self._frames_from(following)))

    def _frames_from(self, first: Place) -> Iterator[Place]:
        place: Place | None = first
        while place and self._splitter.budget.may_read_list_entry():
            yield place
            place = self._splitter.place_at(place.end)

    def _reaches_into_last_frame(self) -> bool:
        """A text ends in at most three zeros: half a letter of UTF-16, and its terminator."""
        last = self._last_frame()
        return last is not None and is_text(last.id) and self._splitter.data.endswith(bytes(4), 0, last.end)

    def pass_over(self, end: int) -> None:
        splitter = self._splitter
        start, lost = splitter.position, splitter.data[splitter.position : end]
        has_value = holds_a_value(lost)
        if frame := self._vbr_frame(end):
            self._pass_over_audio_frame(range(frame.start, min(frame.stop, len(splitter.data))), end)
        # Dirt that is longer than a frame's header may have been a frame.
        elif has_value or len(lost) > (6 if splitter.major == 2 else HEADER_SIZE):
            message = f"tag has a hole: {self._bytes(range(start, end))} belong to no field"
            if has_value:
                message += f", and {_what_is_left(lost)}"
                splitter.leftovers.append(lost.strip(b"\0"))
            if last := self._last_frame():
                message += f"; the damage may start in the frame {quote(last.id)} before them"
            splitter.faults.append(FramingFault(DAMAGED, start, end, message))
        else:
            message = f"tag has {plural(len(lost), 'byte')} of junk between its frames: {quote(lost, 24)}"
            splitter.faults.append(FramingFault("id3v2.unreadable-bytes", start, end, message))
        splitter.position = end

    def _pass_over_audio_frame(self, frame: range, end: int) -> None:
        """Its own length shows just which bytes it took. A text that it starts in keeps the part before it."""
        splitter, last = self._splitter, self._last_frame()
        message = f"tag has a hole: {self._bytes(frame)} are overwritten by an encoder's VBR frame"
        kept_from = splitter.position
        if last and frame.start < last.end:
            message += f", from inside the frame {quote(last.id)} on"
            if frame.start <= last.body:
                kept_from = frame.start
                splitter.places.pop()
            elif is_text(last.id):
                kept_from = last.body
                splitter.places[-1] = last._replace(end=_end_of_letters(splitter.data, last, frame.start))
        splitter.leftovers.append(splitter.data[kept_from:end].strip(b"\0"))
        splitter.faults.append(FramingFault(DAMAGED, frame.start, min(frame.stop, end), message))

    def _bytes(self, place: range) -> str:
        return f"bytes {self._origin + place.start} to {self._origin + place.stop - 1}"


def _end_of_letters(data: bytes, place: Place, end: int) -> int:
    """Without the half of a character that the hole has left."""
    encoding = data[place.body]
    if encoding in (1, 2):
        has_language = place.id.startswith(("COM", "USLT", "ULT"))
        return max(place.body, end - (end - place.body - (4 if has_language else 1)) % 2)
    if encoding == 3:
        tail = data[max(place.body, end - 3) : end]
        cut = re.search(rb"(?:[\xc2-\xf4]|[\xe0-\xf4][\x80-\xbf]|[\xf0-\xf4][\x80-\xbf]{2})\Z", tail)
        return end - len(cut[0]) if cut else end
    return end

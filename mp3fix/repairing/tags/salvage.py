"""Decides what becomes of the tag frames, items and pictures in bytes that repair takes away.

They fill what the file's own tags lack, and never replace a value. What is not saved is named in the action.
"""

from collections.abc import Hashable, Sequence

from mp3fix.diagnose.details import JunkKind, JunkPiece
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.tag_issues import leading_id3v2
from mp3fix.model.budget import Budget
from mp3fix.model.issue import plural, quote
from mp3fix.repairing.plan import Step
from mp3fix.scanning.layout import Layout, Span
from mp3fix.tags import DAMAGED, ape
from mp3fix.tags.id3v2.content import read_content
from mp3fix.tags.id3v2.convert import converted
from mp3fix.tags.id3v2.framing import CHAPTERS
from mp3fix.tags.id3v2.lengths import itunes_gapless
from mp3fix.tags.id3v2.merge import is_blank, says_the_same, slot
from mp3fix.tags.id3v2.model import Content, Frame, Tag
from mp3fix.tags.picture import picture_format
from mp3fix.tags.remnants import Form, Remnant, find_remnants, listed_remnants

# These are true only of the audio that their own tag stood before.
_DESCRIBE_THE_AUDIO = ("TLEN", "TSIZ", "CHAP", "CTOC", "MLLT", "ASPI", "SEEK", "ETCO", "SYTC")
_OTHER_PICTURE, _FRONT_COVER = 0, 3
# Each is looked for among the pictures that the tag has.
_MOST_PICTURES = 16


class Salvage:
    def __init__(self, diagnosis: Diagnosis, kept_junk: Sequence[JunkPiece]) -> None:
        # What the leading ID3v2 tag gains, and the items of a new APE tag.
        self.contents: list[Content] = []
        self.items: list[ape.Item] = []
        # They say what was saved and what was not.
        self.steps: list[Step] = []
        layout = diagnosis.layout
        self._budget = Budget(diagnosis.limits, layout.source.size)
        self._leading = leading_id3v2(layout)
        tags = [span.id3v2 for span in self._leading if span.id3v2]
        self._values = {
            item.key.lower(): item.value for tag in layout.tags if tag.ape for item in tag.ape.items
        }
        self._leftovers: list[bytes] = []
        present = [content for tag in tags for content in tag.contents if not is_blank(content)]
        self._present: dict[Hashable, Content] = {slot(content): content for content in present}
        self._pictures = [content for content in present if content.kind == "APIC"]
        self._has_chapters = any(content.kind in CHAPTERS for content in present)
        kept = {piece.span for piece in kept_junk}
        removed = (
            one for one in diagnosis.junk if one.kind is not JunkKind.SHORT_FRAME and one.span not in kept
        )
        pieces = [piece for piece in removed if piece.remnants or piece.leftovers]
        self.major = _version(tags, pieces)
        for piece in pieces:
            self._take(piece.kind.value, piece.span, piece.remnants)
            self._keep_leftovers(piece, layout)
        for span in self._leading:
            if span.id3v2 and any(issue.code == DAMAGED for issue in span.issues):
                # Tag frames there may have been deleted on purpose, so only pictures get a field again.
                remnants = find_remnants(span.id3v2.padding, 0, self._budget, span.id3v2.major)
                count = len(self.contents)
                pictures = [
                    one for one in remnants if one.form is Form.PICTURE and self._saves_picture(one.data)
                ]
                if len(self.contents) > count:
                    self.steps.append(Step(DAMAGED, span.offset, f"salvaged {listed_remnants(pictures)}"))

    @property
    def tag(self) -> Tag | None:
        """What the file's ID3v2 tag is to gain."""
        if not (self.contents or self._leftovers):
            return None
        return Tag(self.major, contents=tuple(self.contents)).with_leftovers(self._leftovers)

    def _keep_leftovers(self, piece: JunkPiece, layout: Layout) -> None:
        leftovers = [layout.source.read(place.start, len(place)).strip(b"\0") for place in piece.leftovers]
        if leftovers:
            self._leftovers += leftovers
            size = plural(sum(map(len, leftovers)), "byte")
            message = f"kept {size} with text or a piece of a picture behind the fields of the ID3v2 tag"
            self.steps.append(Step(piece.kind.value, piece.span.offset, message, piece.span.time))

    def _take(self, code: str, span: Span, remnants: Sequence[Remnant]) -> None:
        saved, dropped = [], []
        for remnant in remnants:
            if remnant.content and is_blank(remnant.content):
                continue
            if self._saves(remnant, span):
                saved.append(remnant)
            else:
                dropped.append(remnant)
        if saved:
            names = ", ".join(dict.fromkeys(remnant.name for remnant in saved))
            # The harm check finds the others in the output by itself.
            recoded = frozenset(remnant.name for remnant in saved if remnant.major not in (0, self.major))
            self.steps.append(Step(code, span.offset, f"salvaged {names}", span.time, names=recoded))
        for remnant in dropped:
            message = f"dropped {_described(remnant)}, which was in those bytes"
            step = Step(code, span.offset, message, span.time, names=frozenset({remnant.name}))
            self.steps.append(step._replace(drops_a_value=remnant.form is not Form.VBR_HEADER))

    def _saves(self, remnant: Remnant, span: Span) -> bool:
        if remnant.content:
            return self._saves_frame(remnant, remnant.content, span)
        if remnant.form is Form.PICTURE:
            return self._saves_picture(remnant.data)
        if remnant.item is None:
            return False
        if remnant.item.key.lower() in self._values:
            return self._values[remnant.item.key.lower()] == remnant.item.value
        self._values[remnant.item.key.lower()] = remnant.item.value
        self.items.append(remnant.item)
        return True

    def _saves_frame(self, remnant: Remnant, found: Content, span: Span) -> bool:
        if span.frame > 0 and (found.kind in _DESCRIBE_THE_AUDIO or itunes_gapless(found)):
            return False
        if found.kind in CHAPTERS and self._has_chapters:
            return False
        content = converted(found, remnant.major, self.major, self._budget)
        if content is None:
            return False
        if rival := self._present.get(slot(content)):
            return says_the_same(content, rival)
        if content.kind == "APIC" and self._is_replaced_cover(content, span):
            return False
        self._add(content)
        return True

    def _is_replaced_cover(self, picture: Content, span: Span) -> bool:
        """Junk directly after a tag is the rest of an older tag. A picture there was replaced if the new tag has its type."""
        follows_a_tag = any(tag.end == span.offset for tag in self._leading)
        kinds = {other.values.get("picture type") for other in self._pictures if other not in self.contents}
        return follows_a_tag and picture.values.get("picture type") in kinds

    def _saves_picture(self, image: bytes) -> bool:
        if len(self._pictures) >= _MOST_PICTURES:
            return False
        if any(image in picture.frame.data for picture in self._pictures):
            return True
        name = (picture_format(image) or "").encode()
        kind = _OTHER_PICTURE if self._pictures else _FRONT_COVER
        description = b"salvaged %d" % len(self._pictures) if self._pictures else b""
        if self.major == 2:
            frame_id, image_format = "PIC", b"JPG" if name == b"jpeg" else name.upper()
        else:
            frame_id, image_format = "APIC", b"image/" + name + b"\0"
        fields = b"\0" + image_format + bytes([kind]) + description + b"\0" + image
        self._add(read_content(Frame(frame_id, 0, fields), self.major, self._budget))
        return True

    def _add(self, content: Content) -> None:
        self._present[slot(content)] = content
        self.contents.append(content)
        if content.kind == "APIC":
            self._pictures.append(content)


def _version(tags: list[Tag], pieces: list[JunkPiece]) -> int:
    """That of the file's own tag, or else the latest that a frame needs. More players read ID3v2.3 than any other."""
    if tags:
        return max(tag.major for tag in tags)
    frames = [remnant for piece in pieces for remnant in piece.remnants if remnant.content]
    has_utf8 = any(frame.content and frame.content.values.get("encoding") in (2, 3) for frame in frames)
    return 4 if has_utf8 or any(frame.major == 4 for frame in frames) else 3


def _described(remnant: Remnant) -> str:
    """With its value, so that a user can put it back."""
    if remnant.form is Form.VBR_HEADER:
        return "a VBR header"
    texts = remnant.content.values.get("text") if remnant.content else None
    if texts:
        return f"{remnant.description} {quote(texts[0])}"
    return f"{remnant.description} ({len(remnant.data)} bytes)"

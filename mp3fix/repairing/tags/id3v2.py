"""Makes the one ID3v2 tag that takes the place of those that were found."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.tag_issues import UNLISTED_CHAPTERS, leading_id3v2
from mp3fix.model.budget import Budget
from mp3fix.model.issue import Issue, quote
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step
from mp3fix.repairing.tags.carry import Carried, Note, Transcoder, with_carried, with_note
from mp3fix.repairing.tags.conversion import Conversion
from mp3fix.repairing.tags.descriptions import AudioChange, Describer, with_true_offsets
from mp3fix.scanning.layout import TagSpan
from mp3fix.tags.id3v2 import writer
from mp3fix.tags.id3v2.framing import PICTURE_ENDS
from mp3fix.tags.id3v2.merge import is_blank, merge_tags, slot
from mp3fix.tags.id3v2.model import UNSYNCHRONISED, Content, Tag
from mp3fix.tags.leftovers import holds_a_value

_MOVED = {
    "CHAP": ("id3v2.chapter", "moved the chapters' byte offsets with the audio"),
    "ASPI": ("id3v2.length", "moved the start of the ASPI seek index with the audio"),
}
# More players read it than any other.
_USUAL_VERSION = 3

_DONE = {
    "id3v2.damaged": "closed up the fields, and of the other bytes kept those that read as text or a picture",
    "id3v2.padding": "zeroed",
    "id3v2.unreadable-bytes": "dropped",
    "id3v2.empty-frame": "dropped",
    "id3v2.duplicate-frame": "dropped",
}
# These are about bytes that belong to no frame, so their messages name none.
BETWEEN_FRAMES = ("id3v2.damaged", "id3v2.padding", "id3v2.unreadable-bytes")


def _with_salvaged(tag: Tag, salvaged: Tag) -> Tag:
    """Both are of one version. A blank frame would stand in the way of a salvaged one.

    A picture that has got a field again leaves the padding.
    """
    filled = {slot(content) for content in salvaged.contents}
    kept = [content for content in tag.contents if not (is_blank(content) and slot(content) in filled)]
    # In ID3v2.4 the header's flag says that every frame is unsynchronised, and the new ones need not be.
    flags = tag.flags & ~UNSYNCHRONISED if tag.major == 4 else tag.flags
    padding = tag.padding
    for content in salvaged.contents:
        if content.kind == "APIC" and content.complete and content.frame.data.endswith(PICTURE_ENDS):
            padding = padding.replace(content.values["picture"], b"")
    if padding != tag.padding and not holds_a_value(padding):
        padding = bytes(len(padding))
    return tag._replace(flags=flags, contents=(*kept, *salvaged.contents), padding=padding + salvaged.padding)


class TagEditor:
    """With no spans, it makes a new tag of the carried values and the salvaged frames."""

    def __init__(
        self,
        spans: list[TagSpan],
        diagnosis: Diagnosis,
        change: AudioChange,
        options: RepairOptions,
        carried: Sequence[Carried] = (),
        salvaged: Tag | None = None,
        note: Note | None = None,
        conversion: Conversion | None = None,
    ) -> None:
        self.steps: list[Step] = []
        # The codes of the steps that would keep the tag true of the audio, but are not chosen.
        self.unchosen: set[str] = set()
        self._spans = spans
        self._offset = spans[0].offset if spans else 0
        self._change = change
        self._choice = options.choice
        self._unsync = options.unsync
        self._conversion = conversion
        budget = Budget(diagnosis.limits, 0)
        for span in spans:
            self.steps += mending_steps(span)
        tag = self._merged(diagnosis, budget) or Tag(options.conversions.id3v2_major or _USUAL_VERSION)
        if salvaged:
            tag = _with_salvaged(tag, salvaged) if spans else salvaged
        self._has_gained = salvaged is not None
        self._had_something = bool(tag.contents) or any(tag.padding)
        disproved = {
            issue.offset for issue in diagnosis.tag_issues if issue.code == "id3v2.length" and issue.fixable
        }
        # While the parts of a joined file stay apart, the first tag speaks of its own part, and split needs that.
        if diagnosis.layout.inner_vbr_frames and change.after.inner_vbr_frames:
            disproved = set()
        tag = Describer(tag, change, budget, self._take).true_tag(disproved, len(spans) > 1)
        if options.charset:
            tag = Transcoder(options.charset, budget, self.steps).tag(tag)
        if options.choice.names(UNLISTED_CHAPTERS):
            tag = self._with_table_of_contents(tag, budget)
        if carried:
            tag = with_carried(tag, list(carried), budget)
            self.steps += (item.step for item in carried)
        if note:
            tag = with_note(tag, note, bool(spans or salvaged or carried), self._offset, budget, self.steps)
        if conversion:
            tag = conversion.applied_to(tag, self.steps)
        self.tag = self._stored(tag, is_rewritten=bool(self.steps) or self._has_gained)
        self._note_unsynchronisation(tag)

    def _take(self, step: Step) -> bool:
        if self._choice.takes(step.code):
            self.steps.append(step)
            return True
        self.unchosen.add(step.code)
        return False

    def _merged(self, diagnosis: Diagnosis, budget: Budget) -> Tag | None:
        tags = [span.id3v2 for span in self._spans if span.id3v2]
        if len(tags) <= 1:
            return tags[0] if tags else None
        tag, notes = merge_tags(tags, budget)
        message = f"merged {len(tags)} ID3v2 tags into one of version 2.{tag.major}"
        second = self._spans[1]
        is_appended = second.frame > 0 and not second.in_wrapper
        code = "id3v2.appended-without-footer" if is_appended else "id3v2.duplicate-tag"
        # Tags that may legally stand apart are merged only for a conversion.
        if self._conversion and len(leading_id3v2(diagnosis.layout)) <= 1:
            code = self._conversion.code
        self.steps.append(Step(code, second.offset, message))
        self.steps += (Step(code, second.offset, note, names=frozenset({kind})) for kind, note in notes)
        return tag

    def _with_table_of_contents(self, tag: Tag, budget: Budget) -> Tag:
        # Imported here, since few repairs need it.
        from mp3fix.tags.id3v2.mend import table_of_contents

        tables = table_of_contents(tag.contents, tag.major, budget)
        if not tables:
            return tag
        self.steps.append(Step(UNLISTED_CHAPTERS, self._offset, "added a table of contents for the chapters"))
        return _with_salvaged(tag, Tag(tag.major, contents=tuple(tables)))

    def _stored(self, tag: Tag, is_rewritten: bool) -> Tag:
        if tag.opaque is not None:
            return tag
        if self._unsync == "apply":
            return writer.without_false_syncs(tag)
        # FFmpeg and mutagen disagree on what the sizes in a v2.2 or v2.3 tag count once it is unsynchronised.
        is_ambiguous = is_rewritten and tag.major < 4 and tag.flags & UNSYNCHRONISED
        return writer.without_unsynchronisation(tag) if is_ambiguous or self._unsync == "remove" else tag

    def _note_unsynchronisation(self, earlier: Tag) -> None:
        if self.tag is earlier or writer.write_tag(self.tag) == writer.write_tag(earlier):
            return
        if self._unsync == "apply":
            self.steps.append(Step("unsync.apply", self._offset, "unsynchronised the tag"))
        else:
            self.steps.append(Step("unsync.remove", self._offset, "removed the tag's unsynchronisation"))

    def to_bytes(self, audio_start: int | None = None) -> bytes:
        """`audio_start` is where the audio is going to start; offsets are left alone without it."""
        tag = self.tag if audio_start is None else self._with_true_offsets(audio_start)
        if tag is self.tag and not (self.steps or self._has_gained):
            return self._change.before.source.read(self._offset, self._spans[0].length)
        is_emptied = self._had_something and not tag.contents and not any(tag.padding)
        return b"" if is_emptied else writer.write_tag(tag)

    def update_offsets(self, audio_start: int) -> list[Step]:
        """Returns the steps that this adds."""
        earlier, count = self.tag, len(self.steps)
        self.tag = self._with_true_offsets(audio_start)
        pairs = zip(earlier.contents, self.tag.contents, strict=True)
        for kind in sorted({old.kind for old, new in pairs if old.frame.data != new.frame.data}):
            code, message = _MOVED[kind]
            self.steps.append(
                Step(self._conversion.code if self._conversion else code, self._offset, message)
            )
        if earlier.flags & ~self.tag.flags & UNSYNCHRONISED:
            self._note_unsynchronisation(earlier)
        return self.steps[count:]

    def _may_move(self, kind: str) -> bool:
        """Offsets that were true must stay so through a conversion, whatever else is chosen."""
        return kind in _MOVED and (self._conversion is not None or self._choice.takes(_MOVED[kind][0]))

    def _change_for(self, content: Content) -> AudioChange:
        """A conversion changes the file's size, so a chapter that ended with the file is to end with the audio."""
        ends_with_the_file = content.values.get("end offset") == self._change.before.source.size
        if self._conversion and ends_with_the_file:
            return self._change._replace(audio_edited=True)
        return self._change

    def _with_true_offsets(self, audio_start: int) -> Tag:
        tag = self.tag
        contents = tuple(
            with_true_offsets(content, tag.major, self._change_for(content), audio_start)
            if self._may_move(content.kind)
            else content
            for content in tag.contents
        )
        if all(new is old for new, old in zip(contents, tag.contents, strict=True)):
            return tag
        return self._stored(tag._replace(contents=contents), is_rewritten=True)


def mending_steps(span: TagSpan) -> Iterator[Step]:
    contents = span.id3v2.contents if span.id3v2 else ()
    for issue in span.issues:
        if issue.fixable:
            message = f"{_DONE.get(issue.code, 'mended')}: {issue.message}"
            if issue.code == "id3v2.value-format":
                message += _new_values(issue, contents)
            step = Step(issue.code, issue.offset, message, names=_frames_named_by(issue, contents))
            yield step._replace(drops_a_value=issue.code == "id3v2.unreadable-bytes")


def _new_values(issue: Issue, contents: Sequence[Content]) -> str:
    frames = _frames_at(issue, contents)
    return "; it is now " + ", ".join(
        f"{one.frame.name} {quote(one.values['text'][0])}" for one in frames if "text" in one.values
    )


def _frames_named_by(issue: Issue, contents: Sequence[Content]) -> frozenset[str]:
    """The kinds of the frames that an issue lies in."""
    if issue.code in BETWEEN_FRAMES:
        return frozenset()
    return frozenset(content.kind for content in _frames_at(issue, contents))


def _frames_at(issue: Issue, contents: Sequence[Content]) -> Sequence[Content]:
    first = bisect_right(
        contents, issue.offset, key=lambda content: content.frame.offset + content.frame.length
    )
    last = bisect_right(contents, issue.offset + issue.length - 1, key=lambda content: content.frame.offset)
    return contents[first:last]

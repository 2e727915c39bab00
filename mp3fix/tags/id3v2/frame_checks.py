"""Turns the problems of a tag's frames into issues, and gives the frames as repair is to write them."""

from mp3fix.model.budget import Budget
from mp3fix.model.issue import Issue
from mp3fix.tags import DAMAGED, DAMAGED_PICTURE, FORM, NO_TEXT
from mp3fix.tags.id3v2.content import (
    MOST_CHILDREN,
    additions_of,
    can_be_shown,
    read_content,
    spoilt_pictures_in,
)
from mp3fix.tags.id3v2.form import check_consistency, form_issues, identity
from mp3fix.tags.id3v2.framing import is_text
from mp3fix.tags.id3v2.model import FRAME_FLAGS, FRAME_HAS_LENGTH, FRAME_UNSYNCHRONISED, Content
from mp3fix.tags.id3v2.table import PADDED_IDS, TIME_STAMP_IDS

# Nothing can be done about these, and many good files have them.
_ONLY_NOTED = ("id3v2.unknown-frame", "id3v2.wrong-version", FORM, NO_TEXT)
_SIGNS_OF_A_HOLE = ("id3v2.extra-bytes", "id3v2.text-encoding")


def check_frames(contents: list[Content], major: int, budget: Budget, issues: list[Issue]) -> list[Content]:
    checker = _Checker(contents, major, budget, issues)
    kept = []
    for content in contents:
        if not content.frame.data:
            checker.note("id3v2.empty-frame", content, "is empty; a frame has at least one byte", True)
        elif content.problems:
            kept += checker.mend(content)
        else:
            kept.append(content)
    if len(kept) > 1:
        kept = checker.without_copies(kept)
        issues += check_consistency(kept, budget)
    issues += form_issues(kept, major)
    if any(map(_may_hold_a_picture, kept)):
        checker.check_pictures(kept)
    return kept


def _may_hold_a_picture(content: Content) -> bool:
    return "image" in content.values or "embedded" in content.values or not content.complete


def _has_only_a_wrong_form(content: Content) -> bool:
    codes = {code for code, _ in content.problems}
    return content.complete and codes.difference(_ONLY_NOTED) == {"id3v2.value-format"}


class _Checker:
    def __init__(self, contents: list[Content], major: int, budget: Budget, issues: list[Issue]) -> None:
        self._contents = contents
        self._major = major
        self._budget = budget
        self._issues = issues
        self._rivals: dict[object, Content] | None = None
        self._elements: set[str] = set()
        self._texts: dict[str, str] | None = None
        self._reformed: set[str] = set()
        self._taken: dict[object, Content] | None = None
        self._spare_ids: dict[int, str] | None = None

    def note(self, code: str, content: Content, message: str, fixable: bool) -> None:
        frame = content.frame
        message = f"ID3v2.{self._major} frame {frame.name} {message}"
        self._issues.append(Issue(code, frame.offset, frame.length, message, fixable))

    def mend(self, found: Content) -> list[Content]:
        """A problem is fixable exactly if the frames that this returns no longer have it."""
        content = found
        if self._major == 4 and (plain := self._without_absent_length(found)):
            self.note(
                "id3v2.header-flags", found, "promises a data length indicator, which is not there", True
            )
            content = plain
        if content.frame.id in PADDED_IDS and (renamed := self._renamed(content)):
            self.note("id3v2.frame-id", found, f"has the ID3v2.2 id for {renamed.kind}", True)
            content = renamed
        if self._budget.has_list_entries_left and any(
            code not in _ONLY_NOTED for code, _ in content.problems
        ):
            content = self._with_missing_parts(content)
        problems, mended = content.problems, [content]
        if _has_only_a_wrong_form(content) and self._is_a_date_that_readers_show(content):
            for code, message in problems:
                self.note(FORM if code == "id3v2.value-format" else code, found, message, False)
            return mended
        # Mending reads a frame's lists again, which must not get around the bound on them.
        if self._budget.has_list_entries_left and any(code not in _ONLY_NOTED for code, _ in problems):
            mended = self._mended(content)
        remaining = mended[0].problems
        if any(code in _SIGNS_OF_A_HOLE for code, _ in remaining) and self._notes_a_hole(found):
            return [found]
        if mended[0] is not found and found.frame.flags & FRAME_FLAGS[self._major].compressed:
            from mp3fix.tags.id3v2.mend import inflated

            mended[0] = inflated(mended[0], self._major, self._budget)
        for code, message in problems:
            if all(code != other for other, _ in remaining):
                self.note(code, found, message, True)
        for code, message in remaining:
            self.note(code, found, message, False)
        return mended

    def _notes_a_hole(self, content: Content) -> bool:
        """A hole that lies wholly inside a text leaves the frames in step, and the text ends at its first zero."""
        from mp3fix.tags.id3v2.holes import vbr_frame_in

        data = content.frame.data
        hole = vbr_frame_in(data, 0, len(data)) if is_text(content.frame.id) else None
        if hole:
            self.note(
                DAMAGED,
                content,
                f"has a hole: {len(hole)} bytes are overwritten by an encoder's VBR frame",
                False,
            )
        return hole is not None

    def _with_missing_parts(self, found: Content) -> Content:
        """The same frame, unless readers would show the whole one and it would hide no other."""
        # Imported here, since few tags need them.
        from mp3fix.tags.id3v2.mend import mended
        from mp3fix.tags.id3v2.parts import completed, spare_ids

        if self._spare_ids is None:
            self._spare_ids = spare_ids(self._contents)
        completion = completed(found, self._major, self._budget, self._spare_ids.get(found.frame.offset))
        if completion is None:
            return found
        whole = completion.content
        if not can_be_shown(mended(whole, self._major, self._budget)):
            return found
        if self._taken is None:
            self._taken = {identity(other): other for other in self._contents}
        rival = self._taken.setdefault(identity(whole), whole)
        if rival.frame.offset != found.frame.offset and rival.frame.data != whole.frame.data:
            return found
        self.note(completion.code, found, completion.message, True)
        return whole

    def _is_a_date_that_readers_show(self, content: Content) -> bool:
        """Whether a date in the wrong form can stay: readers show any time stamp that starts with its year.

        The exceptions are a time zone, and a time after a day without dashes, which mutagen garbles. A TYER that is more
        than a year is dropped by FFmpeg or mutagen, so it stays only if TDRC says the same.
        """
        from mp3fix.tags.values import read_date

        texts: list[str] = content.values.get("text", [])
        is_a_second_date = content.kind == "TYER" and texts == [self._texts_by_kind().get("TDRC")]
        if not (content.kind in TIME_STAMP_IDS or is_a_second_date) or len(texts) != 1:
            return False
        date = read_date(texts[0])
        if date is None or date.rest or (len(date.parts) > 3 and texts[0][4].isdigit()):
            return False
        return texts[0].startswith(str(date.parts[0]))

    def _texts_by_kind(self) -> dict[str, str]:
        if self._texts is None:
            self._texts = {}
            for other in self._contents:
                self._texts.setdefault(other.kind, "".join(other.values.get("text", ())))
        return self._texts

    def check_pictures(self, contents: list[Content]) -> None:
        """Notes each spoilt picture, and withdraws the vaguer id3v2.picture-data for the same frame."""
        spoilt = set()
        for content in contents:
            for damage in spoilt_pictures_in(content, self._budget):
                self.note(DAMAGED_PICTURE, content, f"holds {damage}", False)
                spoilt.add(("id3v2.picture-data", content.frame.offset, False))
        self._issues[:] = [one for one in self._issues if (one.code, one.offset, one.fixable) not in spoilt]

    def _mended(self, content: Content) -> list[Content]:
        # Imported here, since few tags need it.
        from mp3fix.tags.id3v2.mend import mended, nested

        content = mended(content, self._major, self._budget)
        if content.kind == "CTOC" and len(content.values.get("children", ())) > MOST_CHILDREN:
            self._elements = self._elements or {other.values.get("element", "") for other in self._contents}
            return nested(content, self._elements, self._major, self._budget)
        if "text" in content.values and _has_only_a_wrong_form(content):
            return self._with_formal_value(content)
        return [content]

    def _with_formal_value(self, content: Content) -> list[Content]:
        from mp3fix.tags.id3v2.mend import with_formal_value

        # Of two frames of a kind that a tag may have once, only the first can be completed by others.
        if content.kind in self._reformed:
            return [content]
        self._reformed.add(content.kind)
        return with_formal_value(content, self._texts_by_kind(), self._major, self._budget)

    def _renamed(self, content: Content) -> Content | None:
        """None if a different frame has its place: which of the two a reader shows may depend on their ids."""
        from mp3fix.tags.id3v2.mend import renamed

        if self._rivals is None:
            self._rivals = {identity(c): c for c in self._contents if c.frame.id not in PADDED_IDS}
        result = renamed(content, self._major, self._budget)
        return result if self._rivals.get(identity(result), result).frame.data == result.frame.data else None

    def _without_absent_length(self, content: Content) -> Content | None:
        """The frame without its flag for a length indicator, if the length is absurd and it reads well without."""
        frame = content.frame
        if frame.flags & 0xFF & ~FRAME_UNSYNCHRONISED != FRAME_HAS_LENGTH:
            return None
        if (additions_of(frame, 4).length or 0) <= 2 * len(frame.data):
            return None
        plain = read_content(frame._replace(flags=frame.flags & ~FRAME_HAS_LENGTH), 4, self._budget)
        return plain if plain.complete and not plain.problems else None

    def without_copies(self, contents: list[Content]) -> list[Content]:
        if len({content.kind for content in contents}) == len(contents):
            return contents
        # Imported here, since few tags have two frames of a kind.
        from mp3fix.tags.id3v2.merge import says_the_same

        kept: dict[object, Content] = {}
        firsts: dict[object, Content] = {}
        for number, content in enumerate(contents):
            key = content.frame[:3] if content.complete else number
            first = firsts.setdefault(identity(content), content)
            if key in kept:
                self.note("id3v2.duplicate-frame", content, "is an exact copy of an earlier frame", True)
            elif (
                first is not content
                and _is_plain(first)
                and _is_plain(content)
                and says_the_same(first, content)
            ):
                self.note("id3v2.duplicate-frame", content, "says the same as an earlier frame", True)
            else:
                kept[key] = content
        return list(kept.values())


def _is_plain(content: Content) -> bool:
    """Whether its values are all that it holds."""
    has_other_problems = any(code != "id3v2.wrong-version" for code, _ in content.problems)
    return content.complete and not (has_other_problems or content.frame.flags & 0xFF)

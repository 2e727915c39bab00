"""Issues about where tags stand, and about what they say of the audio."""

import re
from collections.abc import Iterator

from mp3fix.model.issue import Issue, plural, quote
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.scanning.layout import Layout, TagKind, TagSpan
from mp3fix.tags import FORM
from mp3fix.tags.id3v2.lengths import NO_OFFSET, declared_seconds
from mp3fix.tags.id3v2.model import FOOTER, Content, Tag

# A tagger that makes one of these faults makes it in every field that it can.
_HABITS = frozenset(
    (
        *("id3v2.byte-order-mark", "id3v2.chapter", "id3v2.damaged", "id3v2.data-length"),
        *("id3v2.duplicate-frame", "id3v2.empty-frame", "id3v2.extra-bytes", "id3v2.frame-flags"),
        *("id3v2.frame-id", "id3v2.frame-size", "id3v2.missing-part", "id3v2.no-text"),
        *("id3v2.terminator", "id3v2.text-encoding", "id3v2.unknown-frame", "id3v2.unsync-flag"),
        *("id3v2.unsync-mismatch", "id3v2.wrong-version", "id3v1.stale-bytes"),
    )
)
_FIELD_NAME = r"(?:ID3v2\.. frame|ID3v1|chapter) ('[^']*'|\S+) "
_MOST_NAMED = 12
UNLISTED_CHAPTERS = "id3v2.unlisted-chapters"


def leading_id3v2(layout: Layout) -> list[TagSpan]:
    """The readable tags that are to be one tag at the start of the file.

    An update tag may follow the first, so it is merged only where another tag has to be.
    """
    tags = [tag for tag in layout.tags if tag.id3v2 and tag.id3v2.opaque is None]
    leading = [tag for tag in tags if tag.frame == 0 or tag.in_wrapper or _lacks_its_footer(tag)]
    return leading[:1] if all(map(_is_update_in_front, leading[1:])) else leading


def _lacks_its_footer(tag: TagSpan) -> bool:
    """Readers find a tag after the audio only by its footer."""
    if tag.id3v2 is None or tag.id3v2.opaque is not None:
        return False
    return tag.frame > 0 and not tag.in_wrapper and not tag.id3v2.flags & FOOTER


def _is_update_in_front(tag: TagSpan) -> bool:
    return tag.id3v2 is not None and tag.id3v2.is_update and tag.frame == 0 and not tag.in_wrapper


def tag_issues(layout: Layout) -> list[Issue]:
    issues: list[Issue] = []
    for tag in layout.tags:
        own = list(tag.issues)
        if tag.id3v2 and layout.runs:
            own += _claims_about_audio(layout, tag.id3v2)
        issues += _folded(own) if len(own) > 1 else own
    if any(map(_may_hold_legacy_text, layout.tags)):
        # Imported here, since ASCII and Unicode tags do not need it.
        from mp3fix.diagnose.metadata.legacy_text import legacy_text_issues

        issues += legacy_text_issues(layout.tags)
    if layout.runs and layout.tags:
        issues += _placement_issues(layout)
        issues += _unshown_values(layout.tags)
    return issues


def _folded(issues: list[Issue]) -> list[Issue]:
    """One issue for each habit of the tagger. Its message is that of the first, with the names of the other fields."""
    groups: dict[object, list[Issue]] = {}
    for number, issue in enumerate(issues):
        groups.setdefault((issue.code, issue.fixable) if issue.code in _HABITS else number, []).append(issue)
    return [group[0] if len(group) == 1 else _as_one(group) for group in groups.values()]


def _as_one(issues: list[Issue]) -> Issue:
    fields = [found[1] for issue in issues[1:] if (found := re.match(_FIELD_NAME, issue.message))]
    names = list(dict.fromkeys(fields))
    listed = ", ".join(names[:_MOST_NAMED]) + (" and others" if len(names) > _MOST_NAMED else "")
    message = f"{issues[0].message}; likewise {listed or f'{len(issues) - 1} more'}"
    start, end = min(one.offset for one in issues), max(one.offset + one.length for one in issues)
    return issues[0]._replace(offset=start, length=end - start, message=message, repeats=len(issues))


def _may_hold_legacy_text(tag: TagSpan) -> bool:
    if tag.id3v2:
        return any(
            content.latin1_texts() for content in tag.id3v2.contents if not content.frame.data.isascii()
        )
    return tag.kind is TagKind.ID3V1 and not tag.block[:125].isascii()


def _unshown_values(tags: list[TagSpan]) -> Iterator[Issue]:
    """Values that break no rule, and that players still do not show. Each message names the remedy."""
    outer = [tag for tag in tags if not tag.inner]
    id3v2 = [tag.id3v2 for tag in outer if tag.id3v2 and tag.id3v2.contents]
    for tag in outer:
        if texts := [(name, text) for name, text in _texts_of(tag) if _has_lost_its_letters(text)]:
            more = f", as have {plural(len(texts) - 1, 'more value')}" if len(texts) > 1 else ""
            message = (
                f"{tag.name} {texts[0][0]} {quote(texts[0][1], 30)} has placeholders for its letters{more}; "
                "type it anew in a tag editor"
            )
            yield Issue("tag.replaced-text", tag.offset, tag.length, message)
        if (
            id3v2
            and (title := _title_outside_id3v2(tag))
            and not any(one.text("TIT2").strip() for one in id3v2)
        ):
            option = "--ape move" if tag.ape else "--id3v1 merge"
            message = (
                f"ID3v2 tag has no title, and hides the {tag.name} title {quote(title, 30)} from most players; "
                f"repair {option} brings it into ID3v2"
            )
            yield Issue("tag.hidden-values", tag.offset, tag.length, message)
    contents = [content for one in id3v2 for content in one.contents]
    chapters = [content for content in contents if content.kind == "CHAP" and content.complete]
    if chapters and all(content.kind != "CTOC" for content in contents):
        message = (
            f"ID3v2 tag has {plural(len(chapters), 'chapter')} and no table of contents, so some players show none; "
            f"repair --only {UNLISTED_CHAPTERS} adds one"
        )
        yield Issue(UNLISTED_CHAPTERS, chapters[0].frame.offset, chapters[0].frame.length, message)


def _texts_of(tag: TagSpan) -> Iterator[tuple[str, str]]:
    """ID3v1 is left out: question marks are all that it can hold of most scripts."""
    for content in tag.id3v2.contents if tag.id3v2 else ():
        # Text that is not valid in its encoding reads as replacement characters, and has a finding of its own.
        if all(code != "id3v2.text-encoding" for code, _ in content.problems):
            for text in content.values.get("text") or [content.values.get("prose", "")]:
                yield content.frame.id, text
    for item in tag.ape.items if tag.ape else ():
        if not item.is_binary and (b"\xef\xbf\xbd" in item.value or b"????" in item.value):
            yield quote(item.key), item.text


def _has_lost_its_letters(text: str) -> bool:
    """A conversion puts U+FFFD or a question mark for each letter that it cannot convert. "???" may be meant."""
    if "\ufffd" not in text and "????" not in text:
        return False
    letters = sum(map(str.isalpha, text))
    return letters <= text.count("\ufffd")


def _title_outside_id3v2(tag: TagSpan) -> str:
    if tag.ape:
        titles = (item.text for item in tag.ape.items if item.key.lower() == b"title" and not item.is_binary)
        return next(titles, "").strip("\0 ")
    return tag.block_values.get("title", "").strip() if tag.kind is TagKind.ID3V1 else ""


def _placement_issues(layout: Layout) -> Iterator[Issue]:
    tags = [tag for tag in layout.tags if not tag.inner]
    yield from _id3v2_placement_issues(layout, tags)
    yield from _id3v1_placement_issues(tags)
    yield from _oddities(tags)


def _misplacement(code: str, tag: TagSpan, message: str) -> Issue:
    return Issue(code, tag.offset, tag.length, message, fixable=True)


def _id3v2_placement_issues(layout: Layout, tags: list[TagSpan]) -> Iterator[Issue]:
    """Readers look for one ID3v2 tag at the very start, and for one with a footer at the end."""
    for tag in filter(_lacks_its_footer, tags):
        yield _misplacement(
            "id3v2.appended-without-footer", tag, "ID3v2 tag follows the audio and has no footer"
        )
    leading = [tag for tag in leading_id3v2(layout) if tag.frame == 0 and not tag.in_wrapper]
    if not leading:
        return
    for tag in leading[1:]:
        message = "another ID3v2 tag stands before the audio; readers expect one"
        yield _misplacement("id3v2.duplicate-tag", tag, message)
    in_the_way = []
    if layout.vbr_frames and layout.vbr_frames[0].offset < leading[0].offset:
        in_the_way.append("VBR frame")
    if tags[0].kind is not TagKind.ID3V2:
        in_the_way.append("tag of another kind")
    for name in in_the_way:
        message = f"ID3v2 tag stands after a {name}; readers look for it at the start"
        yield _misplacement("id3v2.misplaced", leading[0], message)


def _id3v1_placement_issues(tags: list[TagSpan]) -> Iterator[Issue]:
    """Readers look for the ID3v1 block in the file's last bytes."""
    blocks = [tag for tag in tags if tag.kind is TagKind.ID3V1]
    if not blocks:
        return
    *earlier, last = blocks
    for tag in earlier:
        yield _misplacement(
            "id3v1.duplicate", tag, f"ID3v1 block is one of {len(blocks)}; readers use only the last"
        )
    is_before_another_tag = any(tag.offset > last.offset and not tag.in_wrapper for tag in tags)
    if last.frame == 0 or is_before_another_tag:
        yield _misplacement("id3v1.misplaced", last, "ID3v1 block is not at the end of the file")


def _oddities(tags: list[TagSpan]) -> Iterator[Issue]:
    """Tags that stay where they are, though not every reader finds them there."""

    def issue(code: str, tag: TagSpan, message: str) -> Issue:
        return Issue(code, tag.offset, tag.length, message)

    last_ape = next((tag for tag in reversed(tags) if tag.kind is TagKind.APE), None)
    block_starts = {tag.offset for tag in tags if tag.kind.belongs_to_id3v1}
    for tag in tags:
        if tag.kind.extends_id3v1:
            yield issue(
                "id3v1.extension", tag, f"the ID3v1 block is extended by the {tag.name} block before it"
            )
        elif tag.kind is TagKind.MUSICMATCH:
            yield issue("tag.musicmatch", tag, f"a MusicMatch tag of {tag.length} bytes follows the audio")
        elif tag.kind is TagKind.LYRICS3 and tag.end not in block_starts:
            yield issue("lyrics3.misplaced", tag, "no ID3v1 block follows the Lyrics3 block")
        elif tag.kind is TagKind.APE and tag is not last_ape:
            yield issue(FORM, tag, "another APE tag follows this one; readers use only the last")
        elif tag is not tags[0] and _is_update_in_front(tag):
            yield issue("id3v2.update-tag", tag, "ID3v2 tag updates the one before it")


def is_frame_boundary(layout: Layout, offset: int) -> bool:
    run = layout.run_at(offset)
    if offset == run.end or (layout.vbr and offset == layout.vbr.offset):
        return True
    return run.offset <= offset < run.end and hdr.continues(
        run.header, word(layout.source.read(offset, 4), 0)
    )


def _claims_about_audio(layout: Layout, tag: Tag) -> Iterator[Issue]:
    for content in tag.contents:
        problem = None
        if content.kind == "TLEN":
            seconds = declared_seconds(content)
            if seconds and abs(seconds - layout.duration) > max(1, layout.duration / 100):
                problem = (
                    "id3v2.length",
                    f"{content.frame.id} says {seconds:.3f} s; the audio lasts {layout.duration:.3f} s",
                )
        elif content.kind == "CHAP" and content.complete and (message := _chapter_problem(layout, content)):
            problem = "id3v2.chapter", f"chapter {quote(content.values['element'])} {message}"
        elif (
            content.kind in ("TSIZ", "SEEK")
            and content.complete
            and (message := _size_problem(layout, content))
        ):
            problem = FORM, f"{content.frame.id} {message}"
        if problem:
            is_disproved = content.kind == "TLEN" and layout.music_crc_holds is True and layout.can_be_joined
            yield Issue(
                problem[0], content.frame.offset, content.frame.length, problem[1], fixable=is_disproved
            )


def _size_problem(layout: Layout, content: Content) -> str | None:
    if content.kind == "SEEK":
        has_later_tag = any(
            tag.kind is TagKind.ID3V2 and tag.offset > content.frame.offset for tag in layout.tags
        )
        return None if has_later_tag else "points to a further ID3v2 tag, which the file does not have"
    declared = content.values["text"][0]
    if not (declared.isascii() and declared.isdigit() and len(declared) < 16):
        return None
    # Writers differ in whether they count the VBR frame and the tags.
    if layout.index.size <= int(declared) <= layout.source.size:
        return None
    return f"says {int(declared)} bytes; the audio has {layout.index.size}"


def _chapter_problem(layout: Layout, chapter: Content) -> str | None:
    start, end = chapter.values["start time"] / 1000, chapter.values["end time"] / 1000
    open_ended = chapter.values["end time"] in (0, NO_OFFSET)
    if end < start and not open_ended:
        return f"ends at {end:.3f} s, before it starts at {start:.3f} s"
    latest = start if open_ended else end
    if latest > layout.seconds + 1:
        return f"reaches to {latest:.3f} s; the audio lasts {layout.duration:.3f} s"
    for name in ("start offset", "end offset"):
        offset = chapter.values[name]
        # Writers that give no offsets write zero as often as the FFFFFFFF they should.
        if offset not in (0, NO_OFFSET, layout.source.size) and not is_frame_boundary(layout, offset):
            return f"has the {name} {offset}, where no frame starts"
    return None

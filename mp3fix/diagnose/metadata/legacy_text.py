"""Issues about "Latin-1" text that is in some other character set: at most one for each tag."""

from collections.abc import Iterator

from mp3fix.model.issue import Issue, plural, quote
from mp3fix.scanning.layout import TagKind, TagSpan
from mp3fix.tags import charsets

# Readers show ID3v1 only where ID3v2 has none of these.
_HIDDEN_BY = {"title": "TIT2", "artist": "TPE1", "album": "TALB", "comment": "COMM"}
_MOST_TEXTS = 200


def legacy_text_issues(tags: list[TagSpan]) -> Iterator[Issue]:
    kinds = {content.kind for tag in tags if tag.id3v2 for content in tag.id3v2.contents}
    for tag in tags:
        texts: list[str] = []
        if tag.id3v2:
            texts = [text for content in tag.id3v2.contents for text in content.latin1_texts()]
        elif tag.kind is TagKind.ID3V1 and not tag.inner:
            texts = [text for name, text in tag.block_values.items() if _HIDDEN_BY.get(name) not in kinds]
        stored = [text.encode("latin-1") for text in texts[:_MOST_TEXTS] if not text.isascii()]
        if issue := _issue(tag, stored):
            yield issue


def _issue(tag: TagSpan, texts: list[bytes]) -> Issue | None:
    if odd := [text for text in texts if charsets.is_utf8(text)]:
        code, sign, likely = "tag.not-latin1", "is valid UTF-8", ["utf-8"]
    elif odd := [text for text in texts if charsets.has_c1_controls(text)]:
        code, sign, likely = "tag.not-latin1", "holds C1 controls", charsets.likely_charsets(texts)
    elif odd := [text for text in texts if charsets.looks_foreign(text)]:
        code, sign, likely = (
            "tag.legacy-charset",
            "does not read as Western text",
            charsets.likely_charsets(odd),
        )
    else:
        return None
    more = f" and {plural(len(odd) - 1, 'more value')}" if len(odd) > 1 else ""
    message = f"{tag.name} text {quote(odd[0], 30)}{more}, stored as Latin-1, {sign}"
    if likely:
        readings = (f"{name} ({quote(odd[0].decode(name, 'replace'), 30)})" for name in likely)
        message += f"; repair --charset could read it as {' or '.join(readings)}"
    return Issue(code, tag.offset, tag.length, message)

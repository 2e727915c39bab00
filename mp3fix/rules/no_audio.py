"""Words what a file without MPEG audio is instead."""

from mp3fix.diagnose.junk.classify import other_audio_after_tags
from mp3fix.diagnose.junk.false_streams import is_noise, unplayable_stream
from mp3fix.diagnose.restore.frames import reserved_value
from mp3fix.model.issue import Issue, plural
from mp3fix.mpeg.bits import word
from mp3fix.scanning import formats
from mp3fix.scanning.layout import Junk, Layout, TagSpan

_SEARCHED = 1 << 18


def no_audio_issues(layout: Layout, advice: str) -> list[Issue]:
    size = layout.source.size
    if size == 0:
        return [Issue("file.empty", 0, 0, "the file is empty")]
    junk = (span for span in layout.spans if isinstance(span, Junk))
    # The first that is more than padding shows what the file is.
    content = next((span for span in junk if not layout.is_all_zeros(span)), None)
    offset, start = 0, b""
    if content:
        offset, start = content.offset, layout.source.read(content.offset, formats.SNIFFED)
    if name := layout.foreign_format or formats.likely_format(start):
        return [
            Issue("file.foreign-format", offset, size - offset, _other_format_message(layout, name, advice))
        ]

    if content and (name := formats.beheaded_format(_both_ends(layout, content))):
        message = f"the file is {name} that has lost its start, not MPEG audio"
        return [Issue("file.foreign-format", offset, size - offset, message)]

    message = f"no whole MPEG audio frame in {plural(size, 'byte')}"
    if content is None and (names := _names_of_metadata(layout)):
        message += f"; there is only {' and '.join(names)} data"
    issues = [Issue("file.no-audio", 0, size, message)]
    # One header with a reserved value is chance, and so are those that the samples of a tone repeat. Zeros may be padding.
    if unplayable_stream(layout) and is_noise(start.replace(b"\0", b"")):
        code, what = reserved_value(word(start, 0))
        issues.append(Issue(code, offset, 4, f"header {start[:4].hex()} has {what}"))
    return issues


def _both_ends(layout: Layout, junk: Junk) -> bytes:
    """Containers keep their index at one end or the other."""
    length = min(_SEARCHED, junk.length)
    return layout.source.read(junk.offset, length) + layout.source.read(junk.end - length, length)


def _other_format_message(layout: Layout, name: str, advice: str) -> str:
    message = f"the file is {name}, not MPEG audio"
    other = other_audio_after_tags(layout)
    if other and not other.may_follow_id3v2:
        message += "; the ID3v2 tag before it stops players from opening it, and mp3fix split writes it without the tag"
    if advice:
        message += f"; {advice}"
    return message


def _names_of_metadata(layout: Layout) -> list[str]:
    names = {span.name for span in layout.spans if isinstance(span, TagSpan)}
    if layout.vbr_frames:
        names.add("VBR")
    return sorted(names)

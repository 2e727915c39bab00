"""The handful of values that every kind of tag has, taken from the richest tag that has each."""

from collections.abc import Iterator

from mp3fix.scanning.layout import TagKind, TagSpan
from mp3fix.tags.id3v1 import parse_id3v1
from mp3fix.tags.id3v2.model import Tag

# By name: the ID3v2 frames that may hold the value, and the APE key.
COMMON_FIELDS = {
    "title": (("TIT2",), b"title"),
    "artist": (("TPE1",), b"artist"),
    "album": (("TALB",), b"album"),
    "year": (("TDRC", "TYER"), b"year"),
    "comment": ((), b"comment"),
    "track": (("TRCK",), b"track"),
    "genre": (("TCON",), b"genre"),
}


# The plain one, the one that taggers make of an ID3v1 comment, and the ones that FFmpeg writes.
_COMMENT_FRAMES = (("COMM", ""), ("COMM", "id3v1 comment"), ("COMM", "comment"), ("TXXX", "comment"))
_LYRICS3_FIELDS = {"ETT": "title", "EAR": "artist", "EAL": "album"}


def values_of_id3v2(tag: Tag) -> dict[str, str]:
    values = {name: tag.text(*kinds) for name, (kinds, _) in COMMON_FIELDS.items()}
    return values | {"comment": next(filter(str.strip, _comments(tag)), "")}


def _comments(tag: Tag) -> Iterator[str]:
    """The likeliest first. Comments with other descriptions are programs' own notes, such as iTunes's loudness."""
    readable = [content for content in tag.contents if content.kind in ("COMM", "TXXX") and content.complete]
    for kind, description in _COMMENT_FRAMES:
        for content in readable:
            if content.kind == kind and content.values["description"].lower() == description:
                yield content.values["prose"] if kind == "COMM" else content.values["text"][0]


def _of_span(span: TagSpan) -> dict[str, str]:
    if span.id3v2:
        return values_of_id3v2(span.id3v2)
    if span.ape:
        items = {item.key.lower(): item for item in span.ape.items if not item.is_binary}
        return {
            name: items[key].text.partition("\0")[0]
            for name, (_, key) in COMMON_FIELDS.items()
            if key in items
        }
    if span.lyrics3:
        fields = span.lyrics3.fields
        return {
            _LYRICS3_FIELDS[name]: text.decode("latin-1") for name, text in fields if name in _LYRICS3_FIELDS
        }
    return span.block_values if span.kind is TagKind.MUSICMATCH else {}


def id3v1_values(spans: list[TagSpan]) -> dict[str, str]:
    """Those of the last block, continued by its extension."""
    blocks = [span for span in spans if span.kind is TagKind.ID3V1]
    if not blocks:
        return {}
    values, fields = blocks[-1].block_values, parse_id3v1(blocks[-1].block)
    for span in spans:
        if span.kind.extends_id3v1 and span.end == blocks[-1].offset:
            for name, more in span.block_values.items():
                start = "" if name == "genre" else getattr(fields, name).decode("latin-1")
                # Some writers repeat the start instead of going on from it.
                values[name] = more if more.startswith(start.rstrip()) else start + more
    return values


def updates_first(spans: list[TagSpan]) -> list[TagSpan]:
    """In the order in which their values count: an ID3v2 update tag overrides all that came before it."""
    updates = [span for span in spans if span.id3v2 and span.id3v2.is_update]
    return updates[::-1] + [span for span in spans if not (span.id3v2 and span.id3v2.is_update)]


def common_values(spans: list[TagSpan], kinds: tuple[TagKind, ...]) -> dict[str, str]:
    values: dict[str, str] = {}
    for kind in kinds:
        of_spans = (_of_span(span) for span in updates_first(spans) if span.kind is kind)
        for found in [id3v1_values(spans)] if kind is TagKind.ID3V1 else of_spans:
            values = {name: value for name, value in found.items() if value.strip()} | values
    return values

"""Gathers what a file says of itself: its stream's properties, its tags, chapters and pictures."""

from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Literal

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.model.inspection import Chapter, Gapless, Inspection, Picture, Stream, Tag, VbrHeader
from mp3fix.model.issue import plural
from mp3fix.model.report import Report
from mp3fix.mpeg import header as hdr
from mp3fix.repairing.tags.common_fields import common_values
from mp3fix.scanning.layout import Layout, TagKind, TagSpan, VbrFrame
from mp3fix.tags import picture
from mp3fix.tags.id3v1 import parse_id3v1
from mp3fix.tags.id3v2.lengths import itunes_gapless
from mp3fix.tags.id3v2.model import Content

_INTERNAL_VALUES = ("encoding", "embedded", "embedded size", "picture")
_RICHEST_FIRST = (TagKind.ID3V2, TagKind.APE, TagKind.MUSICMATCH, TagKind.ID3V1)
_VERDICTS: dict[bool | None, Literal["matches", "does not match", "cannot be checked"]] = {
    True: "matches",
    False: "does not match",
    None: "cannot be checked",
}


def inspection_of(diagnosis: Diagnosis, report: Report) -> Inspection:
    layout = diagnosis.layout
    contents = [
        content for tag in layout.tags if tag.id3v2 for content in tag.id3v2.contents if content.complete
    ]
    chapters = (_chapter(content) for content in contents if content.kind == "CHAP")
    vbr = _vbr(layout.vbr) if layout.vbr else None
    return Inspection(
        **vars(report),
        size=diagnosis.source.size,
        stream=_stream(layout) if report.audio else None,
        vbr_header=vbr,
        encoder=(vbr and vbr.encoder) or _first_text(contents, "TSSE"),
        gapless=_gapless(layout, contents),
        tags=tuple(
            Tag(_tag_name(tag), diagnosis.origin(tag.offset), tag.length, tuple(_fields(tag)))
            for tag in layout.tags
        ),
        metadata=common_values(layout.tags, _RICHEST_FIRST),
        chapters=tuple(sorted(chapters, key=attrgetter("start"))),
        pictures=_pictures(contents),
    )


def _stream(layout: Layout) -> Stream:
    header = layout.runs[0].header
    return Stream(
        hdr.describe_format(header),
        hdr.MODE_NAMES[hdr.mode(header)],
        hdr.has_crc(header),
        hdr.is_free_format(header),
    )


def _vbr(frame: VbrFrame) -> VbrHeader:
    header = VbrHeader(
        frame.xing.signature.decode() if frame.xing else "VBRI", frame.declared_frames, frame.declared_size
    )
    if lame := frame.lame:
        return header.replace(
            encoder=lame.encoder,
            delay=lame.delay,
            padding=lame.padding,
            music_crc=_VERDICTS[frame.music_crc_holds],
        )
    return header


def _gapless(layout: Layout, contents: list[Content]) -> Gapless | None:
    if lame := layout.vbr.lame if layout.vbr else None:
        return Gapless(lame.delay, lame.padding, "LAME")
    itunes = next(filter(None, map(itunes_gapless, contents)), None)
    return Gapless(itunes.delay, itunes.padding, "iTunSMPB") if itunes else None


def _first_text(contents: Iterable[Content], kind: str) -> str | None:
    return next(
        (text for content in contents if content.kind == kind for text in content.values["text"] if text),
        None,
    )


def _chapter(content: Content) -> Chapter:
    values = content.values
    inner = [frame for frame in values["embedded"] if frame.complete]
    url = next((frame.values["url"] for frame in inner if frame.kind == "WXXX"), None)
    start, end = values["start time"] / 1000, values["end time"] / 1000
    return Chapter(values["element"], start, end, _first_text(inner, "TIT2"), url, _pictures(inner))


def _pictures(contents: Iterable[Content]) -> tuple[Picture, ...]:
    return tuple(_picture(content) for content in contents if content.kind == "APIC")


def _picture(content: Content) -> Picture:
    values = content.values
    image = values.get("image") or picture.Picture(None)
    return Picture(
        values["MIME type"],
        values["picture type"],
        values["description"],
        image.format,
        image.width,
        image.height,
        values["picture"],
    )


def _tag_name(tag: TagSpan) -> str:
    if tag.id3v2:
        return f"ID3v2.{tag.id3v2.major}"
    if tag.ape:
        return f"APEv{tag.ape.version // 1000}"
    if tag.lyrics3:
        return f"Lyrics3 v{tag.lyrics3.version}"
    return "ID3v1.1" if tag.kind is TagKind.ID3V1 and parse_id3v1(tag.block).track else tag.name


def _fields(tag: TagSpan) -> Iterator[tuple[str, str]]:
    if tag.id3v2:
        for content in tag.id3v2.contents:
            yield from _frame(content, "")
    elif tag.ape:
        yield from (
            (item.key.decode("latin-1"), plural(len(item.value), "byte") if item.is_binary else item.text)
            for item in tag.ape.items
        )
    elif tag.lyrics3:
        yield from ((name, value.decode("latin-1")) for name, value in tag.lyrics3.fields)
    elif tag.block:
        yield from tag.block_values.items()
    elif tag.title:
        yield "title", tag.title


def _frame(content: Content, parent: str) -> Iterator[tuple[str, str]]:
    values = {
        name: _shown(value)
        for name, value in content.values.items()
        if name not in (*_INTERNAL_VALUES, "image")
    }
    if "picture" in content.values:
        image = content.values.get("image")
        values["picture"] = _shown(content.values["picture"]) + (
            f", {image.width}x{image.height}" if image and image.width else ""
        )
    parts = [
        text if name in ("text", "prose", "url") else f"{name}: {text}"
        for name, text in values.items()
        if text
    ]
    yield (
        parent + content.frame.id,
        "; ".join(parts) if content.complete else f"{plural(len(content.frame.data), 'byte')}, not read",
    )
    for inner in content.values.get("embedded", ()):
        yield from _frame(inner, f"{parent}{content.frame.id}/")


def _shown(value: object) -> str:
    if isinstance(value, bytes):
        return plural(len(value), "byte")
    return " / ".join(value) if isinstance(value, list) else str(value)

"""What `mp3fix inspect` shows: the stream's properties, the tags, and the map of spans."""

from collections.abc import Iterator
from typing import Any

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.issue import plural
from mp3fix.mpeg import header as hdr
from mp3fix.output.escape import printable
from mp3fix.output.writers import clock
from mp3fix.report import SCHEMA, Report
from mp3fix.scan.layout import Layout, TagKind, TagSpan, VbrFrame
from mp3fix.tags.id3v1 import parse_id3v1
from mp3fix.tags.id3v2.model import Content

_LONGEST_SHOWN = 200
_INTERNAL_VALUES = ("encoding", "embedded", "embedded size", "picture")


def inspection(diagnosis: Diagnosis, report: Report) -> dict[str, Any]:
    layout = diagnosis.layout
    return report.to_dict() | {
        "schema": SCHEMA,
        "size": diagnosis.source.size,
        "stream": _stream(layout) if report.audio else None,
        "vbr_header": _vbr(layout.vbr) if layout.vbr else None,
        "tags": [
            {
                "kind": _tag_name(tag),
                "offset": diagnosis.origin(tag.offset),
                "length": tag.length,
                "fields": list(_fields(tag)),
            }
            for tag in layout.tags
        ],
        "spans": [span._asdict() for span in report.spans],
    }


def _stream(layout: Layout) -> dict[str, Any]:
    header = layout.runs[0].header
    return {
        "format": hdr.describe_format(header),
        "mode": hdr.MODE_NAMES[hdr.mode(header)],
        "crc": hdr.has_crc(header),
        "free_format": hdr.is_free_format(header),
    }


def _vbr(frame: VbrFrame) -> dict[str, Any]:
    values = {
        "kind": frame.xing.signature.decode() if frame.xing else "VBRI",
        "frames": frame.declared_frames,
        "bytes": frame.declared_size,
    }
    if lame := frame.lame:
        verdict = {True: "matches", False: "does not match", None: "cannot be checked"}[frame.music_crc_holds]
        values |= {
            "encoder": lame.encoder,
            "delay": lame.delay,
            "padding": lame.padding,
            "music_crc": verdict,
        }
    return values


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


def inspection_text(values: dict[str, Any]) -> Iterator[str]:
    yield f"{printable(values['path'])}: {plural(values['size'], 'byte')}"
    audio, stream, vbr = values["audio"], values["stream"], values["vbr_header"]
    if audio:
        kind = "free format" if stream["free_format"] else "VBR" if audio["vbr"] else "CBR"
        yield f"\nAudio\n  {stream['format']}, {stream['mode']}, {audio['bitrate']:g} kbit/s {kind}" + (
            ", with CRCs" if stream["crc"] else ""
        )
        yield f"  {plural(audio['frames'], 'frame')}, {clock(audio['duration'])}"
        if values["lost_seconds"]:
            yield f"  {values['lost_seconds']:.3f} s are lost or damaged"
    if vbr:
        yield f"\n{vbr['kind']} header"
        yield from _table(
            [
                (name.replace("_crc", " CRC"), str(value))
                for name, value in vbr.items()
                if name != "kind" and value is not None
            ]
        )
    for tag in values["tags"]:
        yield f"\n{tag['kind']} at {tag['offset']}"
        yield from _table(tag["fields"])
    yield f"\nSpans\n  {'offset':>12} {'length':>12}  kind"
    yield from (f"  {span['offset']:12} {span['length']:12}  {span['kind']}" for span in values["spans"])
    if values["findings"]:
        yield "\nFindings"
        yield from _table(
            [
                (f"{finding['severity']} {finding['code']}", finding["message"])
                for finding in values["findings"]
            ]
        )


def _table(rows: list[tuple[str, str]]) -> Iterator[str]:
    width = min(36, max((len(printable(name)) for name, _ in rows), default=0))
    for name, value in rows:
        yield f"  {printable(name):{width}}  {printable(value[:_LONGEST_SHOWN])}" + (
            "..." if len(value) > _LONGEST_SHOWN else ""
        )

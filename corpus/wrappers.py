"""What services, uploaders and muxers put around audio. Shares no code with mp3fix."""

import base64
import json
import random
from itertools import cycle


def cut(data, *sizes):
    pieces, position = [], 0
    for size in cycle(sizes):
        if position >= len(data):
            break
        pieces.append(data[position : position + size])
        position += size
    return pieces


def b64(data):
    return base64.b64encode(data).decode()


def xxd(data):
    return "".join(f"{line.hex()}\n" for line in cut(data, 30)).encode()


def document(value, **options):
    return json.dumps(value, **options).encode()


def lines(records):
    return b"".join(document(record) + b"\n" for record in records)


def events(records):
    return b"".join(b"data: %s\n\n" % document(record, separators=(",", ":")) for record in records)


def google(data):
    return document({"audioContent": b64(data)}, indent=2) + b"\n"


def elevenlabs(pieces):
    alignment = {"characters": list('Say "hi" \\ é'), "character_start_times_seconds": [0, 0.05, 1e-05]}
    return lines({"audio_base64": b64(piece), "alignment": alignment} for piece in pieces)


def openai(pieces):
    deltas = [{"type": "speech.audio.delta", "audio": b64(piece)} for piece in pieces]
    return (
        events([*deltas, {"type": "speech.audio.done", "usage": {"total_tokens": 115}}]) + b"data: [DONE]\n\n"
    )


def minimax(pieces, whole=None):
    """The last event has all the audio again, unless `whole` says otherwise."""
    whole = b"".join(pieces) if whole is None else whole
    sent = [*((piece, 1) for piece in pieces), (whole, 2)]
    return events(
        {"data": {"audio": piece.hex(), "status": status}, "trace_id": "04ece790375f3ca2edbb44e8c4c200bf"}
        for piece, status in sent
    )


def gemini(pieces, other_parts=()):
    parts = [{"inlineData": {"data": b64(piece), "mimeType": "audio/mpeg"}} for piece in pieces]
    return document(
        [{"candidates": [{"content": {"parts": [part]}}]} for part in (*parts, *other_parts)], indent=1
    )


def form(fields, seed=0):
    """One request's body. Each field is a name and a value, and then a file name if it is a file."""
    boundary = b"------WebKitFormBoundary" + random.Random(seed).randbytes(8).hex().encode()
    body = b""
    for name, value, *file_name in fields:
        head = f'Content-Disposition: form-data; name="{name}"'
        if file_name:
            head += f'; filename="{file_name[0]}"\r\nContent-Type: application/octet-stream'
        content = value if isinstance(value, bytes) else str(value).encode()
        body += b"%s\r\n%s\r\n\r\n%s\r\n" % (boundary, head.encode(), content)
    return body + boundary + b"--\r\n"


def _bodies(pieces, fields_of, one_boundary):
    return [
        form([*fields_of(index), ("file", piece, "blob")], 0 if one_boundary else index)
        for index, piece in enumerate(pieces)
    ]


def unnumbered(pieces, one_boundary=False):
    return _bodies(pieces, lambda _: [], one_boundary)


def plupload(pieces, one_boundary=False):
    return _bodies(
        pieces, lambda index: [("name", "a.mp3"), ("chunk", index), ("chunks", len(pieces))], one_boundary
    )


def resumable(pieces, one_boundary=False):
    totals = [("resumableTotalSize", sum(map(len, pieces))), ("resumableTotalChunks", len(pieces))]
    return _bodies(pieces, lambda index: [("resumableChunkNumber", index + 1), *totals], one_boundary)


def dropzone(pieces, one_boundary=False):
    totals = [("dztotalfilesize", sum(map(len, pieces))), ("dztotalchunkcount", len(pieces))]
    return _bodies(
        pieces, lambda index: [("dzuuid", "380d6893"), ("dzchunkindex", index), *totals], one_boundary
    )


AUDIO_PID = 0x100
MPEG_AUDIO, AAC, TIMED_ID3, H264 = 0x03, 0x0F, 0x15, 0x1B


def _with_crc(section):
    register = 0xFFFFFFFF
    for byte in section:
        register ^= byte << 24
        for _ in range(8):
            register = (register << 1 ^ 0x04C11DB7 * (register >> 31)) & 0xFFFFFFFF
    return section + register.to_bytes(4, "big")


class Muxer:
    """Writes the packets of a transport stream. `types` has the stream type of each PID."""

    def __init__(self, types=None):
        self.packets = []
        self.counters = {}
        self._types = types or {AUDIO_PID: MPEG_AUDIO}

    def _send(self, pid, data):
        for index, payload in enumerate(cut(data, 184)):
            counter = self.counters.get(pid, 0)
            self.counters[pid] = (counter + 1) % 16
            spare = 184 - len(payload)
            adaptation = (bytes([spare - 1]) + b"\0".ljust(spare, b"\xff"))[:spare] if spare else b""
            head = [0x47, 0x40 * (index == 0) | pid >> 8, pid & 255, (0x30 if spare else 0x10) | counter]
            self.packets.append(bytes(head) + adaptation + payload)

    def tables(self):
        entries = b"".join(
            bytes([kind, 0xE0 | pid >> 8, pid & 255, 0xF0, 0]) for pid, kind in self._types.items()
        )
        for pid, table, body in ((0, 0, b"\0\1\xf0\0"), (0x1000, 2, b"\xe1\0\xf0\0" + entries)):
            section = _with_crc(bytes([table, 0xB0, len(body) + 9]) + b"\0\1\xc1\0\0" + body)
            self._send(pid, (b"\0" + section).ljust(184, b"\xff"))

    def pes(self, data, seconds, pid=AUDIO_PID, stream_id=0xC0):
        ticks = round(seconds * 90_000) % (1 << 33)
        stamp = 0x2100010001 | (ticks >> 30) << 33 | (ticks >> 15 & 0x7FFF) << 17 | (ticks & 0x7FFF) << 1
        head = bytes([0, 0, 1, stream_id]) + (len(data) + 8).to_bytes(2, "big") + b"\x80\x80\5"
        self._send(pid, head + stamp.to_bytes(5, "big") + data)


def frame_seconds(frame):
    version, layer = frame[1] >> 3 & 3, 4 - (frame[1] >> 1 & 3)
    rate = (44100, 48000, 32000)[frame[2] >> 2 & 3] >> {3: 0, 2: 1, 0: 2}[version]
    return (384 if layer == 1 else 576 if layer == 3 and version != 3 else 1152) / rate


def segments(frames, frames_in_pes=3, pes_in_segment=3, restarts=False, start=1.4, types=None, more=None):
    """Each is a list of packets. `more` takes the muxer and the time, to add other streams after each table."""
    muxer, found = Muxer(types), []
    for groups in cut(cut(frames, frames_in_pes), pes_in_segment):
        muxer.packets = []
        if restarts:
            muxer.counters.clear()
        muxer.tables()
        if more:
            more(muxer, start)
        for group in groups:
            muxer.pes(b"".join(group), start)
            start += len(group) * frame_seconds(group[0])
        found.append(muxer.packets)
    return found


def transport_stream(frames, **options):
    return b"".join(packet for segment in segments(frames, **options) for packet in segment)

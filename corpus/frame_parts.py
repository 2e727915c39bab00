"""One ID3v2 frame of each layout, as its named parts, so that any part can be left out or overwritten."""

import struct

from corpus.streams import base
from corpus.tags import NO_OFFSET, frame

CODECS = ("latin-1", "utf-16-le", "utf-16-be", "utf-8")
# Each version with each text encoding that it has.
DIALECTS = ((2, 0), (2, 1), (3, 0), (3, 1), (4, 0), (4, 1), (4, 2), (4, 3))
_SHORT_IDS = """
    AENC:CRA APIC:PIC COMM:COM EQUA:EQU ETCO:ETC GEOB:GEO IPLS:IPL MCDI:MCI PCNT:CNT POPM:POP RBUF:BUF RVAD:RVA
    SYLT:SLT SYTC:STC TALB:TAL TCON:TCO TIT2:TT2 TIT3:TT3 TPE1:TP1 TRCK:TRK TXXX:TXX UFID:UFI USLT:ULT WOAR:WAR
    WXXX:WXX
"""
SHORT_IDS = dict(pair.split(":") for pair in _SHORT_IDS.split())
LONG_IDS = {short: long for long, short in SHORT_IDS.items()}


def id_in(version, kind):
    return (SHORT_IDS[kind] if version == 2 else kind).encode()


def encoded(text, encoding):
    return b"\xff\xfe" * (encoding == 1) + text.encode(CODECS[encoding])


def text_frame(kind, text, version, encoding=0):
    return frame(id_in(version, kind), bytes([encoding]) + encoded(text, encoding), version)


def joined(kind, parts, version, without=()):
    return frame(
        id_in(version, kind), b"".join(parts[name] for name in parts if name not in without), version
    )


def counting_characters(kind, text, version, encoding, lead=b"", extra=0):
    """The frame, with a size that counts the characters of `text`, and `extra` for a mark or a terminator."""
    data = bytes([encoding]) + lead + encoded(text, encoding)
    return frame(id_in(version, kind), data, version, size=1 + len(lead) + len(text) + extra)


def layouts(version, encoding, description=""):
    """By the frame's id in ID3v2.3 and 2.4. `description` goes into the frames that may have an empty one."""

    def string(name, text):
        return {name: encoded(text, encoding), f"{name} end": bytes(2 if encoding in (1, 2) else 1)}

    def latin(name, text):
        return {name: text.encode(), f"{name} end": b"\0"}

    def last(text):
        return {"text": encoded(text, encoding)}

    start, stamp, data = {"encoding": bytes([encoding])}, bytes([0, 0, 0, 9]), {"data": b"\1\2 data"}
    spoken, caption = start | {"language": b"eng"}, string("description", description)
    owner = latin("owner", "me@example.org")
    mime = {"MIME type": b"JPG"} if version == 2 else latin("MIME type", "image/jpeg")
    sale = start | latin("price", "EUR1.00") | {"date": b"20301231"}
    times = {"times": struct.pack(">2I", 0, 900), "offsets": struct.pack(">2I", NO_OFFSET, NO_OFFSET)}
    syllable = string("text", "Marée") | {"time": stamp}
    all_versions = {
        "TIT3": start | last("Marée basse"),
        "TRCK": start | last("4/9"),
        "TXXX": start | string("description", "Mood") | last("Calm at café"),
        "COMM": spoken | caption | last("Recorded on the jetée"),
        "USLT": spoken | caption | last("The water leaves\nthe sand"),
        "SYLT": spoken | {"format": b"\2", "type": b"\1"} | caption | syllable,
        "APIC": start | mime | {"type": b"\3"} | caption | {"picture": base("cover.jpg")},
        "GEOB": start
        | latin("MIME type", "a/b")
        | string("file", "cues.bin")
        | string("description", "Cues")
        | data,
        "WXXX": start | caption | {"link": b"https://example.org/"},
        "WOAR": {"link": b"https://example.org/"},
        "UFID": owner | data,
        "POPM": owner | {"rating": b"\xc4", "counter": stamp},
        "PCNT": {"counter": stamp},
        "AENC": owner | {"preview": b"\0\1\0\2"} | data,
        "ETCO": {"format": b"\2", "event": b"\3", "time": stamp},
        "SYTC": {"format": b"\2", "tempo": b"\xff\5", "time": stamp},
    }
    if version == 2:
        return all_versions
    title = {"frames": text_frame("TIT2", "Ebb", version, encoding)}
    later = {
        "PRIV": owner | data,
        "USER": spoken | last("Copying is free"),
        "OWNE": sale | last("Shop"),
        "COMR": sale | latin("link", "url") | {"delivery": b"\2"} | string("seller", "Shop") | caption,
        "CHAP": latin("element", "ch0") | times | title,
        "CTOC": latin("element", "toc") | {"flags": b"\3", "count": b"\1"} | latin("child", "ch0"),
    }
    volume = {"RVAD": {"signs": b"\3", "width": b"\x10", "volumes": b"\0\1" * 4}}
    if version == 4:
        volume = {
            "RVA2": latin("description", "track") | {"channel": b"\1", "gain": b"\xfe\0", "peak": b"\x08\x7f"}
        }
    return all_versions | later | volume

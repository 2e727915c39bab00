"""What happens to a file's bytes on their way. Shares no code with mp3fix."""

import base64
import zlib
from itertools import cycle

from corpus import wrappers

SIGNATURE = b";chunk-signature=" + b"0123456789abcdef" * 4
TRAILERS = b"x-amz-checksum-crc32:AAAAAA==\r\nx-amz-trailer-signature:" + b"ab" * 32 + b"\r\n"
RESPONSE_HEAD = b"HTTP/1.1 200 OK\r\nContent-Type: audio/mpeg\r\nTransfer-Encoding: chunked\r\n\r\n"

# The module gzip writes another byte for the operating system in each version of Python.
_GZIP_FORMAT = 16 + zlib.MAX_WBITS


def chunked(data, sizes=(1000,), extension=b"", trailers=b"", digits=b"%x"):
    pieces, position = [], 0
    for size in cycle(sizes):
        piece = data[position : position + size]
        pieces.append(digits % len(piece) + extension + b"\r\n" + (piece or trailers) + b"\r\n")
        position += size
        if not piece:
            break
    return b"".join(pieces)


def text_mode(data):
    return data.replace(b"\n", b"\r\n")


def unix2dos(data):
    """Leaves alone an LF that has its CR."""
    return text_mode(data.replace(b"\r\n", b"\n"))


def from_latin1(data):
    return data.decode("latin-1").encode()


def from_windows_1252(data):
    return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in data).encode("utf-8-sig")


def data_url(data):
    return b"data:audio/mpeg;base64," + base64.b64encode(data)


def base64_in_parts(data):
    return b"".join(base64.b64encode(data[start : start + 1000]) for start in range(0, len(data), 1000))


def swapped(data):
    return b"".join(data[start : start + 2][::-1] for start in range(0, len(data), 2))


def resumed(data, stopped, again):
    """The download stopped at one offset and went on from an earlier one."""
    return data[:stopped] + data[again:]


# By name: the code of the finding, and the accident.
ENCODINGS = {
    "chunked": ("transfer.chunked", chunked),
    "aws-chunked": ("transfer.chunked", lambda data: chunked(data, (2048,), SIGNATURE, TRAILERS)),
    "http-response": (
        "transfer.chunked",
        lambda data: RESPONSE_HEAD + chunked(data, (700, 3, 1900), digits=b"%08X"),
    ),
    "text-mode": ("transfer.text-mode", text_mode),
    "latin1-as-utf8": ("transfer.utf8", from_latin1),
    "cp1252-as-utf8": ("transfer.utf8", from_windows_1252),
    "base64": ("transfer.base64", base64.encodebytes),
    "base64-url-safe": ("transfer.base64", lambda data: base64.urlsafe_b64encode(data).rstrip(b"=")),
    "base64-in-parts": ("transfer.base64", base64_in_parts),
    "data-url": ("transfer.base64", data_url),
    "hex": ("transfer.hex", wrappers.xxd),
    "json": ("transfer.json", wrappers.google),
    "events": ("transfer.json", lambda data: wrappers.openai(wrappers.cut(data, 1000))),
    "form-data": ("transfer.form-data", lambda data: b"".join(wrappers.plupload(wrappers.cut(data, 3000)))),
    "swapped": ("transfer.swapped", swapped),
    # Stored without compression, so that the bytes do not depend on the version of zlib.
    "gzip": ("transfer.gzip", lambda data: zlib.compress(data, 0, _GZIP_FORMAT)),
}
MANGLINGS = {
    "replacement-characters": lambda data: data.decode(errors="replace").encode(),
    "replaced-in-cp1252": lambda data: data.decode("cp1252", "replace").encode(),
    "question-marks": lambda data: data.decode("latin-1").encode("ascii", "replace"),
    "spaces-for-nuls": lambda data: data.replace(b"\0", b" "),
    "no-returns": lambda data: data.replace(b"\r", b""),
}

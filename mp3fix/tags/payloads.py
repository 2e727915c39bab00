"""Recognises archives, programs and pages hidden in bytes that should hold none."""

import re

# Each pattern starts with a literal, which keeps the search fast, and is too long to occur by chance.
# They are compiled on first use: most files need none.
_BINARY = (
    ("a ZIP archive", rb"PK\x03\x04[\x0a-\x3f]\x00"),
    ("a RAR archive", rb"Rar!\x1a\x07"),
    ("a 7-Zip archive", rb"7z\xbc\xaf\x27\x1c"),
    ("a PDF document", rb"%PDF-\d\."),
    ("an ELF executable", rb"\x7fELF[\x01\x02]{2}"),
    ("a Mach-O executable", rb"\xfa\xed\xfe[\x07\x0c]\x00\x00"),
    ("a Windows executable", rb"MZ\x90\x00\x03\x00"),
    ("a Windows executable", rb"PE\x00\x00(?:\x4c\x01|\x64\x86|\x64\xaa)"),
    ("a script", rb"#! ?/(?:bin|usr)/"),
)
_MARKUP = rb"(?i)<(?:(\?php\s)|script[\s>]|html[\s>]|iframe\s|!doctype html)"
_SEARCHED = 1 << 20
_SHORTEST = 6


def recognise_payload(data: bytes) -> str | None:
    """Searches the first MiB only: this names what is there, it is not what keeps it out."""
    if len(data) < _SHORTEST:
        return None
    for name, pattern in _BINARY:
        if re.compile(pattern).search(data, 0, _SEARCHED):
            return name
    return recognise_markup(data)


def recognise_markup(data: bytes) -> str | None:
    markup = re.compile(_MARKUP).search(data, 0, _SEARCHED)
    if markup is None:
        return None
    return "a PHP script" if markup[1] else "an HTML page or script"

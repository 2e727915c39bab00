"""Notes on an output itself which input it was made from, so that --replace knows it without the journal.

The note is an extended attribute, and has only hashes. It is written under --replace and --move. Where there are no
such attributes, the journal is all there is.
"""

import os
import sys
from contextlib import suppress

from mp3fix.gating.journal import Stored, key_of
from mp3fix.gating.record import GateRecord
from mp3fix.storage.files import sha256_of
from mp3fix.storage.names import is_url

_ATTRIBUTE = "user.mp3fix"
_KEY_DIGITS = 32


def _hash_of(input_path: str) -> str:
    return sha256_of([key_of(input_path)])[:_KEY_DIGITS]


def mark_for(input_path: str, record: GateRecord) -> bytes:
    """In binary, since ext4 keeps only a short one in the inode, and takes a block for any other."""
    is_as_it_was = record.input_sha256 == record.output_sha256
    hashes = [
        _hash_of(input_path),
        record.output_sha256 or "",
        "" if is_as_it_was else record.input_sha256 or "",
    ]
    return bytes.fromhex("".join(hashes))


def set_mark(path: str, mark: bytes) -> None:
    if sys.platform == "linux" and not is_url(path):
        with suppress(OSError):
            os.setxattr(path, _ATTRIBUTE, mark, follow_symlinks=False)


def marked_output(path: str, input_path: str, is_accepted: bool) -> Stored | None:
    """What the file was when the gate made it from this input. Whoever acts on that must check that it still is."""
    mark = ""
    if sys.platform == "linux" and not is_url(path):
        with suppress(OSError):
            mark = os.getxattr(path, _ATTRIBUTE, follow_symlinks=False).hex()
    if not mark or not mark.startswith(_hash_of(input_path)):
        return None
    sha256, input_sha256 = mark[_KEY_DIGITS : _KEY_DIGITS + 64], mark[_KEY_DIGITS + 64 :]
    return Stored(path, sha256, is_accepted, input_sha256 or sha256)

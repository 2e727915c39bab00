"""Names the reasons files of the reject folder, and tells whose reasons each one holds.

Two inputs can want one name, as a.mp3 and A.mp3 do where case is ignored. So only its content says whose a file is.
"""

import json
import os
from typing import NamedTuple

from mp3fix.storage import files
from mp3fix.storage.fetch import open_input
from mp3fix.storage.names import is_url

REASONS_SUFFIX = ".reasons.json"

_WITHOUT_COPY = "~uncopied"
# Far more than any record, whose findings are limited in number.
_LARGEST = 16 << 20


class Subject(NamedTuple):
    # The input's path, as its record shows it.
    input: str | None
    # Whether the reject folder got a copy of it.
    has_copy: bool


class Reasons(NamedTuple):
    subject: Subject
    content: bytes


def reasons_paths(copy: str, subject: Subject) -> list[str]:
    """In the order in which they are taken. `copy` is where the input's copy is, or would have been."""
    own = "~" + files.sha256_of([ascii(subject.input).encode()])[:16]
    marks = ("", own) if subject.has_copy else ("", _WITHOUT_COPY, _WITHOUT_COPY + own)
    return [files.with_suffix(copy, mark + REASONS_SUFFIX) for mark in marks]


def read_reasons(path: str) -> Reasons | None:
    """None unless the file is a record of the gate's."""
    if not (files.exists(path) if is_url(path) else os.path.isfile(path)):
        return None
    try:
        with open_input(path, _LARGEST) as opened:
            content = b"".join(opened.chunks)
        record = json.loads(content)
    except (FileNotFoundError, ValueError, RecursionError):
        return None
    if not (isinstance(record, dict) and {"path", "output", "input_sha256"} <= record.keys()):
        return None
    return Reasons(Subject(record["path"], record["output"] is not None), content)


def remove_reasons(copy: str, subject: Subject) -> None:
    """Those of a copy go with it, whichever input they name. The others go only if they are this input's."""
    for path in reasons_paths(copy, subject):
        found = read_reasons(path)
        if found and (found.subject == subject or (found.subject.has_copy and subject.has_copy)):
            files.remove(path)

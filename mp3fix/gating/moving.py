"""Removes an input once its output is safely stored, and never one that has changed since it was judged."""

import errno
import os

from mp3fix.gating.filing import is_final
from mp3fix.gating.journal import Entry
from mp3fix.gating.record import GateRecord
from mp3fix.io import atomic
from mp3fix.rules.findings import failure
from mp3fix.storage import files
from mp3fix.storage.fetch import open_input, version_of
from mp3fix.storage.names import Input, describe_error, is_archive, is_url, is_web


def can_be_moved(path: str) -> bool:
    return not (is_web(path) or is_archive(path))


def move(item: Input, record: GateRecord, version: str) -> GateRecord:
    if item.copy or not (record.output and version and is_final(record) and can_be_moved(item.path)):
        return record
    try:
        # An earlier run's output may have been changed since.
        if record.resumed and not files.holds(record.output, record.output_sha256):
            raise OSError(errno.ESTALE, "its output is no longer as it was stored")
        is_removed = files.holds(item.path, record.input_sha256) and _remove(item.path, version)
    except OSError as error:
        finding = failure("file.unwritable", f"the input was not removed: {describe_error(error)}")
        return record.replace(remaining=(*record.remaining, finding))
    return record.replace(moved=is_removed)


def _remove(path: str, version: str) -> bool:
    with open_input(path) as opened:
        if opened.version != version:
            return False
    if is_url(path):
        files.remove(path)
        return True
    # A new upload can take the name at any moment, so the file is checked once more under a name of ours.
    # That name is not a temporary file's, which undo would clear away.
    aside = atomic.temporary_name(os.path.dirname(path), ".aside")
    os.rename(path, aside)
    if version_of(os.stat(aside)) == version:
        os.unlink(aside)
        return True
    try:
        atomic.link_or_rename(aside, path)
    except FileExistsError:
        atomic.link_or_rename(
            aside, files.with_suffix(path, f"~{os.urandom(8).hex()}", before_extension=True)
        )
    atomic.remove_if_there(aside)
    return False


def is_moved(path: str, entry: Entry) -> bool:
    """Whether the input that has this verdict is gone. A new upload may have its name by now."""
    try:
        with open_input(path) as opened:
            return not entry.basis.startswith(f"{opened.version} ")
    except FileNotFoundError:
        return True

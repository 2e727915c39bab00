"""What is left at the end of undo or drop-backups: backups that fit no file, and temporary files of killed runs."""

import os
import re
from collections.abc import Iterable, Iterator

from mp3fix.diagnose.names import MPEG_SUFFIXES, is_backup_name
from mp3fix.io import atomic
from mp3fix.operations.undoing.originals import Originals

_TEMPORARY = re.compile(
    re.escape(atomic.TEMPORARY_PREFIX) + "([0-9a-f]{8})[0-9a-f]{8}" + re.escape(atomic.TEMPORARY_SUFFIX)
)


def unmatched_backups(originals: Originals, paths: Iterable[str]) -> Iterator[str]:
    """Those of `paths` that look like backups and fit no file. Backups of files outside the run do not count."""
    for path in paths:
        real = os.path.realpath(path)
        if real in originals.matched or real in originals.seen_files or not os.path.isfile(real):
            continue
        if real in originals.recorded.records:
            if not _has_file_outside_the_run(originals, real):
                yield path
        elif _is_named_like_a_backup(path, originals):
            yield path


def _has_file_outside_the_run(originals: Originals, backup: str) -> bool:
    recorded, near = originals.recorded, originals.last_file
    places = recorded.places_of_file(backup, near) if near else [recorded.records[backup].file]
    return any(os.path.isfile(path) and path not in originals.seen_files for path in places)


def _is_named_like_a_backup(path: str, originals: Originals) -> bool:
    name = os.path.basename(path).lower()
    if is_backup_name(name):
        file = path.rpartition(".bak")[0]
        is_outside_the_run = os.path.isfile(file) and os.path.realpath(file) not in originals.seen_files
        return file.lower().endswith(MPEG_SUFFIXES) and not is_outside_the_run
    return name.endswith(MPEG_SUFFIXES) and not name.startswith("._")


def is_abandoned(path: str) -> bool:
    """Whether this is a temporary file of mp3fix's whose writer is no longer running."""
    match = _TEMPORARY.fullmatch(os.path.basename(path))
    if not match or os.path.islink(path) or not os.path.isfile(path):
        return False
    return not _is_running(int(match[1], 16))


def _is_running(process: int) -> bool:
    # On Windows, signal 0 ends the process. A file that is being written cannot be deleted there anyway.
    if os.name == "nt" or process == 0:
        return False
    try:
        os.kill(process, 0)
    except PermissionError:
        return True
    except (OSError, OverflowError):
        return False
    return True

"""What a file's name says that its bytes cannot."""

import os
import re

MPEG_SUFFIXES = (".mp3", ".mp2", ".mp1", ".mpa", ".mpga")

# Other names of MPEG audio, and those that programs give to files of any kind.
_NEUTRAL_SUFFIXES = (
    *(".m1a", ".m2a", ".mpega", ".mpeg3", ".mpg3", ".bit", ".mus"),
    *(".bak", ".bin", ".dat", ".raw", ".old", ".orig", ".new", ".copy", ".in", ".out", ".chk"),
    *(".tmp", ".temp", ".part", ".partial", ".crdownload", ".download", ".upload", ".incomplete"),
)


def is_backup_name(name: str) -> bool:
    """Whether it is named as repair names the originals that it keeps."""
    stem, _, last = name.rpartition(".")
    return bool(stem) and (last == "bak" or (last.isdigit() and stem.endswith(".bak")))


def other_suffix(name: str) -> str | None:
    """The extension, if it says that the file is in another format."""
    suffix = os.path.splitext(name)[1]
    # What follows a full stop in a title, a date or a random name is no extension.
    if not re.fullmatch(r"\.(?:[A-Za-z]{1,12}[0-9]{0,2}|[0-9]?[A-Za-z][0-9]?[A-Za-z0-9]{0,2})", suffix):
        return None
    return None if suffix.lower() in MPEG_SUFFIXES + _NEUTRAL_SUFFIXES else suffix

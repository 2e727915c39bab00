"""What the members of an archive are called, and which of them a URL asks for."""

import hashlib
import posixpath
import re
from fnmatch import fnmatchcase

from mp3fix.storage.names import safe_name

_SCHEME_MARK = re.compile("://+")
_DIGITS = "0123456789"


def member_name(stored: bytes) -> str:
    """It becomes part of a URL, in which "://" would make the rest of it pass for the archive's address."""
    name = stored.decode(errors="surrogateescape").removeprefix("./").lstrip("/")
    return _SCHEME_MARK.sub(":/", name.replace("\0", "_"))


def name_below(inside: str, name: str) -> str | None:
    """What a member is called in an output folder; None if it is not asked for."""
    if name == inside:
        return name.rpartition("/")[2]
    if not inside or name.startswith(inside + "/"):
        return name[len(inside) :].lstrip("/")
    return name if "*" in inside and fnmatchcase(name, inside) else None


def without_number(name: str) -> str:
    """The name from which `DistinctNames` may have made this one."""
    stem, extension = posixpath.splitext(name)
    bare = stem.rstrip(_DIGITS)
    return bare[:-1] + extension if bare != stem and bare.endswith("~") else name


class DistinctNames:
    """An archive may hold one name twice. The later members become a~2.mp3, a~3.mp3 and so on.

    Inputs that shared a path would share an entry in the gate's journal, and each pass for a new version of the other.
    """

    def __init__(self) -> None:
        # The last number that was tried for each name. The key is a hash, since names can be long and many.
        self._numbers: dict[int, int] = {}

    def take(self, name: str) -> str:
        own_key = key = _key(name)
        distinct = name
        while key in self._numbers:
            self._numbers[own_key] += 1
            stem, extension = posixpath.splitext(name)
            distinct = f"{stem}~{self._numbers[own_key]}{extension}"
            key = _key(distinct)
        self._numbers[key] = 1
        return distinct


def _key(name: str) -> int:
    """Names that lead to one output, such as a/b and a//b, count as the same."""
    output = safe_name(name).encode(errors="surrogateescape")
    return int.from_bytes(hashlib.blake2b(output, digest_size=12).digest(), "big")

"""What an input is called, and what its name says about it."""

import os
from collections.abc import Sequence

from mp3fix.diagnose.names import MPEG_SUFFIXES
from mp3fix.tuples import NamedTuple

STANDARD_STREAM = "-"

# Of the files that mp3fix has not finished writing.
_OWN_PREFIX = ".mp3fix-"
_WINDOWS_DEVICES = {"CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$"} | {
    port + digit for port in ("COM", "LPT") for digit in "0123456789\xb9\xb2\xb3"
}


class Input(NamedTuple):
    path: str
    # Where it goes inside an output folder: relative, with "/" between its parts, and never upward.
    name: str
    # Why it cannot be read, if that is already known.
    error: str | None = None
    # The file that holds its bytes, if that is not `path`.
    copy: str | None = None
    # Of a member of an archive: it changes whenever the bytes may have.
    version: str | None = None
    # It was come upon in a folder, and not asked for by name.
    was_found: bool = False

    @property
    def shown(self) -> str:
        return without_secrets(self.path)


class Selection:
    """Which of the files in a folder, prefix or archive are inputs. It counts those skipped for their extension."""

    def __init__(self, all_files: bool = False, excluded: Sequence[str] = ()) -> None:
        self._all_files = all_files
        self._excluded = excluded
        self.skipped = 0

    def takes(self, name: str) -> bool:
        """`name` is the path below the place that is searched, with "/" between its parts."""
        last = name.rpartition("/")[2]
        if last.startswith(_OWN_PREFIX) or (self._excluded and self.excludes(name)):
            return False
        if self._all_files or is_audio_name(last):
            return True
        self.skipped += 1
        return False

    def excludes(self, name: str) -> bool:
        """A pattern matches any run of whole parts of the path, in any letter case."""
        if not self._excluded:
            return False
        from fnmatch import fnmatchcase

        path = "/" + name.replace(os.sep, "/").casefold() + "/"
        patterns = (
            pattern.replace(os.sep, "/").removeprefix("./").strip("/").casefold()
            for pattern in self._excluded
        )
        return any(fnmatchcase(path, f"*/{pattern}/*") for pattern in patterns)


def is_url(path: str) -> bool:
    scheme, separator, _ = path.partition("://")
    return bool(separator) and scheme.replace("::", "").replace("+", "").isalnum() and len(scheme) > 1


def is_audio_name(name: str) -> bool:
    return name.lower().endswith(MPEG_SUFFIXES) and not name.startswith("._")


def safe_name(path: str) -> str:
    parts = os.path.splitdrive(path)[1].replace(os.sep, "/").split("/")
    kept = ["__" if part == ".." else part for part in parts if part not in ("", ".")]
    return "/".join(map(windows_name, kept) if os.name == "nt" else kept) or "_"


def windows_name(part: str) -> str:
    """A key or a member of an archive may have a name that Windows forbids, or takes for a device or a stream."""
    allowed = "".join("_" if letter < " " or letter in '<>:"\\|?*' else letter for letter in part)
    if allowed.endswith((".", " ")):
        allowed += "_"
    return f"_{allowed}" if allowed.partition(".")[0].rstrip().upper() in _WINDOWS_DEVICES else allowed


def describe_error(error: OSError) -> str:
    return error.strerror or str(error) or type(error).__name__


def is_web(path: str) -> bool:
    return path[:8].lower().startswith(("http://", "https://"))


def is_archive(path: str) -> bool:
    return path.startswith(("zip://", "tar://")) and "::" in path


def is_playlist(path: str) -> bool:
    return path.lower().endswith((".m3u", ".m3u8")) and not is_url(path) and not os.path.isdir(path)


def archive_parts(url: str) -> tuple[str, str, str]:
    """The kind, the path inside and the archive, from KIND://INSIDE::ARCHIVE."""
    kind, _, rest = url.partition("://")
    # A member's name may hold "::" too, and so may the archive's URL after its scheme.
    scheme = rest.find("://")
    split_at = rest.rfind("::", 0, scheme if scheme >= 0 else len(rest))
    return kind, rest[: max(0, split_at)].strip("/"), rest[split_at + 2 :]


def without_secrets(path: str) -> str:
    """A web address's query and password are no part of the file's name, and must stay out of reports."""
    if "://" not in path:
        return path
    if is_archive(path):
        archive = archive_parts(path)[2]
        return path.removesuffix(archive) + without_secrets(archive)
    if not is_web(path):
        return path
    scheme, _, rest = path.partition("#")[0].partition("?")[0].partition("://")
    authority, slash, below = rest.partition("/")
    return f"{scheme}://{authority.rpartition('@')[2]}{slash}{below}"


def names_one_file(path: str) -> bool:
    """As far as can be told without asking a server."""
    if is_archive(path):
        inside = archive_parts(path)[1]
        return is_audio_name(inside) and "*" not in inside
    if is_url(path):
        return is_web(path) or is_audio_name(path)
    return path == STANDARD_STREAM or not os.path.isdir(path)

"""What an input is called, and what its name says about it."""

import os
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mp3fix.diagnose.names import MPEG_SUFFIXES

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
    # It was come upon in a folder or a store's listing, and not asked for by name.
    was_found: bool = False
    # The error is about the place of its output.
    is_output_error: bool = False

    @property
    def shown(self) -> str:
        return without_secrets(str(self.path))


class Selection:
    """Which of the files in a folder, prefix or archive are inputs. It counts those that are not."""

    def __init__(self, all_files: bool = False, excluded: Sequence[str] = ()) -> None:
        self.all_files = all_files
        self._exclusions = None
        if excluded:
            # Imported here, since few runs need it.
            from mp3fix.storage.exclusions import Exclusions

            self._exclusions = Exclusions(excluded)
        # The files that were skipped for their extension, and the files and folders that a pattern matched.
        self.skipped = 0
        self.excluded = 0
        # Gets the path, or else the name, of each file that is not taken and not excluded.
        self.on_other_file: Callable[[str], object] | None = None

    def takes(self, name: str, path: str | None = None) -> bool:
        """`name` is the path below the place that is searched, with "/" between its parts."""
        if self._exclusions and self.excludes(name, path):
            return False
        last = name.rpartition("/")[2]
        is_own = last.startswith(_OWN_PREFIX)
        if not is_own and (self.all_files or is_audio_name(last)):
            return True
        self.skipped += not is_own
        if self.on_other_file:
            self.on_other_file(path or name)
        return False

    def excludes(self, name: str, path: str | None = None) -> bool:
        """`path` is that of a local file or folder."""
        is_excluded = self._exclusions is not None and self._exclusions.matches(name, path)
        self.excluded += is_excluded
        return is_excluded

    @property
    def unmatched_patterns(self) -> list[str]:
        return self._exclusions.unmatched if self._exclusions else []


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


def is_file_url(path: str) -> bool:
    """With three slashes, or with one as Java and KDE write it."""
    return path[:6].lower() == "file:/"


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

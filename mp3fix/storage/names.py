"""What an input is called, and what its name says about it."""

import os
from typing import NamedTuple

from mp3fix.diagnose.names import MPEG_SUFFIXES

STANDARD_STREAM = "-"


class Input(NamedTuple):
    path: str
    # Where it goes inside an output folder: relative, with "/" between its parts, and never upward.
    name: str
    # Why it cannot be read, if that is already known.
    error: str | None = None
    # The file that holds its bytes, if that is not `path`.
    copy: str | None = None


def is_url(path: str) -> bool:
    scheme, separator, _ = path.partition("://")
    return bool(separator) and scheme.replace("::", "").replace("+", "").isalnum() and len(scheme) > 1


def is_audio_name(name: str) -> bool:
    return name.lower().endswith(MPEG_SUFFIXES) and not name.startswith("._")


def safe_name(path: str) -> str:
    parts = os.path.splitdrive(path)[1].replace(os.sep, "/").split("/")
    return "/".join("__" if part == ".." else part for part in parts if part not in ("", ".")) or "_"


def describe_error(error: OSError) -> str:
    return error.strerror or str(error) or type(error).__name__


def without_query(url: str) -> str:
    """A signed URL's query is no part of the file's name."""
    return url.partition("?")[0] if url.startswith(("http://", "https://")) else url

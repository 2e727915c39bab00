"""The patterns of --exclude. One that fails to match lets files be rewritten, so each is read in every likely way."""

import os
import unicodedata
from collections.abc import Sequence
from fnmatch import fnmatchcase


class _Pattern:
    def __init__(self, text: str) -> None:
        self.text = text
        self.has_matched = False
        parts = _plain(text).removeprefix("./").strip("/")
        # "Album [2001]" is more likely a name than a set of digits.
        self._of_names = {f"*/{parts}/*", f"*/{_with_plain_brackets(parts)}/*"}
        self._of_paths: set[str] = set()
        path = os.path.expanduser(text)
        if text and ("/" in _plain(text).rstrip("/") or os.path.lexists(path)):
            for whole in _absolute_forms(path):
                self._of_paths |= {whole + "*", _with_plain_brackets(whole) + "*"}

    def matches(self, name: str, path: str | None) -> bool:
        if any(fnmatchcase(name, pattern) for pattern in self._of_names):
            return True
        if not (path and self._of_paths):
            return False
        return any(
            fnmatchcase(whole, pattern) for whole in _absolute_forms(path) for pattern in self._of_paths
        )


class Exclusions:
    def __init__(self, patterns: Sequence[str]) -> None:
        self._patterns = [_Pattern(text) for text in patterns]

    def matches(self, name: str, path: str | None) -> bool:
        """A pattern matches any run of whole parts of `name`, or is the path of the file or of a folder above it."""
        parts = f"/{_plain(name)}/"
        matching = [pattern for pattern in self._patterns if pattern.matches(parts, path)]
        for pattern in matching:
            pattern.has_matched = True
        return bool(matching)

    @property
    def unmatched(self) -> list[str]:
        return [pattern.text for pattern in self._patterns if not pattern.has_matched]


def _plain(path: str) -> str:
    """The same in any locale and letter case, and whether accents are stored apart, as macOS does, or not."""
    text = os.fsencode(path).decode(errors="surrogateescape").replace(os.sep, "/")
    return unicodedata.normalize("NFC", unicodedata.normalize("NFD", text).casefold())


def _with_plain_brackets(pattern: str) -> str:
    return pattern.replace("[", "[[]")


def _absolute_forms(path: str) -> set[str]:
    """With and without links resolved, and with "/" at the end."""
    return {_plain(whole).rstrip("/") + "/" for whole in (os.path.abspath(path), os.path.realpath(path))}

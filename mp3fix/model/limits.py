"""Bounds on the work that one input may cause."""

from typing import TYPE_CHECKING

from mp3fix.model.record import Record
from mp3fix.model.user_values import parse_amount

# Chapters are parsed recursively, so their depth must stay far below the interpreter's own limit.
_DEEPEST_SAFE_NESTING = 100


class Unstated(int):
    """A default that can be told from the same number given on purpose."""


class Limits(Record):
    """Past any of these a file gets a `limit.*` error, and nothing is written for it."""

    file_size: int = Unstated(8 << 30)
    tag_size: int = Unstated(128 << 20)
    inflated_size: int = Unstated(32 << 20)
    tag_frames: int = Unstated(10_000)
    tags: int = Unstated(10_000)
    chapter_depth: int = Unstated(16)
    breaks: int = Unstated(50_000)
    findings: int = Unstated(10_000)
    # Of one ZIP or tar archive: its members, and the bytes that it unpacks to.
    archive_members: int = Unstated(1_000_000)
    archive_size: int = Unstated(64 << 30)
    # Of JSON or events with audio in them, which are read into memory.
    json_size: int = Unstated(128 << 20)

    if TYPE_CHECKING:

        def __init__(
            self,
            file_size: int | str = ...,
            tag_size: int | str = ...,
            inflated_size: int | str = ...,
            tag_frames: int | str = ...,
            tags: int | str = ...,
            chapter_depth: int | str = ...,
            breaks: int | str = ...,
            findings: int | str = ...,
            archive_members: int | str = ...,
            archive_size: int | str = ...,
            json_size: int | str = ...,
        ) -> None: ...

    @property
    def stated(self) -> dict[str, int]:
        """Those that were given, and not left to their defaults."""
        return {name: value for name, value in vars(self).items() if not isinstance(value, Unstated)}

    def _check(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, str):
                value = vars(self)[name] = parse_amount(name, value)
            if isinstance(value, bool) or not isinstance(value, int) or not 0 < value < 1 << 60:
                raise ValueError(f"the limit {name} must be a positive whole number, not {value!r}")
        if self.chapter_depth > _DEEPEST_SAFE_NESTING:
            raise ValueError(f"the limit chapter_depth can be at most {_DEEPEST_SAFE_NESTING}")


DEFAULT_LIMITS = Limits()


class LimitExceeded(Exception):
    """Ends a scan early. It becomes a finding and never reaches the caller."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(name, message)
        self.name = name
        self.message = message


def too_many_breaks(limit: int) -> LimitExceeded:
    return LimitExceeded("breaks", f"the stream is broken or damaged in more than {limit} places")

"""Bounds on the work that one input may cause."""

from typing import TYPE_CHECKING

from mp3fix.record import Record

# Chapters are parsed recursively, so their depth must stay far below the interpreter's own limit.
_DEEPEST_SAFE_NESTING = 100


class Limits(Record):
    """Past any of these a file gets a `limit.*` error, and nothing is written for it."""

    file_size: int = 8 << 30
    tag_size: int = 128 << 20
    inflated_size: int = 32 << 20
    tag_frames: int = 10_000
    tags: int = 10_000
    chapter_depth: int = 16
    breaks: int = 50_000
    findings: int = 10_000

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
        ) -> None: ...

    def _check(self) -> None:
        for name, value in vars(self).items():
            if isinstance(value, str):
                from mp3fix.amounts import parse_amount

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


class Budget:
    """What one scan has used of the limits that add up over a file."""

    # Many tags, each just under the limit for one, must not multiply the work.
    _FULL_TAGS_PER_FILE = 5
    # A tag of doubtful size is read more than once, but never the whole file for each tag.
    _REREADS = 6

    def __init__(self, limits: Limits, file_size: int) -> None:
        self.limits = limits
        self._inflated = 0
        self._tags = 0
        self._frames = 0
        self._breaks = 0
        self._tag_bytes_left = self._REREADS * file_size + (4 << 20)
        self._list_entries_left = 10 * limits.tag_frames

    def for_rereading(self) -> "Budget":
        """A frame that has been paid for is read again, a bounded number of times, without charge."""
        return Budget(self.limits, 0)

    @property
    def inflatable(self) -> int:
        return self.limits.inflated_size - self._inflated

    def inflate(self, size: int) -> None:
        self._inflated += size
        if self.inflatable < 0:
            limit = self.limits.inflated_size
            raise LimitExceeded("inflated_size", f"compressed tag frames inflate to more than {limit} bytes")

    def count_tag(self) -> None:
        self._tags += 1
        if self._tags > self.limits.tags:
            raise LimitExceeded("tags", f"the file has more than {self.limits.tags} tags")

    def count_frame(self, in_this_tag: int) -> None:
        self._frames += 1
        limit = self.limits.tag_frames
        if in_this_tag > limit:
            raise LimitExceeded("tag_frames", f"a tag has more than {limit} frames")
        if self._frames > self._FULL_TAGS_PER_FILE * limit:
            total = self._FULL_TAGS_PER_FILE * limit
            raise LimitExceeded("tag_frames", f"reading the tags takes more than {total} frames in all")

    def count_break(self) -> None:
        self._breaks += 1
        if self._breaks > self.limits.breaks:
            raise too_many_breaks(self.limits.breaks)

    def read_tag_bytes(self, size: int) -> None:
        self._tag_bytes_left -= size
        if size > self.limits.tag_size:
            raise LimitExceeded("tag_size", f"a tag takes {size} bytes, more than {self.limits.tag_size}")
        if self._tag_bytes_left < 0:
            raise LimitExceeded("tag_size", "the sizes that the tags declare overlap many times over")

    @property
    def has_list_entries_left(self) -> bool:
        return self._list_entries_left >= 0

    def may_read_list_entry(self) -> bool:
        """Lists inside frames are checked until the file's share is spent; the rest is kept unread."""
        self._list_entries_left -= 1
        return self._list_entries_left >= 0


def too_many_breaks(limit: int) -> LimitExceeded:
    return LimitExceeded("breaks", f"the stream is broken or damaged in more than {limit} places")

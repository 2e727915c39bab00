"""What one scan has used of the limits that add up over a file."""

from typing import Final

from mp3fix.model.limits import LimitExceeded, Limits, too_many_breaks

# Many tags, each just under the limit for one, must not multiply the work.
_FULL_TAGS_PER_FILE: Final = 5
# A tag of doubtful size is read more than once, but never the whole file for each tag.
_REREADS: Final = 6


class Budget:
    def __init__(self, limits: Limits, file_size: int, reads_pictures: bool = True) -> None:
        self.limits = limits
        # A shallow check looks no further into a picture than into a frame.
        self.reads_pictures = reads_pictures
        self._inflated = 0
        self._tags = 0
        self._frames = 0
        self._breaks = 0
        self._tag_bytes_left = _REREADS * file_size + (4 << 20)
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
        if self._frames > _FULL_TAGS_PER_FILE * limit:
            total = _FULL_TAGS_PER_FILE * limit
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

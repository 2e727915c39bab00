"""Keeps a RIFF wrapper true of the audio that a copy has changed, so that the chunks after it are still found."""

from collections.abc import Iterator

from mp3fix.io.patched import Edit, Patched
from mp3fix.scanning.layout import WrappedAudio

_SIZE_BYTES = 4


def resizing(audio: WrappedAudio | None, filled: Patched) -> Iterator[Edit]:
    """A size that was wrong already stays: it tells how much is missing."""
    if audio is None or audio.end != audio.declared_end:
        return
    field, end = filled.from_base(audio.start - _SIZE_BYTES), filled.from_base(audio.end)
    old_size, size = audio.end - audio.start, end - field - _SIZE_BYTES
    if size == old_size or size >> 8 * _SIZE_BYTES:
        return
    yield Edit(field, _SIZE_BYTES, size.to_bytes(_SIZE_BYTES, "little"))
    is_padded = old_size % 2 == 1 and filled.read(end, 1) == b"\0"
    if is_padded and size % 2 == 0:
        yield Edit(end, 1)

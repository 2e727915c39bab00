"""Whether what follows a tag confirms that it ends there."""

from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import is_sound
from mp3fix.scan.search import Searcher
from mp3fix.scan.signatures import has_tag_signature, may_start_tag


def is_boundary(search: Searcher, offset: int) -> bool:
    """Whether a tag may end here: the file ends, or a footer, another tag or audio starts."""
    following = search.read(offset, 9)
    if offset == search.end or following.startswith((b"3DI", b"ID3")) or has_tag_signature(following, 0):
        return True
    if search.starts_ext(offset) or search.starts_run(offset) or _starts_sound_frame(search, offset):
        return True
    if may_start_tag(following, 0):
        # Imported here, since few files have an APE tag.
        from mp3fix.scan.find_ape import starts_headerless_ape

        return starts_headerless_ape(search, offset)
    return False


def _starts_sound_frame(search: Searcher, offset: int) -> bool:
    """One frame does not make a stream, but where a tag says that it ends it is no coincidence."""
    frame = search.read(offset, hdr.MAX_FRAME_LENGTH)
    header = word(frame, 0)
    if not hdr.is_valid(header) or hdr.is_free_format(header) or hdr.layer(header) == 1:
        return False
    length = hdr.frame_length(header, 0)
    return length <= len(frame) and is_sound(frame, 0, header, length)

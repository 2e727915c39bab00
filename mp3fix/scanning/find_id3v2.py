"""Decides how far an ID3v2 tag really reaches.

Its header declares a size, and taggers get that wrong. Readers then miss its last frames, or skip the first of the audio.

    header | tag frames | padding | audio frames
                 ^ too small           ^ too large

The declared end holds if the tag's frames parse up to it or to padding, and audio, another tag or the end of the file
follows. Otherwise frames outrank it: the tag ends where audio starts inside it, or goes on as far as its own frames do.
"""

from bisect import bisect_left

from mp3fix.model.issue import Issue
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.frame import is_sound
from mp3fix.mpeg.header import MAX_FRAME_LENGTH
from mp3fix.scanning.layout import TagKind, TagSpan
from mp3fix.scanning.search import Searcher
from mp3fix.scanning.signatures import has_tag_signature, may_start_tag
from mp3fix.tags.id3v2.framing import PICTURE_ENDS, Splitter
from mp3fix.tags.id3v2.model import DEFINED_FLAGS, EXTENDED, HEADER_SIZE, Header, Tag, parse_header
from mp3fix.tags.id3v2.reader import Reading, candidate_readings, read_tag
from mp3fix.tags.id3v2.table import is_known, kind_of

# A tag's bytes are read this far at first if its declared end is not confirmed, which spares
# reading a whole file for a size that is plain wrong.
_FIRST_LOOK = 1 << 22


def find_id3v2(search: Searcher, offset: int, due: bool) -> TagSpan | None:
    """`due` says that a tag could well be here. Otherwise the bytes must look the part."""
    start = search.read(offset, HEADER_SIZE + 8)
    header = parse_header(start)
    if header is None:
        return None
    if header.major not in DEFINED_FLAGS:
        return _opaque(search, offset, header, f"ID3v2.{header.major} is no known version") if due else None
    declared_major = header.major
    if (major := _version_of_frames(start[HEADER_SIZE:], header)) != declared_major:
        header = header._replace(major=major)
    has_frame = _starts_frame(start[HEADER_SIZE:], header.major)
    if not (has_frame or offset == 0 or _is_credible_without_a_frame(header, start[HEADER_SIZE:], due)):
        return None
    if header.major == 2 and header.flags & EXTENDED and not has_frame:
        return _opaque(
            search, offset, header, "ID3v2.2 tag is compressed, by a scheme that was never defined"
        )
    return _read_span(search, offset, header, declared_major)


def _is_credible_without_a_frame(header: Header, first: bytes, due: bool) -> bool:
    """The header must be flawless, and stand where a tag is due or before padding."""
    is_flawless = (
        header.size_is_syncsafe and header.revision == 0 and not header.flags & ~DEFINED_FLAGS[header.major]
    )
    return is_flawless and (due or not first[:3].strip(b"\0"))


def _read_span(search: Searcher, offset: int, header: Header, declared_major: int) -> TagSpan:
    body_start = offset + HEADER_SIZE
    body, readings = _find_body(search, header, body_start)
    footer = search.read(body_start + len(body), HEADER_SIZE) if header.major == 4 else b""
    if len(footer) < HEADER_SIZE or not footer.startswith(b"3DI"):
        footer = b""
    tag = read_tag(header, body, footer, offset, search.budget, readings)
    if not footer and (swallowed := _frames_at_the_end(search, tag, body_start + len(body))):
        body = body[:-swallowed]
        tag = read_tag(header, body, footer, offset, search.budget)
    if declared_major != header.major:
        message = f"ID3v2 header says v2.{declared_major}, but the frames are those of v2.{header.major}"
        tag = tag._replace(
            issues=(Issue("id3v2.header-flags", offset + 3, 1, message, fixable=True), *tag.issues)
        )
    span = TagSpan(TagKind.ID3V2, offset, body_start + len(body) + len(footer), tag.issues)
    span.id3v2 = tag
    return span


def _frames_at_the_end(search: Searcher, tag: Tag, end: int) -> int:
    """How many bytes of audio the salvaged tag would keep as its rest. Once it is mended, they would come to light."""
    rest = tag.padding.lstrip(b"\0")
    start = end - len(rest)
    if b"\xff" not in rest or search.read(start, len(rest)) != rest:
        return 0
    audio = start if search.starts_run(start) else search.next_frame(start, end)
    return end - audio if search.frames_reach(audio, end) == end else 0


def _starts_frame(data: bytes, major: int) -> bool:
    return is_known(data[: 3 if major == 2 else 4].decode("latin-1"))


def _version_of_frames(first: bytes, header: Header) -> int:
    """v2.2 has frame headers of its own, so the first shows whether the declared version is wrong."""
    as_v22, as_later = (int.from_bytes(size, "big") for size in (first[3:6], first[4:8]))
    if header.major == 2:
        return 3 if as_v22 > header.size >= as_later and _starts_frame(first, 3) else 2
    return 2 if as_later > header.size >= as_v22 > 0 and _starts_frame(first, 2) else header.major


def _opaque(search: Searcher, offset: int, header: Header, reason: str) -> TagSpan | None:
    end = offset + HEADER_SIZE + header.size
    if not header.size_is_syncsafe or end > search.end:
        return None
    body = _read(search, offset + HEADER_SIZE, end)
    if not is_boundary(search, end) and search.next_frame(offset, end) < end:
        return None
    span = TagSpan(
        TagKind.ID3V2,
        offset,
        end,
        [Issue("id3v2.unknown-version", offset + 3, 3, f"{reason}; it is kept unread")],
    )
    span.id3v2 = Tag(header.major, header.revision, opaque=search.read(offset, HEADER_SIZE) + body)
    return span


def _read(search: Searcher, start: int, end: int) -> bytes:
    search.budget.read_tag_bytes(end - start)
    return search.read(start, end - start)


def _find_body(search: Searcher, header: Header, start: int) -> tuple[bytes, list[Reading] | None]:
    budget = search.budget
    declared = start + header.size
    end = min(declared, search.end)
    if end - start > _FIRST_LOOK and (declared > search.end or not is_boundary(search, declared)):
        end = _first_audio_after_frames(search, header, start, end)
    body = _read(search, start, end)
    readings = candidate_readings(header, body, budget)
    reading = readings[0]
    confirmed = declared <= search.end and is_boundary(search, declared)
    if not confirmed and end == declared and (longer := _body_by_characters(search, header, start, body)):
        return longer, None
    is_tidy = reading.splitter.is_tidy()
    true_end = end if confirmed and is_tidy else _audio_in_last_frame(search, reading, body, start)
    if confirmed and search.frames_reach(true_end, end) != end:
        true_end = end
    if true_end == end:
        may_go_on = reading.splitter.misformatted or _starts_frame(search.read(end, 4), header.major)
        if is_tidy and (confirmed or not (may_go_on or _ends_inside_a_picture(reading))):
            return body, readings
        true_end = _swallowed_start(search, start + reading.frames_end(body), end, confirmed)
        true_end = _start_of_chain(search, reading, body, start, true_end) if true_end < end else end
    if true_end == end and not confirmed:
        true_end = _end_of_overflow(search, header, start, end)
    return (body, readings) if true_end == end else (_read(search, start, true_end), None)


def _body_by_characters(search: Searcher, header: Header, start: int, body: bytes) -> bytes | None:
    """Where the frames' sizes count characters, the tag's may too. Its last text then goes on past its end."""
    end = start + len(body)
    if start != HEADER_SIZE or len(body) > _FIRST_LOOK:
        return None
    # No character takes more than four bytes.
    audio = search.next_frame(end, min(search.end, start + 4 * len(body)))
    if search.skip_zeros(end, audio) == audio:
        return None
    # Imported here, so that good files do not wait for it.
    from mp3fix.tags.id3v2.salvage import split_by_characters

    longer = search.read(start, audio - start)
    splitter = Splitter(longer, header.major, search.budget.for_rereading()).split(0)
    if split_by_characters(splitter) and splitter.is_tidy() and splitter.position > len(body):
        return longer
    return None


def _audio_in_last_frame(search: Searcher, reading: Reading, body: bytes, start: int) -> int:
    """Where audio that runs on past the tag's end starts inside its last frame; that end if none does."""
    places, end = reading.splitter.places, start + len(body)
    if not places or end == search.end:
        return end
    stop = start + reading.frames_end(body)
    position = first = start + reading.stored_position(body, places[-1].body)
    while (audio := search.next_frame(position, stop)) < stop:
        reach = search.frames_reach(audio, end + 1)
        if reach > end and (position == first or search.starts_run(reach)):
            return audio
        search.budget.count_break()
        # The last frame of a chain may be cut short, with the next chain starting inside it.
        position = max(audio + 1, reach - MAX_FRAME_LENGTH)
    return end


def _start_of_chain(search: Searcher, reading: Reading, body: bytes, start: int, audio: int) -> int:
    """The frames that lead up to `audio` may start inside the tag's last frame, if that was cut short."""
    if not reading.splitter.places:
        return audio
    first = search.next_frame(start + reading.stored_position(body, reading.splitter.places[-1].body), audio)
    return first if search.frames_reach(first, audio) == audio else audio


def _ends_inside_a_picture(reading: Reading) -> bool:
    places, data = reading.splitter.places, reading.splitter.data
    return (
        bool(places)
        and kind_of(places[-1].id) == "APIC"
        and not data.endswith(PICTURE_ENDS, 0, places[-1].end)
    )


def _first_audio_after_frames(search: Searcher, header: Header, start: int, end: int) -> int:
    first = _read(search, start, start + min(_FIRST_LOOK, search.budget.limits.tag_size))
    frames_end = start + candidate_readings(header, first, search.budget)[0].frames_end(first)
    if _starts_frame(search.read(frames_end, 4), header.major):
        return end
    audio = search.next_frame(frames_end, end)
    search.budget.read_tag_bytes(audio - frames_end)
    return audio


def _swallowed_start(search: Searcher, frames_end: int, end: int, confirmed: bool) -> int:
    """Where something that is not the tag's starts within its declared size; `end` if nothing does."""
    leftover = search.skip_zeros(frames_end, end)
    if leftover < end:
        following = search.read(leftover, HEADER_SIZE)
        inner = parse_header(following)
        fills_the_rest = inner is not None and leftover + HEADER_SIZE + inner.size == end
        if fills_the_rest or (not confirmed and (following[:3] == b"3DI" or has_tag_signature(following, 0))):
            return leftover
    is_due = leftover < end and search.starts_run(leftover)
    if is_due and (not confirmed or search.frames_reach(leftover, end) == end):
        return leftover
    audio = search.next_frame(leftover, end)
    # Padding may hold stale audio, which does not lead up to the real stream.
    has_other_audio = end < search.end or search.sync.familiar != 0
    if audio < end and confirmed and has_other_audio and search.frames_reach(audio, end) != end:
        return end
    return audio


def _end_of_overflow(search: Searcher, header: Header, start: int, end: int) -> int:
    """Where the tag ends if its frames go on past its declared size; `end` if they do not."""
    audio = search.next_frame(end, min(search.end, start + search.budget.limits.tag_size))
    body = _read(search, start, audio)
    reading = candidate_readings(header, body, search.budget)[0]
    frames_end = start + reading.frames_end(body)
    # That search is slow, so only the tag at the start of the file gets it.
    if start == HEADER_SIZE and frames_end <= end and not reading.splitter.is_tidy():
        frames_end = start + _end_of_frames_across(search, header, body, end - start)
    if frames_end <= end or _is_an_older_tag(reading, body, end - start):
        return end
    return search.skip_zeros(frames_end, audio)


def _end_of_frames_across(search: Searcher, header: Header, body: bytes, size: int) -> int:
    """After a damaged frame, where the whole ones end if one, or a picture, reaches across the declared size; else 0."""
    # Imported here, so that good files do not wait for it.
    from mp3fix.tags.remnants import Form, find_remnants

    end = 0
    for remnant in find_remnants(body, 0, search.budget, header.major):
        is_part = remnant.form in (Form.ID3V2_FRAME, Form.PICTURE)
        if is_part and (remnant.start < size < remnant.end or 0 < end == remnant.start):
            end = remnant.end
    return end


def _is_an_older_tag(reading: Reading, body: bytes, size: int) -> bool:
    """Whether the frames beyond the declared size repeat a text frame before it, as no one tag does.

    A tagger then wrote a shorter tag over a longer one, and left the rest of that.
    """
    places = reading.splitter.places
    count = bisect_left(places, size, key=lambda place: reading.stored_position(body, place.start))
    if count == len(places) or reading.stored_position(body, places[count].start) != size:
        return False
    texts = {
        place.id for place in places[:count] if place.id.startswith("T") and not place.id.startswith("TXX")
    }
    return any(place.id in texts for place in places[count:])


# --- Whether what follows a tag confirms that it ends there.


def is_boundary(search: Searcher, offset: int) -> bool:
    """Whether a tag may end here: the file ends, or a footer, another tag or audio starts."""
    following = search.read(offset, 9)
    if offset == search.end or following.startswith((b"3DI", b"ID3")) or has_tag_signature(following, 0):
        return True
    if search.starts_ext(offset) or search.starts_run(offset) or _starts_sound_frame(search, offset):
        return True
    if may_start_tag(following, 0):
        # Imported here, since few files have an APE tag.
        from mp3fix.scanning.find_ape import starts_headerless_ape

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

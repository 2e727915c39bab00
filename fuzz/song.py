"""An undamaged file, with the place of each frame and tag value. Shares no code with mp3fix."""

from bisect import bisect_right
from functools import cache, lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple

from corpus import streams, tags
from corpus.encode import LONG_ENCODINGS

_LYRICS = "".join(
    f"Line {number}: the {noun} comes down to meet the sea\n"
    for number, noun in enumerate(("river", "morning", "valley", "rain", "road", "evening", "wind", "town"))
)
_VBR_SIGNATURES = (b"Xing", b"Info", b"VBRI")


class Frame(NamedTuple):
    start: int
    end: int
    # Where the first frame starts that it borrows from. A decoder needs all from there on.
    needs_from: int
    # The ranges with its header, its side information and its audio data. Layer III spreads that over several frames.
    own: tuple[tuple[int, int], ...]


class Value(NamedTuple):
    name: str
    # Of its whole field.
    start: int
    end: int
    # Of its text or picture.
    content_start: int
    content: bytes


def _layer3_sizes(frame):
    """Where its payload starts, how many bytes it borrows, and how many whole bytes its audio data takes."""
    is_mpeg1, channels = frame[1] & 8 != 0, 1 if frame[3] >> 6 == 3 else 2
    start = 4 if frame[1] & 1 else 6
    size = ((9, 17), (17, 32))[is_mpeg1][channels - 1]
    bits = f"{int.from_bytes(frame[start : start + size], 'big'):0{8 * size}b}"
    granule_bits, count = (59, 2 * channels) if is_mpeg1 else (63, channels)
    fields = range(len(bits) - granule_bits * count, len(bits), granule_bits)
    used = sum(int(bits[at : at + 12], 2) for at in fields)
    return start + size, int(bits[: 8 + is_mpeg1], 2), used // 8


def frames_in(audio, offset=0):
    """Those that hold audio, which a VBR frame does not."""
    chunks = streams.frames(audio)
    starts = list(accumulate(map(len, chunks), initial=offset))
    if any(signature in chunks[0][:44] for signature in _VBR_SIGNATURES):
        chunks, starts = chunks[1:], starts[1:]
    if chunks[0][1] & 6 != 2:
        return [Frame(start, end, start, ((start, end),)) for start, end in pairwise(starts)]
    sizes = [_layer3_sizes(chunk) for chunk in chunks]
    # The payloads are counted as one row of bytes.
    held = list(
        accumulate((len(chunk) - size[0] for chunk, size in zip(chunks, sizes, strict=True)), initial=0)
    )
    found = []
    for number, (head, borrowed, used) in enumerate(sizes):
        first = max(0, held[number] - borrowed)
        lender = bisect_right(held, first) - 1
        own = [(starts[number], starts[number] + head)]
        for holder in range(lender, number + 1):
            shift = starts[holder + 1] - held[holder + 1]
            own.append((max(first, held[holder]) + shift, min(first + used, held[holder + 1]) + shift))
        ranges = tuple((start, end) for start, end in own if start < end)
        found.append(Frame(starts[number], starts[number + 1], starts[lender], ranges))
    return found


def _id3v2_fields(version, cover):
    """Each with its name and its content."""
    wide = "Ünïon of the Snäke".encode("utf-16-le")
    bodies = (
        (b"TIT2", b"\1\xff\xfe", wide),
        (b"TPE1", b"\0", b"The Harbour Lights Orchestra"),
        (b"TXXX", b"\0catalogue\0", b"1234-5678-abcd"),
        (b"USLT", b"\0eng\0", _LYRICS.encode()),
        (b"TALB", b"\0", b"Songs of the Northern Coast"),
        (b"APIC", b"\0image/jpeg\0\3\0", cover),
        (b"COMM", b"\0eng\0", b"Recorded on the pier in one evening"),
    )
    return [
        (name.decode(), tags.frame(name, lead + content, version), content) for name, lead, content in bodies
    ]


class Song:
    """`audio` is a stream without tags. With `version` 0 it gets no ID3v2 tag."""

    def __init__(self, audio, version=3, padding=256, ape=False, id3v1=False, cover=None):
        fields = _id3v2_fields(version, cover or streams.base("cover.jpg")) if version else []
        front = (
            tags.id3v2(b"".join(field for _, field, _ in fields), version, padding=padding) if fields else b""
        )
        back = b""
        if ape:
            items = [
                (b"Composer", b"Margaret of the Isles", 0),
                (b"Publisher", b"Lighthouse Press Limited", 0),
            ]
            fields += [(key.decode(), tags.ape([(key, text, 0)])[32:-32], text) for key, text, _ in items]
            back += tags.ape(items)
        if id3v1:
            block = tags.id3v1(b"A title in the old block")
            fields.append(("ID3v1", block, block[3:27]))
            back += block
        self.data = front + audio + back
        self.audio_start, self.audio_end = len(front), len(front) + len(audio)
        self.frames = frames_in(audio, len(front))
        self.has_vbr_frame = self.frames[0].start > len(front)
        self.is_vbr = len({self.data[frame.start + 2] >> 4 for frame in self.frames}) > 1
        self.values = []
        for name, field, content in fields:
            start = self.data.index(field)
            self.values.append(Value(name, start, start + len(field), start + field.index(content), content))

    @property
    def frame_seconds(self):
        _, second, third, _ = self.data[self.frames[0].start :][:4]
        version, layer = second >> 3 & 3, 4 - (second >> 1 & 3)
        rate = (44100, 48000, 32000)[third >> 2 & 3] >> {3: 0, 2: 1, 0: 2}[version]
        return (384 if layer == 1 else 576 if layer == 3 and version != 3 else 1152) / rate


@cache
def large_cover():
    """A few kilobytes of a JPEG's data, so that an edit can leave long pieces of it. No test looks at the picture."""
    small = streams.base("cover.jpg")
    return small[:-2] + streams.noise(5000).replace(b"\xff", b"\xff\0") + small[-2:]


@lru_cache(maxsize=200)
def song_of(audio, version, padding, ape, id3v1):
    """Shine leaves its last frame short, which is then no frame of the undamaged file."""
    chunks = streams.frames(audio)
    is_short = len(streams.frames(audio + bytes(4), len(chunks))[-1]) > len(chunks[-1])
    return Song(audio[: -len(chunks[-1])] if is_short else audio, version, padding, ape, id3v1, large_cover())


def tagged(audio, number):
    """`number(least, most)` makes each choice."""
    return song_of(
        audio, (0, 3, 3, 4)[number(0, 3)], 256 * number(0, 1), number(0, 2) == 0, number(0, 1) == 0
    )


def any_song(number):
    """VBR and CBR with and without a Xing frame, 48 kHz, frame CRCs, MPEG-2 and Layer II."""
    names = list(LONG_ENCODINGS)
    return tagged(streams.base(names[number(0, len(names) - 1)]), number)

"""Builds good files and damages them, by the choices that a fuzzer's input makes. Shares no code with mp3fix."""

import io
from bisect import bisect_left
from functools import cache
from itertools import accumulate

from corpus import streams, tags

# Each has a music CRC, so nothing that happens to its audio can go unseen.
WITNESSED = ("cbr", "vbr", "cbr-crc", "mpeg2-mono", "mpeg25", "tiny-vbr", "tiny-vbr-crc")
# Constant bitrates with no VBR frame.
BARE = ("cbr-bare", "layer2", "layer2-crc", "layer1", "tiny-bare", "tiny-mpeg25")
FRONTS = (
    b"",
    tags.id3v2(tags.text(b"TIT2", "Title") + tags.text(b"TPE1", "Artist")),
    tags.id3v2(tags.usual_frames(4), 4),
)
_BACKS = (b"", tags.id3v1(), tags.ape(), tags.ape() + tags.id3v1())
# A header, a CRC and the longest side information.
_FRAME_START = 38


class Script:
    """Takes its choices from the input, and zeros once that is used up."""

    def __init__(self, data):
        self._data = io.BytesIO(data)

    def number(self, least, most):
        return least + int.from_bytes(self._data.read(2), "little") % (most - least + 1)

    def choice(self, options):
        return options[self.number(0, len(options) - 1)]

    def junk(self, least, most):
        """Bytes that cannot pass for a header or a fill."""
        noise = streams.noise(self.number(least, most) - 1, self.number(0, 999))
        return b"\1" + noise.replace(b"\xff", b"\2")


@cache
def _audio(name):
    return streams.with_vbri(streams.base("vbr")) if name == "vbri" else streams.base(name)


@cache
def _frames(name):
    return streams.frames(_audio(name))


def _reservoir_use(frame):
    """How many bytes a frame borrows, and how many it holds for itself and later frames."""
    is_layer3, is_mpeg1, is_mono = frame[1] & 6 == 2, frame[1] & 8 != 0, frame[3] >> 6 == 3
    if not is_layer3:
        return 0, 0
    start = 4 if frame[1] & 1 else 6
    side_info = ((17, 9), (32, 17))[is_mpeg1][is_mono]
    borrowed = int.from_bytes(frame[start : start + 2], "big") >> (7 if is_mpeg1 else 8)
    return borrowed, len(frame) - start - side_info


class Good:
    """Frames are numbered from the first in the file, which may be a VBR frame."""

    def __init__(self, script, names=WITNESSED):
        self.name = script.choice(names)
        self.front, self.back = script.choice(FRONTS), script.choice(_BACKS)
        self.audio = _audio(self.name)
        self.data = self.front + self.audio + self.back
        self.frames = _frames(self.name)
        self.count = len(self.frames)
        self.audio_frames = self.count - (self.name not in BARE)
        # Where each frame starts, and where the last ends.
        self.starts = list(accumulate(map(len, self.frames), initial=len(self.front)))

    def borrowers(self, first):
        """How many frames from this one on need bytes from before it."""
        held = count = 0
        for number, frame in enumerate(self.frames[first:], 1):
            borrowed, own = _reservoir_use(frame)
            count = number if borrowed > held else count
            held += own
        return count

    def borrowed(self, number):
        return _reservoir_use(self.frames[number])[0]

    def with_junk(self, script):
        return streams.insert(self.data, script.choice(self.starts[1:]), script.junk(1, 300))

    def with_hole(self, script, first, last):
        """Zeros from the end of one frame to past the side information of a later one.

        Also the numbers of the frames whose headers they wipe out.
        """
        start = script.number(first + 1, last)
        end = script.number(start, min(last, start + 4))
        begin = self.starts[start] - script.number(0, 10)
        stop = min(self.starts[end] + script.number(_FRAME_START, 2 * _FRAME_START), self.starts[end + 1])
        wiped = range(start, bisect_left(self.starts, stop))
        return streams.put(self.data, begin, bytes(stop - begin)), wiped

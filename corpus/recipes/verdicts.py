"""Changes inside the frames, under headers that are all intact."""

from corpus.recipe import good, kept, mended
from corpus.streams import base, frames, noise, offset_of, put, with_volume_changed

# Past the header and the side information of any frame.
_PAYLOAD = 38


def with_noise_in(data, numbers):
    """In place of all the audio data of these frames."""
    return b"".join(
        frame[:_PAYLOAD] + noise(len(frame) - _PAYLOAD, number) if number in numbers else frame
        for number, frame in enumerate(frames(data))
    )


def at_another_volume(data, steps):
    header, *audio = frames(data)
    return header + b"".join(with_volume_changed(frame, steps) for frame in audio)


def recipes():
    cbr, bare = base("cbr"), base("cbr-bare")
    for name, numbers in (("every-frame", range(100)), ("a-quarter-of-the-frames", range(12, 22))):
        yield mended(f"noise-in-{name}", with_noise_in(bare, numbers), "audio.damaged", "audio.inexact-end")
    yield kept("music-crc-fails", put(cbr, offset_of(cbr, 20) + 100, noise(3)), "lame.music-crc")
    yield good("volume-changed-without-a-note", at_another_volume(cbr, -5))

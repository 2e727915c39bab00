"""What other programs read from a file, and what they play."""

import io
import re
import subprocess
import tempfile
from contextlib import suppress

import av
import mutagen.apev2
import mutagen.id3
import numpy as np
import pytest

from tests.helpers import opened_by_ffmpeg


def mutagen_values(data):
    found = {}
    for kind in (mutagen.id3.ID3, mutagen.apev2.APEv2):
        with suppress(mutagen.MutagenError):
            found |= {f"{key}:{kind.__name__}": value for key, value in kind(io.BytesIO(data)).items()}
    return found


def taglib_values(data):
    taglib = pytest.importorskip("taglib")
    with tempfile.NamedTemporaryFile(suffix=".mp3") as stored:
        stored.write(data)
        stored.flush()
        with taglib.File(stored.name) as file:
            return dict(file.tags) | {f"APIC:{hash(picture.data)}": True for picture in file.pictures}


def _opened(data):
    is_wrapped = data[8:12] == b"WAVE"
    return opened_by_ffmpeg(data, "wav" if is_wrapped else "mp3")


def ffmpeg_values(data):
    """What ffprobe shows, from the library behind it: tags, covers and chapters."""
    with suppress(av.FFmpegError), _opened(data) as container:
        found = dict(container.metadata)
        for chapter in container.chapters():
            found[f"CHAP:{chapter['id']}"] = chapter
        covers = (
            (packet for packet in container.demux(*container.streams.video) if packet.size)
            if container.streams.video
            else ()
        )
        return found | {f"APIC:{hash(bytes(packet))}": True for packet in covers}
    return {}


def ffmpeg_samples(data):
    pieces = []
    with suppress(av.FFmpegError), _opened(data) as container:
        stream = container.streams.audio[0]
        decoder = av.CodecContext.create(stream.codec_context.name.removesuffix("float") + "float", "r")
        for packet in container.demux(stream):
            with suppress(av.InvalidDataError):
                pieces += (frame.to_ndarray()[0] for frame in decoder.decode(packet))
    return np.concatenate(pieces) if pieces else np.zeros(0)


def mpg123_samples(data):
    # From a pipe, it cannot see the tags at the end.
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        played = subprocess.run(["mpg123", "-q", "-s", "--mono", "-e", "f32", file.name], capture_output=True)
    return np.frombuffer(played.stdout, np.float32)


def assert_plays_alike(before, after, actions):
    """Sample for sample in both decoders, but for the changes at either end that the actions give."""
    said = "; ".join(action.message for action in actions)
    for name, samples in (("FFmpeg", ffmpeg_samples), ("mpg123", mpg123_samples)):
        old, new = samples(before), samples(after)
        shifts = re.findall(rf"{name} plays the audio (\d+) samples (earlier|later)", said)
        shift = sum(int(count) * (1 if way == "earlier" else -1) for count, way in shifts)
        old, new = old[max(0, shift) :], new[max(0, -shift) :]
        trims = re.findall(rf"{name} [^;]*trims (\d+) samples (more|fewer)", said)
        trimmed = sum(int(count) * (1 if way == "more" else -1) for count, way in trims)
        old, new = old[: len(old) - max(0, trimmed)], new[: len(new) + min(0, trimmed)]
        if "ends a frame sooner" in said or f"{name}, which skips a short frame" in said:
            old, new = old[: len(new)], new[: len(old)]
        assert len(old) == len(new), name
        # How mpg123 rounds the last bit depends on how many frames it has decoded.
        assert np.allclose(old, new, rtol=0, atol=2e-7 if shift else 0), name

"""Compares what outside decoders hear, and what outside tag readers read, before and after a change to a file."""

import subprocess
import tempfile
from contextlib import suppress
from itertools import groupby

import av
import numpy as np

from tests.helpers import opened_by_ffmpeg
from tests.peers import ffmpeg_values, mutagen_values

# The frames of every layer and version are a whole number of these long.
BLOCK = 192
# A block is known again by any one of a few sets of its samples. That allows for mpg123, whose rounding
# of the last bit depends on how many frames it has decoded.
_SAMPLE_SETS = [slice(first, None, 32) for first in (0, 11, 22)]
_STEPS = 1 << 13
# Quieter blocks round to nothing, and cannot be told apart.
_AUDIBLE = 8 / _STEPS


def _by_ffmpeg(data):
    pieces = [np.zeros(0)]
    kind = "wav" if data[8:12] == b"WAVE" else "mp3"
    with suppress(av.FFmpegError), opened_by_ffmpeg(data, kind) as file:
        stream = file.streams.audio[0]
        if not stream.codec_context.name.startswith("mp"):
            return pieces[0]
        decoder = av.CodecContext.create(stream.codec_context.name.removesuffix("float") + "float", "r")
        for packet in file.demux(stream):
            # A new packet has none of the old one's orders to trim samples.
            with suppress(av.FFmpegError):
                frames = decoder.decode(av.Packet(bytes(packet))) if packet.size else []
                pieces += (frame.to_ndarray().mean(axis=0) for frame in frames)
    return np.concatenate(pieces)


def _by_mpg123(data):
    # From a pipe, it cannot see the tags at the end.
    with tempfile.NamedTemporaryFile() as file:
        file.write(data)
        file.flush()
        options = ["-q", "-s", "--mono", "-e", "f32", "--no-gapless", "--resync-limit", "-1"]
        played = subprocess.run(["mpg123", *options, file.name], capture_output=True, timeout=120)
    return np.frombuffer(played.stdout, np.float32)


def _by_madplay(data):
    # libmad decodes a frame only if eight more bytes follow it.
    with tempfile.NamedTemporaryFile() as file:
        file.write(data + bytes(8))
        file.flush()
        options = ["--very-quiet", "--mono", "--no-dither", "--bit-depth=32", "--output=raw:-"]
        played = subprocess.run(["madplay", *options, file.name], capture_output=True, timeout=120)
    return np.frombuffer(played.stdout, np.int32) / (1 << 31)


DECODERS = {"FFmpeg": _by_ffmpeg, "mpg123": _by_mpg123, "madplay": _by_madplay}


def _blocks(samples):
    return np.nan_to_num(samples[: len(samples) // BLOCK * BLOCK]).clip(-4, 4).reshape(-1, BLOCK)


def _marks(blocks, sample_set):
    return [row.tobytes() for row in np.rint(blocks[:, sample_set] * _STEPS).astype(np.int32)]


def silenced_stretches(before, outputs):
    """The start and length, in samples, of each stretch that is audible in `before` and in none of the outputs."""
    old = _blocks(before)
    new = np.concatenate([_blocks(output) for output in outputs])
    is_gone = np.abs(old).max(axis=1, initial=0) > _AUDIBLE
    for sample_set in _SAMPLE_SETS:
        heard = set(_marks(new, sample_set))
        is_gone &= np.array([mark not in heard for mark in _marks(old, sample_set)], bool)
    stretches, start = [], 0
    for gone, blocks in groupby(is_gone):
        length = BLOCK * len(list(blocks))
        if gone:
            stretches.append((start, length))
        start += length
    return stretches


def lost_tag_values(before, after, actions=()):
    """Each value that mutagen or FFmpeg reads before and not after, unless an action names it or its frame."""
    said = " ".join(action.message for action in actions)
    # Readers pass over the ID3v1 block once the file has gained an ID3v2 tag, though the block is still there.
    if before[-128:-125] == b"TAG" and before[-128:] == after[-128:] and before[-256:-253] != b"TAG":
        before, after = before[:-128], after[:-128]
    # Readers take the middle of APETAGEX for an ID3v1 block if it happens to lie 128 bytes from the end.
    if before[-128:-123] == b"TAGEX":
        before = before[:-128] + b"t" + before[-127:]
    by_mutagen = mutagen_values(before)
    old = by_mutagen | _without_misread_covers(ffmpeg_values(before), by_mutagen)
    new = mutagen_values(after) | ffmpeg_values(after)
    lost = {}
    for key, value in old.items():
        is_kept = key in new and _is_same(value, new[key])
        names = [*key.split(":")[:2], str(value)]
        is_named = any(len(name) > 3 and name in said for name in names if name not in ("ID3", "APEv2"))
        if not (is_kept or is_named):
            lost[key] = value
    return lost


def _without_misread_covers(by_ffmpeg, by_mutagen):
    """Where the two read a cover differently, a repair can only keep one of the readings."""
    covers = {f"APIC:{hash(value.data)}" for key, value in by_mutagen.items() if key.startswith("APIC:")}
    is_misread = [key for key in by_ffmpeg if key.startswith("APIC:") and covers and key not in covers]
    return {key: value for key, value in by_ffmpeg.items() if key not in is_misread}


def _is_same(old, new):
    """A mended frame may have another encoding, and a chapter other byte offsets."""
    if hasattr(old, "sub_frames"):
        return old.sub_frames == new.sub_frames
    return old == new or (hasattr(old, "pprint") and old.pprint() == new.pprint())


def frame_by_frame(frames):
    """FFmpeg's samples by channel, clipped as a player does. A frame that it refuses is silence, so that none move."""
    decoder = av.CodecContext.create("mp3float", "r")
    blocks = []
    for frame in frames:
        try:
            blocks.append(decoder.decode(av.Packet(frame))[0].to_ndarray())
        except av.InvalidDataError:
            blocks.append(np.zeros_like(blocks[-1]))
    return np.clip(np.concatenate(blocks, axis=1), -1, 1)

"""The account of the audio, judged by an independent decoder against the undamaged file."""

from collections import Counter
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, note
from hypothesis import strategies as st

import mp3fix
from corpus import streams, tags
from tests import music
from tests.helpers import codes, decode, decoded_frames, repaired

PAGE = (
    b"<!DOCTYPE html><html><body><h1>502 Bad Gateway</h1><p>Please try again later.</p></body></html>\n" * 9
)


class Original(NamedTuple):
    """A file as head, audio frames and tail. The head holds the witness."""

    witness: str
    head: bytes
    frames: list
    tail: bytes
    # The same audio with nothing around it that a decoder could trip over.
    plain: bytes

    def __repr__(self):
        return f"<{len(self.frames)} frames with {self.witness}>"

    @property
    def audio(self):
        return b"".join(self.frames)


@st.composite
def originals(draw):
    name = draw(st.sampled_from(music.NAMES))
    data = music.encoded(name)
    frames, audio = streams.frames(data), mp3fix.validate(data).audio
    tag = draw(st.sampled_from([b"", tags.id3v2(tags.usual_frames())]))
    tail = draw(st.sampled_from([b"", tags.id3v1()]))
    if streams.xing_at(data) > 0:
        witness = draw(st.sampled_from(["lame", "lame", "xing", "vbri"]))
        first = frames[0]
        if witness == "xing":
            first = first[: streams.xing_at(data) + 120].ljust(len(first), b"\0")
        elif witness == "vbri":
            first = streams.frames(streams.with_vbri(data, step=32))[0]
        if witness != "lame" and not first[1] & 1:
            witness, first = "lame", frames[0]
        note(f"{name} with {witness}")
        return Original(witness, tag + first, frames[1:], tail, first + b"".join(frames[1:]))
    samples = round(audio.duration * audio.sample_rate)
    witness = draw(st.sampled_from(["riff", "itunes", "tlen"]))
    note(f"{name} with {witness}")
    if witness == "riff":
        return Original(witness, streams.wave(data)[: -len(data) - len(data) % 2], frames, b"", data)
    claim = tags.text(b"TLEN", str(round(audio.duration * 1000)))
    if witness == "itunes":
        claim = tags.itunsmpb(528, 700, samples - 1228)
    return Original(witness, tags.id3v2(claim), frames, tail, data)


fills = st.sampled_from([lambda size: bytes(size), lambda size: b"\xff" * size]) | st.integers(0, 999).map(
    lambda seed: lambda size: streams.noise(size, seed)
)


def _stray_size(draw, original):
    """Without a count of frames, junk that is whole frames long cannot be told from frames overwritten."""
    mean = len(original.audio) / len(original.frames)
    return int(draw(st.integers(0, 4)) * mean) + draw(st.integers(3, 60))


@st.composite
def harmless(draw, original):
    """The file with faults that lose no audio."""
    frames, head = list(original.frames), original.head
    if original.witness in ("lame", "xing"):
        wrong = {"frames": st.integers(0, 1 << 20), "size": st.integers(0, 1 << 28)}
        if original.witness == "xing":
            # With no music CRC to overrule them, two wrong counts could agree.
            wrong.pop(draw(st.sampled_from(sorted(wrong))))
        start = head.rindex(original.plain[:40])
        head = head[:start] + streams.set_xing(
            head[start:], **draw(st.fixed_dictionaries({}, optional=wrong))
        )
    if original.witness != "riff" and not head.startswith(b"ID3") and draw(st.booleans()):
        head = tags.id3v2(tags.text(b"TLEN", str(draw(st.integers(1, 10**9))))) + head
    places = draw(st.lists(st.integers(0, len(frames)), max_size=3, unique=True))
    if draw(st.booleans()) and not {3, 4, 5, 6} & set(places):
        frames[4] = streams.flip(frames[4], draw(st.integers(0, 14)))
    for place in sorted(places, reverse=True):
        # Only a music CRC shows that noise went between two frames, and not into the first.
        fill = draw(fills) if original.witness == "lame" else bytes
        frames.insert(place, fill(_stray_size(draw, original)))
    note(f"junk before frames {places}")
    return head + b"".join(frames) + original.tail


@st.composite
def harmful(draw, original):
    """The file after up to three accidents, each in a third of its own, and how many there were."""
    audio, count = original.audio, len(original.frames)
    starts = [0, *np.cumsum([len(frame) for frame in original.frames]).tolist()]
    longest = max(map(len, original.frames))
    tail, accidents = original.tail, []

    def position(low, high):
        frame = draw(st.integers(low, high - 1))
        return frame, starts[frame] + draw(st.just(0) | st.integers(0, len(original.frames[frame]) - 1))

    # TLEN is often wrong, so it counts only beside a second sign: here, a last frame cut short or a fitting fill.
    is_weak = original.witness == "tlen"
    kinds = st.sampled_from(["none", "overwrite", "stray"] + ["delete"] * (not is_weak))
    middle = [draw(kinds), draw(kinds)]
    if draw(st.booleans()) or not {"overwrite", "delete"} & set(middle):
        frame, cut = position(2 * count // 3, count - (0 if original.witness == "lame" else 5))
        ending = draw(
            st.sampled_from(["nothing", "zeros", "tag"] + ["page", "noise", "few zeros"] * (not is_weak))
        )
        if is_weak and ending != "zeros":
            cut = starts[frame] + min(max(cut - starts[frame], 4), len(original.frames[frame]) // 2)
        rest = {
            "zeros": bytes(len(audio) - cut),
            "page": PAGE,
            "noise": streams.noise(999),
            "few zeros": bytes(200),
        }
        audio, tail = audio[:cut] + rest.get(ending, b""), tags.id3v1() if ending == "tag" else b""
        accidents.append(f"cut at {cut} in frame {frame}, then {ending}")
    for kind, third in zip(middle, (1, 0), strict=True):
        low, high = third * count // 3 + 2, (third + 1) * count // 3
        first, start = position(low, high - 4)
        if kind == "stray":
            start = start if original.witness == "lame" else starts[first]
            audio = streams.insert(audio, start, draw(fills)(_stray_size(draw, original)))
            accidents.append(f"stray bytes at {start}")
        elif kind != "none":
            end = position(first + 4, high)[1]
            new = draw(fills)(end - start) if kind == "overwrite" else b""
            audio = audio[:start] + new + audio[end:]
            accidents.append(f"{kind} {start} to {end} with {new[:2].hex()}")
    note(f"{accidents}; frames of up to {longest} bytes")
    return original.head + audio + tail, len(accidents)


@given(st.data())
def test_whole_audio_is_never_said_to_be_lost(data):
    original = data.draw(originals())
    damaged = data.draw(harmless(original))
    result, output = repaired(damaged)
    assert (mp3fix.validate(damaged).lost_seconds, result.lost_seconds) == (0, 0)
    assert codes(result.remaining) <= {"id3v2.length"}
    # New versions of FFmpeg trim the audio as iTunSMPB says.
    expected = original.head + original.audio if original.witness == "itunes" else original.plain
    assert np.array_equal(decode(output), decode(expected))


@given(st.data())
def test_either_the_audio_is_the_originals_or_about_the_right_loss_is_reported(data):
    original = data.draw(originals())
    damaged, accidents = data.draw(harmful(original))
    report = mp3fix.validate(damaged)
    result, output = repaired(damaged)
    wanted = decoded_frames(original.plain)
    frame_seconds = len(wanted[0]) / 4 / report.audio.channels / report.audio.sample_rate
    if not output:
        assert (
            "repair.refused" in codes(result.remaining)
            and result.lost_seconds > len(wanted) / 3 * frame_seconds
        )
        return
    gone = (Counter(wanted) - Counter(decoded_frames(output))).total()
    # A decoder's filters take two frames to forget an accident. The frames that borrow from before it are
    # muted as a precaution where it shows, and may be garbled unseen where it does not.
    borrowers = _most_borrowers(original.frames) + 2
    # Where only filler changed, the music CRC fails and cannot clear the frames before stray bytes.
    is_unproven = not gone and "lame.music-crc" in codes(result.remaining)
    for said in (report.lost_seconds, result.lost_seconds):
        assert (said > 0) == (gone > 0) or (is_unproven and said <= accidents * frame_seconds + 1e-4)
        assert -(borrowers + 2) * accidents <= said / frame_seconds - gone <= borrowers * accidents
    assert not (gone and report.ok)
    assert sum(finding.lost_seconds for finding in report.findings) == approx(report.lost_seconds)
    assert not any(finding.fixable for finding in report.findings if finding.lost_seconds)
    assert (
        sum(action.lost_seconds for action in result.actions) == approx(result.lost_seconds) or not result.ok
    )
    assert repaired(output)[1] == output


def _most_borrowers(frames):
    starts = np.cumsum([len(frame) for frame in frames])
    return int(max(np.searchsorted(starts, starts + 511) - np.arange(len(frames))))


def approx(seconds):
    return pytest.approx(seconds, abs=1e-4)

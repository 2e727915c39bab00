"""Several accidents at once, at the places where a file keeps what it knows of itself.

They hit the tag's header, the VBR frame, and the first and last frames of files with covers. Every frame and
tag value that they did not touch must survive.
"""

from itertools import accumulate, pairwise
from typing import NamedTuple

from hypothesis import given, note
from hypothesis import strategies as st

import mp3fix
from corpus import streams, tags
from tests import music
from tests.helpers import codes, decoded_frames, repaired, sanitized
from tests.peers import mutagen_values

VALUES = {"TIT2": "A title", "TPE1": "An artist", "TALB": "An album", "TRCK": "3/12"}
ID3V1 = tags.id3v1(b"Old title", b"Old artist")
APE = tags.ape(((b"Title", b"Ape title", 0), (b"Artist", b"Ape artist", 0)))
RESERVOIR = 511


class Original(NamedTuple):
    data: bytes
    # Where each ID3v2 frame lies, by its id.
    values: dict
    cover: bytes
    tag_size: int
    vbr_frame: range
    frames: list
    # The decoder's samples for each of the frames.
    samples: list

    def __repr__(self):
        return f"<{len(self.frames)} frames>"


@st.composite
def originals(draw):
    name, version = draw(st.sampled_from(music.NAMES)), draw(st.sampled_from([3, 4]))
    image, mime = draw(st.sampled_from([("cover.jpg", b"image/jpeg"), ("cover.png", b"image/png")]))
    parts = {key: tags.text(key.encode(), value, version) for key, value in VALUES.items()}
    parts["APIC"] = tags.frame(b"APIC", tags.picture_body(image, mime), version)
    order = draw(st.permutations(list(parts)))
    ends = list(accumulate((len(parts[key]) for key in order), initial=10))
    values = {key: range(ends[index], ends[index + 1]) for index, key in enumerate(order)}
    tag = tags.id3v2(
        b"".join(parts[key] for key in order), version, padding=draw(st.sampled_from([0, 32, 1024]))
    )
    tail = draw(st.sampled_from([b"", ID3V1, APE, APE + ID3V1]))
    note(f"{name}, ID3v2.{version} of {len(tag)} bytes with {values}, {len(tail)} bytes of tags after")
    audio = music.encoded(name)
    starts = list(accumulate(map(len, streams.frames(audio)), initial=len(tag)))
    frames = [range(start, end) for start, end in pairwise(starts)]
    vbr_frame = frames.pop(0) if streams.xing_at(audio) > 0 else range(len(tag), len(tag))
    return Original(
        tag + audio + tail, values, streams.base(image), len(tag), vbr_frame, frames, decoded_frames(audio)
    )


@st.composite
def accidents(draw, original):
    """The damaged file, which has the size of the original."""
    frames, data = original.frames, original.data
    places = {
        "tag header": (range(10), 40),
        "VBR frame": (original.vbr_frame[:160] or frames[0], 100),
        "first frames": (range(frames[0].start, frames[2].stop), 2 * len(frames[0])),
        "last frames": (range(frames[-3].start, frames[-1].stop), len(frames[-1])),
        "after the audio": (range(frames[-1].stop, len(data))[:8] or frames[-1], 8),
    }
    for name in draw(st.lists(st.sampled_from(list(places)), min_size=1, max_size=4, unique=True)):
        place, longest = places[name]
        start = draw(st.just(place.start) | st.sampled_from(place))
        size = min(draw(st.integers(1, longest)), len(data) - start)
        kind = draw(st.sampled_from(["bit", "zeros", "ones", "noise"]))
        fills = {"zeros": bytes(size), "ones": b"\xff" * size, "noise": streams.noise(size, start)}
        data = (
            streams.put(data, start, fills[kind])
            if kind in fills
            else streams.flip(data, 8 * start + size % 8)
        )
        note(f"{name}: {kind} at {start}, {size}")
    return data


def untouched_frames(original, damaged):
    """The numbers of those whose own bytes, reservoir and neighbours are all as they were."""
    frames = original.frames
    for number, frame in enumerate(frames):
        # The decoder's filters remember two frames, and each of those borrows from others.
        first = number - 2
        while first > 0 and frames[number - 2].start - frames[first].start < RESERVOIR + 38 * (
            number - 2 - first
        ):
            first -= 1
        start = frames[first - 1].start if first > 0 else original.vbr_frame.start
        end = frames[min(number + 1, len(frames) - 1)].stop
        if damaged[start : max(end, frame.stop)] == original.data[start:end]:
            yield number


def check_what_is_untouched_survives(original, damaged):
    result, output = repaired(damaged)
    assert output, result.remaining
    assert "repair.unverified" not in codes(result.remaining)
    wanted = {original.samples[number]: number for number in untouched_frames(original, damaged)}
    for made in filter(None, (output, sanitized(damaged)[1])):
        # A tag that must stay as it is may hide the audio from a decoder, as it did before.
        start = next(span.offset for span in mp3fix.validate(made).spans if span.kind in ("vbr", "audio"))
        heard = set(decoded_frames(made[start:]))
        assert [number for samples, number in wanted.items() if samples not in heard] == []
    read = mutagen_values(output)
    is_tag_mended = not any(code.startswith(("id3v2.", "repair.")) for code in codes(result.remaining))
    for key, place in original.values.items():
        if damaged[place.start : place.stop] != original.data[place.start : place.stop]:
            continue
        assert (original.cover if key == "APIC" else VALUES[key].encode()) in output, key
        if is_tag_mended and key == "APIC":
            assert read["APIC:cover:ID3"].data == original.cover
        elif is_tag_mended:
            assert read[f"{key}:ID3"].text == [VALUES[key]]
    for value in (original.cover, b"Old title", b"Old artist", b"Ape title", b"Ape artist"):
        assert value in output or value not in damaged, value[:10]
    assert repaired(output)[1] == output


@given(st.data())
def test_every_untouched_frame_and_tag_value_survives(data):
    original = data.draw(originals())
    check_what_is_untouched_survives(original, data.draw(accidents(original)))

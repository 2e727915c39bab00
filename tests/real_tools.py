"""What ordinary tools do to healthy files. None of it is an accident, and none of it loses audio but at a splice."""

import subprocess
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import mutagen.apev2
import mutagen.id3
from hypothesis import strategies as st

from corpus import streams
from corpus.encode import encode
from tests.hearing import DECODERS
from tests.music import MUSIC

PROGRAMS = (
    "ffmpeg",
    "lame",
    "twolame",
    "shineenc",
    "mp3val",
    "vbrfix",
    "mp3wrap",
    "mp3splt",
    "mp3gain",
    "id3v2",
)
_FFMPEG = "ffmpeg -v error -y -i {wav} "
ENCODERS = {
    "lame-cbr": "lame --quiet -b 128 {wav} {out}",
    "lame-cbr-tagged": "lame --quiet -b 128 --tt Song --add-id3v2 {wav} {out}",
    "lame-vbr": "lame --quiet -V 4 {wav} {out}",
    "lame-vbr-tagged": "lame --quiet -V 2 --tt Song --add-id3v2 {wav} {out}",
    "lame-bare": "lame --quiet -t -b 160 {wav} {out}",
    "lame-crc": "lame --quiet -p -b 192 {wav} {out}",
    "lame-speech": "lame --quiet -m m --resample 22.05 --abr 48 {wav} {out}",
    "ffmpeg-cbr": _FFMPEG + "-b:a 128k -metadata title=Song -f mp3 {out}",
    "ffmpeg-vbr": _FFMPEG + "-q:a 4 -f mp3 {out}",
    "ffmpeg-48k": _FFMPEG + "-b:a 96k -ar 48000 -f mp3 {out}",
    "shine": "shineenc -q -b 128 {wav} {out}",
    "twolame": "twolame --quiet -b 192 {wav} {out}",
}
# Starts and lengths in seconds. The lengths differ, so that joined songs fall in and out of step.
_EXCERPTS = ((20, 2.0), (47, 2.31), (75, 1.57), (101, 3.0), (130, 2.04))
_COPY = ("-map", "0:a", "-c", "copy")


@cache
def song(encoder, excerpt):
    start, seconds = _EXCERPTS[excerpt]
    with tempfile.TemporaryDirectory() as folder:
        wav = Path(folder, "in.wav")
        options = ["-ss", str(start), "-t", str(seconds), "-i", MUSIC, "-ar", "44100", "-bitexact"]
        subprocess.run(["ffmpeg", "-v", "error", *options, "-map_metadata", "-1", wav], check=True)
        return encode(ENCODERS[encoder], wav, Path(folder, "out"))


excerpts = st.integers(0, len(_EXCERPTS) - 1)


class Made(NamedTuple):
    data: bytes
    # The places at which two streams meet, or one starts or ends where it did not when it was encoded.
    splices: int


class Workshop:
    """Runs tools in a folder. Each takes the file so far and returns the next. `draw` makes their choices."""

    def __init__(self, folder, encoder, draw):
        self._folder = folder
        self._encoder = encoder
        self._draw = draw
        self._format = "mp2" if encoder == "twolame" else "mp3"

    def apply(self, tool, made):
        """A tool that turns the file down leaves it as it is."""
        for stale in self._folder.iterdir():
            stale.unlink()
        self._write("in.mp3", made.data)
        with suppress(subprocess.CalledProcessError, FileNotFoundError):
            data, splices = getattr(self, tool)()
            if len(data) > 4000:
                return Made(data, made.splices + splices)
        return made

    def _write(self, name, data):
        (self._folder / name).write_bytes(data)
        return name

    def _read(self, name="out.mp3"):
        return (self._folder / name).read_bytes()

    def _run(self, *command):
        subprocess.run(command, cwd=self._folder, check=True, capture_output=True, input=b"", timeout=60)

    def _ffmpeg(self, *arguments):
        self._run("ffmpeg", "-v", "error", *arguments, "-f", self._format, "out.mp3")
        return self._read()

    def _other_song(self):
        """Mostly from the same encoder, as on an album. Layer II is joined only to Layer II."""
        others = [name for name in ENCODERS if (name == "twolame") == (self._format == "mp2")]
        encoder = self._draw(st.sampled_from([self._encoder] * 2 * len(others) + others))
        return song(encoder, self._draw(excerpts))

    def _playlist(self):
        names = [
            self._write(f"{number}.mp3", self._other_song())
            for number in range(self._draw(st.integers(1, 2)))
        ]
        names.insert(self._draw(st.integers(0, len(names))), "in.mp3")
        return names

    def _muxer_options(self):
        choices = [
            (),
            (),
            ("-write_xing", "0"),
            ("-id3v2_version", "0"),
            ("-id3v2_version", "3", "-write_id3v1", "1"),
        ]
        return self._draw(st.sampled_from(choices)) if self._format == "mp3" else ()

    def concat_protocol(self):
        names = self._playlist()
        return self._ffmpeg("-i", "concat:" + "|".join(names), *_COPY, *self._muxer_options()), len(names) - 1

    def concat_demuxer(self):
        names = self._playlist()
        self._write("list.txt", "".join(f"file {name}\n" for name in names).encode())
        return self._ffmpeg("-f", "concat", "-i", "list.txt", *_COPY, *self._muxer_options()), len(names) - 1

    def segmenter(self):
        """One segment, or all of them joined again."""
        seconds = self._draw(st.sampled_from(["0.9", "1.3"]))
        segments = ("-f", "segment", "-segment_time", seconds, "-segment_format", self._format)
        self._run("ffmpeg", "-v", "error", "-i", "in.mp3", *_COPY, *segments, "part%03d.mp3")
        return self._one_or_all("part*.mp3")

    def _one_or_all(self, pattern):
        parts = [path.read_bytes() for path in sorted(self._folder.glob(pattern))]
        if not parts or self._draw(st.booleans()):
            return b"".join(parts), len(parts)
        return parts[self._draw(st.integers(0, len(parts) - 1))], 2

    def remux(self):
        return self._ffmpeg("-i", "in.mp3", *_COPY, *self._muxer_options()), 0

    def cut(self):
        start, seconds = self._draw(st.integers(0, 9)) / 10, self._draw(st.integers(10, 40)) / 10
        span = ("-ss", str(start), "-t", str(seconds))
        source = ("-i", "in.mp3")
        order = self._draw(st.sampled_from([span + source, source + span]))
        return self._ffmpeg(*order, *_COPY, *self._muxer_options()), 2

    def cat(self):
        names = self._playlist()
        return b"".join(map(self._read, names)), len(names) - 1

    def _mended(self, before, after):
        """mp3val deletes a last frame that looks short to it, and vbrfix fills one up with what follows."""
        hear = DECODERS["FFmpeg"]
        has_new_end = self._encoder == "shine" or len(hear(after)) < len(hear(before))
        return after, int(has_new_end)

    def mp3val(self):
        before = self._read("in.mp3")
        self._run("mp3val", "-f", "-nb", "in.mp3")
        return self._mended(before, self._read("in.mp3"))

    def vbrfix(self):
        self._run("vbrfix", "-always", "in.mp3", "out.mp3")
        return self._mended(self._read("in.mp3"), self._read())

    def mp3wrap(self):
        names = self._playlist()
        self._run("mp3wrap", "out.mp3", *names)
        return self._read("out_MP3WRAP.mp3"), len(names)

    def mp3splt(self):
        options = self._draw(st.sampled_from([(), ("-f",), ("-x",), ("-n",)]))
        self._run("mp3splt", "-Q", *options, "-o", "part@n3", "in.mp3", "0.00", "0.01.10", "EOF")
        return self._one_or_all("part*.mp3")

    def mp3gain(self):
        tags = self._draw(st.sampled_from([(), ("-s", "i"), ("-s", "s")]))
        self._run("mp3gain", "-q", "-c", *tags, "-g", self._draw(st.sampled_from(["-2", "1"])), "in.mp3")
        return self._read("in.mp3"), 0

    def id3v2(self):
        self._run(
            "id3v2",
            "-t",
            "Title",
            "-a",
            "Artist",
            *self._draw(st.sampled_from([(), ("-1",), ("-2",)])),
            "in.mp3",
        )
        return self._read("in.mp3"), 0

    def mutagen(self):
        path = self._folder / "in.mp3"
        if self._draw(st.booleans()):
            tag = mutagen.apev2.APEv2()
            tag["Title"] = "Title"
            tag.save(path)
        else:
            tag = mutagen.id3.ID3()
            tag.add(mutagen.id3.TIT2(text="Title"))
            tag.add(mutagen.id3.APIC(mime="image/jpeg", data=streams.base("cover.jpg")))
            tag.save(
                path, v1=self._draw(st.sampled_from([0, 2])), v2_version=self._draw(st.sampled_from([3, 4]))
            )
        return self._read("in.mp3"), 0

    def advert(self):
        """As a podcast host splices one in: between two frames, and with no header corrected."""
        probe = [
            "ffprobe",
            "-v",
            "error",
            "-select_streams",
            "a",
            "-show_entries",
            "packet=pos",
            "-of",
            "csv=p=0",
        ]
        listed = subprocess.run([*probe, self._folder / "in.mp3"], capture_output=True, check=True).stdout
        starts = [int(word) for word in listed.replace(b",", b" ").split() if word.isdigit()]
        data = self._read("in.mp3")
        place = starts[self._draw(st.integers(0, len(starts) - 1))]
        advert = self._other_song()
        if self._draw(st.booleans()):
            self._write("advert.mp3", advert)
            bare = ("-write_xing", "0", "-id3v2_version", "0") if self._format == "mp3" else ()
            advert = self._ffmpeg("-i", "advert.mp3", *_COPY, *bare)
        return data[:place] + advert + data[place:], 2


TOOLS = [name for name in vars(Workshop) if not name.startswith("_") and name != "apply"]

"""Streams from real encoders: the corpus's, and real music where Debian's asc-music is installed."""

import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from corpus import streams
from corpus.encode import encode

MUSIC = Path("/usr/share/games/asc/music/machine_wars.mp3")

_FFMPEG = "ffmpeg -v error -y -i {wav} -id3v2_version 0 "
ENCODINGS = {
    "music-lame-cbr": "lame --quiet -b 128 {wav} {out}",
    "music-lame-320": "lame --quiet -b 320 {wav} {out}",
    "music-lame-vbr": "lame --quiet -V 2 {wav} {out}",
    "music-lame-speech": "lame --quiet -m m --resample 22.05 --abr 32 {wav} {out}",
    "music-lame-bare": "lame --quiet -t -b 160 {wav} {out}",
    "music-ffmpeg": _FFMPEG + "-b:a 96k -f mp3 {out}",
    "music-shine": _FFMPEG + "-c:a libshine -b:a 128k -f mp3 {out}",
    "music-twolame": "twolame --quiet -b 192 {wav} {out}",
    "music-ffmpeg-mp2": _FFMPEG + "-b:a 128k -f mp2 {out}",
}
# Without a VBR frame, so that no count and no music CRC speaks for them.
LONG_ENCODINGS = {
    "cbr": "lame --quiet -t -b 128 {wav} {out}",
    "vbr": "lame --quiet -t -V 4 {wav} {out}",
    "speech": "lame --quiet -t -m m --resample 22.05 -b 32 {wav} {out}",
    "shine": _FFMPEG + "-c:a libshine -b:a 128k -write_xing 0 -f mp3 {out}",
}
EXCERPTS = {"a": "-b 128", "b": "-V 4", "c": "-t -b 128", "d": "-p -m m -b 64"}
SECONDS_OF_AN_EXCERPT = 20
# Windows has no encoders, so `.ci/wine` saves the excerpts in its copy of the tests.
SAVED_EXCERPTS = Path(__file__).with_name("excerpts")
HAS_MUSIC = MUSIC.exists() and all(map(shutil.which, ("lame", "twolame", "ffmpeg")))
# FFmpeg does not decode free format.
NAMES = [name for name in streams.BASES if name != "free"] + (list(ENCODINGS) if HAS_MUSIC else [])


@cache
def encoded(name):
    if name not in ENCODINGS:
        return streams.base(name)
    return _excerpt(ENCODINGS[name], seconds=3)


@cache
def long_stream(name):
    return _excerpt(LONG_ENCODINGS[name], seconds=8)


def _excerpt(command, seconds):
    with tempfile.TemporaryDirectory() as folder:
        wav = Path(folder, "in.wav")
        excerpt = [
            "-ss",
            "40",
            "-t",
            str(seconds),
            "-i",
            MUSIC,
            "-ar",
            "44100",
            "-bitexact",
            "-map_metadata",
            "-1",
        ]
        subprocess.run(["ffmpeg", "-v", "error", *excerpt, wav], check=True)
        return encode(command, wav, Path(folder, "out"))


def excerpt(letter):
    """Real music, each from another place in one piece."""
    if SAVED_EXCERPTS.is_dir():
        return (SAVED_EXCERPTS / letter).read_bytes()
    start = str(30 * (1 + sorted(EXCERPTS).index(letter)))
    with tempfile.TemporaryDirectory() as folder:
        wav, out = Path(folder, "in.wav"), Path(folder, "out.mp3")
        cut = ["-ss", start, "-t", str(SECONDS_OF_AN_EXCERPT), "-i", MUSIC, "-ar", "44100", "-bitexact"]
        subprocess.run(["ffmpeg", "-v", "error", *cut, wav], check=True)
        subprocess.run(["lame", "--quiet", "-q9", *EXCERPTS[letter].split(), wav, out], check=True)
        return out.read_bytes()


def save_excerpts():
    excerpts = {letter: excerpt(letter) for letter in EXCERPTS}
    SAVED_EXCERPTS.mkdir(exist_ok=True)
    for letter, data in excerpts.items():
        (SAVED_EXCERPTS / letter).write_bytes(data)

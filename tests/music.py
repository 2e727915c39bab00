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

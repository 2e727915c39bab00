"""Flawless files of real music: Debian's asc-music, encoded anew."""

import subprocess
from pathlib import Path

from bench.tools import DATA
from corpus import streams, tags
from corpus.encode import encode

MUSIC = Path("/usr/share/games/asc/music")
SONG_SECONDS = 210
_SONG_OPTIONS = ("-b 128", "-V 2", "-b 192", "-V 5", "-b 320", "-p -b 160")
_VALUES = {
    b"TIT2": "A title",
    b"TPE1": "An artist",
    b"TALB": "An album",
    b"TRCK": "4/12",
    b"TYER": "1999",
    b"TCON": "Rock",
}


def tag(*more):
    return tags.id3v2(
        b"".join([*(tags.text(name, value) for name, value in _VALUES.items()), *more]), padding=1024
    )


def excerpt(number, start, seconds, command):
    path = DATA / f"music-{number}-{start}-{seconds}.bin"
    if not path.exists():
        DATA.mkdir(parents=True, exist_ok=True)
        pieces, wav = sorted(MUSIC.glob("*.mp3")), DATA / "in.wav"
        cut = [
            "-ss",
            str(start),
            "-t",
            str(seconds),
            "-i",
            pieces[number % len(pieces)],
            "-map_metadata",
            "-1",
        ]
        subprocess.run(["ffmpeg", "-v", "error", "-y", *cut, "-ar", "44100", wav], check=True)
        encode(command, wav, path)
    return path.read_bytes()


def bare_songs():
    return [
        excerpt(number, 0, SONG_SECONDS, f"lame --quiet {options} {{wav}} {{out}}")
        for number, options in enumerate(_SONG_OPTIONS)
    ]


def songs():
    return [tag() + song + tags.id3v1() for song in bare_songs()]


def songs_with_junk():
    """Thirty, of which every tenth has junk between two frames."""
    for number, song in enumerate(bare_songs() * 5):
        has_junk = number % 10 == 9
        audio = streams.between(song, 1000 + 100 * number, streams.noise(700, number)) if has_junk else song
        yield tag() + audio + tags.id3v1()


def clips():
    """Four seconds each, as FFmpeg writes them by default: an ID3v2 tag, an Info frame, and 64 kbit/s in mono."""
    return [
        excerpt(number, 10 + 9 * number, 4, "ffmpeg -v error -y -i {wav} -ac 1 -f mp3 {out}")
        for number in range(20)
    ]

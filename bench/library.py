"""Libraries that resemble real ones, made from Debian's asc-music.

The shares are those counted in public repositories. Of 260 songs, 182 had at most 160 kbit/s, 214 a music CRC and 88 a
cover. Of 3,153 clips, a fifth had some finding.
"""

import io
import random
import subprocess

from bench import music
from bench.tools import DATA
from corpus import streams, tags

SONGS = 260
CLIPS = 3150

_LAME = "lame --quiet {} {{wav}} {{out}}"
_FFMPEG = "ffmpeg -v error -y -i {{wav}} {} -id3v2_version 0 -f mp3 {{out}}"
# It leaves its last frame short.
_SHINE = "shineenc -q -b 128 {wav} {out}"
# This gives the 2.6 MB that the songs had on average.
_SONG_SECONDS = 130
_SONGS_BY_ENCODER = {
    _LAME.format("-b 128"): 46,
    _LAME.format("-V 5"): 30,
    _FFMPEG.format("-b:a 128k"): 50,
    _FFMPEG.format("-b:a 64k -ac 1"): 20,
    _LAME.format("-t -b 128"): 31,
    _SHINE: 5,
    _LAME.format("-V 2"): 24,
    _FFMPEG.format("-b:a 192k"): 24,
    _LAME.format("-b 320"): 20,
    _LAME.format("-t -b 256"): 10,
}
_SONGS_BY_TRAIT = {"cover": 88, "wrong length": 20, "odd date": 17, "legacy text": 10, "ID3v1": 100}
_GAIN_EDITS = 2
_CLIP_ENCODERS = (
    _FFMPEG.format("-ac 1"),
    _FFMPEG.format("-b:a 128k"),
    _LAME.format("-b 128"),
    _LAME.format("-V 4"),
    _LAME.format("-t -m m --resample 22.05 -b 32"),
)


def _cover():
    """About 150 kB."""
    from PIL import Image

    file = io.BytesIO()
    Image.frombytes("RGB", (360, 360), streams.noise(360 * 360 * 3)).save(file, "JPEG", quality=95)
    return tags.frame(b"APIC", tags.picture_body(file.getvalue()))


def _tag(traits, cover=b""):
    artist = b"\0" + ("Кино и друзья".encode("cp1251") if "legacy text" in traits else b"An artist")
    frames = [
        tags.text(b"TIT2", "A title"),
        tags.frame(b"TPE1", artist),
        tags.text(b"TALB", "An album"),
        tags.text(b"TRCK", "4/12"),
        tags.text(b"TYER", "1999-05-17" if "odd date" in traits else "1999"),
        tags.text(b"TCON", "Rock"),
    ]
    if "wrong length" in traits:
        frames.append(tags.text(b"TLEN", "130"))
    if "cover" in traits:
        frames.append(cover)
    return tags.id3v2(b"".join(frames), padding=1024)


def _with_gain_edit(data):
    path = DATA / "gain.mp3"
    path.write_bytes(data)
    subprocess.run(["mp3gain", "-q", "-g", "-2", path], check=True, capture_output=True)
    return path.read_bytes()


def songs():
    audios = []
    for number, (command, count) in enumerate(_SONGS_BY_ENCODER.items()):
        audio = music.excerpt(100 + number, 0, _SONG_SECONDS, command)
        audios += [audio] * count
    audios[:_GAIN_EDITS] = map(_with_gain_edit, audios[:_GAIN_EDITS])
    # The last has no music CRC to clear the frames beside its junk.
    audios[-1] = streams.between(audios[-1], 2000, streams.noise(700))

    chance, cover = random.Random(0), _cover()
    having = {trait: chance.sample(range(SONGS), count) for trait, count in _SONGS_BY_TRAIT.items()}
    for number, audio in enumerate(audios):
        traits = {trait for trait, numbers in having.items() if number in numbers}
        yield _tag(traits, cover) + audio + (tags.id3v1() if "ID3v1" in traits else b"")


def clips():
    """Fifty, of two to six seconds. The last ten have the findings that are commonest in clips."""
    audios = [
        music.excerpt(200 + number, 10 + 9 * number, 2 + number // 3, _CLIP_ENCODERS[number % 5])
        for number in range(15)
    ]
    encoder = tags.id3v2(tags.text(b"TSSE", "An encoder", 4), 4, padding=10)
    sound = [(encoder, b"", _tag(()), encoder)[number % 4] + audios[number % 15] for number in range(40)]
    cbr, bare = audios[7], audios[9]
    return [
        *sound,
        encoder + bare + b"\r\n",
        encoder + cbr + b"\r\n",
        bytes(417) + bare,
        cbr[5000:-1000],
        b"".join(streams.frames(bare)[10:]),
        music.excerpt(215, 20, 4, _SHINE),
        _with_gain_edit(cbr),
        _tag({"odd date"}) + cbr,
        _tag({"wrong length"}) + audios[3],
        cbr + tags.id3v1(fill=b" "),
    ]

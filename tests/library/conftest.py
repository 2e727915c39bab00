"""A small library of different songs, and the things that happen to one over a month."""

import io
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import mutagen.id3
import pytest

import mp3fix
from corpus import tags
from corpus.streams import noise
from tests import music

SECONDS = 20
_ENCODINGS = {"a": "-b 128", "b": "-V 4", "c": "-t -b 128", "d": "-p -m m -b 64"}
NAMES = {"a": "album/a.mp3", "b": "album/b.mp3", "c": "c.mp3", "d": "d.mp3"}


@cache
def song(letter):
    """Real music, each from another place in one piece."""
    start = str(30 * (1 + sorted(_ENCODINGS).index(letter)))
    with tempfile.TemporaryDirectory() as folder:
        wav, out = Path(folder, "in.wav"), Path(folder, "out.mp3")
        cut = ["-ss", start, "-t", str(SECONDS), "-i", music.MUSIC, "-ar", "44100", "-bitexact"]
        subprocess.run(["ffmpeg", "-v", "error", *cut, wav], check=True)
        subprocess.run(["lame", "--quiet", "-q9", *_ENCODINGS[letter].split(), wav, out], check=True)
        fields = tags.text(b"TIT2", f"Song {letter}") + tags.frame(b"APIC", tags.picture_body())
        return tags.id3v2(fields, padding=256) + out.read_bytes() + tags.id3v1()


def title_of(path):
    return str(mutagen.id3.ID3(io.BytesIO(path.read_bytes()))["TIT2"])


def retag(path, title="A title that is longer than the padding " * 20):
    tag = mutagen.id3.ID3(path)
    tag["TIT2"] = mutagen.id3.TIT2(text=title)
    tag.save(path)


def gain(path, *options):
    subprocess.run(["mp3gain", "-q", "-c", *(options or ("-g", "3")), path], check=True, capture_output=True)


def rot(path, share=0.5, size=0):
    """Flips one bit, or else overwrites `size` bytes. The size and the time stay."""
    data, status = bytearray(path.read_bytes()), path.stat()
    at = int(len(data) * share) if isinstance(share, float) else share
    data[at : at + max(1, size)] = noise(size, at) or bytes([data[at] ^ 4])
    path.write_bytes(data)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


class Shelf:
    def __init__(self, folder):
        self.folder = folder
        for letter, name in NAMES.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(song(letter))
            os.utime(folder / name, ns=(10**18 + 7, 10**18 + 7))
            setattr(self, letter, folder / name)

    def scan(self, **options):
        """The changes, by the files' names. `records` then has all records."""
        records = []
        self.summary = mp3fix.scan(self.folder, on_record=records.append, **options)
        self.records = {Path(one.path).relative_to(self.folder).as_posix(): one for one in records}
        assert len(self.records) == len(records)
        return {name: one.change for name, one in self.records.items() if one.change != "unchanged"}

    def backup(self, name="backup"):
        """With other names and folders."""
        folder = self.folder.parent / name
        folder.mkdir()
        for number, letter in enumerate(NAMES):
            shutil.copy(getattr(self, letter), folder / f"Track {number}.mp3")
        return folder


@pytest.fixture
def unscanned(tmp_path, monkeypatch):
    if not (music.HAS_MUSIC and shutil.which("mp3gain")):
        pytest.skip("it takes asc-music, lame, ffmpeg and mp3gain")
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return Shelf(tmp_path / "music")


@pytest.fixture
def shelf(unscanned):
    assert unscanned.scan() == dict.fromkeys(NAMES.values(), "new") and unscanned.summary.ok
    return unscanned

"""Time and memory on ordinary files."""

import io
import os
import shutil
import sys

from bench.tools import DATA, MP3FIX, encoded, files_of, folder_of, row, seconds, usage
from corpus import streams, tags


def _tag(*more):
    values = {
        b"TIT2": "A title",
        b"TPE1": "An artist",
        b"TALB": "An album",
        b"TRCK": "4/12",
        b"TYER": "1999",
        b"TCON": "Rock",
    }
    return tags.id3v2(
        b"".join([*(tags.text(name, value) for name, value in values.items()), *more]), padding=1024
    )


def _songs():
    return [encoded(options, 210) for options in ("-b 128", "-V 2", "-b 192", "-V 5", "-b 320", "-p -b 160")]


def _cover():
    from PIL import Image

    file = io.BytesIO()
    Image.frombytes("RGB", (940, 940), streams.noise(940 * 940 * 3)).save(file, "JPEG", quality=95)
    return tags.frame(b"APIC", tags.picture_body(file.getvalue()))


def _clips():
    ffmpeg = "ffmpeg -v error -y -i {{wav}} {options} -f mp3 {{out}}"
    return [encoded("-b:a 48k", 5, 48000, 1, ffmpeg), encoded("-b 64", 3.7, 44100, 1)]


def _compare(title, ours, theirs, target, runs=9):
    our_time, their_time = seconds(ours, theirs, runs=runs)
    ratio = our_time / their_time
    row(
        title,
        f"{our_time:.3f} s",
        f"{their_time:.3f} s",
        ratio,
        f"{target} ({'met' if ratio <= target else 'MISSED'})",
    )


def _size(folder):
    return f"{sum(path.stat().st_size for path in folder.rglob('*.mp3')) / 1e6:.0f} MB"


def speed():
    songs = folder_of("songs", lambda: [_tag() + song + tags.id3v1() for song in _songs()], 120)
    covered = folder_of("covered", lambda: [_tag(_cover()) + song for song in _songs()], 120)
    clips = folder_of("clips", _clips, 10_000)
    validate = [MP3FIX, "validate"]
    row("Case", "mp3fix", "Peer", "Ratio", "Target")
    row(*["---"] * 5)
    for jobs, target in ((1, 0.7), (2, 0.45)):
        _compare(
            f"120 songs, {_size(songs)}, `--jobs {jobs}`; mp3val",
            [*validate, f"--jobs={jobs}", songs],
            ["mp3val", *files_of(songs)],
            target,
        )
    _compare(
        f"The same with 1 MB covers, {_size(covered)}, `--jobs 1`; mp3val",
        [*validate, "--jobs=1", covered],
        ["mp3val", *files_of(covered)],
        1,
    )
    _compare(
        "10,000 clips of 30 KB, `--jobs 1`; mp3val",
        [*validate, "--jobs=1", clips],
        ["mp3val", *files_of(clips)],
        4,
    )
    _compare(
        'One clip; `python -c "import typer"`',
        [*validate, files_of(clips)[0]],
        [sys.executable, "-c", "import typer"],
        2,
    )
    some = files_of(songs)[:24]
    _compare(
        "24 songs, `--deep --jobs 1`; `mpg123 -t`",
        [*validate, "--deep", "--jobs=1", *some],
        ["mpg123", "-q", "-t", *some],
        0.33,
        3,
    )


def memory():
    """2 GiB of joined songs with junk between them, so that repair has every stage to go through."""
    path, output = DATA / "large.mp3", DATA / "large-repaired.mp3"
    song = _tag() + encoded("-V 5", 210) + streams.noise(999)
    with open(path, "wb") as file:
        file.writelines([song] * ((2 << 30) // len(song) + 1))
    row("Command, on 2 GiB", "Time", "Peak memory")
    row(*["---"] * 3)
    for command in (["validate"], ["repair", "--force", "-o", output], ["sanitize", "--force", "-o", output]):
        wall, peak, _ = usage(MP3FIX, *command, path)
        row(f"`{command[0]}`", f"{wall:.1f} s", f"{peak:.0f} MiB")
    path.unlink()
    output.unlink()


def scale():
    clips = folder_of("many-clips", _clips, 100_000)
    listing = DATA / "list.txt"
    out, done = DATA / "gate", DATA / "gate-done"
    done.mkdir(exist_ok=True)
    gate = [
        MP3FIX,
        "gate",
        "--quiet",
        "--accept",
        out / "accept",
        "--reject",
        out / "reject",
        "--files-from",
        listing,
    ]

    def clear():
        # Moved aside, not deleted: ext4 is slow to create files just after many were removed.
        if out.exists():
            out.rename(done / str(len(os.listdir(done))))
        os.sync()

    row("Command", "Peak memory, 10,000 clips", "100,000 clips", "10,000 clips, one worker", "two", "Gain")
    row(*["---"] * 6)
    for name, command in (
        ("validate", [MP3FIX, "validate", "--quiet", "--files-from", listing]),
        ("gate", gate),
    ):
        peaks = []
        for count in (100_000, 10_000):
            listing.write_text("\n".join(files_of(clips)[:count]))
            clear()
            peaks.insert(0, f"{usage(*command, '--jobs=2')[1]:.0f} MiB")
        one, two = seconds([*command, "--jobs=1"], [*command, "--jobs=2"], runs=3, before=clear)
        row(f"`{name}`", *peaks, f"{one:.2f} s", f"{two:.2f} s", one / two)
    clear()
    shutil.rmtree(done)

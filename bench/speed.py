"""Time and memory on ordinary files."""

import os
import shutil
import sys
from itertools import count
from pathlib import Path

from bench import music
from bench.tools import DATA, MP3FIX, files_of, folder_of, row, seconds, usage
from corpus import streams


def _head():
    row("Work; peer", "mp3fix", "Peer", "Ratio")
    row(*["---"] * 4)


def _compare(title, ours, theirs, runs=9, before=None):
    our_time, their_time = seconds(ours, theirs, runs=runs, before=before)
    row(title, f"{our_time:.3f} s", f"{their_time:.3f} s", our_time / their_time)


def _size(folder):
    return f"{sum(path.stat().st_size for path in folder.rglob('*.mp3')) / 1e6:.0f} MB"


def _songs():
    return folder_of("songs", music.songs, 120)


def _clips():
    return folder_of("clips", music.clips, 10_000)


def _cleared(folder):
    """A function that moves the folder aside, since ext4 is slow to create files just after many were removed."""
    numbers = count()
    shutil.rmtree(DATA / "aside", ignore_errors=True)
    (DATA / "aside").mkdir()

    def clear():
        if folder.exists():
            folder.rename(DATA / "aside" / str(next(numbers)))
        os.sync()

    return clear


def validating():
    _head()
    songs, clips, covered = _songs(), _clips(), folder_of("covered", music.songs_with_covers, 120)
    for title, folder, jobs in (
        (f"Validate 120 songs, {_size(songs)}", songs, 1),
        ("The same with two jobs", songs, 2),
        (f"The same with 1 MB covers, {_size(covered)}", covered, 1),
        (f"Validate 10,000 clips, {_size(clips)}", clips, 1),
    ):
        _compare(f"{title}; mp3val", [MP3FIX, "validate", f"-j{jobs}", folder], ["mp3val", *files_of(folder)])
    some = files_of(songs)[:12]
    _compare(
        "`--deep` on 12 songs; `mpg123 -t`",
        [MP3FIX, "validate", "--deep", "-j1", *some],
        ["mpg123", "-q", "-t", *some],
        3,
    )


def writing():
    _head()
    library, out = folder_of("junky", music.songs_with_junk, 120), DATA / "out"
    damaged = {path: Path(path).read_bytes() for path in files_of(library)[9::10]}

    def damage_again():
        for path, data in damaged.items():
            for name in (path, f"{path}.bak"):
                Path(name).unlink(missing_ok=True)
            Path(path).write_bytes(data)
        os.sync()

    try:
        ours, theirs = [MP3FIX, "repair", "--in-place", "-j1", library], ["mp3val", "-f", *files_of(library)]
        _compare(
            "Repair 120 songs in place, one in ten with junk; `mp3val -f`", ours, theirs, before=damage_again
        )
    finally:
        damage_again()
    some = files_of(_songs())[:12]
    ours = [MP3FIX, "sanitize", "-j1", "-o", out, *some]
    _compare("Sanitize 12 songs; `mpg123 -t`", ours, ["mpg123", "-q", "-t", *some], 3, _cleared(out))
    clip = DATA / "clip.mp3"
    for title, data in (
        ("a good clip", music.clips()[0]),
        ("a clip with junk", music.clips()[0] + streams.noise(99)),
    ):
        clip.write_bytes(data)
        ours = [MP3FIX, "repair", clip, "--force", "-o", DATA / "clip-repaired.mp3"]
        _compare(f"Repair {title}; `python -c pass`", ours, [sys.executable, "-c", "pass"], 21)


def converting():
    _head()
    some, out = files_of(folder_of("vbr-songs", lambda: music.songs()[1:4:2], 12)), DATA / "out"
    ours = [MP3FIX, "repair", "--cbr", "-j1", "-o", out, *some]
    _compare("`--cbr` on 12 VBR songs; `mpg123 -t`", ours, ["mpg123", "-q", "-t", *some], 3, _cleared(out))


def gating():
    _head()
    clips, out = _clips(), DATA / "out"
    ours = [MP3FIX, "gate", "-j2", clips, "--accept", out / "accept", "--reject", out / "reject"]
    theirs = ["sh", "-c", 'cp -r "$0" "$1" && sync', clips, out]
    _compare("Gate 10,000 clips with two jobs; `cp -r` and `sync`", ours, theirs, 5, _cleared(out))
    shutil.rmtree(DATA / "aside")


def memory():
    """2 GiB of joined songs with junk between them, so that repair has every stage to go through."""
    path, output = DATA / "large.mp3", DATA / "large-repaired.mp3"
    song = music.tag() + music.bare_songs()[3] + streams.noise(999)
    with open(path, "wb") as file:
        file.writelines([song] * ((2 << 30) // len(song) + 1))
    row("Command, on 2 GiB", "Time", "Peak memory")
    row(*["---"] * 3)
    for command in ("validate", "repair", "repair --cbr", "sanitize"):
        writing = [] if command == "validate" else ["--force", "-o", output]
        wall, peak, _ = usage(MP3FIX, *command.split(), *writing, path)
        row(f"`{command}`", f"{wall:.1f} s", f"{peak:.0f} MiB")
    path.unlink()
    output.unlink()


def scale():
    clips, listing, out = folder_of("many-clips", music.clips, 100_000), DATA / "list.txt", DATA / "out"
    clear = _cleared(out)
    row("Command", "Peak memory, 10,000 clips", "100,000 clips")
    row(*["---"] * 3)
    for command in (["validate"], ["gate", "--accept", out / "accept", "--reject", out / "reject"]):
        peaks = []
        for files in (10_000, 100_000):
            listing.write_text("\n".join(files_of(clips)[:files]))
            clear()
            peaks.append(f"{usage(MP3FIX, *command, '-qj2', '--files-from', listing)[1]:.0f} MiB")
        row(f"`{command[0]}`", *peaks)
    clear()
    shutil.rmtree(DATA / "aside")

"""Time and memory on ordinary files."""

import os
import shutil
import sys
from pathlib import Path

from bench import library, music
from bench.tools import DATA, MP3FIX, STATE, cleared, files_of, folder_of, row, seconds, usage
from corpus import streams


def _head():
    row("Task; other tool", "mp3fix", "Other tool", "Times as long")
    row(*["---"] * 4)


def _compare(title, ours, theirs, runs=9, before=None):
    our_time, their_time = seconds(ours, theirs, runs=runs, before=before)
    row(title, f"{our_time:.3f} s", f"{their_time:.3f} s", our_time / their_time)


def _counted(folder, kind):
    files = files_of(folder)
    return f"{len(files):,} {kind}, {sum(map(os.path.getsize, files)) / 1e6:,.0f} MB"


def _songs():
    return folder_of("library-songs", library.songs, library.SONGS)


def _some_songs():
    """A dozen, from every encoder in proportion."""
    return files_of(_songs())[10::21]


def _clips():
    return folder_of("clips", music.clips, 10_000)


def _compare_validating(title, folder, runs=9):
    """The two checks that read the audio beside a decoder, and the one that does not beside mp3val."""
    files, validate = files_of(folder), [MP3FIX, "validate", "-j1", folder]
    # A decoder takes so long that its time is steady in fewer runs.
    plain, deep, decoder = seconds(
        validate, [*validate, "--deep"], ["mpg123", "-q", "-t", *files], runs=runs // 3
    )
    row(f"{title}; `mpg123 -t`", f"{plain:.3f} s", f"{decoder:.3f} s", f"{plain / decoder:.3f}")
    row("The same with `--deep`; `mpg123 -t`", f"{deep:.3f} s", f"{decoder:.3f} s", f"{deep / decoder:.3f}")
    _compare("The same with `--shallow`; mp3val", [*validate, "--shallow"], ["mp3val", *files], runs)


def _compare_repairing(title, folder):
    """Both work on a copy, and keep FILE.bak, which is put back before each run."""
    copy = DATA / "copy"
    shutil.rmtree(copy, ignore_errors=True)
    copy.mkdir(parents=True)
    for number, path in enumerate(files_of(folder)):
        shutil.copyfile(path, copy / f"{number:06}.mp3")

    def put_back():
        for backup in copy.glob("*.bak"):
            backup.replace(backup.with_suffix(""))
        shutil.rmtree(STATE, ignore_errors=True)
        os.sync()

    ours, theirs = [MP3FIX, "repair", "--in-place", "-j1", copy], ["mp3val", "-f", *files_of(copy)]
    _compare(f"{title}; `mp3val -f`", ours, theirs, 5, put_back)
    shutil.rmtree(copy)


def on_folder(name):
    """The user's own files, which are not changed."""
    folder = Path(name).resolve()
    if not files_of(folder):
        sys.exit(f"{name} holds no .mp3 files")
    _head()
    _compare_validating(f"Validate {_counted(folder, 'files')}", folder)
    _compare_repairing("Repair them in place", folder)


def validating():
    _head()
    songs, clips = _songs(), folder_of("library-clips", library.clips, library.CLIPS)
    _compare_validating(f"Validate {_counted(songs, 'songs')}", songs)
    _compare_validating(f"Validate {_counted(clips, 'clips')}", clips)


def writing():
    _head()
    _compare_repairing(f"Repair {library.SONGS} songs in place", _songs())
    of_lame = folder_of("junky", music.songs_with_junk, 120)
    _compare_repairing("Repair 120 songs from LAME in place, one in ten with junk", of_lame)
    some, out = _some_songs(), DATA / "out"
    ours = [MP3FIX, "sanitize", "-j1", "-o", out, *some]
    _compare("Sanitize 12 songs; `mpg123 -t`", ours, ["mpg123", "-q", "-t", *some], 5, cleared(out))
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
    _compare("`--cbr` on 12 VBR songs; `mpg123 -t`", ours, ["mpg123", "-q", "-t", *some], 3, cleared(out))


def gating():
    _head()
    clips, out = _clips(), DATA / "out"
    ours = [MP3FIX, "gate", "-j2", clips, "--accept", out / "accept", "--reject", out / "reject"]
    theirs = ["sh", "-c", 'cp -r "$0" "$1" && sync', clips, out]
    _compare("Gate 10,000 clips with two jobs; `cp -r` and `sync`", ours, theirs, 5, cleared(out))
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
    clear = cleared(out)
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

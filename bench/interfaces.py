"""Each feature through each interface, on the user's own clips and songs, which are not changed."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from bench.tools import DATA, ELSEWHERE, MP3FIX, cleared, files_of, row, seconds
from corpus import streams

_SONG_SIZE = 1_000_000
_CALLS = """
import io, sys, time, mp3fix
interface, feature, listing = sys.argv[1:]
paths = open(listing).read().splitlines()
caller = mp3fix if interface == "Python" else mp3fix.Isolated()
start = time.perf_counter()
if feature == "validate_many":
    list(caller.validate_many(paths))
for path in paths if feature != "validate_many" else ():
    getattr(caller, feature)(path, *([] if feature == "validate" else [io.BytesIO()]))
print(time.perf_counter() - start)
"""


def _listing(name, files):
    (DATA / name).write_text("\n".join(map(str, files)))
    return DATA / name


def _ways(listing):
    out, given = DATA / "out", ["-qj1", "--files-from", listing]
    yield "`validate`", [MP3FIX, "validate", *given]
    for feature in ("repair", "sanitize"):
        yield f"`{feature} -o`", [MP3FIX, feature, *given, "-o", f"{out}/"]
    yield "`gate`", [MP3FIX, "gate", *given, "--accept", out / "accept", "--reject", out / "reject"]
    for interface in ("Python", "Isolated"):
        for feature in ("validate", "repair", "sanitize"):
            name = f"`{'mp3fix' if interface == 'Python' else interface}.{feature}`"
            yield name, [sys.executable, "-c", _CALLS, interface, feature, listing]


def _sorted_out(name):
    files = files_of(Path(name).resolve())
    songs = [path for path in files if os.path.getsize(path) >= _SONG_SIZE]
    clips = [path for path in files if os.path.getsize(path) < _SONG_SIZE]
    if not (songs and clips):
        sys.exit(f"{name} must hold .mp3 files of both more and less than 1 MB")
    DATA.mkdir(parents=True, exist_ok=True)
    return songs, clips


def on_folder(name):
    """One run each, as a whole process, over the time of a decoder; for one clip, over that of an empty Python."""
    songs, clips = _sorted_out(name)
    book = DATA / "audiobook.mp3"
    book.write_bytes(streams.base("cbr-bare") * 8000)
    inputs = {
        "One clip": [_clip()],
        "Clips": clips[:1000],
        "Songs": songs[:: 1 + len(songs) // 50],
        "Audiobook": [book],
    }
    columns, clear = [], cleared(DATA / "out")
    for title, files in inputs.items():
        runs = 5 if title == "One clip" else 1
        peer = [sys.executable, "-c", "pass"] if title == "One clip" else ["mpg123", "-q", "-t", *files]
        names, commands = zip(*_ways(_listing("inputs.txt", files)), strict=True)
        base, *times = seconds(peer, *commands, runs=runs, before=clear, warms_up=runs > 1)
        columns.append([time / base for time in times])
    row(
        "Interface", *(f"{title} ({len(files):,})" if files[1:] else title for title, files in inputs.items())
    )
    row(*["---"] * (1 + len(inputs)))
    for cells in zip(names, *columns, strict=True):
        row(*cells)
    book.unlink()
    shutil.rmtree(DATA / "aside")


def _clip(junk=b""):
    path = DATA / f"clip{len(junk)}.mp3"
    path.write_bytes(streams.base("vbr") + junk)
    return path


def gaps(name):
    """The cases in which mp3fix has been furthest behind its peer."""
    songs, clips = _sorted_out(name)
    out, empty = DATA / "out", [sys.executable, "-c", "pass"]
    clear, few = cleared(out), songs[:: 1 + len(songs) // 100]
    row("Task; what it is compared with", "mp3fix", "The other", "Times as long")
    row(*["---"] * 4)

    def compare(title, ours, theirs, runs):
        times = seconds(ours, theirs, runs=runs, before=clear)
        row(title, *(f"{time:.3f} s" for time in times), times[0] / times[1])

    given = ["-qj1", "--files-from", _listing("songs.txt", songs)]
    compare(
        f"`repair --dry-run` of {len(songs)} songs; `validate`",
        [MP3FIX, "repair", "-n", *given],
        [MP3FIX, "validate", *given],
        3,
    )
    sanitize = [MP3FIX, "sanitize", "-qj1", "-o", out, *few]
    compare(f"`sanitize` of {len(few)} songs; `mpg123 -t`", sanitize, ["mpg123", "-q", "-t", *few], 1)
    shallow = [MP3FIX, "validate", "--shallow", "-qj1", "--files-from", _listing("clips.txt", clips)]
    compare(f"`validate --shallow` of {len(clips):,} clips; mp3val", shallow, ["mp3val", *clips], 5)
    gate = [MP3FIX, "gate", _clip(), "--accept", out / "accept", "--reject", out / "reject"]
    compare("`gate` on one clip; an empty Python", gate, empty, 11)
    compare(
        "`validate` of one faulty clip; an empty Python", [MP3FIX, "validate", _clip(b"junk" * 30)], empty, 11
    )
    listing = _listing("clips.txt", clips[:1000])
    direct, *isolated = (
        float(subprocess.check_output([sys.executable, "-c", _CALLS, *how, listing], cwd=ELSEWHERE))
        for how in (("Python", "validate"), ("Isolated", "validate"), ("Isolated", "validate_many"))
    )
    for call, time in zip(("validate", "validate_many"), isolated, strict=True):
        row(
            f"`Isolated.{call}` of {len(clips[:1000]):,} clips; `mp3fix.validate`",
            f"{time:.3f} s",
            f"{direct:.3f} s",
            time / direct,
        )
    shutil.rmtree(DATA / "aside")

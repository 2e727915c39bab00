"""Test material and timing."""

import os
import shutil
import subprocess
import sys
import time
from itertools import count
from pathlib import Path

from corpus.encode import encode, write_wav

DATA = Path(os.environ.get("MP3FIX_BENCH_DATA", Path(__file__).parent / "data"))
# Repairs in place are recorded here, and not in the user's own ledger.
STATE = DATA.resolve() / "state"
os.environ["XDG_STATE_HOME"] = str(STATE)
MP3FIX = str(Path(sys.executable).with_name("mp3fix"))
# Run from here, the command is the installed one and not the checkout's source.
ELSEWHERE = Path(sys.executable).parent


def encoded(options, seconds, rate=44100, channels=2, program="lame --quiet {options} {{wav}} {{out}}"):
    """Up to 20 seconds of signal, looped to the length asked for."""
    DATA.mkdir(parents=True, exist_ok=True)
    path = DATA / "-".join(
        [program.split()[0], *options.replace("-", "").split(), str(seconds), str(rate), f"{channels}.bin"]
    )
    if not path.exists():
        write_wav(DATA / "loop.wav", rate, channels, min(seconds, 20))
        subprocess.run(
            [
                "ffmpeg",
                "-v",
                "error",
                "-y",
                "-stream_loop",
                "-1",
                "-i",
                DATA / "loop.wav",
                "-t",
                str(seconds),
                DATA / "in.wav",
            ],
            check=True,
        )
        encode(program.format(options=options), DATA / "in.wav", path)
    return path.read_bytes()


def folder_of(name, contents, files):
    """So many separate files, made once from `contents()` in turn, a thousand to a subfolder."""
    folder = DATA / name
    if not (folder / "complete").exists():
        shutil.rmtree(folder, ignore_errors=True)
        kinds = list(contents())
        for number in range(files):
            path = folder / f"{number // 1000:03}" / f"{number:06}.mp3"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(kinds[number % len(kinds)])
        (folder / "complete").touch()
        os.sync()
    return folder


def files_of(folder):
    return sorted(map(str, (path for path in folder.rglob("*.[mM][pP]3") if path.is_file())))


def cleared(folder):
    """A function that moves the folder aside, since ext4 is slow to create files just after many were removed."""
    numbers = count()
    shutil.rmtree(DATA / "aside", ignore_errors=True)
    (DATA / "aside").mkdir()

    def clear():
        if folder.exists():
            folder.rename(DATA / "aside" / str(next(numbers)))
        os.sync()

    return clear


def seconds(*commands, runs=9, before=None, warms_up=True):
    """The median wall time of each whole process. They take turns, after one run to warm the cache."""
    times = [[] for _ in commands]
    for _ in range(runs + warms_up):
        for command, record in zip(commands, times, strict=True):
            if before:
                before()
            start = time.perf_counter()
            done = subprocess.run(
                command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, cwd=ELSEWHERE
            )
            record.append(time.perf_counter() - start)
            # With 1, some file has a fault.
            if done.returncode not in (0, 1):
                done.check_returncode()
    return [sorted(record[warms_up:])[runs // 2] for record in times]


def usage(*command):
    """Wall seconds, the peak resident MiB of the largest process, and standard output."""
    report = DATA / "usage.txt"
    done = subprocess.run(
        ["/usr/bin/time", "-o", report, "-f", "%e %M", *command],
        capture_output=True,
        text=True,
        cwd=ELSEWHERE,
    )
    if done.returncode > 1:
        raise RuntimeError(done.stdout[-500:] + done.stderr[-500:])
    wall, kibibytes = report.read_text().splitlines()[-1].split()
    return float(wall), int(kibibytes) / 1024, done.stdout


def row(*cells):
    print(
        "| " + " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |",
        flush=True,
    )

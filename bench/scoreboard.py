"""mp3fix, mp3val and `ffmpeg -c copy` on the corpus. The cases are the project's own."""

import subprocess
from collections import Counter

import mp3fix
from bench.tools import DATA, row
from corpus.recipes import RECIPES


def _run(*command):
    return subprocess.run(command, capture_output=True, text=True, errors="replace")


def _with_mp3fix(path, output):
    mp3fix.repair(path, output)
    return not mp3fix.validate(path, strict=True, deep=True).ok


def _with_mp3val(path, output):
    # Having no tags is no fault, though mp3val warns of it.
    said = [line for line in _run("mp3val", path).stdout.splitlines() if "No supported tags" not in line]
    output.write_bytes(path.read_bytes())
    _run("mp3val", "-f", "-nb", output)
    return any(line.startswith(("WARNING", "ERROR")) for line in said)


def _with_ffmpeg(path, output):
    done = _run("ffmpeg", "-v", "warning", "-i", path, "-c", "copy", output)
    if done.returncode:
        # Its MP3 muxer takes only Layer III; the MP2 muxer writes any frames as they are.
        done = _run("ffmpeg", "-v", "warning", "-y", "-i", path, "-c", "copy", "-f", "mp2", output)
    return done.returncode != 0 or any("Estimating duration" not in line for line in done.stderr.splitlines())


def _samples(path):
    """mpg123 decodes free format too, and belongs to none of the three."""
    return subprocess.run(["mpg123", "-q", "-s", path], capture_output=True).stdout if path.exists() else None


def scoreboard():
    DATA.mkdir(parents=True, exist_ok=True)
    path, output, original = (DATA / f"{name}.mp3" for name in ("case", "case-repaired", "case-original"))
    good = [recipe for recipe in RECIPES if not recipe.findings]
    lossless = [recipe for recipe in RECIPES if recipe.repair in ("restored", "same-audio")]
    faulty = len(RECIPES) - len(good)
    row(
        "Tool",
        f"Faults found, of {faulty}",
        f"Decodes like the original, of {len(lossless)}",
        "Identical to the original",
        f"False alarms, of {len(good)}",
        "Good files changed",
    )
    row(*["---"] * 6)
    for name, tool in (
        ("mp3fix", _with_mp3fix),
        ("mp3val", _with_mp3val),
        ("`ffmpeg -c copy`", _with_ffmpeg),
    ):
        score = Counter()
        for recipe in RECIPES:
            path.write_bytes(recipe.data)
            output.unlink(missing_ok=True)
            score["detected" if recipe.findings else "false"] += tool(path, output)
            written = output.read_bytes() if output.exists() else None
            if recipe in lossless:
                original.write_bytes(recipe.original)
                score["samples"] += _samples(output) == _samples(original)
                score["bytes"] += written == recipe.original
            score["changed"] += not recipe.findings and written != recipe.data
        row(name, *(score[column] for column in ("detected", "samples", "bytes", "false", "changed")))

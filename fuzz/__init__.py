"""Fuzzing of mp3fix's own parsers. `python -m fuzz --help` has the commands."""

from pathlib import Path

ROOT = Path(__file__).parent.parent
# What runs find. It is not under version control.
WORK = ROOT / "fuzz" / "work"

INTAKE = ("archive", "reply", "lists", "catalogue")
CONVERSIONS = ("versions", "ape_move")
PARSERS = (
    *INTAKE,
    *CONVERSIONS,
    "sync",
    "layer3",
    "spectrum",
    "allocation",
    "vbr",
    "id3v2",
    "id3v1",
    "ape",
    "lyrics3",
    "riff",
    "picture",
    "jpeg",
    "markup",
    "transfer",
    "json_text",
    "form_data",
    "transport_stream",
    "remnants",
    "leftovers",
    "passages",
    "values",
    "manifest",
    "chains",
)
WHOLE_FILE = ("validate", "repair", "sanitize", "split")
# Its input is no file, but says how to make one.
SCRIPTED = ("truth",)
NAMES = PARSERS + WHOLE_FILE + SCRIPTED

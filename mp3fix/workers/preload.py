"""Loads all that the work on a file can need, since a confined worker can read no module, codec or list of codes."""

import codecs
import importlib
import io

from mp3fix.io.source import BytesSource
from mp3fix.mpeg.lockstep import steps
from mp3fix.operations import one_file
from mp3fix.rules.codes import all_rules, severities
from mp3fix.rules.policy import DEFAULT_POLICY
from mp3fix.tags.charsets import GUESSED_CHARSETS

# Every module of these is imported.
PACKAGES = ("model", "mpeg", "tags", "scanning", "diagnose", "rules", "repairing", "sanitizing")
# Others that the work imports on first use.
_MODULES = (
    *("mp3fix.io.atomic", "mp3fix.io.views", "mp3fix.operations.treatment", "mp3fix.workers.plain"),
    *("dataclasses", "difflib", "fnmatch", "hashlib", "selectors", "unicodedata", "zlib"),
    *("json", "python_multipart", "sseclient"),
)
_CODECS = ("ascii", "latin-1", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")
# A tag, junk and a few silent frames.
_SAMPLE = b"ID3\3\0\0\0\0\0\x0cTIT2\0\0\0\2\0\0\0A" + b"junk" + (b"\xff\xfb\x10\xc4" + bytes(100)) * 8


def prepare() -> None:
    """What a good file needs."""
    for name in _CODECS:
        codecs.lookup(name)
    steps()
    severities()


def preload() -> None:
    import pkgutil

    from mp3fix.operations.treatment import treatment_by

    prepare()
    for name in PACKAGES:
        package = importlib.import_module(f"mp3fix.{name}")
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            importlib.import_module(module.name)
    for name in _MODULES:
        importlib.import_module(name)
    for name in GUESSED_CHARSETS:
        codecs.lookup(name)
    all_rules()
    # Patterns and tables are made on first use. What is made here, every fork has at no cost.
    files = one_file.Files(BytesSource(_SAMPLE), None, None, io.BytesIO())
    one_file.write(files, treatment_by(DEFAULT_POLICY, "sanitize"))

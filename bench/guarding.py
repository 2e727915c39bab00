"""Time and space of scan."""

import os
import shutil
import sys
from pathlib import Path

from bench.tools import DATA, MP3FIX, files_of, folder_of, row, seconds, usage
from corpus import streams


def on_folder(name):
    """The user's own files, which are not changed. The catalogue goes elsewhere."""
    folder, catalogue = Path(name).resolve(), DATA.resolve() / "catalogue.sqlite"
    if not (files := files_of(folder)):
        sys.exit(f"{name} holds no .mp3 files")
    DATA.mkdir(parents=True, exist_ok=True)
    scan = [MP3FIX, "scan", "-j1", folder, "--catalogue", catalogue]
    row("Task; other tool", "mp3fix", "Other tool", "Times as long")
    row(*["---"] * 4)
    validate = [MP3FIX, "validate", "-j1", folder]
    theirs, ours = seconds(validate, scan, runs=5, before=lambda: catalogue.unlink(missing_ok=True))
    row(f"First scan of {len(files):,} files; `validate`", f"{ours:.3f} s", f"{theirs:.3f} s", ours / theirs)
    ours, theirs = seconds(scan, ["mp3val", "-si", *files])
    row("Rescan; mp3val", f"{ours:.3f} s", f"{theirs:.3f} s", ours / theirs)
    share = catalogue.stat().st_size / sum(map(os.path.getsize, files))
    print(f"\nThe catalogue takes {share:.3%} of the library.")


def many_files():
    row("Files", "First scan", "Rescan", "`--quick`", "`--quick` over `find`", "Memory of `--quick`")
    row(*["---"] * 6)
    for count in (10_000, 100_000):
        folder = folder_of(f"many-{count}", lambda: [streams.base("cbr-bare")[:2090]], count)
        shutil.rmtree(folder / ".mp3fix", ignore_errors=True)
        scan = [MP3FIX, "scan", "-j1", folder]
        first, again, memory = usage(*scan), usage(*scan), usage(*scan, "--quick")[1]
        ours, theirs = seconds([*scan, "--quick"], ["find", folder, "-printf", "%s %T@\\n"], runs=5)
        costs = (f"{wall:.1f} s, {peak:.0f} MB" for wall, peak, _ in (first, again))
        row(f"{count:,}", *costs, f"{ours:.2f} s", ours / theirs, f"{memory:.0f} MB")

"""Any sequence of commands and of a user's doings, with the right folders and the wrong ones.

No file that mp3fix did not make is deleted or changed, except as repair or undo was told to, and every original
can be had back until its backups are dropped.
"""

import io
import os
import shutil
import tempfile
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path

from hypothesis import note, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule

from corpus import tags
from corpus.recipes import BY_NAME
from mp3fix.cli import quick
from mp3fix.cli.commands import COMMANDS
from mp3fix.cli.declaration import keywords_for

BROKEN = BY_NAME["junk-in-vbr"].data
SONGS = {
    "a.mp3": BROKEN + tags.id3v1(title=b"A"),
    "good.mp3": BY_NAME["good-cbr"].data,
    "album/a.mp3": BROKEN + tags.id3v1(title=b"Another A"),
    "album/cut.mp3": BY_NAME["cut-at-end"].data,
    # What repair makes of the next one.
    "album/twin.mp3": BY_NAME["junk-in-vbr"].original,
    "live/twin.mp3": BROKEN,
}
MANIFEST = "mp3fix-backups.jsonl"
numbers = st.integers(0, 99)


@dataclass
class Repair:
    file: Path
    backup: Path
    # None for FILE.bak.
    folder: Path | None
    original: bytes
    repaired: bytes


def pick(items, number):
    return sorted(items)[number % len(items)]


class Library(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.scratch = tempfile.TemporaryDirectory()
        self.root = Path(self.scratch.name, "disk").resolve()
        for name, data in SONGS.items():
            (self.root / "music" / name).parent.mkdir(parents=True, exist_ok=True)
            (self.root / "music" / name).write_bytes(data)
        (self.root / "originals").mkdir()
        self.numbers = count()
        self.made_by_mp3fix = set()
        # Those whose backups have been neither dropped nor put back.
        self.repairs = []
        self.earlier_state = os.environ["XDG_STATE_HOME"]
        self.change_machine()

    def files(self):
        return {path: path.read_bytes() for path in self.root.rglob("*") if path.is_file()}

    def folders(self):
        return [path for path in self.root.rglob("*") if path.is_dir()]

    def users_songs(self):
        return [path for path in self.root.rglob("*.mp3") if path not in self.made_by_mp3fix]

    def folder(self, number):
        """Mostly one at the top, as the library and its backup folder are."""
        return pick(list(self.root.iterdir()) if number % 4 else self.folders(), number // 4)

    def run(self, name, target, folder, *options):
        """Checks what a command did to the files that were there before it."""
        arguments = [str(target), "--jobs=1", *options, *(["--backup-dir", str(folder)] if folder else [])]
        note(" ".join([name, *arguments]).replace(str(self.root), "."))
        command, before = COMMANDS[name], self.files()
        with redirect_stdout(io.StringIO()) as said, redirect_stderr(io.StringIO()):
            command(**keywords_for(command, quick.parse(command, arguments)))
        assert "internal-error" not in said.getvalue(), said.getvalue()
        after = self.files()
        for path, data in before.items():
            if after.get(path) != data and path not in self.made_by_mp3fix:
                was_told_to = name != "drop-backups" and path.is_relative_to(target) and path.suffix == ".mp3"
                assert was_told_to and path in after, f"{name} deleted or changed {path}"
        self.made_by_mp3fix = (self.made_by_mp3fix & after.keys()) | (after.keys() - before.keys())
        return before, after

    @rule(
        place=numbers,
        folder=st.none() | numbers,
        options=st.sampled_from(["", "--lossless", "--id3v1=remove"]),
    )
    def repair(self, place, folder, options):
        folder = None if folder is None else self.folder(folder)
        before, after = self.run("repair", self.folder(place), folder, "--in-place", *options.split())
        new = [path for path in after if path not in before]
        for path, original in before.items():
            if after[path] != original and path.name != MANIFEST:
                backups = [
                    backup
                    for backup in new
                    if after[backup] == original and backup.name.startswith(path.name)
                ]
                assert backups, f"no original was kept of {path}"
                backup = max(
                    backups,
                    key=lambda backup: (backup.parent == path.parent, backup.parent.name == path.parent.name),
                )
                new.remove(backup)
                self.repairs.append(Repair(path, backup, folder, original, after[path]))

    @rule(place=numbers, folder=st.none() | numbers, force=st.booleans())
    def undo(self, place, folder, force):
        self.undo_at(self.folder(place), None if folder is None else self.folder(folder), force)

    def undo_at(self, target, folder, force):
        before, after = self.run("undo", target, folder, *["--force"] * force)
        put_back = {data for path, data in after.items() if data != before.get(path)}
        # A step on the way from an earlier original is used up with it.
        for _ in self.repairs:
            put_back |= {repair.repaired for repair in self.repairs if repair.original in put_back}
        for repair in [repair for repair in self.repairs if repair.backup not in after]:
            is_there = repair.original in put_back or after.get(repair.file) == repair.original
            assert is_there, f"{repair.backup} is gone, and was not put back"
            self.repairs.remove(repair)

    @rule(place=numbers, folder=st.none() | numbers, force=st.booleans())
    def drop_backups(self, place, folder, force):
        folder = None if folder is None else self.folder(folder)
        _, after = self.run("drop-backups", self.folder(place), folder, *["--force"] * force)
        for repair in self.repairs:
            later_steps = {other.original for other in self.repairs if other is not repair}
            is_still_as_repaired = not {repair.repaired, repair.original}.isdisjoint(
                {*after.values(), *later_steps}
            )
            assert repair.backup in after or force or is_still_as_repaired
        self.repairs = [repair for repair in self.repairs if repair.backup in after]

    @rule(song=numbers, breaks_it=st.booleans())
    def edit(self, song, breaks_it):
        path = pick(self.users_songs(), song)
        data = path.read_bytes()
        path.write_bytes(b"junk" * breaks_it + data + tags.ape([(b"Edit", b"%d" % next(self.numbers), 0)]))

    @rule(song=numbers, name=st.sampled_from(["{}.bak", "{}.bak.1", "copy of {}"]))
    def copy_a_song(self, song, name):
        path = pick(self.users_songs(), song)
        if not (copy := path.with_name(name.format(path.name))).exists():
            shutil.copy2(path, copy)

    @rule(folder=numbers)
    def copy_a_folder(self, folder):
        if len(self.files()) > 40:
            return
        source, copy = pick(list(self.root.iterdir()), folder), self.root / f"copy{next(self.numbers)}"
        shutil.copytree(source, copy)
        # With its manifest, a copy of a backup folder is that folder as it arrives on another disk.
        marked = [path.parent for path in source.rglob(MANIFEST)]
        ours = [path for path in self.made_by_mp3fix if any(map(path.is_relative_to, marked))]
        self.made_by_mp3fix |= {copy / path.relative_to(source) for path in ours}

    @rule(folder=numbers)
    def rename_a_folder(self, folder):
        source = self.folder(folder)
        self.rename(source, source.with_name(f"renamed{next(self.numbers)}"))

    @rule(song=numbers)
    def rename_a_song(self, song):
        path = pick(self.users_songs(), song)
        self.rename(path, path.with_name(f"track{next(self.numbers)}.mp3"))

    def rename(self, old, new):
        def moved(path):
            return new / path.relative_to(old) if path and path.is_relative_to(old) else path

        old.rename(new)
        self.made_by_mp3fix = set(map(moved, self.made_by_mp3fix))
        for repair in self.repairs:
            repair.file, repair.backup, repair.folder = map(
                moved, (repair.file, repair.backup, repair.folder)
            )

    @rule()
    def change_machine(self):
        os.environ["XDG_STATE_HOME"] = os.path.join(self.scratch.name, f"state{next(self.numbers)}")

    @rule(number=numbers)
    def get_an_original_back(self, number):
        """With the right backup folder, undo finds the original of a file that is as repair left it."""
        due = [
            repair
            for repair in self.repairs
            if repair.folder and (repair.folder / MANIFEST).exists() and repair.file.exists()
            if repair.file.read_bytes() == repair.repaired
            if not any((folder / MANIFEST).exists() for folder in repair.file.parents)
        ]
        if due:
            repair = due[number % len(due)]
            originals = {one.original for one in self.repairs}
            self.undo_at(repair.file, repair.folder, force=False)
            assert repair.file.read_bytes() in originals - {repair.repaired}

    @invariant()
    def every_original_is_kept(self):
        for repair in self.repairs:
            assert repair.backup.read_bytes() == repair.original, repair.backup

    def teardown(self):
        os.environ["XDG_STATE_HOME"] = self.earlier_state
        with suppress(OSError):
            self.scratch.cleanup()


TestLibrary = Library.TestCase
TestLibrary.settings = settings(stateful_step_count=25)

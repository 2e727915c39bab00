"""Runs undo or drop-backups over many files, and says what is left over.

It is all done in one process, since two files with the same bytes must not both take the same backup.
"""

import os
import stat
from collections import Counter
from collections.abc import Iterator
from contextlib import closing, suppress

from mp3fix.cli.next_steps import command_line
from mp3fix.cli.options import Inputs, Showing
from mp3fix.cli.run import Run
from mp3fix.cli.showing import show
from mp3fix.cli.tasks import attempt
from mp3fix.cli.writing import failed_result
from mp3fix.diagnose.names import is_backup_name
from mp3fix.io.atomic import TEMPORARY_PREFIX
from mp3fix.model.condition import CONDITIONS
from mp3fix.model.issue import plural, printable
from mp3fix.model.result import Result
from mp3fix.operations.undoing.backup import files_below
from mp3fix.operations.undoing.originals import Originals, UndoOptions, is_abandoned, unmatched_backups
from mp3fix.output.summary import Command, Summary
from mp3fix.rules.policy import DEFAULT_POLICY
from mp3fix.storage.names import Input, is_url
from mp3fix.workers.batches import one_by_one

_MOST_LISTED = 20


def run_on_backups(
    command: Command, inputs: Inputs, showing: Showing, folder: str | None, dry_run: bool, force: bool
) -> int:
    inputs.check_local(command)
    if showing.listed in CONDITIONS:
        raise ValueError(f"{command} does not judge files, so its --list takes only passing or failing")
    if folder is not None and not stat.S_ISDIR(os.stat(folder).st_mode):
        raise ValueError(f"--backup-dir {folder} is not a folder")
    with (
        Run(inputs, showing, DEFAULT_POLICY, (folder,) if folder else (), changes_files=True) as run,
        closing(Originals(UndoOptions(folder, dry_run, force))) as originals,
    ):
        work = _Work(command, inputs, run, originals)
        summary = Summary(command, dry_run)
        summary.notices.append(work.notices)
        return show(work.results(), run, summary)


class _Work:
    def __init__(self, command: Command, inputs: Inputs, run: Run, originals: Originals) -> None:
        self._command = command
        self._inputs = inputs
        self._run = run
        self._originals = originals
        self._options = originals.options
        # The backups and temporary files that the search came upon, and the folders of files given by name.
        self._other_files: list[str] = []
        self._folders_of_named_files: set[str] = set()
        self._note_counts: Counter[str] = Counter()
        self._unmatched: list[str] = []
        self._temporary_files = 0
        run.finder.selection.on_other_file = self._remember

    def _remember(self, path: str) -> None:
        name = os.path.basename(path)
        if is_backup_name(name) or name.startswith(TEMPORARY_PREFIX):
            self._other_files.append(path)

    def results(self) -> Iterator[Result]:
        for item, result in one_by_one(self._on_file, self._run.inputs()):
            self._note_counts.update(finding.code for finding in result.findings)
            if not item.was_found:
                self._folders_of_named_files.add(os.path.dirname(item.path) or os.curdir)
            yield result
        backup_dir = self._options.backup_dir
        in_backup_dir = list(files_below(backup_dir)) if backup_dir else []
        self._unmatched = list(
            unmatched_backups(self._originals, in_backup_dir if backup_dir else self._other_files)
        )
        if self._command is Command.UNDO:
            self._clear_temporary_files([*self._other_files, *in_backup_dir, *self._beside_named_files()])

    def _on_file(self, item: Input) -> Result:
        if is_url(item.path):
            item = item._replace(error="a URL has no backup")
        work = self._originals.undo if self._command is Command.UNDO else self._originals.drop_backups
        return attempt(item, DEFAULT_POLICY, lambda path: work(path, item.name), failed_result)

    def _beside_named_files(self) -> Iterator[str]:
        for folder in self._folders_of_named_files:
            with suppress(OSError, ValueError):
                yield from (os.path.join(folder, name) for name in os.listdir(folder))

    def _clear_temporary_files(self, paths: list[str]) -> None:
        for path in {os.path.abspath(path) for path in paths if is_abandoned(path)}:
            with suppress(OSError):
                if not self._options.dry_run:
                    os.unlink(path)
                self._temporary_files += 1

    def notices(self) -> Iterator[str]:
        if self._temporary_files:
            removed = "Would remove" if self._options.dry_run else "Removed"
            yield f"{removed} {plural(self._temporary_files, 'temporary file')} of killed runs."
        if lossy := self._note_counts["undo.lossy-repair"]:
            yield f"Originals of repairs that left audio lost: {lossy}."
        if same := self._note_counts["undo.same-file"]:
            yield f"Kept {plural(same, 'identical file')} that mp3fix did not make."
        given = [path for path in self._inputs.paths if path in self._run.finder.backup_folders]
        if given and self._options.backup_dir:
            yield "The folders seem to be the wrong way round. Try:"
            yield command_line(self._command, Inputs((self._options.backup_dir,)), "--backup-dir", given[0])
            return
        yield from self._about_unmatched()
        yield from self._about_other_places()

    def _about_unmatched(self) -> Iterator[str]:
        if not self._unmatched:
            return
        yield f"Not matched with any file, and left alone: {plural(len(self._unmatched), 'backup')}."
        listed = self._unmatched if self._run.showing.verbose else self._unmatched[:_MOST_LISTED]
        yield from (f"  {printable(path)}" for path in listed)
        if len(listed) < len(self._unmatched):
            yield f"  and {len(self._unmatched) - len(listed)} more; --verbose lists them"

    def _about_other_places(self) -> Iterator[str]:
        in_use = os.path.realpath(self._options.backup_dir) if self._options.backup_dir else ""
        folders = {os.path.realpath(folder): folder for folder in self._run.finder.backup_folders}
        folders = {folder: folder for folder in self._originals.other_folders} | folders
        folders.pop(in_use, None)
        if folders:
            yield "There are backups in another place. To use them:"
        for folder in folders.values():
            options = ["--backup-dir", folder] if folder else []
            yield command_line(
                self._command, self._inputs, *options, *(["--dry-run"] if self._options.dry_run else [])
            )

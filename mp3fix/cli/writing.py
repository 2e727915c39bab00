"""Works out where the commands that change files write, and runs them."""

import os
import stat
import sys

from mp3fix.cli.options import Inputs, Showing
from mp3fix.cli.run import Run
from mp3fix.cli.showing import show
from mp3fix.output.summary import Command, Summary
from mp3fix.rules.policy import DEFAULT_POLICY
from mp3fix.storage.names import STANDARD_STREAM, is_url, is_web
from mp3fix.treatment import InPlace, Treatment
from mp3fix.workers.batches import one_by_one
from mp3fix.workers.writing_tasks import OnBackups, Writing, failed_result


def run_writing(
    command: Command,
    treatment: Treatment,
    inputs: Inputs,
    showing: Showing,
    output: str | InPlace | None,
    copies: tuple[str, ...] = (),
) -> int:
    """Without `output`, it is a dry run."""
    summary = Summary(command, dry_run=output is None)
    folder = output.backup_dir if isinstance(output, InPlace) else output
    left_out = (*copies, folder) if folder else copies
    with Run(inputs, showing, treatment.policy, left_out, follows_playlists=command is Command.REPAIR) as run:
        _check_copies(copies, run)
        if output != STANDARD_STREAM:
            task = Writing(treatment, output, isinstance(output, str) and _is_folder(output, run), copies)
            items = run.inputs()
            if treatment.force and task.output_is_folder and folder and not is_url(folder):
                from mp3fix.storage.clashes import without_clashes

                items = without_clashes(items, folder)
            return show(run.map(task.run, failed_result, items), run, summary)
        if not run.is_one_file:
            raise ValueError("-o - takes one input file")
        if sys.stdout.isatty():
            raise ValueError("-o - would write audio to the terminal; redirect standard output")
        task = Writing(treatment, sys.stdout.buffer, False, copies)
        return show((result for _, result in one_by_one(task.run, run.inputs())), run, summary, sys.stderr)


def _check_copies(copies: tuple[str, ...], run: Run) -> None:
    for copy in copies:
        if copy == STANDARD_STREAM or is_url(copy):
            raise ValueError("--with takes a local file or folder")
        if not stat.S_ISDIR(os.stat(copy).st_mode) and not run.is_one_file:
            raise ValueError(f"--with {copy} is one file, but several inputs need a folder of copies")


def _is_folder(output: str, run: Run) -> bool:
    if is_web(output):
        raise ValueError("-o cannot write to an HTTP address")
    if os.path.isdir(output):
        return True
    is_folder = not run.is_one_file or output.endswith(("/", os.sep))
    if is_folder and not is_url(output) and os.path.exists(output):
        raise ValueError(f"{output} is a file, but these inputs need a folder to go to")
    return is_folder


def run_on_backups(
    command: Command, inputs: Inputs, showing: Showing, folder: str | None, dry_run: bool, force: bool
) -> int:
    inputs.check_local(command)
    if folder is not None and not stat.S_ISDIR(os.stat(folder).st_mode):
        raise ValueError(f"--backup-dir {folder} is not a folder")
    task = OnBackups(folder, dry_run, force, command is Command.UNDO)
    with Run(inputs, showing, DEFAULT_POLICY, (folder,) if folder else ()) as run:
        return show(run.map(task.run, failed_result), run, Summary(command, dry_run))

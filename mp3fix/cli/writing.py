"""Works out where the commands that change files write, and runs them."""

import os
import stat
import sys
from collections.abc import Iterator
from functools import partial

from mp3fix.cli.left_out import LeftOut
from mp3fix.cli.next_steps import after_repair
from mp3fix.cli.options import Inputs, Showing
from mp3fix.cli.run import Run
from mp3fix.cli.showing import show
from mp3fix.cli.tasks import check_sandbox
from mp3fix.cli.writing_tasks import Writing, failed_result
from mp3fix.model.issue import plural
from mp3fix.operations.treatment import InPlace, Treatment
from mp3fix.output.summary import Command, Summary
from mp3fix.repairing.options import RepairOptions
from mp3fix.storage.names import STANDARD_STREAM, Input, is_url, is_web
from mp3fix.workers.batches import one_by_one


def run_writing(
    command: Command,
    treatment: Treatment,
    inputs: Inputs,
    showing: Showing,
    output: str | InPlace | None,
    copies: tuple[str, ...] = (),
) -> int:
    """Without `output`, it is a dry run."""
    if treatment.is_isolated:
        check_sandbox(treatment.policy)
    summary = Summary(command, dry_run=output is None)
    if isinstance(treatment.options, RepairOptions):
        _advise(summary, treatment.options, inputs, output)
    folder = output.backup_dir if isinstance(output, InPlace) else output
    left_out = (*copies, folder) if folder else copies
    with Run(
        inputs,
        showing,
        treatment.policy,
        left_out,
        follows_playlists=command is Command.REPAIR,
        changes_files=isinstance(output, InPlace),
    ) as run:
        _check_copies(copies, run)
        run.finder.names_by_origin = command is Command.SANITIZE and not run.is_one_file
        if isinstance(treatment.options, RepairOptions) and treatment.options.mute and not run.is_one_file:
            raise ValueError("--mute takes one input file, since its times are those of one recording")
        if output == STANDARD_STREAM:
            return _write_to_standard_output(treatment, copies, run, summary)
        task = Writing(treatment, output, isinstance(output, str) and _is_folder(output, run), copies)
        items = run.inputs()
        if treatment.force and task.output_is_folder and folder and not is_url(folder):
            from mp3fix.storage.clashes import without_clashes

            items = without_clashes(items, folder)
        if any(map(os.path.isdir, copies)):
            items = _counting_copies(items, task, summary)
        if task.output_is_folder and folder and not run.is_one_file:
            summary.notices.append(LeftOut(folder, run.finder.selection, summary).lines)
        return show(run.map(task.run, failed_result, items), run, summary)


def _write_to_standard_output(
    treatment: Treatment, copies: tuple[str, ...], run: Run, summary: Summary
) -> int:
    """The report then goes to standard error."""
    if not run.is_one_file:
        raise ValueError("-o - takes one input file")
    if sys.stdout.isatty():
        raise ValueError("-o - would write audio to the terminal; redirect standard output")
    task = Writing(treatment, sys.stdout.buffer, False, copies)
    return show((result for _, result in one_by_one(task.run, run.inputs())), run, summary, sys.stderr)


def _advise(summary: Summary, options: RepairOptions, inputs: Inputs, output: str | InPlace | None) -> None:
    summary.is_lossless = options.lossless
    summary.is_choosing = options.lossless or not (options.choice.is_everything and options.conceal)
    backup_options = None
    if isinstance(output, InPlace) and output.backup:
        backup_options = ["--backup-dir", output.backup_dir] if output.backup_dir else []
    summary.advice = partial(
        after_repair, summary.conditions, inputs, backup_options, output is None, options.lossless
    )


def _counting_copies(items: Iterator[Input], task: Writing, summary: Summary) -> Iterator[Input]:
    """A folder of copies that is laid out otherwise than the library would match nothing, unnoticed."""
    with_copy = 0

    def notice() -> Iterator[str]:
        yield f"{with_copy} of {plural(summary.files, 'file')} had a copy to compare with."
        if not with_copy:
            yield "A copy must have the same path below the --with folder as its file has below the library."

    summary.notices.append(notice)
    for item in items:
        with_copy += any(task.copies_of(item.name))
        yield item


def _check_copies(copies: tuple[str, ...], run: Run) -> None:
    for copy in copies:
        if copy == STANDARD_STREAM or is_url(copy):
            raise ValueError("--with takes a local file or folder")
        if stat.S_ISDIR(os.stat(copy).st_mode):
            # Hidden files, such as a desktop leaves in any folder that it has shown, are no copies.
            if not any(not name.startswith(".") for _, _, names in os.walk(copy) for name in names):
                raise ValueError(f"--with {copy} is an empty folder; is its disk mounted?")
        elif not run.is_one_file:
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

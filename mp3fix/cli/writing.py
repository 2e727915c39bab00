"""Runs the commands that change files: where they write, and the work on one input.

That work never raises: a failure is a finding.
"""

import os
import stat
import sys
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

from mp3fix import api
from mp3fix.cli.next_steps import after_repair
from mp3fix.cli.options import Inputs, Showing
from mp3fix.cli.run import Run
from mp3fix.cli.showing import show
from mp3fix.cli.tasks import attempt, check_sandbox
from mp3fix.model.issue import plural
from mp3fix.model.result import Result, refusal
from mp3fix.operations.one_file import write_parts
from mp3fix.operations.treatment import Destination, InPlace, Treatment
from mp3fix.output.summary import Command, Summary
from mp3fix.repairing.options import RepairOptions
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.failures import failed_report
from mp3fix.storage.names import STANDARD_STREAM, Input, is_url, is_web
from mp3fix.workers.batches import one_by_one


def failed_result(item: Input, error: BaseException) -> Result:
    return refusal(failed_report(item, error))


class Writing(NamedTuple):
    """Repair or sanitize. `output` is a path, a URL or a file object, InPlace, or None for a dry run."""

    treatment: Treatment
    output: Destination
    output_is_folder: bool = False
    # Files, or folders in which an input's copy has the input's own name.
    copies: tuple[str, ...] = ()

    def run(self, item: Input) -> Result:
        if isinstance(self.output, InPlace) and is_url(item.path):
            item = item._replace(error="a URL cannot be repaired in place")
        return attempt(
            item,
            self.treatment.policy,
            lambda path: self._write(path, item.name),
            failed_result,
        )

    def copies_of(self, name: str) -> Iterator[str]:
        for copy in self.copies:
            if not os.path.isdir(copy):
                yield copy
            elif os.path.lexists(paired := os.path.join(copy, *name.split("/"))):
                yield paired

    def _write(self, path: str, name: str) -> Result:
        copies = list(self.copies_of(name))
        if isinstance(self.output, str):
            return self._write_to(self.output, path, name, copies)
        result = api.write(path, name, self.output, self.treatment, copies)
        is_stream = not (self.output is None or isinstance(self.output, InPlace))
        return result.replace(output="-") if is_stream and result.output_audio else result

    def _write_to(self, output: str, path: str, name: str, copies: list[str]) -> Result:
        target = files.join(output, name) if self.output_is_folder else output
        if is_url(target):
            from mp3fix.storage.network.transfer import TimeLimit

            with TimeLimit(self.treatment.policy.timeout).applied():
                return self._upload(target, path, name, copies)
        os.stat(path)
        if self.output_is_folder:
            files.make_folders(output, name)
        elif folder := os.path.dirname(target):
            files.make_folders(folder, "")
        return api.write(
            path, name, target, self.treatment._replace(may_resume=self.output_is_folder), copies
        )

    def _upload(self, url: str, path: str, name: str, copies: list[str]) -> Result:
        import tempfile

        with tempfile.TemporaryDirectory(prefix="mp3fix-") as folder:
            result = api.write(path, name, os.path.join(folder, "output"), self.treatment, copies)
            if result.output is None:
                return result
            try:
                files.put(result.output, url, self.treatment.force)
            except FileExistsError:
                if not (self.output_is_folder and files.holds(url, files.sha256_at(result.output))):
                    raise
        return result.replace(output=url)


class Splitting(NamedTuple):
    folder: str
    policy: Policy
    force: bool
    dry_run: bool

    def run(self, item: Input) -> Result:
        policy = self.policy
        return attempt(item, policy, lambda path: self._split(path, item.name), failed_result)

    def _split(self, path: str, name: str) -> Result:
        from mp3fix.operations.splitting.write import SplitOptions

        if not self.dry_run:
            os.stat(path)
            files.make_folders(self.folder, name)
        return write_parts(
            path,
            name,
            os.path.dirname(files.join(self.folder, name)),
            SplitOptions(self.policy, self.force, self.dry_run),
        )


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
            from mp3fix.cli.output_folder import without_clashes

            items = without_clashes(items, folder)
        if any(map(os.path.isdir, copies)):
            items = _counting_copies(items, task, summary)
        if task.output_is_folder and folder and not run.is_one_file:
            from mp3fix.cli.output_folder import LeftOut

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

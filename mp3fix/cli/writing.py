"""Works out where repair and sanitize write, and runs them."""

import os
import stat
import sys

from mp3fix.cli.run import Batch, Run
from mp3fix.output.summary import Command, Summary
from mp3fix.storage.names import STANDARD_STREAM, is_url
from mp3fix.treatment import InPlace, Treatment
from mp3fix.workers.tasks import Writing, failed_result


def run_writing(
    command: Command,
    treatment: Treatment,
    batch: Batch,
    output: str | InPlace | None,
    copies: tuple[str, ...] = (),
) -> int:
    """Without `output`, it is a dry run."""
    summary, policy = Summary(command, dry_run=output is None), treatment.policy
    _check_copies(copies, batch)
    if output == STANDARD_STREAM:
        if not batch.is_one_file:
            raise ValueError("-o - takes one input file")
        if sys.stdout.isatty():
            raise ValueError("-o - would write audio to the terminal; redirect standard output")
        with Run(batch, policy) as run:
            return run.show(
                map(Writing(treatment, sys.stdout.buffer, False, copies).run, run.inputs()),
                summary,
                sys.stderr,
            )
    task = Writing(treatment, output, isinstance(output, str) and _is_folder(output, batch), copies)
    with Run(batch, policy, (*copies, output) if isinstance(output, str) else copies) as run:
        return run.show(run.map(task.run, failed_result), summary, sys.stdout)


def _check_copies(copies: tuple[str, ...], batch: Batch) -> None:
    for copy in copies:
        if copy == STANDARD_STREAM or is_url(copy):
            raise ValueError("--with takes a local file or folder")
        if not stat.S_ISDIR(os.stat(copy).st_mode) and not batch.is_one_file:
            raise ValueError(f"--with {copy} is one file, but several inputs need a folder of copies")


def _is_folder(output: str, batch: Batch) -> bool:
    if os.path.isdir(output):
        return True
    is_folder = not batch.is_one_file or output.endswith(("/", os.sep))
    if is_folder and not is_url(output) and os.path.exists(output):
        raise ValueError(f"{output} is a file, but these inputs need a folder to go to")
    return is_folder

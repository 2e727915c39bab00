"""Works out where repair and sanitize write, and runs them."""

import os
import sys
from collections.abc import Callable
from typing import Any

from mp3fix.cli.run import Batch, Run
from mp3fix.output.summary import Command, Summary
from mp3fix.result import Result
from mp3fix.rules.policy import Policy
from mp3fix.storage.names import STANDARD_STREAM, is_url
from mp3fix.workers.tasks import Writing, failed_result


def run_writing(
    function: Callable[..., Result],
    options: dict[str, Any],
    batch: Batch,
    policy: Policy,
    output: str | None,
    force: bool,
) -> int:
    """Without `output`, the options say whether this is in place or a dry run."""
    summary = Summary(Command(function.__name__), dry_run=output is None and not options.get("in_place"))
    if output == STANDARD_STREAM:
        if not batch.is_one_file:
            raise ValueError("-o - takes one input file")
        if sys.stdout.isatty():
            raise ValueError("-o - would write audio to the terminal; redirect standard output")
        with Run(batch, policy) as run:
            task = Writing(function, options, policy, sys.stdout.buffer, False, force)
            return run.show(map(task.run, run.inputs()), summary, sys.stderr)
    is_folder = output is not None and (
        not batch.is_one_file or output.endswith(("/", os.sep)) or os.path.isdir(output)
    )
    if output and is_folder and not is_url(output) and os.path.exists(output) and not os.path.isdir(output):
        raise ValueError(f"{output} is a file, but these inputs need a folder to go to")
    with Run(batch, policy, (output,) if output else ()) as run:
        return run.show(
            run.map(Writing(function, options, policy, output, is_folder, force).run, failed_result),
            summary,
            sys.stdout,
        )

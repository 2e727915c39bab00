"""Does the work on one file in this process, or in an isolated worker where the command or the policy calls for one."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from mp3fix.io.source import Source, SourceLike
from mp3fix.model.report import Report
from mp3fix.operations import one_file
from mp3fix.rules.policy import Policy

if TYPE_CHECKING:
    from mp3fix.model.result import Result
    from mp3fix.operations.treatment import InPlace, Treatment


def check(source: "SourceLike | Source", name: str | None, policy: Policy) -> Report:
    if policy.isolating_key is None:
        return one_file.check(source, name, policy)
    from mp3fix.workers.isolated import check_in_worker, shared_workers

    return check_in_worker(shared_workers(policy), source, name, policy)


def write(
    source: SourceLike,
    name: str | None,
    destination: "one_file.DestinationLike | InPlace",
    treatment: "Treatment",
    copies: Sequence[SourceLike] = (),
) -> "Result":
    with one_file.opened_for_writing(source, name, destination, treatment, copies) as files:
        if not treatment.is_isolated:
            return one_file.write(files, treatment)
        from mp3fix.workers.isolated import shared_workers, write_in_worker

        return write_in_worker(
            shared_workers(treatment.policy, treatment.repair_options().charset), files, treatment
        )

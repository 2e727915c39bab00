"""Has an isolated worker decide on copies of inputs, and checks what it says.

The worker can only read the copies. It sends each output as bytes, which this side writes and hashes.
"""

import hashlib
import re
from collections.abc import Callable, Sequence
from contextlib import ExitStack, closing
from typing import Any, BinaryIO, NamedTuple, cast

from mp3fix.gating.record import GateRecord, record_of
from mp3fix.io import atomic
from mp3fix.rules.policy import Policy
from mp3fix.storage.names import Input
from mp3fix.workers.calls import Workers, largest_output
from mp3fix.workers.channel import Channel, Value, WorkerFailed
from mp3fix.workers.plain import checked, plain_result, result_from

TREATED = ".out"

Decide = Callable[[BinaryIO, BinaryIO, Policy, str], GateRecord]

_SHA256 = re.compile("[0-9a-f]{64}")


class Copied(NamedTuple):
    item: Input
    version: str
    path: str
    sha256: str
    size: int
    # When the input's inode last changed, if it is a local file.
    change: str = ""


def decide_task(
    channel: Channel, files: list[BinaryIO], decide: Decide, names: list[str], policy: Policy
) -> None:
    for file, name in zip(files, names, strict=True):
        record = decide(file, cast(BinaryIO, channel), policy, name)
        channel.send([plain_result(record), record.treatment, record.audio_sha256])


class _Output:
    """What the worker writes for one copy. The file is made with the first bytes."""

    def __init__(self, copy: Copied) -> None:
        self.path = copy.path + TREATED
        self.digest = hashlib.sha256()
        self.file: BinaryIO | None = None

    def write(self, data: bytes) -> None:
        if self.file is None:
            self.file = open(self.path, "wb")  # noqa: SIM115 - until `close`
        self.file.write(data)
        self.digest.update(data)

    def close(self) -> None:
        if self.file:
            self.file.close()


def judged(
    copies: Sequence[Copied], decide: Decide, policy: Policy, workers: Workers, timeout: float
) -> list[GateRecord]:
    """A record with an `output` has it beside its copy. Raises if the worker fails on any of them."""
    paths, names = [copy.path for copy in copies], [copy.item.name for copy in copies]
    most = largest_output(sum(copy.size for copy in copies), policy.limits)
    records: list[GateRecord] = []
    with ExitStack() as resources:
        reply = workers.run(decide_task, paths, (decide, names, policy), timeout, policy.limits, most)
        resources.enter_context(closing(reply))
        output = _Output(copies[0])
        resources.callback(lambda: output.close())
        for part in reply:
            if len(records) == len(copies):
                raise WorkerFailed("the worker went on after its last record")
            if not isinstance(part, Value):
                output.write(part)
                continue
            output.close()
            records.append(_record_from(part.content, output, policy))
            output = _Output(copies[min(len(records), len(copies) - 1)])
    if len(records) < len(copies):
        raise WorkerFailed("the worker gave no record")
    return records


def _is_hash_or_none(value: Any) -> bool:
    return value is None or (type(value) is str and _SHA256.fullmatch(value) is not None)


def _record_from(values: Any, output: _Output, policy: Policy) -> GateRecord:
    plain, treatment, audio_sha256 = checked(
        values, (bool, ("none", policy.action).__contains__, _is_hash_or_none)
    )
    result = result_from(plain)
    is_treated = treatment != "none"
    lacks_output = is_treated and not (result.ok and output.file)
    skips_sanitizing = result.ok and policy.action == "sanitize" and not is_treated
    if lacks_output or skips_sanitizing:
        raise WorkerFailed("the worker's verdict does not fit its output")
    if not is_treated:
        if output.file:
            atomic.remove_if_there(output.path)
        return record_of(result, audio_sha256=audio_sha256)
    record = record_of(
        result, treatment=treatment, output_sha256=output.digest.hexdigest(), audio_sha256=audio_sha256
    )
    return record.replace(output=output.path)

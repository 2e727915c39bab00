"""Knows an earlier output of an input by its bytes, where no journal tells of it.

A file in the accept folder is such an output if it is the input itself, what some treatment makes of the input, or
a file of which the present policy makes just what it makes of the input. Only workers parse either file.
"""

import errno
import os
import shutil
from collections.abc import Iterator
from typing import NamedTuple

from mp3fix.gating.destinations import Destinations
from mp3fix.gating.journal import Stored, marked_output
from mp3fix.gating.judging import TREATED, Copied, judged
from mp3fix.gating.memory import refusal_of, removed_by
from mp3fix.gating.record import GateRecord
from mp3fix.gating.staging import Judge
from mp3fix.gating.verdict import decide
from mp3fix.io import atomic
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.fetch import download
from mp3fix.storage.names import is_url
from mp3fix.workers.calls import FAILURES

_ANY_LOSS = 1e9


class Recognizer(NamedTuple):
    judge: Judge
    destinations: Destinations
    # An output may give way to one that keeps what was removed from it.
    may_weaken: bool

    def outputs(self, copy: Copied, record: GateRecord, known: list[Stored]) -> Iterator[Stored]:
        """Those that are not `known` already. Raises OSError for one that the policy must not replace."""
        for path in self.destinations.taken_paths(copy.item.name, copy.sha256):
            if any(output.path == path for output in known) or not _is_file(path):
                continue
            sha256 = files.sha256_at(path)
            is_up_to_date = record.ok and sha256 == record.output_sha256
            if sha256 == copy.sha256 or is_up_to_date or self._is_made_from(copy, record, path, sha256):
                yield Stored(path, sha256, True, copy.sha256)

    def _is_made_from(self, copy: Copied, record: GateRecord, path: str, sha256: str) -> bool:
        marked = marked_output(path, copy.item.path, True)
        is_marked = marked is not None and marked.sha256 == sha256
        if marked and is_marked and marked.input_sha256 != copy.sha256:
            return False
        policy, trial = self.judge.policy, copy._replace(path=f"{copy.path}.trial")
        try:
            if record.output_audio:
                download(path, policy, trial.path, was_found=True)
                other = self._verdict(trial._replace(size=os.path.getsize(trial.path)), policy)
                if other and other.ok and other.output_sha256 == record.output_sha256:
                    return True
                # No treatment changes the number of frames that the file ends up with, so this is another recording.
                if not (other and other.audio and other.audio.frames == record.output_audio.frames):
                    return is_marked
            shutil.copyfile(copy.path, trial.path)
            return self._is_a_form_of(trial, sha256) or is_marked
        finally:
            atomic.remove_if_there(trial.path)

    def _is_a_form_of(self, copy: Copied, sha256: str) -> bool:
        policy = self.judge.policy
        repairing = Policy(limits=policy.limits, max_lost_seconds=_ANY_LOSS, mend_warnings=True)
        sanitizing = repairing.replace(action="sanitize")
        weakest_first = (
            repairing,
            sanitizing,
            sanitizing.replace(keep_pictures=False),
            sanitizing.replace(keep_tags=False),
        )
        for earlier in weakest_first:
            verdict = self._verdict(copy, earlier)
            if verdict is None or verdict.audio is None:
                return False
            if verdict.output_sha256 == sha256:
                if (kept := removed_by(earlier) - removed_by(policy)) and not self.may_weaken:
                    raise OSError(errno.EPERM, refusal_of(kept, self.destinations.folder(True)))
                return True
        return False

    def _verdict(self, copy: Copied, policy: Policy) -> GateRecord | None:
        """It has an `output_sha256` only if the file was treated."""
        try:
            return judged([copy], decide, policy, self.judge.workers, self.judge.policy.timeout)[0]
        except FAILURES:
            return None
        finally:
            atomic.remove_if_there(copy.path + TREATED)


def _is_file(path: str) -> bool:
    return is_url(path) or (os.path.isfile(path) and not os.path.islink(path))

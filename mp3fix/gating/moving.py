"""Removes an input once all that it held is safely stored, and never one that has changed since it was judged."""

import errno
import os
from contextlib import suppress

from mp3fix.gating.filing import is_final
from mp3fix.gating.holding import Holding, stamp_of
from mp3fix.gating.journal import Entry
from mp3fix.gating.record import GateRecord
from mp3fix.gating.staging import may_be_continued
from mp3fix.gating.writers import Writers, local_file, writers_of
from mp3fix.io.source import SourceChanged
from mp3fix.rules.findings import failure
from mp3fix.storage import files
from mp3fix.storage.deadline import TimeLimit
from mp3fix.storage.fetch import open_input
from mp3fix.storage.names import Input, describe_error, is_archive, is_web


def can_be_moved(path: str) -> bool:
    return not (is_web(path) or is_archive(path))


class Mover:
    """`patience` is as the `Judge` has it."""

    def __init__(self, holding: Holding, timeout: float, patience: float) -> None:
        self._holding = holding
        self._limit = TimeLimit(timeout)
        self._patience = patience
        # By bucket: whether it obeys the condition of a delete.
        self._obeys: dict[str, bool] = {}

    def review_held(self) -> None:
        with self._limit.applied():
            self._holding.review_all()

    def clear_held(self, waits: bool) -> None:
        self._holding.clear_brief(waits)

    def move(self, item: Input, record: GateRecord, version: str) -> GateRecord:
        kept = record.replace(original=item.shown) if version or record.input_sha256 else record
        if record.dropped or not (record.output and is_final(record)):
            return kept
        try:
            # After a stop, a store that does not answer leaves the input where it is, and the verdict is still reported.
            with self._limit.applied(), suppress(KeyboardInterrupt):
                return self._moved(item.path, record, version) or kept
        except FileNotFoundError:
            return record.replace(original=None)
        except OSError as error:
            finding = failure("file.unwritable", f"the input was not removed: {describe_error(error)}")
            return kept.replace(remaining=(*record.remaining, finding))
        return kept

    def _moved(self, path: str, record: GateRecord, version: str) -> GateRecord | None:
        """None if the input stays, because it is no longer what was judged or may still be written to."""
        local = local_file(path)
        if local is None and not files.can_rename(path):
            return record.replace(moved=True) if self._delete_object(path, record, version) else None
        stamp = stamp_of(local or path)
        if not _is_stored(path, record, version):
            return None
        writers = writers_of(local) if local else Writers.UNKNOWN
        if writers is Writers.SOME or (local and may_be_continued(record, local, self._patience)):
            return None
        is_brief = writers is Writers.NONE or os.path.islink(local or "")
        held = self._holding.hold(local or path, stamp, record.input_sha256, is_brief)
        return record.replace(moved=True, held=None if is_brief else held) if held else None

    def _delete_object(self, url: str, record: GateRecord, version: str) -> bool:
        from mp3fix.storage import remote

        bucket = "/".join(url.split("/")[:3])
        if bucket not in self._obeys:
            self._obeys[bucket] = remote.has_conditional_delete(url)
        if not self._obeys[bucket]:
            raise OSError(errno.ENOTSUP, "this store cannot delete just the version that was judged")
        return _is_stored(url, record, version) and remote.remove_version(url, version)


def _is_stored(path: str, record: GateRecord, version: str) -> bool:
    """Whether the input is still the one that the output was made from."""
    # An earlier run's output may have been changed since.
    if record.resumed and not files.holds(record.output or "", record.output_sha256):
        raise OSError(errno.ESTALE, "its output is no longer as it was stored")
    try:
        with open_input(path) as opened:
            return opened.version == version and files.sha256_of(opened.chunks) == record.input_sha256
    except SourceChanged:
        return False


def is_moved(path: str, entry: Entry) -> bool:
    """Whether the input that has this verdict is gone. A new upload may have its name by now."""
    try:
        with open_input(path) as opened:
            return not entry.basis.startswith(f"{opened.version} ")
    except FileNotFoundError:
        return True

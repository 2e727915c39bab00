"""What the files of an accept folder were cleared of, so that a later run cannot let it back in by mistake.

The memory is a file in the folder itself. Nothing else goes wherever the folder goes, on every file system and store.
A folder whose policy removes nothing gets no such file.
"""

import errno
import json
import os
import tempfile
from collections.abc import Set

from mp3fix.gating.destinations import located
from mp3fix.gating.journal import Journal
from mp3fix.gating.record import GateRecord
from mp3fix.io import atomic
from mp3fix.io.readers import EVERYONE
from mp3fix.rules.policy import Policy
from mp3fix.storage import files
from mp3fix.storage.fetch import fetch
from mp3fix.storage.names import without_secrets

# No command takes a file with this prefix for an input, and no input's output can get the name.
MEMORY_NAME = ".mp3fix-treatment.json"

_FORMAT = 1
_LARGEST = 1 << 16
# What a policy can remove from every file, and the setting that does it.
_SETTINGS = {
    "unchecked data": 'action = "sanitize"',
    "tags": "keep_tags = false",
    "pictures": "keep_pictures = false",
    "APE tags": 'ape = "remove"',
}
# Sanitizing drops a tag whole if it cannot be read, also where tags are wanted.
_UNREADABLE_TAG = "id3v2.unknown-version"


def removed_by(policy: Policy) -> set[str]:
    sanitizes = policy.action == "sanitize"
    is_removed = {
        "unchecked data": sanitizes,
        "tags": sanitizes and not policy.keep_tags,
        "pictures": sanitizes and not (policy.keep_tags and policy.keep_pictures),
        "APE tags": sanitizes or policy.ape == "remove",
    }
    return {name for name in is_removed if is_removed[name]}


def hold_to_memory(accept: str, policy: Policy, journal: Journal, allow_weaker: bool) -> bool:
    """Raises ValueError if the policy is weaker than the folder's last, and otherwise has the folder remember it.

    Returns whether an output that is cleaner than the policy would make it may be replaced.
    """
    path, now = files.join(accept, MEMORY_NAME), removed_by(policy)
    remembered = _read(path, policy)
    before = _shown_by(journal, accept) if remembered is None else remembered
    if not (before <= now or allow_weaker):
        raise ValueError(refusal_of(before - now, accept))
    # Once a weaker treatment is allowed, the memory says so, or the journal's older records would forbid it again.
    if now != remembered and (now or before):
        with tempfile.TemporaryDirectory(prefix="mp3fix-") as folder:
            local = os.path.join(folder, MEMORY_NAME)
            atomic.write_new(local, [json.dumps({"format": _FORMAT, "removed": sorted(now)}).encode(), b"\n"])
            files.put(local, path, True, "application/json", readers=EVERYONE)
    return allow_weaker or remembered is not None


def check_memory(accept: str, policy: Policy) -> None:
    """Before an output is withdrawn, since another gate may have made the treatment stronger while this one ran."""
    if kept := (_read(files.join(accept, MEMORY_NAME), policy) or set()) - removed_by(policy):
        raise OSError(errno.EPERM, refusal_of(kept, accept))


def refusal_of(kept: Set[str], accept: str) -> str:
    """`kept` is what the policy would keep though it was removed before."""
    if "unchecked data" in kept:
        kept = kept - {"APE tags"}
    if "tags" in kept:
        kept = kept - {"pictures"}
    settings = " and ".join(setting for name, setting in _SETTINGS.items() if name in kept)
    how = f"was filled under a policy with {settings}, which this run lacks"
    return (
        f"the accept folder {without_secrets(accept)} {how if settings else f'has a {MEMORY_NAME} that cannot be read'}; "
        "give the policy that filled it, or --allow-weaker (allow_weaker=True) to change its treatment"
    )


def _read(path: str, policy: Policy) -> set[str] | None:
    """None if there is no memory. One that is spoilt, or a later release's, asks for more than any policy does."""
    try:
        values = json.loads(fetch(path, policy, lambda opened: b"".join(opened.chunks), most=_LARGEST))
    except FileNotFoundError:
        return None
    except (ValueError, RecursionError):
        values = None
    match values:
        case {"format": version, "removed": list(names)} if version == _FORMAT:
            return set(map(str, names))
    return {"unknown"}


def _shown_by(journal: Journal, accept: str) -> set[str]:
    """For a folder that an earlier release filled, or whose memory was deleted. Only outputs that are still there count."""
    removed: set[str] = set()
    for entry in journal.cleared_entries():
        record = entry.read()
        if record.ok and record.output and not (more := _removed_from(record)) <= removed:
            output = located(entry.outputs()[-1], accept, entry.name() or "")
            if output and files.exists(output.path):
                removed |= more
    return removed


def _removed_from(record: GateRecord) -> set[str]:
    """A record does not have its policy, but its actions show what that did to this file."""
    codes = {action.code for action in record.actions} | {finding.code for finding in record.findings}
    if record.treatment != "sanitize":
        return {"APE tags"} if "ape.remove" in codes else set()
    dropped = [action.message for action in record.actions if action.code == "sanitize.dropped"]
    drops_tags = codes.isdisjoint(("sanitize.tag", _UNREADABLE_TAG)) and any(
        message.startswith("dropped the ID3v2 tag (") for message in dropped
    )
    drops_pictures = any(message.endswith(": pictures are not wanted") for message in dropped)
    return removed_by(Policy(action="sanitize", keep_tags=not drops_tags, keep_pictures=not drops_pictures))

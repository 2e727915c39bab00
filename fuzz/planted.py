"""Plants bugs in mp3fix, one at a time, to show that fuzzing would find their like.

A bug wraps one function and spoils what goes into it or comes out of it. So it does not depend on how that is written.
"""

import random
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from itertools import islice
from pkgutil import resolve_name
from typing import NamedTuple
from unittest import mock

from fuzz import ROOT

_MOST_EXECUTIONS = 3000
_SEARCH = "import sys, fuzz.planted as planted; print(planted.search(int(sys.argv[1])))"


class Bug(NamedTuple):
    what: str
    # The name under which its caller finds the function, below the package mp3fix.
    place: str
    # Gets the function and its arguments.
    wrong: Callable
    target: str = "truth"
    # Within a hundred inputs, so that the test suite can afford it.
    is_found_quickly: bool = True
    # A second bug, without which the harm check would keep the first from doing harm.
    blinding: "Bug | None" = None

    @contextmanager
    def planted(self):
        right = resolve_name(f"mp3fix.{self.place}")
        with (
            mock.patch(f"mp3fix.{self.place}", lambda *arguments: self.wrong(right, *arguments)),
            self.blinding.planted() if self.blinding else nullcontext(),
        ):
            yield


def _cut_frames_twice(take_account, layout, *arguments):
    account = take_account(layout, *arguments)
    more = len(account.lost_frames)
    return account._replace(
        shortfalls=[
            one._replace(seconds=one.seconds * (one.frames + more) / one.frames) for one in account.shortfalls
        ]
    )


def _no_small_shortfalls(take_account, layout, *arguments):
    account = take_account(layout, *arguments)
    return account._replace(shortfalls=[one for one in account.shortfalls if one.frames > 2])


def _any_music_crc_holds(claim_of_vbr_header, layout, part):
    claim = claim_of_vbr_header(layout, part)
    return claim._replace(missing=0) if claim and part.vbr.music_crc_holds is None else claim


def _half_the_length(declared_seconds, content):
    return (declared_seconds(content) or 0) / 2


def _orphans_cost_nothing(seconds_of, layout, damaged):
    return 0.0 if damaged.orphaned else seconds_of(layout, damaged)


def _one_frame_less(frames_on_grid, *arguments):
    return max(0, frames_on_grid(*arguments) - 1)


def _last_byte_stays(edit, offset, removed):
    """A cut of one or two bytes is an empty ICY block or a line end, which are too easy to find."""
    return edit(offset, removed - 1 if removed > 2 else removed)


def _one_place_late(edit, offset, removed):
    return edit(offset + 1, removed)


def _never_the_end(is_clearly_better, file, offer):
    return offer.own.stop < file.frames and is_clearly_better(file, offer)


def _second_run_is_junk(corrected_scan, layout, terms):
    from mp3fix.scanning.scanner import scan

    layout, hints = corrected_scan(layout, terms)
    if len(layout.runs) > 1:
        hints = hints._replace(junk=[(layout.runs[1].offset, layout.runs[1].end)])
        layout = scan(layout.source, terms.limits, layout.is_deep, hints=hints)
    return layout, hints


def _one_more_frame(find_damage, layout, *arguments):
    """In a damaged file, the frame in the middle goes too."""
    from mp3fix.diagnose.loss.damage import merged, of_frame

    damage, number = find_damage(layout, *arguments), layout.index.frames // 2
    extra = of_frame(layout, layout.offset_of(number), layout.end_of(number), number)
    return merged([*damage, extra]) if damage else damage


def _all_between_two_breaks(find_damage, layout, *arguments):
    from mp3fix.diagnose.loss.damage import merged, of_frame

    inner = [
        of_frame(layout, run.offset, run.end, run.frame)._replace(frames=run.frames)
        for run in layout.runs[1:-1]
    ]
    return merged([*find_damage(layout, *arguments), *inner])


NO_HARM_CHECK = Bug("the harm check is off", "repairing.filtering.harm_in", lambda *arguments: [])
BROKEN_HARM_CHECK = Bug(
    "the harm check looks at no frame", "repairing.harm.check.plain_frames", lambda *arguments: iter(())
)

HARMS = (
    Bug(
        "one healthy frame is muted",
        "diagnose.assess.find_damage",
        _one_more_frame,
        blinding=BROKEN_HARM_CHECK,
    ),
    Bug(
        "all between two breaks is muted",
        "diagnose.assess.find_damage",
        _all_between_two_breaks,
        blinding=NO_HARM_CHECK,
    ),
    Bug(
        "text that has lost its field is zeroed as padding",
        "tags.id3v2.salvage.holds_a_value",
        lambda *arguments: False,
        is_found_quickly=False,
        blinding=NO_HARM_CHECK,
    ),
    Bug(
        "a file's second run is taken for junk",
        "diagnose.transfers.received.corrected_scan",
        _second_run_is_junk,
        "repair",
        blinding=NO_HARM_CHECK,
    ),
)

BUGS = (
    *HARMS,
    Bug("a cut frame is counted twice", "diagnose.assess.take_account", _cut_frames_twice),
    Bug(
        "a shortfall of a frame or two is overlooked",
        "diagnose.assess.take_account",
        _no_small_shortfalls,
        is_found_quickly=False,
    ),
    Bug(
        "a music CRC that cannot be checked passes for one that holds",
        "diagnose.loss.account.claim_of_vbr_header",
        _any_music_crc_holds,
    ),
    Bug(
        "TLEN is read as half its length",
        "diagnose.loss.witnesses.declared_seconds",
        _half_the_length,
        is_found_quickly=False,
    ),
    Bug(
        "frames whose reservoir is gone are not counted", "diagnose.assess.seconds_of", _orphans_cost_nothing
    ),
    Bug(
        "a gap is a frame too short",
        "diagnose.loss.gaps.frames_on_grid",
        _one_frame_less,
        is_found_quickly=False,
    ),
    Bug("an ICY block with text keeps its last byte", "diagnose.transfers.icy.Edit", _last_byte_stays),
    Bug("chunk framing keeps its last byte", "diagnose.transfers.http_body.Edit", _last_byte_stays),
    Bug("stray bytes are cut out one place too late", "diagnose.transfers.stray_bytes.Edit", _one_place_late),
    Bug(
        "a copy never supplies the end of a file",
        "repairing.copies.merge.is_clearly_better",
        _never_the_end,
        is_found_quickly=False,
    ),
)


def first_failure(bug, most):
    """The number of the first random input that fails with the bug and passes without it; 0 if none does."""
    from fuzz.blind import inputs_for
    from fuzz.failures import failure_of

    for number, data in enumerate(islice(inputs_for(bug.target, random.Random(0)), most), 1):
        with bug.planted():
            fails = failure_of(bug.target, data)
        if fails and not failure_of(bug.target, data):
            return number
    return 0


def search(index):
    """In a process of its own, since the compiled modules must be chosen before mp3fix is imported."""
    from fuzz.compiled import use_compiled_frame_modules

    use_compiled_frame_modules()
    return first_failure(BUGS[index], _MOST_EXECUTIONS)


def _executions_to_find(index):
    command = [sys.executable, "-c", _SEARCH, str(index)]
    return int(subprocess.run(command, cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout)


def all_are_found(jobs):
    with ThreadPoolExecutor(jobs) as pool:
        counts = list(pool.map(_executions_to_find, range(len(BUGS))))
    for bug, count in zip(BUGS, counts, strict=True):
        print(f"{bug.what}: " + (f"found by input {count}" if count else "NOT FOUND"))
    return all(counts)

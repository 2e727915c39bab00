"""Repairs a view of a file, again and again until nothing is left to repair, checking each round."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from functools import partial

from mp3fix.diagnose.damage import is_mostly_damaged
from mp3fix.diagnose.examine import Exam
from mp3fix.diagnose.restore_frames import every_crc_is_wrong
from mp3fix.io.compare import Unverified
from mp3fix.io.patched import Edit, Patched
from mp3fix.io.source import Source
from mp3fix.mpeg import faults as fault
from mp3fix.record import Record
from mp3fix.repairing.id3v1 import Id3v1Mode
from mp3fix.repairing.id3v2 import Move, Unsync
from mp3fix.repairing.plan import Log
from mp3fix.repairing.stream import StreamEditor
from mp3fix.repairing.tags import arrange_tags
from mp3fix.repairing.vbr import History, vbr_edits
from mp3fix.repairing.verify import compare_audio, compare_tags
from mp3fix.rules.headers import restoration_issue
from mp3fix.rules.judge import icy_issue
from mp3fix.rules.policy import check_choice
from mp3fix.scan.layout import Layout
from mp3fix.scan.scanner import scan

# Mending one fault can bring another to light, though seldom more than once.
_MOST_ROUNDS = 8


class RepairOptions(Record):
    conceal: bool = True
    unsync: Unsync = "keep"
    id3v1: Id3v1Mode = "keep"

    def _check(self) -> None:
        check_choice("unsync", self.unsync, ("keep", "apply", "remove"))
        check_choice("id3v1", self.id3v1, ("keep", "rebuild", "remove"))


class Workbench:
    """Owns the views that a repair goes through. `exam` is always a deep one, of the latest."""

    def __init__(self, exam: Exam, resources: ExitStack) -> None:
        self.exam = exam
        self.log = Log()
        self.log.origin = exam.origin
        self._resources = resources

    def patch(self, base: Source, edits: Iterable[Edit]) -> Patched:
        view = Patched(base, edits)
        self._resources.callback(view.close)
        return view

    def scan(self, source: Source) -> Layout:
        layout = scan(source, self.exam.limits, like=self.exam.layout.runs[0])
        if layout.limit or not layout.runs:
            raise Unverified("the audio cannot be found again once it is edited")
        return layout

    def advance(self, *views: Patched) -> Layout:
        """Moves on to the last of the views, each made from the one before. Returns its plain layout."""
        exam = Exam(views[-1], self.exam.limits, deep=True)
        self._resources.callback(exam.close)
        self.log.origin = partial(
            _through, [exam.origin, *(view.to_base for view in reversed(views)), self.log.origin]
        )
        self.exam = exam
        return exam.first_layout


def _through(translations: list[Callable[[int], int]], offset: int) -> int:
    for translate in translations:
        offset = translate(offset)
    return offset


def repair_fully(bench: Workbench, options: RepairOptions) -> None:
    for _ in range(_MOST_ROUNDS):
        if not _repair_once(bench, options):
            return
    raise Unverified(f"the file still changes after {_MOST_ROUNDS} rounds of repair")


def _repair_once(bench: Workbench, options: RepairOptions) -> bool:
    """Returns whether there was anything to do."""
    exam, log = bench.exam, bench.log
    layout = exam.layout
    if layout.limit or not layout.runs:
        raise Unverified("the result has no audio that can be examined")
    log.entries = 0
    _log_restorations(exam, log)
    hopeless = is_mostly_damaged(layout, exam.damage)
    rewrite_crcs = every_crc_is_wrong(layout) and not hopeless and (options.conceal or not exam.damage)
    if rewrite_crcs:
        count = layout.walker.crc_failures
        log.add(
            "frame.every-crc",
            layout.runs[0].offset,
            "rewrote the frame CRCs, which the encoder got wrong",
            0.0,
            count,
        )
    editor = StreamEditor(
        exam, exam.damage if options.conceal and not hopeless else [], options.conceal, rewrite_crcs, log
    )
    bare = bench.patch(layout.source, editor.edits())
    doubts = fault.BAD_CRC * (not rewrite_crcs) | fault.INEXACT_END * layout.ends_exactly
    was_damaged = bool(exam.losses or exam.damage) or any(
        stretch.faults & doubts for stretch in layout.walker.stretches
    )
    history = History(layout, was_damaged, editor.end_was_cut, bool(exam.losses))
    bare_layout = bench.scan(bare)
    header_edits = vbr_edits(bare_layout, history, log)
    audio = bench.patch(bare, header_edits)
    move = Move(
        layout,
        bench.scan(audio) if header_edits else bare_layout,
        partial(_through, [bare.from_base, audio.from_base]),
        log.entries > 0,
    )
    front, back, tags = arrange_tags(move, options.unsync, options.id3v1, exam.limits, log)
    if not log.entries:
        return False
    after = bench.advance(bare, audio, bench.patch(audio, [Edit(0, 0, front), Edit(audio.size, 0, back)]))
    compare_audio(layout, after, editor.changes, rewrite_crcs)
    compare_tags(tags, after)
    return True


def _log_restorations(exam: Exam, log: Log) -> None:
    layout = exam.layout
    proof = "; the music CRC proves the audio exact" if layout.music_crc_holds else ""
    if exam.icy:
        issue = icy_issue(exam)
        log.add(
            issue.code, max(0, issue.offset - 1), f"cut out {issue.message}{proof}", issue.time, issue.repeats
        )
    for item in exam.restorations:
        if item.kind != "false-frame":
            issue = restoration_issue(layout, item)
            done = {
                "bit": "corrected the flipped bit",
                "xing-flags": "restored the Xing flags",
                "crc-word": "restored the CRC",
            }.get(item.kind, f"restored the header to {item.restored.hex()}")
            log.add(issue.code, issue.offset, done + proof, issue.time)

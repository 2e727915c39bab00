"""Decides which of the repairs to one diagnosis are made.

A repair is ruled out by the user's choice of codes, or withheld by the harm check. One that needs such a repair
is left undone too. For example, with `--skip stream.lost-audio` a gap stays. The frames beside it are then not muted,
and the Xing counts are not corrected, since both make sense only once the gap is closed.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import groupby

from mp3fix.diagnose.details import Damaged, JunkKind, JunkPiece, Restoration, Restored, stubs_among
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.metadata.vbr_header import vbr_issues
from mp3fix.diagnose.restore.frames import restoration_issue
from mp3fix.diagnose.sound.gain_edit import music_crc_is_in_order
from mp3fix.diagnose.tag_issues import leading_id3v2
from mp3fix.model.issue import Issue
from mp3fix.repairing.options import Choice
from mp3fix.repairing.plan import Step
from mp3fix.scanning.layout import Junk, Layout, TagKind, TagSpan

_MOVES = (
    "id3v2.misplaced",
    "id3v2.appended-without-footer",
    "id3v1.misplaced",
    "id3v2.duplicate-tag",
    "id3v1.duplicate",
)
# These change which frames there are, so the VBR frame cannot be made true before them.
_COUNTED = (JunkKind.GAP, JunkKind.SHORT_FRAME)
# In frames. The scan is sure of any part that is longer.
_SHORT_PART = 32


def _codes_of_muting(item: Damaged) -> set[str]:
    """Its finding's code, and the general one by which all muting of its kind can be chosen."""
    return {item.code, "reservoir.overlap" if item.orphaned else "audio.damaged"}


class Chooser:
    def __init__(self, choice: Choice, diagnosis: Diagnosis, withheld: Collection[int] = ()) -> None:
        """`withheld` are the offsets of the steps that failed the harm check."""
        self.choice = choice
        self._withheld = withheld
        self._takes_all = choice.is_everything and not withheld
        # By the code of a chosen repair: those that it needs.
        self.needs: dict[str, set[str]] = {}
        self._diagnosis = diagnosis
        self._layout = diagnosis.layout
        self._stubs = stubs_among(diagnosis.junk, diagnosis.shortfalls)
        # The junk that stays, and the frames that are not muted, by offset.
        self._kept_junk: dict[int, JunkPiece] = {}
        self._kept_damage: set[int] = set()
        # The codes of the repairs to tags that were not chosen.
        self._declined: set[str] = set()
        self._unrestored = [] if self._takes_all else list(self._unchosen_restorations())
        # Whether every tag stays in its place, because it is not to be moved past what stays.
        self.pins_tags = False
        self.joins = True
        if not self._takes_all:
            self._choose_muting(self._choose_junk())
            self._choose_joining(self._choose_places())

    def code_of(self, piece: JunkPiece) -> str:
        """That of the finding which reports it."""
        return "stream.missing-audio" if piece.span in self._stubs else piece.kind.value

    def may_rewrite(self, tags: Iterable[TagSpan], steps: Sequence[Step]) -> bool:
        """Writing tags out makes all the repairs to them at once."""
        codes = {step.code for step in steps}
        if any(tag.offset in self._withheld for tag in tags):
            self._declined |= codes
            return False
        missing = {code for code in codes if not self.choice.takes(code)}
        self._declined |= missing
        for code in codes - missing:
            self.note(code, missing)
        return not missing

    def follows_withheld_junk(self, tag: TagSpan) -> bool:
        return tag.offset in self._ends_of_withheld_junk

    @cached_property
    def _ends_of_withheld_junk(self) -> set[int]:
        return {junk.end for junk in self._layout.junk if junk.offset in self._withheld}

    def note(self, code: str, needed: Iterable[str]) -> None:
        if needed := set(needed) - {code}:
            self.needs.setdefault(code, set()).update(needed)

    def leave_undone(self, codes: Iterable[str], needed: Collection[str]) -> None:
        for code in filter(self.choice.takes, codes):
            self.note(code, needed)

    def misleading_faults(self) -> set[str]:
        """Those that stay, and that make it depend on the bytes around them where the audio is."""
        staying = self._unchosen(self._diagnosis.tag_issues)
        staying |= self._declined | {code for code, _ in self._unrestored}
        # The tags between parts that cannot be joined stay as they are, broken or not.
        if any(tag.had_faults for tag in self._layout.tags) and not self._layout.can_be_joined:
            staying.add("stream.joined")
        if _has_a_short_part(self._layout):
            staying.add("stream.format-change")
        return staying | {self.code_of(piece) for piece in self._kept_junk.values()}

    def finds_kept_tags(self, after: Layout, made: Collection[str]) -> bool:
        """Whether the tags that stay in place are found, and those whose faults stay end where they did."""
        removed = {TagKind.APE} if "ape.move" in made or "ape.remove" in made else set()
        if self.pins_tags:
            lost_kinds = set(_outer_kinds(self._layout) - _outer_kinds(after)) - removed
            if "id3v1.remove" in made:
                lost_kinds = {kind for kind in lost_kinds if not kind.belongs_to_id3v1}
            if lost_kinds:
                return False
        lengths = {tag.length for tag in after.tags}
        kept = (tag for tag in self._layout.tags if tag.kind not in removed)
        return all(tag.length in lengths for tag in kept if self._unchosen(tag.issues))

    def _unchosen(self, issues: Iterable[Issue]) -> set[str]:
        return {issue.code for issue in issues if issue.fixable and not self.choice.takes(issue.code)}

    def left_undone(self) -> Iterator[Issue]:
        for code, needed in sorted(self.needs.items()):
            needs = f"{code} needs {', '.join(sorted(needed))} too"
            if all(map(self.choice.takes, needed)):
                yield Issue("repair.withheld", 0, 0, f"{needs}, which is withheld")
            else:
                yield Issue("repair.skipped", 0, 0, f"{needs}, which {self.choice.made_by} rules out")

    def obstacles(self) -> list[str]:
        """What is to stay though no other byte can change while it does."""
        diagnosis = self._diagnosis
        codes = [recovery.code for recovery in diagnosis.recoveries]
        codes += ["file.riff-wrapper"] if self._layout.wrappers else []
        codes += ["file.foreign-format"] if diagnosis.container else []
        wrappers = self._layout.wrappers
        withheld = ["file.riff-wrapper"] if wrappers and wrappers[0].offset in self._withheld else []
        # Every other repair takes these for a tag or a VBR frame, which they are only once they are restored.
        withheld += [code for code, _ in self._unrestored if code in ("tag.signature", "xing.damaged")]
        return withheld + [code for code in codes if not self.choice.takes(code)]

    def removes(self, piece: JunkPiece) -> bool:
        return piece.span.offset not in self._kept_junk

    def kept_junk(self) -> list[Junk]:
        return [piece.span for piece in self._kept_junk.values()]

    def mutes(self, item: Damaged) -> bool:
        return item.offset not in self._kept_damage

    def restores(self, item: Restoration) -> bool:
        if self._takes_all or item.kind is Restored.FALSE_FRAME:
            return True
        return item.offset not in self._withheld and self.choice.takes(
            restoration_issue(self._layout, item).code
        )

    def _unchosen_restorations(self) -> Iterator[tuple[str, range]]:
        for item in self._diagnosis.restorations:
            if not self.restores(item):
                yield (
                    restoration_issue(self._layout, item).code,
                    range(item.offset, item.offset + len(item.found)),
                )

    def _unrestored_in(self, start: int, end: int) -> set[str]:
        return {code for code, place in self._unrestored if start <= place.start < end}

    def _choose_junk(self) -> set[int]:
        """Returns the offsets of the damaged frames beside gaps. They are part of the gap's finding, and go with it."""
        by_edge = {edge: item for item in self._diagnosis.damage for edge in (item.offset, item.end)}
        beside_gaps: set[int] = set()
        for piece in self._diagnosis.junk:
            edges = (piece.span.offset, piece.span.end) if piece.gap else ()
            beside = [by_edge[edge] for edge in edges if edge in by_edge]
            beside_gaps.update(item.offset for item in beside)
            self._choose_piece(piece, beside)
        return beside_gaps

    def _choose_piece(self, piece: JunkPiece, beside: list[Damaged]) -> None:
        """Only a gap shows that the frames beside it are damaged. So it stays if they are not to be muted."""
        code = self.code_of(piece)
        offsets = [item.offset for item in beside]
        skipped = {code for item in beside for code in _codes_of_muting(item) & self.choice.skip}
        # What it holds of a tag has nowhere to go while the tag is not to be written.
        takers = (
            [tag.offset for tag in leading_id3v2(self._layout)] if piece.remnants or piece.leftovers else []
        )
        is_withheld = any(offset in self._withheld for offset in (piece.span.offset, *offsets, *takers))
        if self.choice.takes(code) and not (skipped or is_withheld):
            return
        self._kept_junk[piece.span.offset] = piece
        self._kept_damage.update(offsets)
        self.leave_undone([code], skipped)

    def _choose_muting(self, beside_gaps: set[int]) -> None:
        for item in self._diagnosis.damage:
            codes = _codes_of_muting(item)
            is_named = any(map(self.choice.takes, codes)) and codes.isdisjoint(self.choice.skip)
            is_chosen = item.offset in beside_gaps or is_named
            needed = self._unrestored_in(item.offset, item.end)
            # A silent frame has too little in it to be told from the junk after it.
            if junk_after := self._kept_junk.get(item.end):
                needed.add(self.code_of(junk_after))
            if needed or not is_chosen or item.offset in self._withheld:
                self._kept_damage.add(item.offset)
            if is_chosen:
                self.note(item.code, needed)

    def _choose_places(self) -> set[str]:
        """Returns the codes that keep the tags from being moved: another move, or junk that they would have to pass."""
        layout = self._layout
        moves = {issue.code for issue in self._diagnosis.tag_issues if issue.code in _MOVES}
        obstacles = {code for code in moves if not self.choice.takes(code)}
        for piece in self._kept_junk.values():
            if _is_beyond_a_tag(layout, piece.span):
                obstacles.add(self.code_of(piece))
        # A value may reach from a tag that is withheld into the junk beside it, so the two must stay together.
        withheld_tags = [tag for tag in layout.tags if tag.offset in self._withheld]
        has_withheld_pair = any(
            tag.end in self._withheld or self.follows_withheld_junk(tag) for tag in withheld_tags
        )
        self.pins_tags = bool(obstacles) or has_withheld_pair
        self.leave_undone(moves, obstacles)
        return obstacles

    def _choose_joining(self, obstacles: set[str]) -> None:
        layout = self._layout
        seams = [*layout.inner_vbr_frames, *(tag for tag in layout.tags if tag.inner)]
        is_withheld = any(span.offset in self._withheld for span in seams)
        self.joins = self.choice.takes("stream.joined") and not is_withheld
        if not (self.joins and seams):
            return
        # Without the inner VBR frames, the first must count for all.
        if layout.inner_vbr_frames and layout.vbr and not self.choice.takes("xing.frame-count"):
            obstacles = obstacles | {"xing.frame-count"}
        self.note("stream.joined", obstacles)
        self.joins = not (obstacles or self.pins_tags)

    def mends_vbr_frame(self, frames: Layout, is_respelt: bool) -> bool:
        """`frames` is the layout once the chosen repairs to the stream are made."""
        if self._takes_all:
            return True
        diagnosis, choice, vbr = self._diagnosis, self.choice, self._layout.vbr
        if vbr and vbr.offset in self._withheld:
            return False
        faults = self._faults_of_vbr_frame(frames)
        # A music CRC that held goes on holding when frames are respelt, whatever else is chosen.
        if is_respelt and not faults and music_crc_is_in_order(self._layout):
            return True
        # The other faults are new, and come from the repairs to the stream.
        old_faults = faults & {issue.code for issue in diagnosis.vbr_issues}
        # Making the counts true is also the repair of a shortfall.
        shortfall = {"stream.missing-audio"} if diagnosis.shortfalls else set()
        if not faults or not any(map(choice.takes, faults | shortfall)):
            return False
        # The LAME tag's own fields change with any of the counts before them.
        needed = {code for code in old_faults if not choice.takes(code) and not code.startswith("lame.")}
        needed |= choice.skip & (faults | shortfall)
        needed |= self._what_keeps_the_counts_open()
        self.leave_undone(old_faults | shortfall, needed)
        return not needed

    def _faults_of_vbr_frame(self, frames: Layout) -> set[str]:
        faults = {issue.code for issue in vbr_issues(frames) if issue.fixable}
        # A remuxer's music CRC that was taken over faults goes with them.
        vbr = self._layout.vbr
        if vbr and vbr.covers_faults and frames.music_crc_holds is False:
            faults.add("lame.music-crc")
        return faults

    def _what_keeps_the_counts_open(self) -> set[str]:
        codes = {self.code_of(piece) for piece in self._kept_junk.values() if piece.kind in _COUNTED}
        if self._layout.inner_vbr_frames and not self.joins:
            codes.add("stream.joined")
        if vbr := self._layout.vbr:
            codes |= self._unrestored_in(vbr.offset, vbr.end)
        return codes

    def kept_as_found(self) -> list[range]:
        """Where the diagnosed layout has restored or blanked bytes that are to stay as they were found."""
        diagnosis = self._diagnosis
        blanked = [item.offset for item in diagnosis.restorations if item.kind is Restored.FALSE_FRAME]
        junk = (
            [range(piece.span.offset, piece.span.end) for piece in self._kept_junk.values()]
            if blanked
            else []
        )
        return [place for _, place in self._unrestored] + [
            place for place in junk if any(offset in place for offset in blanked)
        ]


def _outer_kinds(layout: Layout) -> Counter[TagKind]:
    return Counter(tag.kind for tag in layout.tags if not tag.inner)


def _is_beyond_a_tag(layout: Layout, junk: Junk) -> bool:
    """Whether a tag lies between the junk and the audio."""
    outer: list[TagSpan] = [
        tag for tag in (*layout.tags[:64], *layout.tags[-64:]) if tag.frame == junk.frame and not tag.inner
    ]
    if junk.frame == 0:
        return any(tag.offset > junk.offset for tag in outer)
    return any(tag.offset < junk.offset for tag in outer)


def _has_a_short_part(layout: Layout) -> bool:
    """A few frames in a format of their own are known as frames partly by the junk around them."""
    if not layout.mixed_formats:
        return False
    parts = groupby(layout.runs, key=lambda run: run.format_name)
    return any(sum(run.frames for run in runs) < _SHORT_PART for _, runs in parts)

"""From a diagnosis to a plan. The result is built in three views, each made from the one before:

1. The frames alone. Junk, wrappers and tags are lifted off, damage is muted, and gaps are filled.
2. Those with a VBR frame that is true of them.
3. That with the tags put back around it, mended, and true of the audio.

The steps of each view pass the filter before the next view is planned.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from math import prod
from typing import NamedTuple

from mp3fix.diagnose.details import Damaged, JunkKind, Place, Restoration, Restored
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.habits import habits_of
from mp3fix.diagnose.rescanner import audio_alone
from mp3fix.diagnose.restore.frames import restoration_issue
from mp3fix.io.compare import Unverified
from mp3fix.io.source import WINDOW_SIZE, Source
from mp3fix.io.views import Edit, Patched
from mp3fix.model.issue import rounded
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg.music_crc import MOST_GUESSES_FOR_A_PROOF
from mp3fix.repairing import noting
from mp3fix.repairing.audio.respelling import Respelling, may_need_respelling
from mp3fix.repairing.audio.stream import StepNeeds, StreamPlan, crc_step, wrapper_steps
from mp3fix.repairing.audio.vbr import History, vbr_faults, vbr_step
from mp3fix.repairing.filtering import StepFilter
from mp3fix.repairing.plan import ANYWHERE, Need, Plan, Stage, Staying, Step, Views, edits_of
from mp3fix.repairing.tags.arrange import Arrangement, Arranger, lifted_tags, moving_codes
from mp3fix.repairing.tags.descriptions import AudioChange
from mp3fix.repairing.takings import takings_of, takings_of_restorations, takings_of_tags, with_names
from mp3fix.repairing.verify import compare_audio, compare_frames
from mp3fix.scanning.layout import Junk, Layout, TagSpan
from mp3fix.scanning.scanner import Hints, scan

_REMEDIES = {
    Restored.BIT: "corrected the flipped bit",
    Restored.AUDIO_BIT: "corrected the flipped bit",
    Restored.XING_FLAGS: "restored the Xing flags",
    Restored.CRC_WORD: "restored the CRC",
    Restored.VBR_FRAME: "restored the start of the VBR frame, which players now read",
}
# These change which frames there are, so the VBR frame cannot be made true before them.
_COUNTED = (JunkKind.GAP, JunkKind.SHORT_FRAME)
# In frames. The scan is sure of any part that is longer.
_SHORT_PART = 32
# Of a file with more tags than twice this, only those at its ends can be outer ones.
_MOST_OUTER_TAGS = 64


class _Audio(NamedTuple):
    """The first or the second view, with the steps that make it and its layout."""

    steps: list[Step]
    view: Patched
    layout: Layout


class Planner:
    """Makes one plan. `asked` are frames that the user wants muted."""

    def __init__(
        self, diagnosis: Diagnosis, views: Views, step_filter: StepFilter, asked: Sequence[Damaged] = ()
    ) -> None:
        self._diagnosis = diagnosis
        self._layout = layout = diagnosis.layout
        self._views = views
        self._filter = step_filter
        self._options = options = step_filter.options
        self._needs = StepNeeds(diagnosis)
        self._unrestored = {item.offset: item for item in diagnosis.restorations if not self._restores(item)}

        to_mute = asked or (diagnosis.damage if options.conceal and diagnosis.may_mute else ())
        self._stream = StreamPlan(diagnosis, to_mute, options.conceal)
        # Junk comes first, since the frames beside it are muted only if it goes.
        left_out = self._left_out_among(piece.span.offset for piece in diagnosis.junk)
        left_out |= self._left_out_among(item.offset for item in to_mute if not asked)
        self._kept_junk = [piece for piece in diagnosis.junk if piece.span.offset in left_out]
        needs_of_moves = self._needs_of_moves()
        self._pins_tags = not step_filter.meets(moving_codes(diagnosis), needs_of_moves)
        self._joins = self._admits_joining(needs_of_moves) and layout.can_be_joined
        if not self._joins:
            left_out.update(frame.offset for frame in layout.inner_vbr_frames)
        # A muted frame passes its reservoir on, so the edits of the other steps depend on those that are left out.
        if left_out:
            self._stream = StreamPlan(diagnosis, to_mute, options.conceal, left_out)

        # A CRC is never rewritten over damage that stays.
        unmuted = {item.offset for item in diagnosis.damage} - {step.offset for step in self._stream.steps}
        may_rewrite_crcs = diagnosis.may_mute and not unmuted and step_filter.allows(Need("frame.every-crc"))
        self._crc_steps = [crc_step(layout)] if diagnosis.every_crc_is_wrong and may_rewrite_crcs else []
        self._wrapper_steps = wrapper_steps(layout)
        self._lifted_tags = lifted_tags(layout, self._joins)
        self._respelling = Respelling(diagnosis, options.choice)
        is_in_order = not (self._crc_steps or self._stream.steps or diagnosis.restorations)
        self._respelt = self._respelling.steps() if is_in_order and may_need_respelling(layout) else []

    def plan(self, is_first: bool, noted_loss: float | None = None) -> Plan | None:
        """None if there is nothing to do. Only the first plan of a repair reports the audio that is missing.

        With `noted_loss`, the note of lost audio is made to say that, and the cost of this plan on top of it.
        """
        diagnosis = self._diagnosis
        frames = self._frames()
        audio = self._with_vbr_frame(frames)
        change = self._change_of_audio(frames, audio)
        steps = [*frames.steps, *audio.steps]
        shortfalls = list(_shortfall_steps(diagnosis)) if is_first else []
        in_frame, in_tag = None, None
        if noted_loss is not None:
            # Audio that is missing stays in plain sight unless a step makes the file agree with what is left.
            seconds = round(noted_loss + noting.cost_of([*steps, *shortfalls] if steps else []), 3)
            in_frame, in_tag = noting.changes_for(seconds, diagnosis.layout, audio.layout)

        tags = self._tags(change, frames, audio, in_tag)
        if not (change.audio_edited or tags.steps):
            return None
        steps += (*tags.steps, *shortfalls)
        views = [frames.view, audio.view, self._views.patch(audio.view, tags.insertions)]
        as_found = list(self._damage_that_stays(views))
        overwritten = list(as_found)
        if in_frame is not None:
            place = (self._layout.vbr or self._layout.runs[0]).offset
            steps.append(noting.frame_step(in_frame, place))
            overwritten.append(noting.frame_edit(in_frame, audio.layout, views[-1]))
        return Plan(
            steps=steps,
            views=[*views, self._views.patch(views[-1], sorted(overwritten))] if overwritten else views,
            audio=audio.layout,
            with_tags=views[-1],
            compare=self._compare,
            tags=tags.id3v2,
            stages=self._stages(frames, audio, tags),
            written_tags=tags.written,
            staying=staying_faults(diagnosis, self._filter, self._pins_tags, bool(as_found)),
        )

    def _restores(self, item: Restoration) -> bool:
        """A false frame goes with the junk that it becomes part of."""
        if item.kind is Restored.FALSE_FRAME:
            return True
        return self._filter.admits(Step(restoration_issue(self._layout, item).code, item.offset, ""))

    def _left_out_among(self, offsets: Iterable[int]) -> set[int]:
        wanted = set(offsets)
        steps = (step for step in self._stream.steps if step.offset in wanted)
        return {step.offset for step in steps if not self._filter.admits(step)}

    def _needs_of_moves(self) -> list[Need]:
        """Tags are moved all at once or not at all, and never past junk that stays."""
        layout = self._layout
        needs = [Need(code) for code in moving_codes(self._diagnosis)]
        needs += (
            self._needs.removal_of(one) for one in self._kept_junk if _is_beyond_a_tag(layout, one.span)
        )
        # A value may reach from a tag that is withheld into the junk beside it, so the two must stay together.
        junk_before = {junk.end: junk.offset for junk in layout.junk}
        for tag in layout.tags:
            neighbours = (tag.end, junk_before.get(tag.offset, ANYWHERE))
            if not all(self._filter.allows(Need(offset=offset)) for offset in neighbours):
                needs.append(Need(offset=tag.offset))
        return needs

    def _admits_joining(self, needs_of_moves: list[Need]) -> bool:
        layout = self._layout
        seams = [*layout.inner_vbr_frames, *(tag for tag in layout.tags if tag.inner)]
        needs = [*needs_of_moves, *(Need(offset=span.offset) for span in seams)]
        # Without the inner VBR frames, the first must count for all.
        if layout.inner_vbr_frames and layout.vbr:
            needs.append(Need("xing.frame-count"))
        return not seams or self._filter.admits(Step("stream.joined", ANYWHERE, "", needs=needs))

    def _frames(self) -> _Audio:
        layout, stream = self._layout, self._stream
        with_crcs = self._views.patch(layout.source, edits_of(self._crc_steps))
        lifting = [Edit(tag.offset, tag.length) for tag in self._lifted_tags]
        edits = edits_of(self._respelt, stream.steps, self._wrapper_steps, also=lifting)
        view = self._views.patch(with_crcs, edits)
        steps = [
            *self._undoing_steps(),
            *self._crc_steps,
            *self._wrapper_steps,
            *stream.steps,
            *self._respelt,
        ]
        is_same_audio = not (self._crc_steps or self._respelt or stream.changes)
        return _Audio(steps, view, self._layout_of([view], layout if is_same_audio else None))

    def _layout_of(self, views: list[Patched], same_audio: Layout | None) -> Layout:
        """Of the last view. Without the tags around it, junk that stays could be read together with a frame."""
        junk = [(piece.span.offset, piece.span.end) for piece in self._kept_junk]
        for view in views:
            junk = [(view.from_base(start), view.from_base(end - 1) + 1) for start, end in junk]
        return layout_of_edited(views[-1], self._diagnosis, same_audio, junk)

    def _undoing_steps(self) -> Iterator[Step]:
        """What the diagnosed layout has undone already."""
        diagnosis = self._diagnosis
        whole = list(recovery_steps(diagnosis))
        if diagnosis.container:
            whole.insert(
                0, Step("file.foreign-format", 0, f"took the MPEG frames out of {diagnosis.container}")
            )
        yield from (step for step in whole if self._filter.allows(Need(step.code)))
        proof = proof_note(self._layout, _guesses(diagnosis))
        for item in diagnosis.restorations:
            if item.kind in (Restored.FALSE_FRAME, Restored.TAG_SIGNATURE) or item.offset in self._unrestored:
                continue
            issue = restoration_issue(self._layout, item)
            remedy = _REMEDIES.get(item.kind, f"restored the header to {item.restored.hex()}")
            # The note of a proof gives no number, and a joined file has none while another part's CRC fails.
            if item.kind is Restored.AUDIO_BIT and "guess" not in proof:
                remedy += " in 1 guess" if item.guesses == 1 else f" in {item.guesses} guesses"
            yield Step(issue.code, issue.offset, remedy + proof, issue.time)

    def _with_vbr_frame(self, frames: _Audio) -> _Audio:
        history = _history(self._diagnosis, bool(self._crc_steps), bool(self._respelt))
        faults = vbr_faults(frames.layout, history)
        if not (faults and self._admits_mending(set(faults))):
            return _Audio([], self._views.patch(frames.view, ()), frames.layout)
        step = vbr_step(frames.layout, history, faults)
        view = self._views.patch(frames.view, step.edits())
        return _Audio([step], view, self._layout_of([frames.view, view], frames.layout))

    def _admits_mending(self, faults: set[str]) -> bool:
        """The VBR frame is written as a whole. It is mended if one of its faults is chosen, and none is ruled out."""
        diagnosis, layout = self._diagnosis, self._layout
        if layout.vbr and not self._filter.allows(Need(offset=layout.vbr.offset)):
            return False
        # A music CRC that held goes on holding when frames are respelt, whatever else is chosen.
        if self._respelt and faults == {"lame.music-crc"}:
            return True
        # The faults that the input lacks come from the repairs to the stream, and are chosen with those.
        old_faults = faults & {issue.code for issue in diagnosis.vbr_issues}
        # Making the counts true is also the repair of a shortfall.
        shortfall = {"stream.missing-audio"} if diagnosis.shortfalls else set()
        if not any(self._filter.allows(Need(code)) for code in faults | shortfall):
            return False
        needs = [Need(code, is_implied=True) for code in faults | shortfall]
        # The LAME tag's own fields change with any of the counts before them.
        needs += (Need(code) for code in old_faults if not code.startswith("lame."))
        needs += (self._needs.removal_of(piece) for piece in self._kept_junk if piece.kind in _COUNTED)
        needs += [Need("stream.joined")] if layout.inner_vbr_frames else []
        needs += self._needs.restorations_in(layout.vbr.offset, layout.vbr.end) if layout.vbr else []
        return self._filter.meets(old_faults | shortfall, needs)

    def _change_of_audio(self, frames: _Audio, audio: _Audio) -> AudioChange:
        diagnosis = self._diagnosis
        closes_seams = any(tag.inner for tag in self._lifted_tags)
        # A frame that junk has merely cast doubt on stays as it is.
        in_doubt = sum(piece.lost_seconds for piece in diagnosis.junk if piece.kind is JunkKind.GARBAGE)
        return AudioChange(
            before=diagnosis.layout,
            after=audio.layout,
            new_offset=lambda offset: audio.view.from_base(frames.view.from_base(offset)),
            audio_edited=bool(frames.steps or audio.steps) or closes_seams,
            lost_audio=diagnosis.lost_seconds > in_doubt,
        )

    def _tags(
        self, change: AudioChange, frames: _Audio, audio: _Audio, noted_loss: float | None
    ) -> Arrangement:
        def place_of(tag: TagSpan) -> int:
            """Where in the second view it goes back. A new VBR frame comes after the tags that were before the audio."""
            place, vbr = frames.view.from_base(tag.end), self._layout.vbr
            follows_a_frame = tag.frame > 0 or (vbr is not None and vbr.offset < tag.offset)
            return audio.view.from_base(place) if follows_a_frame else place

        arranger = partial(Arranger, self._diagnosis, change, self._filter)
        if self._pins_tags:
            tags = arranger().in_place(place_of)
        else:
            tags = arranger().around_the_audio(self._joins, self._kept_junk, noted_loss)
        return tags if change.audio_edited or tags.steps else arranger().converted(place_of)

    def _compare(self, before: Layout, after: Layout) -> None:
        if self._respelt:
            compare_frames(before, after, self._respelling.essence)
        else:
            compare_audio(before, after, self._stream.changes, bool(self._crc_steps))

    def _stages(self, frames: _Audio, audio: _Audio, tags: Arrangement) -> list[Stage]:
        """What the plan takes away, for the harm check. That reads the bytes as they were before any restoration."""
        layout, source = self._layout, self._diagnosis.recovered
        # Rewriting the CRC words takes nothing. Nor does respelling, which is verified frame by frame.
        takings = with_names(takings_of([*self._stream.steps, *self._wrapper_steps]), tags.steps)
        of_vbr_frame = takings_of(audio.steps)
        if layout.vbr:
            # The VBR frame is edited in the second view, where the bytes around it have changed.
            takings += (
                taking._replace(start=layout.vbr.offset, end=layout.vbr.end) for taking in of_vbr_frame
            )
        takings += takings_of_tags(source, self._lifted_tags, tags.steps, tags.written, takings)
        restored = [item for item in self._diagnosis.restorations if item.offset not in self._unrestored]
        return [
            Stage(source, takings),
            Stage(source, takings_of_restorations(layout, restored)),
            Stage(frames.view, of_vbr_frame),
        ]

    def _damage_that_stays(self, views: list[Patched]) -> Iterator[Edit]:
        """Puts back, in the last view, the bytes of the restorations that are left out.

        A plan is made on the frames with every header and bit restored, since only then can they be found and counted.
        """
        diagnosis = self._diagnosis
        places = [range(item.offset, item.offset + len(item.found)) for item in self._unrestored.values()]
        blanked = [item.offset for item in diagnosis.restorations if item.kind is Restored.FALSE_FRAME]
        junk = (range(piece.span.offset, piece.span.end) for piece in self._kept_junk)
        places += (place for place in junk if any(offset in place for offset in blanked))
        for place in places:
            chunks = diagnosis.recovered.chunks(place.start, place.stop)
            for offset, chunk in zip(place[::WINDOW_SIZE], chunks, strict=True):
                if (moved := _place_in_last_view(offset, views)) is not None:
                    yield Edit(moved, len(chunk), chunk)


def staying_faults(
    diagnosis: Diagnosis, step_filter: StepFilter, pins_tags: bool = False, has_damaged_headers: bool = False
) -> Staying:
    layout, choice = diagnosis.layout, step_filter.options.choice
    unchosen = {
        issue.code for issue in diagnosis.tag_issues if issue.fixable and not choice.takes(issue.code)
    }
    codes = unchosen | step_filter.codes_left_out()
    # The tags between parts that cannot be joined stay as they are, broken or not.
    if any(tag.had_faults for tag in layout.tags) and not layout.can_be_joined:
        codes.add("stream.joined")
    if _has_a_short_part(layout):
        codes.add("stream.format-change")
    broken = [
        tag for tag in layout.tags if any(one.fixable and not choice.takes(one.code) for one in tag.issues)
    ]
    pinned = [tag for tag in layout.tags if not tag.inner] if pins_tags else []
    return Staying(frozenset(codes), broken, pinned, has_damaged_headers)


def _is_beyond_a_tag(layout: Layout, junk: Junk) -> bool:
    """Whether a tag lies between the junk and the audio."""
    at_the_ends = (*layout.tags[:_MOST_OUTER_TAGS], *layout.tags[-_MOST_OUTER_TAGS:])
    outer = [tag for tag in at_the_ends if tag.frame == junk.frame and not tag.inner]
    if junk.frame == 0:
        return any(tag.offset > junk.offset for tag in outer)
    return any(tag.offset < junk.offset for tag in outer)


def _has_a_short_part(layout: Layout) -> bool:
    """A few frames in a format of their own are known as frames partly by the junk around them."""
    if not layout.mixed_formats:
        return False
    parts = groupby(layout.runs, key=lambda run: run.format_name)
    return any(sum(run.frames for run in runs) < _SHORT_PART for _, runs in parts)


def _place_in_last_view(offset: int, views: list[Patched]) -> int | None:
    """None if the plan removes that byte, as it does an inner VBR frame."""
    for view in views:
        moved = view.from_base(offset)
        if view.to_base(moved) != offset:
            return None
        offset = moved
    return offset


def layout_of_edited(
    source: Source, diagnosis: Diagnosis, same_audio: Layout | None, junk: Sequence[tuple[int, int]] = ()
) -> Layout:
    """`source` has no outer tags. `same_audio` is an earlier layout, if no edit since has changed an audio frame.

    Where the frames are one run, a new scan reads as deeply as the input's did. The check of the result then takes it over.
    """
    if same_audio and not junk and (layout := audio_alone(source, same_audio)):
        return layout
    is_one_run = diagnosis.layout.can_be_joined and not junk
    return with_audio(scan_like(source, diagnosis, junk, deep=is_one_run and diagnosis.layout.is_deep))


def scan_like(
    source: Source, diagnosis: Diagnosis, junk: Sequence[tuple[int, int]] = (), deep: bool = False
) -> Layout:
    return scan(source, diagnosis.limits, deep, hints=Hints(like=diagnosis.layout.runs[0], junk=junk))


def with_audio(layout: Layout) -> Layout:
    if layout.limit or not layout.runs:
        raise Unverified("the audio cannot be found again once it is edited")
    return layout


def _history(diagnosis: Diagnosis, rewrites_crcs: bool, respells: bool) -> History:
    layout = diagnosis.layout
    doubts = fault.INEXACT_END | (0 if rewrites_crcs else fault.BAD_CRC)
    habits = habits_of(layout, diagnosis.endings, every_crc_is_wrong=False)
    places = {shortfall.place for shortfall in diagnosis.shortfalls}
    at_end = [piece for piece in diagnosis.junk if piece.span.frame == layout.index.frames]
    is_doubtful = any(habits.telling_faults(stretch) & doubts for stretch in layout.walker.stretches)
    was_damaged = (
        bool(diagnosis.gaps or diagnosis.damage or diagnosis.doubts) or Place.INSIDE in places or is_doubtful
    )
    end_was_cut = Place.END in places or any(
        piece.span.cut_header or (piece.gap and not piece.gap.fill_size) for piece in at_end
    )
    is_all_there = Place.END not in places and not layout.inner_vbr_frames
    end_was_padded = is_all_there and any(piece.kind is JunkKind.SHORT_FRAME for piece in at_end)
    return History(layout, was_damaged, end_was_cut, respells, end_was_padded)


def _shortfall_steps(diagnosis: Diagnosis) -> Iterator[Step]:
    for item in diagnosis.shortfalls:
        amount = f"about {rounded(item.seconds)} that are" if item.witness else "the audio that is"
        message = f"could not bring back {amount} missing {item.place.value}"
        yield Step("stream.missing-audio", item.offset, message, item.time, 1, item.seconds)


def proof_note(layout: Layout, guesses: int) -> str:
    """What the music CRC says of audio that took so many guesses to put together."""
    if not layout.music_crc_holds:
        return ""
    if guesses <= MOST_GUESSES_FOR_A_PROOF:
        return "; the music CRC proves the audio exact"
    return f"; the music CRC holds, which is no proof after {guesses} guesses"


def _guesses(diagnosis: Diagnosis) -> int:
    """How many versions of the audio were tried in all. Each flipped bit carries the number for its whole search."""
    of_bits = max((item.guesses for item in diagnosis.restorations), default=1)
    return of_bits * prod(recovery.guesses for recovery in diagnosis.recoveries)


def recovery_steps(diagnosis: Diagnosis) -> Iterator[Step]:
    layout = diagnosis.layout
    proof = proof_note(layout, _guesses(diagnosis))
    for recovery in diagnosis.recoveries:
        offset = recovery.cuts[0].offset if recovery.cuts else 0
        count = len(recovery.cuts) or 1
        place = min(max(0, offset - 1), layout.source.size)
        yield Step(
            recovery.code,
            place,
            recovery.remedy + proof,
            layout.time_at(offset),
            count,
            drops_a_value=recovery.drops_fields,
        )

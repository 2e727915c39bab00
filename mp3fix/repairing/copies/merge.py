"""Takes into a draft what its copies have better, before it is repaired like any other file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from functools import partial

from mp3fix.diagnose.details import JunkKind
from mp3fix.diagnose.diagnosis import Diagnosis, Terms
from mp3fix.diagnose.examine import examine
from mp3fix.diagnose.junk.other_recordings import OTHER_MP3_CODE
from mp3fix.diagnose.loss.witnesses import COUNT_TOLERANCE
from mp3fix.diagnose.sound.gain_edit import gain_was_edited
from mp3fix.io.compare import Unverified
from mp3fix.io.source import Source
from mp3fix.io.views import Edit, Patched
from mp3fix.model.issue import Issue, plural, quote, rounded
from mp3fix.mpeg import header as hdr
from mp3fix.repairing.copies.choose import (
    Offer,
    by_majority,
    by_music_crc,
    is_clearly_better,
    is_contested,
    offers_of,
    part_of,
    would_shorten,
)
from mp3fix.repairing.copies.copy import Copy, differences
from mp3fix.repairing.copies.tags import picture_steps, tag_step
from mp3fix.repairing.draft import Draft
from mp3fix.repairing.harm.check import Output, find_harm
from mp3fix.repairing.harm.grounds import Grounds
from mp3fix.repairing.plan import Step, edits_of
from mp3fix.repairing.planner import proof_note, recovery_steps
from mp3fix.repairing.rounds import withholds_a_recovery
from mp3fix.repairing.takings import takings_of
from mp3fix.scanning.layout import VbrFrame, WrappedAudio

# What one copy brings can open the way for another, or for more of its own.
_MOST_ROUNDS = 3
_MOST_DIFFERENCES = 5000
_LONGEST_NAME = 200

_SIZE_BYTES = 4


def may_merge(diagnosis: Diagnosis) -> bool:
    """A copy can mend a file that is mostly damaged, but lifts no other refusal."""
    holds_other_audio = any(piece.kind is JunkKind.OTHER_AUDIO for piece in diagnosis.junk)
    holds_more = holds_other_audio or any(one.discards or one.doubt for one in diagnosis.recoveries)
    return not diagnosis.refusal or not (diagnosis.is_backup or diagnosis.container or holds_more)


def merge_copies(draft: Draft, others: Sequence[tuple[str, Source]]) -> list[Issue]:
    """Returns what there is to say of the copies and of the places that stay in doubt, with offsets in the input."""
    if withholds_a_recovery(draft):
        return []
    with ExitStack() as resources:
        merger = _Merger(draft, resources)
        copies = [copy for name, source in others if (copy := merger.admit(name, source))]
        for copy in copies:
            merger.take_tag(copy)
        for _ in range(_MOST_ROUNDS):
            if not sum(merger.take_what_is_clear(copy) for copy in copies):
                break
        merger.decide_the_rest(copies)
        merger.report_longer(copies)
        merger.reduce_earlier_loss(copies)
        _count_unproven_seam(draft)
        for _, source in others:
            source.check_unchanged()
        return merger.issues


def _count_unproven_seam(draft: Draft) -> None:
    """Counts one frame as lost if every gap is filled and the music CRC still fails.

    What made a gap may have reached into the frame before it unseen, and the copies may lack that frame too.
    """
    layout = draft.diagnosis.layout
    fillings = [
        index
        for index, step in enumerate(draft.steps)
        if step.code == "copy.filled" and step.time is not None
    ]
    if not fillings or draft.lost_seconds or layout.music_crc_holds is not False or gain_was_edited(layout):
        return
    step, seconds = draft.steps[fillings[-1]], hdr.seconds(layout.runs[0].header)
    message = f"{step.message}; the music CRC still fails, so at least one frame is not as it was"
    draft.steps[fillings[-1]] = step._replace(message=message, lost_seconds=seconds)
    draft.lost_seconds = seconds


class _Merger:
    def __init__(self, draft: Draft, resources: ExitStack) -> None:
        self.issues: list[Issue] = []
        self._draft = draft
        self._resources = resources
        self._file = self._copy_of("", draft.diagnosis)
        # The frames that were taken in place of missing or muted ones.
        self._gained_frames = 0

    def _copy_of(self, name: str, diagnosis: Diagnosis) -> Copy:
        return self._resources.enter_context(closing(Copy(name, diagnosis)))

    def admit(self, name: str, source: Source) -> Copy | None:
        terms = Terms(self._draft.diagnosis.limits)
        diagnosis = self._resources.enter_context(closing(examine(source, terms, deep=True)))
        name = quote(name, _LONGEST_NAME)
        copy = self._copy_of(name, diagnosis) if diagnosis.has_audio else None
        if copy and self._offers(copy) is not None:
            return copy
        reason = "is another recording or another encoding" if copy else "has no MPEG audio that can be read"
        self.issues.append(
            Issue("copy.unrelated", 0, 0, f"the copy {name} {reason}, so nothing was taken from it")
        )
        return None

    def _offers(self, copy: Copy) -> list[Offer] | None:
        found = differences(self._file.digests, copy.digests)
        return None if found is None or len(found) > _MOST_DIFFERENCES else offers_of(copy, found)

    def take_tag(self, copy: Copy) -> None:
        if step := tag_step(self._draft.diagnosis, copy):
            self._take([], "", 1, [step])
        self._take([], "", 1, list(picture_steps(self._draft.diagnosis, copy)))

    def take_what_is_clear(self, copy: Copy) -> bool:
        offers = self._offers(copy)
        if offers is None:
            return False
        useful = (
            offer if is_clearly_better(self._file, offer) else part_of(self._file, offer) for offer in offers
        )
        taken = self._harmless([offer for offer in useful if offer])
        starts_alike = not offers or offers[0] in taken or offers[0].own.start > 0
        vbr_steps = list(self._vbr_frame_steps(copy, taken)) if starts_alike else []
        return self._take(taken, "", 1, vbr_steps)

    def decide_the_rest(self, copies: Sequence[Copy]) -> None:
        all_offers = {copy: offers for copy in copies if (offers := self._offers(copy)) is not None}
        contested = [
            offer for offers in all_offers.values() for offer in offers if is_contested(self._file, offer)
        ]
        self.issues += map(self._doubt, filter(would_shorten, contested))
        contested = [offer for offer in contested if not would_shorten(offer)]
        if not contested:
            return
        if decided := by_music_crc(self._file, contested):
            self._take(self._harmless(decided[0]), ", as the music CRC shows", decided[1])
            return
        won, undecided = by_majority(contested, all_offers)
        self.issues += map(self._doubt, undecided)
        self._take(self._harmless(won), ", as most copies agree", 1)

    def report_longer(self, copies: Sequence[Copy]) -> None:
        """A copy's extra audio is reported and not taken if nothing shows a loss, since the file may be an edit."""
        for copy in copies:
            offers = self._offers(copy) or []
            extra_frames = sum(len(offer.other) - len(offer.own) for offer in offers)
            if extra_frames > COUNT_TOLERANCE:
                amount = rounded(extra_frames * copy.diagnosis.frame_seconds)
                message = f"the copy {copy.name} is {amount} longer; nothing shows that this file lost that audio, so it was not taken"
                self.issues.append(Issue("copy.longer", 0, 0, message))

    def reduce_earlier_loss(self, copies: Sequence[Copy]) -> None:
        """The noted time may be an estimate, so a file that now has all of a sound copy has lost nothing."""
        draft = self._draft
        if not (draft.earlier_loss and self._gained_frames > 0):
            return
        gained = self._gained_frames * draft.diagnosis.frame_seconds
        sound = [copy for copy in copies if not (copy.diagnosis.lost_seconds or copy.noted_frames)]
        is_whole = any(
            self._offers(copy) == [] and (copy.is_proven or 2 * gained >= draft.earlier_loss)
            for copy in sound
        )
        rest = draft.earlier_loss - gained
        draft.earlier_loss = 0.0 if is_whole or rest < draft.diagnosis.frame_seconds / 2 else rest
        if not draft.earlier_loss:
            draft.record(
                [Step("copy.completed", 0, "brought back all that an earlier repair had noted as lost")]
            )

    def _doubt(self, offer: Offer) -> Issue:
        offset = self._file.extent(offer.own)[0]
        message = (
            f"the copy {offer.copy.name} has {plural(len(offer.other), 'other frame')} for {len(offer.own)} here;"
            " both look sound and nothing decides, so the file's own are kept"
        )
        return Issue(
            "copy.differs", self._draft.to_input(offset), 0, message, time=self._file.layout.time_at(offset)
        )

    def _vbr_frame_steps(self, copy: Copy, taken: list[Offer]) -> Iterator[Step]:
        """The copy's VBR frame has the gapless data and the counts that the file has lost."""
        layout, theirs = self._file.layout, copy.layout.vbr
        if (
            theirs is None
            or not theirs.tag_crc_holds
            or copy.layout.inner_vbr_frames
            or layout.inner_vbr_frames
        ):
            return
        if not self._needs_vbr_frame(theirs, taken):
            return
        if layout.vbr:
            edit = Edit(layout.vbr.offset, layout.vbr.length, theirs.data)
        else:
            edit = Edit(self._file.extent(range(0))[0], 0, theirs.data)
        message = f"took the {theirs.description} from {copy.name}"
        yield Step("copy.filled", edit.offset, message, 0.0, edits=lambda: [edit])

    def _needs_vbr_frame(self, theirs: VbrFrame, taken: list[Offer]) -> bool:
        file, own = self._file, self._file.layout.vbr
        if own is None:
            junk_start, junk_end = file.extent(range(0))
            lost_its_start = junk_start < junk_end or any(offer.own.start == 0 for offer in taken)
            return lost_its_start or theirs.declared_frames == file.frames
        # An earlier repair made the file's own true of what was left.
        frames_after = file.frames + sum(len(offer.other) - len(offer.own) for offer in taken)
        if file.noted_frames and taken and theirs.declared_frames == frames_after:
            return True
        return own.is_doubtful and own.data != theirs.data and file.frames <= (theirs.declared_frames or 0)

    def _take(self, offers: list[Offer], reason: str, guesses: int, first: Sequence[Step] = ()) -> bool:
        draft, diagnosis = self._draft, self._draft.diagnosis
        if not (offers or first):
            return False
        for offer in offers:
            self._gained_frames += len(offer.other) - len(offer.own) + self._file.muted_frames(offer.own)
        steps = [*first, *(self._step(offer, reason) for offer in offers)]
        # What was restored or blanked is found again in the new draft, where it is still needed.
        view = draft.views.patch(diagnosis.recovered, edits_of(steps))
        count = len(draft.steps)
        draft.record([*recovery_steps(diagnosis), *steps, *self._other_mp3_steps(offers)])
        draft.note_as_taken(takings_of(steps))
        if wrapped_audio := diagnosis.layout.wrapped_audio:
            draft.advance(view, draft.views.patch(view, resizing(wrapped_audio, view)))
        else:
            draft.advance(view)
        draft.lost_seconds = draft.diagnosis.lost_seconds
        if not draft.diagnosis.has_audio:
            raise Unverified("the audio cannot be found again once the copy's frames are in")
        proof = proof_note(draft.diagnosis.layout, guesses)
        draft.steps[count:] = [
            step._replace(message=step.message + proof) if step.code == "copy.filled" else step
            for step in draft.steps[count:]
        ]
        self._file.close()
        self._file = self._copy_of("", draft.diagnosis)
        return True

    def _harmless(self, offers: list[Offer]) -> list[Offer]:
        """Those that pass the harm check."""
        if not offers:
            return []
        diagnosis = self._draft.diagnosis
        steps = [self._step(offer, "") for offer in offers]
        with closing(Patched(diagnosis.recovered, edits_of(steps))) as view:
            output = Output(view, b"", diagnosis.limits)
            harms = find_harm(diagnosis.recovered, takings_of(steps), output, diagnosis.limits)
        for harm in harms:
            self._draft.withhold(harm)
        withheld = {harm.taking.offset for harm in harms}
        return [offer for offer, step in zip(offers, steps, strict=True) if step.offset not in withheld]

    def _other_mp3_steps(self, offers: list[Offer]) -> Iterator[Step]:
        """Another file's frames go with the gap that they are in, which must not happen unsaid."""
        filled = [range(*self._file.extent(offer.own)) for offer in offers if not offer.part]
        for doubt in self._draft.diagnosis.doubts:
            if doubt.code == OTHER_MP3_CODE and any(doubt.offset in extent for extent in filled):
                message = f"removed {plural(doubt.end - doubt.offset, 'byte')} of frames that the copy does not have"
                yield Step(doubt.code, doubt.offset, message, self._file.layout.time_at(doubt.offset))

    def _step(self, offer: Offer, reason: str) -> Step:
        file, copy = self._file, offer.copy
        start, end = file.extent(offer.own)
        seconds = len(offer.other) * hdr.seconds(copy.layout.runs[0].header)
        message = f"took {plural(len(offer.other), 'frame')} ({rounded(seconds)}) from {copy.name}"
        # What has been taken for false frames goes too, unless only a part of the gap is filled.
        replaced = len(offer.own) + (0 if offer.part else file.false_frames(start, end))
        if replaced:
            message += f" in place of {replaced}"
        return Step(
            "copy.filled",
            start,
            message + reason,
            file.layout.time_at(start),
            edits=partial(_edits, file, offer, start),
            grounds=Grounds.COPY,
        )


def _edits(file: Copy, offer: Offer, start: int) -> Iterator[Edit]:
    """The copy's junk comes along, so that what it lacks there is still counted as lost."""
    if offer.part:
        taken, replaced = offer.part
        chunks = offer.copy.layout.source.chunks(taken.start, taken.stop)
        yield from (Edit(replaced.start, 0, chunk) for chunk in chunks)
        yield Edit(replaced.start, len(replaced))
        return
    for piece in offer.copy.pieces(offer.other):
        yield from (Edit(start, 0, chunk) for chunk in offer.copy.layout.source.chunks(*piece))
    yield from (Edit(offset, end - offset) for offset, end in file.pieces(offer.own))


def resizing(audio: WrappedAudio | None, filled: Patched) -> Iterator[Edit]:
    """Keeps a RIFF wrapper true of the audio that a copy has changed, so that the chunks after it are still found.

    A size that was wrong already stays: it tells how much is missing.
    """
    if audio is None or audio.end != audio.declared_end:
        return
    field, end = filled.from_base(audio.start - _SIZE_BYTES), filled.from_base(audio.end)
    old_size, size = audio.end - audio.start, end - field - _SIZE_BYTES
    if size == old_size or size >> 8 * _SIZE_BYTES:
        return
    yield Edit(field, _SIZE_BYTES, size.to_bytes(_SIZE_BYTES, "little"))
    is_padded = old_size % 2 == 1 and filled.read(end, 1) == b"\0"
    if is_padded and size % 2 == 0:
        yield Edit(end, 1)

"""From a diagnosis to a plan. The result is built in three views, each made from the one before:

1. The frames alone. Junk, wrappers and tags are lifted off, damage is muted, and gaps are filled.
2. Those with a VBR frame that is true of them.
3. That with the tags put back around it, mended, and true of the audio.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from math import prod
from typing import NamedTuple

from mp3fix.diagnose.details import Damaged, JunkKind, Place, Restored
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.loss.habits import habits_of
from mp3fix.diagnose.restore.frames import restoration_issue
from mp3fix.io.compare import Unverified
from mp3fix.io.patched import Edit, Patched
from mp3fix.io.source import Source
from mp3fix.model.issue import rounded
from mp3fix.mpeg import faults as fault
from mp3fix.mpeg.music_crc import MOST_GUESSES_FOR_A_PROOF
from mp3fix.repairing.audio.respelling import Respelling, may_need_respelling
from mp3fix.repairing.audio.stream import StreamPlan, crc_step, wrapper_steps
from mp3fix.repairing.audio.vbr import History, vbr_steps
from mp3fix.repairing.audio_change import AudioChange
from mp3fix.repairing.chooser import Chooser
from mp3fix.repairing.flawless import has_nothing_to_do
from mp3fix.repairing.options import RepairOptions
from mp3fix.repairing.plan import Step, Views, edits_of
from mp3fix.repairing.tags.arrange import arrange_tags, convert_tags, lifted_tags, tags_in_place
from mp3fix.repairing.takings import Stage, takings_of, takings_of_restorations, takings_of_tags, with_names
from mp3fix.repairing.verify import compare_audio, compare_frames
from mp3fix.scanning.layout import Layout, TagSpan
from mp3fix.scanning.scanner import Hints, scan
from mp3fix.tags.id3v2.model import Tag

_REMEDIES = {
    Restored.BIT: "corrected the flipped bit",
    Restored.AUDIO_BIT: "corrected the flipped bit",
    Restored.XING_FLAGS: "restored the Xing flags",
    Restored.CRC_WORD: "restored the CRC",
    Restored.VBR_FRAME: "restored the start of the VBR frame, which players now read",
}


class Plan(NamedTuple):
    steps: list[Step]
    # The steps' edits, stage by stage, each view made from the one before. The last is the result.
    views: list[Patched]
    # The scan of the result without its tags.
    audio: Layout
    # What verification holds the result to. The first takes the layouts before and after, and raises Unverified.
    compare: Callable[[Layout, Layout], None]
    tags: list[Tag]
    # What the harm check holds it to: the bytes that it takes, and those of the tags that it writes.
    stages: list[Stage]
    written_tags: bytes


class _Frames(NamedTuple):
    """The first view."""

    steps: list[Step]
    view: Patched
    layout: Layout
    stream: StreamPlan
    wrapper_steps: list[Step]
    lifted_tags: list[TagSpan]
    # The starts and ends, in this view, of the junk that is to stay.
    kept_junk: list[tuple[int, int]]
    rewrites_crcs: bool
    respelling: Respelling | None
    joins: bool


class _Audio(NamedTuple):
    """The second view."""

    steps: list[Step]
    view: Patched
    layout: Layout


def plan_repair(
    diagnosis: Diagnosis,
    options: RepairOptions,
    views: Views,
    chooser: Chooser,
    noted_loss: float | None = None,
    asked: Sequence[Damaged] = (),
) -> Plan | None:
    """None if there is nothing to do.

    With `noted_loss`, the ID3v2 tag's note of lost audio is made to say that. `asked` are frames that the user wants muted.
    """
    if noted_loss is None and not asked and has_nothing_to_do(diagnosis, options):
        return None
    frames = _plan_frames(diagnosis, options, views, chooser, asked)
    audio = _plan_vbr_frame(diagnosis, frames, views, chooser)
    change = _change_of_audio(diagnosis, frames, audio)
    place_of = partial(_place_of_pinned_tag, diagnosis.layout, frames, audio)
    if chooser.pins_tags:
        tags = tags_in_place(diagnosis, change, options, chooser, place_of)
    else:
        tags = arrange_tags(diagnosis, change, options, chooser, frames.joins, noted_loss)
    if not (change.audio_edited or tags.steps):
        tags = convert_tags(diagnosis, change, options, chooser, place_of)
    if not (change.audio_edited or tags.steps):
        return None
    written_tags = b"".join(edit.inserted for edit in tags.insertions)
    return Plan(
        steps=[*frames.steps, *audio.steps, *tags.steps, *_shortfall_steps(diagnosis)],
        views=[frames.view, audio.view, views.patch(audio.view, tags.insertions)],
        audio=audio.layout,
        compare=partial(_compare, frames),
        tags=tags.id3v2,
        stages=_stages(diagnosis, frames, audio, tags.steps, written_tags, chooser),
        written_tags=written_tags,
    )


def _compare(frames: _Frames, before: Layout, after: Layout) -> None:
    if frames.respelling:
        compare_frames(before, after, frames.respelling.essence)
    else:
        compare_audio(before, after, frames.stream.changes, frames.rewrites_crcs)


def _plan_frames(
    diagnosis: Diagnosis, options: RepairOptions, views: Views, chooser: Chooser, asked: Sequence[Damaged]
) -> _Frames:
    layout = diagnosis.layout
    undoing = [step for step in _undoing_steps(diagnosis, chooser) if options.choice.takes(step.code)]
    to_mute = []
    if options.conceal and diagnosis.may_mute:
        to_mute = list(filter(chooser.mutes, diagnosis.damage))
    # A CRC is never rewritten over damage that stays.
    mutes_all_damage = diagnosis.may_mute and len(to_mute) == len(diagnosis.damage)
    rewrites_crcs = (
        diagnosis.every_crc_is_wrong and mutes_all_damage and options.choice.takes("frame.every-crc")
    )
    crcs = [crc_step(layout)] if rewrites_crcs else []
    wrappers = wrapper_steps(layout)
    stream = StreamPlan(diagnosis, asked or to_mute, options.conceal, chooser)
    joins = chooser.joins and layout.can_be_joined
    lifted = lifted_tags(layout, joins)

    respelling, respelt = None, []
    if not (crcs or stream.steps or diagnosis.restorations) and may_need_respelling(layout):
        respelling = Respelling(diagnosis, options.choice)
        respelt = respelling.steps()

    with_crcs = views.patch(layout.source, edits_of(crcs))
    lifting = [Edit(tag.offset, tag.length) for tag in lifted]
    view = views.patch(with_crcs, edits_of(respelt, stream.steps, wrappers, also=lifting))
    kept_junk = _moved(((junk.offset, junk.end) for junk in chooser.kept_junk()), view)
    steps = [*undoing, *crcs, *wrappers, *stream.steps, *respelt]
    scanned = scan_edited(view, diagnosis, kept_junk)
    return _Frames(
        steps,
        view,
        scanned,
        stream,
        wrappers,
        lifted,
        kept_junk,
        rewrites_crcs,
        respelling if respelt else None,
        joins,
    )


def _plan_vbr_frame(diagnosis: Diagnosis, frames: _Frames, views: Views, chooser: Chooser) -> _Audio:
    steps = []
    if chooser.mends_vbr_frame(frames.layout, frames.respelling is not None):
        steps = vbr_steps(frames.layout, _history(diagnosis, frames))
    view = views.patch(frames.view, edits_of(steps))
    if not steps:
        return _Audio(steps, view, frames.layout)
    return _Audio(steps, view, scan_edited(view, diagnosis, _moved(frames.kept_junk, view)))


def _change_of_audio(diagnosis: Diagnosis, frames: _Frames, audio: _Audio) -> AudioChange:
    closes_seams = frames.joins and any(tag.inner for tag in diagnosis.layout.tags)
    return AudioChange(
        before=diagnosis.layout,
        after=audio.layout,
        new_offset=lambda offset: audio.view.from_base(frames.view.from_base(offset)),
        audio_edited=bool(frames.steps or audio.steps) or closes_seams,
        # A frame that junk has merely cast doubt on stays as it is.
        lost_audio=diagnosis.lost_seconds
        > sum(piece.lost_seconds for piece in diagnosis.junk if piece.kind is JunkKind.GARBAGE),
    )


def _place_of_pinned_tag(layout: Layout, frames: _Frames, audio: _Audio, tag: TagSpan) -> int:
    """Where in the second view it goes back. A new VBR frame comes after the tags that were before the audio."""
    place = frames.view.from_base(tag.end)
    follows_a_frame = tag.frame > 0 or (layout.vbr is not None and layout.vbr.offset < tag.offset)
    return audio.view.from_base(place) if follows_a_frame else place


def _stages(
    diagnosis: Diagnosis,
    frames: _Frames,
    audio: _Audio,
    tag_steps: list[Step],
    written_tags: bytes,
    chooser: Chooser,
) -> list[Stage]:
    """What the plan takes away, for the harm check. That reads the bytes as they were before any restoration."""
    layout = diagnosis.layout
    # Rewriting the CRC words takes nothing. Nor does respelling, which is verified frame by frame.
    takings = with_names(takings_of([*frames.stream.steps, *frames.wrapper_steps]), tag_steps)
    of_vbr_frame = takings_of(audio.steps)
    if layout.vbr:
        # The VBR frame is edited in the second view, where the bytes around it have changed.
        takings += (taking._replace(start=layout.vbr.offset, end=layout.vbr.end) for taking in of_vbr_frame)
    takings += takings_of_tags(diagnosis.recovered, frames.lifted_tags, tag_steps, written_tags, takings)
    restorations = [item for item in diagnosis.restorations if chooser.restores(item)]
    return [
        Stage(diagnosis.recovered, takings),
        Stage(diagnosis.recovered, takings_of_restorations(layout, restorations)),
        Stage(frames.view, of_vbr_frame),
    ]


def _moved(stretches: Iterable[tuple[int, int]], view: Patched) -> list[tuple[int, int]]:
    return [(view.from_base(start), view.from_base(end - 1) + 1) for start, end in stretches]


def scan_edited(source: Source, diagnosis: Diagnosis, junk: Sequence[tuple[int, int]] = ()) -> Layout:
    """`junk` is what stays. Without the tags around it, it could be read together with a frame."""
    return with_audio(scan_like(source, diagnosis, junk))


def scan_like(source: Source, diagnosis: Diagnosis, junk: Sequence[tuple[int, int]] = ()) -> Layout:
    return scan(source, diagnosis.limits, hints=Hints(like=diagnosis.layout.runs[0], junk=junk))


def with_audio(layout: Layout) -> Layout:
    if layout.limit or not layout.runs:
        raise Unverified("the audio cannot be found again once it is edited")
    return layout


def _history(diagnosis: Diagnosis, frames: _Frames) -> History:
    layout = diagnosis.layout
    doubts = fault.INEXACT_END | (0 if frames.rewrites_crcs else fault.BAD_CRC)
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
    end_was_padded = any(piece.kind is JunkKind.SHORT_FRAME for piece in at_end)
    return History(layout, was_damaged, end_was_cut, frames.respelling is not None, end_was_padded)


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
    """Bits that were found together all carry the number for the whole search."""
    of_bits = max((item.guesses for item in diagnosis.restorations), default=1)
    return of_bits * prod(recovery.guesses for recovery in diagnosis.recoveries)


def recovery_steps(diagnosis: Diagnosis) -> Iterator[Step]:
    layout = diagnosis.layout
    proof = proof_note(layout, _guesses(diagnosis))
    for recovery in diagnosis.recoveries:
        offset = recovery.cuts[0].offset if recovery.cuts else 0
        count = len(recovery.cuts) or 1
        place = min(max(0, offset - 1), layout.source.size)
        yield Step(recovery.code, place, recovery.remedy + proof, layout.time_at(offset), count)


def _undoing_steps(diagnosis: Diagnosis, chooser: Chooser) -> Iterator[Step]:
    """What the diagnosed layout has undone already."""
    layout = diagnosis.layout
    proof = proof_note(layout, _guesses(diagnosis))
    if diagnosis.container:
        yield Step("file.foreign-format", 0, f"took the MPEG frames out of {diagnosis.container}")
    yield from recovery_steps(diagnosis)
    for item in diagnosis.restorations:
        if item.kind not in (Restored.FALSE_FRAME, Restored.TAG_SIGNATURE) and chooser.restores(item):
            issue = restoration_issue(layout, item)
            remedy = _REMEDIES.get(item.kind, f"restored the header to {item.restored.hex()}")
            # The note of a proof gives no number, and a joined file has none while another part's CRC fails.
            if item.kind is Restored.AUDIO_BIT and "guess" not in proof:
                remedy += " in 1 guess" if item.guesses == 1 else f" in {item.guesses} guesses"
            yield Step(issue.code, issue.offset, remedy + proof, issue.time)

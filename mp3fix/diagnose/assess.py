"""Completes a diagnosis once nothing more can be undone: what is lost, and whether repair may act.

The lost time is the sum of three things: junk that stands for frames, frames that a witness counts and the file lacks,
and frames that do not decode. Repair is forbidden where it would delete another recording,
or where so much is damaged that the junk may be the rest of the audio.
"""

from mp3fix.diagnose.details import JunkKind, JunkPiece
from mp3fix.diagnose.diagnosis import OVERRIDE, Diagnosis
from mp3fix.diagnose.junk.classify import classify_junk, other_audio_in_junk
from mp3fix.diagnose.junk.other_recordings import other_mp3_frames
from mp3fix.diagnose.loss.account import take_account
from mp3fix.diagnose.loss.damage import (
    damage_at,
    find_damage,
    is_mostly_damaged,
    pieced_frames,
    seconds_of,
    uncleared_junk,
    with_codes,
)
from mp3fix.diagnose.loss.habits import endings_of, habits_of
from mp3fix.diagnose.metadata.remains import with_remains
from mp3fix.diagnose.metadata.vbr_header import vbr_issues
from mp3fix.diagnose.names import other_suffix
from mp3fix.diagnose.restore.choose import filled_over, guessed_frames
from mp3fix.diagnose.restore.frames import every_crc_is_wrong
from mp3fix.diagnose.sound.cracks import cracks
from mp3fix.diagnose.transfers.wrappers.losses import with_holes_named, with_wrappers_losses
from mp3fix.model.budget import Budget
from mp3fix.scanning.layout import Junk


def assess(diagnosis: Diagnosis) -> Diagnosis:
    return _protected(_with_losses(diagnosis))


def _with_losses(diagnosis: Diagnosis) -> Diagnosis:
    layout = diagnosis.layout
    endings = endings_of(layout)
    account = with_wrappers_losses(take_account(layout, endings, diagnosis.recoveries), diagnosis)
    known = [*guessed_frames(layout, diagnosis.restorations), *pieced_frames(layout, account.shortfalls)]
    known += filled_over(layout, diagnosis.restorations)
    damage = find_damage(layout, account.gaps, endings, known)
    uncleared = uncleared_junk(layout, account, damage)
    junk = classify_junk(
        layout, account, uncleared, other_audio_in_junk(layout), diagnosis.terms.discard_foreign
    )
    junk = with_holes_named(junk, diagnosis)
    junk = junk if diagnosis.container else _with_remnants(diagnosis, junk)
    lost_seconds = sum((piece.lost_seconds for piece in junk), 0.0)
    lost_seconds += sum(shortfall.seconds for shortfall in account.shortfalls)
    lost_seconds += sum(seconds_of(layout, item) for item in damage)
    habits = habits_of(layout, endings, every_crc_is_wrong(layout))
    tag_issues = diagnosis.tag_issues
    if account.explains_counts:
        tag_issues = [issue for issue in tag_issues if issue.code != "id3v2.length"]
    return diagnosis._replace(
        vbr_issues=vbr_issues(layout, account.explains_counts),
        tag_issues=tag_issues,
        junk=junk,
        shortfalls=account.shortfalls,
        damage=with_codes(layout, damage, junk, habits),
        doubts=[
            *other_mp3_frames(layout),
            *(one for one in cracks(layout) if not damage_at(damage, one.offset)),
        ],
        lost_seconds=lost_seconds,
        endings=endings,
        may_mute=not is_mostly_damaged(layout, damage, sum(gap.broken_frames for gap in account.gaps)),
        every_crc_is_wrong=every_crc_is_wrong(layout),
    )


def _with_remnants(diagnosis: Diagnosis, pieces: list[JunkPiece]) -> list[JunkPiece]:
    """The tags in other audio, like those in a container, are not this file's."""
    budget = Budget(diagnosis.limits, diagnosis.layout.source.size)
    return [
        piece if piece.kind is JunkKind.OTHER_AUDIO else with_remains(diagnosis.layout, piece, budget)
        for piece in pieces
    ]


def _protected(diagnosis: Diagnosis) -> Diagnosis:
    """Forbids a repair that would delete what is not garbage, or leave nothing but a wreck."""
    for recovery in diagnosis.recoveries:
        if recovery.doubt:
            return diagnosis._replace(refusal=recovery.doubt)
    if not diagnosis.terms.discard_foreign:
        if other := _other_content(diagnosis):
            return diagnosis._replace(refusal=f"it would delete {other}{OVERRIDE}")
        if suffix := _suffix_of_container(diagnosis):
            reason = f"it would delete all of this {suffix} file but the MPEG frames in it{OVERRIDE}"
            return diagnosis._replace(container=f"a {suffix} file", refusal=reason)
    if _is_a_wreck(diagnosis):
        reason = "most frames are damaged, and the junk between them may be their missing bytes"
        return diagnosis._replace(refusal=reason)
    return diagnosis


def _other_content(diagnosis: Diagnosis) -> str | None:
    """The first thing in the file that is neither this recording nor garbage."""
    for recovery in diagnosis.recoveries:
        if recovery.discards:
            return recovery.discards
    for piece in diagnosis.junk:
        if piece.kind is JunkKind.OTHER_AUDIO:
            return piece.description.rstrip(",")
    return None


def _suffix_of_container(diagnosis: Diagnosis) -> str | None:
    """A file that is named as something else, and does not start as an MP3 does, is taken to be that."""
    name = diagnosis.terms.name
    layout = diagnosis.layout if diagnosis.recoveries else diagnosis.as_found
    first = layout.spans[0]
    starts_with_junk = isinstance(first, Junk) and not first.cut_header
    was_wrapped = any(recovery.is_wrapper for recovery in diagnosis.recoveries)
    if name and (starts_with_junk or was_wrapped):
        return other_suffix(name)
    return None


def _is_a_wreck(diagnosis: Diagnosis) -> bool:
    if diagnosis.may_mute:
        return False
    layout = diagnosis.layout
    has_inner_junk = any(0 < junk.frame < layout.index.frames for junk in layout.junk)
    return has_inner_junk or any(gap.broken_frames for gap in diagnosis.gaps)

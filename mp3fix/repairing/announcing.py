"""Has an action say how the start and the end of the result differ from the input's for a decoder.

Many repairs move them, since a decoder trims gaplessly only once all that stands before the VBR frame is in order. So
the input and the result are compared as wholes, and the likeliest cause gets the words.
"""

from mp3fix.diagnose.details import Restored
from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.repairing.audio.playback import playback_notes, trims_of
from mp3fix.repairing.draft import Draft

# The likeliest first.
_CAUSES = (
    ("sanitize.xing", "xing.rebuild"),
    ("xing.", "vbri.", "lame.", "stream.cbr", "copy.filled"),
    ("file.", "stream.", "tag.", "header.", "id3v2.tag-size", "id3v2.damaged"),
)


def announce_playback(draft: Draft, original: Diagnosis) -> None:
    # What was encoded or wrapped did not play at all, so its decoded form stands in for it.
    before = original.layout if original.recoveries else original.as_found
    after = draft.diagnosis.as_found
    if not (draft.steps and before.runs and after.runs):
        return
    was_missed = any(item.kind is Restored.VBR_FRAME for item in original.restorations)
    first_frame = original.layout.runs[0].offset if was_missed else 0
    if notes := playback_notes(trims_of(before, first_frame), trims_of(after)):
        index = min(range(len(draft.steps)), key=lambda number: _rank(draft.steps[number].code))
        step = draft.steps[index]
        draft.steps[index] = step._replace(message="; ".join([step.message, *notes]))


def _rank(code: str) -> int:
    ranks = (
        rank for rank, codes in enumerate(_CAUSES) if code.startswith(codes) and code != "stream.earlier-loss"
    )
    return next(ranks, len(_CAUSES))

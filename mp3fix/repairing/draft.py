"""The output of a repair as it stands so far."""

from bisect import bisect_left
from collections.abc import Callable, Iterable

from mp3fix.diagnose.diagnosis import Diagnosis
from mp3fix.diagnose.examine import diagnosis_of, examine
from mp3fix.diagnose.metadata.loss_note import noted_seconds
from mp3fix.io.views import Patched
from mp3fix.model.issue import Issue
from mp3fix.repairing.harm.grounds import Harm, Taking
from mp3fix.repairing.plan import Step, Views
from mp3fix.scanning.layout import Layout


class Draft:
    """A view of the input, with its deep diagnosis and the steps that led to it."""

    def __init__(self, diagnosis: Diagnosis, views: Views) -> None:
        self.diagnosis = diagnosis
        self.views = views
        self.name = diagnosis.terms.name
        # The chosen repairs that need others which were not chosen.
        self.left_undone: list[Issue] = []
        # The steps that failed the harm check, by offset. Those count in the input, as do the steps'.
        self.withheld: dict[int, Issue] = {}
        self.steps: list[Step] = []
        self.lost_seconds = diagnosis.lost_seconds
        # What the input's note says that earlier repairs lost, less what copies have brought back.
        self.earlier_loss = noted_seconds(diagnosis.layout)
        # The input's own, which has its recoveries made.
        self.input_layout = diagnosis.layout
        self._origin = diagnosis.origin
        # These take an offset in the present layout back to that one, last one first.
        self._ways_back: list[Callable[[int], int]] = []

    def record(self, steps: Iterable[Step], is_accounted: bool = False) -> None:
        """The steps were planned on the present diagnosis. With `is_accounted`, `lost_seconds` has their cost already."""
        for step in steps:
            if not is_accounted:
                self.lost_seconds += step.lost_seconds
            offset = self.to_input(step.offset)
            self.steps.append(step._replace(offset=offset, edits=tuple))

    def note_as_taken(self, takings: Iterable[Taking]) -> None:
        """A step that was withheld in an earlier round is no longer reported once it is made."""
        for taking in takings:
            self.withheld.pop(self.to_input(taking.offset), None)

    def withhold(self, harm: Harm) -> None:
        offset = self.to_input(harm.taking.offset)
        message = f"{harm.taking.code} is left undone, as it would destroy {harm.what}"
        self.withheld.setdefault(offset, Issue("repair.withheld", offset, 0, message))

    def to_input(self, offset: int) -> int:
        return self._origin(self._to_input_layout(offset))

    def _to_input_layout(self, offset: int) -> int:
        for way_back in reversed(self._ways_back):
            offset = way_back(offset)
        return offset

    def in_input_layout(self, place: range) -> range:
        return range(self._to_input_layout(place.start), self._to_input_layout(place.stop - 1) + 1)

    def frames_from(self, place: range) -> range:
        """The bytes that now hold the frames which started in a range of the input's layout."""
        layout = self.diagnosis.layout
        first, stop = (
            bisect_left(
                range(layout.index.frames),
                edge,
                key=lambda number: self._to_input_layout(layout.offset_of(number)),
            )
            for edge in (place.start, place.stop)
        )
        return range(layout.offset_of(first), layout.end_of(stop - 1)) if first < stop else range(0)

    def advance(self, *views: Patched) -> Layout:
        """Moves on to the last of the views, each made from the one before. Returns its layout as found."""
        self.move_to(self.examined(views[-1]), *views)
        return self.diagnosis.as_found

    def examined(self, view: Patched, layout: Layout | None = None) -> Diagnosis:
        """`layout` is the view's own, if that is known already."""
        terms = self.diagnosis.terms._replace(name=None)
        diagnosis = diagnosis_of(layout, terms, deep=True) if layout else examine(view, terms, deep=True)
        self.views.callback(diagnosis.close)
        return diagnosis

    def move_to(self, diagnosis: Diagnosis, *views: Patched) -> None:
        """`diagnosis` is that of the last view."""
        self.diagnosis = diagnosis
        self._ways_back += [*(view.to_base for view in views), diagnosis.origin]

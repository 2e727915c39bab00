"""Divides a joined file into the parts that each have their own counts."""

from itertools import accumulate

from mp3fix.diagnose.loss.frame_ends import is_paddable
from mp3fix.scan.layout import Junk, Layout, Run, Span, TagKind, TagSpan, VbrFrame


class Part:
    """The audio that one VBR frame speaks of, or a stretch that none does. Short frames count as whole."""

    def __init__(self, layout: Layout, spans: list[Span], previous: "Part | None") -> None:
        first = spans[0]
        self.vbr = first if isinstance(first, VbrFrame) else None
        self.offset, self.end = first.offset, spans[-1].end
        self.runs = [span for span in spans if isinstance(span, Run)]
        self.junk = [span for span in spans if isinstance(span, Junk)]
        self.short_frames = [junk for junk in self.junk if is_paddable(layout, junk)]
        self.frames = sum(run.frames for run in self.runs) + len(self.short_frames)
        self.size = sum(run.length for run in self.runs) + sum(junk.cut_length for junk in self.short_frames)
        self.first_frame: int = previous.first_frame + previous.frames if previous else 0
        self.size_before: int = previous.size_before + previous.size if previous else 0
        self.header = (self.runs[0] if self.runs else self.vbr or layout.runs[0]).header
        self.mean_length = int(layout.index.size) / int(layout.index.frames)
        if self.runs:
            self.mean_length = self.size / self.frames


def parts_of(layout: Layout) -> list[Part]:
    groups: list[list[Span]] = [[]]
    for span in layout.spans:
        if isinstance(span, VbrFrame):
            groups.append([])
        groups[-1].append(span)
    parts: list[Part] = []
    for group in filter(None, groups):
        seam = _start_of_a_file_without_vbr_frame(group)
        for spans in filter(None, (group[:seam], group[seam:])):
            parts.append(Part(layout, spans, parts[-1] if parts else None))
    return parts


def _start_of_a_file_without_vbr_frame(spans: list[Span]) -> int:
    """The index of the ID3v2 tag with which the counted audio ends; 0 if it does not end at one.

    A tag may also stand in the middle of a stream, so it takes a cut frame or too many frames as well.
    """
    vbr = spans[0]
    if not isinstance(vbr, VbrFrame) or not vbr.declared_frames or vbr.music_crc_holds:
        return 0
    counts = list(accumulate(span.frames if isinstance(span, Run) else 0 for span in spans))
    seams = [
        index
        for index, span in enumerate(spans)
        if isinstance(span, TagSpan) and span.kind is TagKind.ID3V2 and 0 < counts[index] < counts[-1]
    ]
    for index in seams:
        if counts[index] == vbr.declared_frames:
            return index
    for index in seams:
        previous = spans[index - 1]
        if counts[-1] > vbr.declared_frames or (isinstance(previous, Junk) and previous.cut_header):
            return index
    return 0

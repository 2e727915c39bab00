"""Divides a joined file into the parts that each have their own counts.

    Xing: 78 | 78 frames | ID3v2 | Xing: 116 | 116 frames | ID3v2 | 50 frames
    the first part                 the second               the third, from an encoder that writes no VBR frame

Each VBR frame starts a part. An ID3v2 tag among the frames may also stand in the middle of one song, so it starts a
part only with a further sign: the header's count ends just there, or is too small for all the frames, or a cut frame
comes before the tag.
"""

from itertools import accumulate

from mp3fix.diagnose.loss.frame_ends import is_paddable
from mp3fix.scan.layout import Junk, Layout, Run, Span, TagKind, TagSpan, VbrFrame


class Part:
    """The audio that one VBR frame speaks of, or audio that none does.

    Repair pads a short frame, so it counts as a whole one.
    """

    def __init__(self, layout: Layout, spans: list[Span], previous: "Part | None") -> None:
        first = spans[0]
        self.vbr = first if isinstance(first, VbrFrame) else None
        self.offset, self.end = first.offset, spans[-1].end
        self.runs = [span for span in spans if isinstance(span, Run)]
        self.junk = [span for span in spans if isinstance(span, Junk)]
        self.short_frames = [junk for junk in self.junk if is_paddable(layout, junk)]
        self.frames = sum(run.frames for run in self.runs) + len(self.short_frames)
        self.size = sum(run.length for run in self.runs) + sum(junk.cut_length for junk in self.short_frames)
        # The frames and the bytes of audio in all the parts before this one.
        self.first_frame: int = previous.first_frame + previous.frames if previous else 0
        self.size_before: int = previous.size_before + previous.size if previous else 0
        self.header = (self.runs[0] if self.runs else self.vbr or layout.runs[0]).header
        # Of a frame, in bytes. A part without frames has that of the whole file.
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
    """The index of the ID3v2 tag with which the counted audio ends; 0 if it does not end at one."""
    vbr = spans[0]
    if not isinstance(vbr, VbrFrame) or not vbr.declared_frames or vbr.music_crc_holds:
        return 0
    frames_up_to = list(accumulate(span.frames if isinstance(span, Run) else 0 for span in spans))
    all_frames = frames_up_to[-1]
    inner_tags = [
        index for index, span in enumerate(spans) if _is_id3v2(span) and 0 < frames_up_to[index] < all_frames
    ]
    for index in inner_tags:
        if frames_up_to[index] == vbr.declared_frames:
            return index
    # The first song may have been cut. Then the header cannot count all the frames, or a cut frame ends the song.
    for index in inner_tags:
        previous = spans[index - 1]
        follows_a_cut_frame = isinstance(previous, Junk) and previous.cut_header != 0
        if all_frames > vbr.declared_frames or follows_a_cut_frame:
            return index
    return 0


def _is_id3v2(span: Span) -> bool:
    return isinstance(span, TagSpan) and span.kind is TagKind.ID3V2

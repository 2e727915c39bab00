"""What a scan found: spans that cover the input exactly, and facts about the stream."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from enum import Enum
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Final, NamedTuple

from mp3fix.io.source import Source, SourceChanged
from mp3fix.io.window import Window
from mp3fix.model.issue import Issue, quote
from mp3fix.model.limits import LimitExceeded
from mp3fix.model.report import SpanKind
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg.bits import word
from mp3fix.mpeg.vbri import Vbri
from mp3fix.mpeg.xing import Lame, Xing, tag_crcs
from mp3fix.scanning.signatures import has_tag_signature
from mp3fix.scanning.walker import Handover, Walker
from mp3fix.tags.id3v1 import extension_values, parse_id3v1
from mp3fix.tags.id3v2.model import Tag
from mp3fix.tags.musicmatch import field_values

if TYPE_CHECKING:
    from mp3fix.tags.ape import ApeTag
    from mp3fix.tags.lyrics3 import Lyrics3

# Many callers want only a few frames, and a larger window hardly speeds up the others.
_FRAMES_WINDOW: Final = 1 << 15


class Span:
    # What a report calls it.
    label: SpanKind
    # The audio before this span, in frames and in seconds.
    frame = 0
    time = 0.0

    def __init__(self, offset: int, end: int) -> None:
        self.offset = offset
        self.end = end

    @property
    def length(self) -> int:
        return self.end - self.offset


class Wrapper(Span):
    label = "wrapper"
    # The name of the RIFF chunk whose contents go with it, if they mean something to the user.
    chunk = ""


class Junk(Span):
    label = "junk"
    # If the span is the start of a frame that is cut short: its header and the length it should have.
    cut_header = 0
    cut_length = 0
    # The cut took only bytes that no audio bit is in.
    bits_complete = False


class Frames(Span):
    def __init__(self, offset: int, header: int, free_length: int) -> None:
        self.offset = self.end = self.last_frame = self.context = offset
        self.header = header
        self.free_length = free_length

    def differs_from(self, other: "Frames") -> bool:
        """Whether a decoder that is set up for one cannot go on with the other."""
        return (self.header ^ other.header) & hdr.FORMAT != 0 or self.free_length != other.free_length

    @property
    def format_name(self) -> str:
        return hdr.describe_format(self.header) + (
            f" in free-format frames of {self.free_length} bytes" if self.free_length else ""
        )


class Run(Frames):
    """Adjacent audio frames of one format. `context` is a frame some way before the last."""

    label = "audio"
    frames = 0
    audio_before = 0
    spare_before = 0
    handover: Handover

    def moved_to(self, offset: int) -> "Run":
        """A copy, without the handover."""
        run, distance = Run(offset, self.header, self.free_length), offset - self.offset
        run.end, run.last_frame, run.context = (
            self.end + distance,
            self.last_frame + distance,
            self.context + distance,
        )
        run.frame, run.time, run.frames = self.frame, self.time, self.frames
        run.audio_before, run.spare_before = self.audio_before, self.spare_before
        return run


class VbrFrame(Frames):
    label = "vbr"
    data = b""
    xing: Xing | None = None
    vbri: Vbri | None = None
    # The audio between this frame and the next VBR frame, or the end.
    audio_size = 0
    audio_crc = 0
    # It is not the one that players see: audio or another VBR frame comes before it.
    inner = False
    # A remuxer counted and summed seams or damage along with the audio, so this says nothing of the frames.
    covers_faults = False

    @property
    def description(self) -> str:
        return "VBRI frame" if self.vbri else "Xing frame"

    @property
    def lame(self) -> Lame | None:
        return self.xing.lame if self.xing else None

    @property
    def declared_frames(self) -> int | None:
        fields = self.xing or self.vbri
        return fields.frames if fields else None

    @property
    def declared_size(self) -> int | None:
        fields = self.xing or self.vbri
        return fields.size if fields else None

    @property
    def is_doubtful(self) -> bool:
        """Whether a flipped bit may have broken the LAME tag's CRC, or hidden the tag."""
        if self.xing and self.xing.lame is None:
            return b"LAME" in self.data or b"Lav" in self.data
        return not self.tag_crc_holds

    @property
    def tag_crc_holds(self) -> bool:
        """Also true if there is none: early LAME tags left it and the music length zero."""
        xing = self.xing
        if xing is None or xing.lame is None or not (xing.lame.tag_crc or xing.lame.music_length):
            return True
        return xing.lame.tag_crc in tag_crcs(self.data, xing.lame_offset)

    @property
    def is_encoders_own(self) -> bool:
        """Whether its counts are as LAME wrote them. Any other writer counts whatever it is given."""
        lame = self.lame
        if lame is None or not (lame.is_lames_own and self.tag_crc_holds):
            return False
        return lame.music_length == self.declared_size

    @property
    def has_lames_own_crc(self) -> bool:
        """Only such a music CRC speaks for the frames. A remuxer takes a new one over whatever it is given."""
        lame = self.lame
        return lame is not None and lame.is_lames_own and lame.music_crc != 0 and self.tag_crc_holds

    @property
    def music_crc_holds(self) -> bool | None:
        """None if there is no music CRC, or it was taken over other audio than this part alone."""
        lame = self.lame
        if lame is None or self.covers_faults or (lame.music_crc == 0 and self.audio_crc != 0):
            return None
        # A match proves the audio whole whatever the counts say, unless there is no audio to match.
        if lame.music_crc == self.audio_crc and self.audio_size:
            return True
        is_same_length = self.length + self.audio_size == (lame.music_length or self.declared_size)
        if is_same_length and not lame.continues_a_track:
            return lame.music_crc == self.audio_crc
        return None


class TagKind(Enum):
    """The values are the names that messages use."""

    ID3V2 = "ID3v2"
    ID3V1 = "ID3v1"
    ID3V1_PLUS = "TAG+"
    ID3V1_EXT = "EXT"
    MUSICMATCH = "MusicMatch"
    APE = "APE"
    LYRICS3 = "Lyrics3"

    @property
    def belongs_to_id3v1(self) -> bool:
        return self is TagKind.ID3V1 or self.extends_id3v1

    @property
    def extends_id3v1(self) -> bool:
        return self in (TagKind.ID3V1_PLUS, TagKind.ID3V1_EXT)


class TagSpan(Span):
    """One of the fields below is set, by kind. Tags inside the audio keep only a title, to bound memory."""

    label = "tag"
    id3v2: Tag | None = None
    ape: "ApeTag | None" = None
    lyrics3: "Lyrics3 | None" = None
    block = b""
    title = ""
    in_wrapper = False
    inner = False
    # Of an inner tag, which keeps no issues.
    had_faults = False

    def __init__(
        self, kind: TagKind, offset: int, end: int, issues: "list[Issue] | tuple[Issue, ...]"
    ) -> None:
        self.kind = kind
        self.offset = offset
        self.end = end
        self.issues = issues

    @property
    def name(self) -> str:
        return self.kind.value

    @property
    def description(self) -> str:
        return f"{self.name} tag {quote(self.title)}" if self.title else f"{self.name} tag"

    @property
    def has_impossible_version(self) -> bool:
        """ID3v2.5 may exist one day. Any other version that is unknown shows a damaged byte."""
        return self.id3v2 is not None and not 2 <= self.id3v2.major <= 5

    @property
    def block_values(self) -> dict[str, str]:
        """The fields of an ID3v1 block, of its extension, or of a MusicMatch tag."""
        if self.kind is TagKind.ID3V1:
            return parse_id3v1(self.block).values()
        return field_values(self.block) if self.kind is TagKind.MUSICMATCH else extension_values(self.block)

    @property
    def title_text(self) -> str:
        """The start of the title, whether or not the tag is an inner one."""
        if self.id3v2:
            return self.id3v2.text("TIT2")[:100]
        return self.block_values.get("title", "")[:100] if self.block else self.title

    def for_another_scan(self) -> "TagSpan":
        """Shares the parsed tag, which may be large."""
        span = TagSpan(self.kind, self.offset, self.end, self.issues)
        span.id3v2, span.block = self.id3v2, self.block
        return span

    def mark_inner(self) -> None:
        self.inner = True
        self.had_faults = any(issue.fixable or issue.code == "id3v2.padding" for issue in self.issues)
        self.title = self.title_text
        self.id3v2 = self.ape = self.lyrics3 = None
        self.issues = ()


class WrappedAudio(NamedTuple):
    start: int
    end: int
    declared_end: int


class Layout:
    def __init__(self, source: Source, walker: Walker) -> None:
        self.source = source
        self.walker = walker
        self.index = walker.index
        self.spans: list[Span] = []
        self.runs: list[Run] = []
        self.vbr_frames: list[VbrFrame] = []
        self.tags: list[TagSpan] = []
        self.junk: list[Junk] = []
        self.wrappers: list[Wrapper] = []
        self.seconds = 0.0
        self.music_crc = 0
        # What `diagnose.sound.gain_edit` has found, by the offset of the VBR frame.
        self.gain_edits: dict[int, object] = {}
        self.mixed_formats = False
        # The scan used a good part of the limit on breaks, so it must not be repeated often.
        self.was_costly = False
        self.foreign_format: str | None = None
        # Where a wrapper's audio starts and ends, and where the wrapper says that it ends.
        self.wrapped_audio: WrappedAudio | None = None
        self.limit: LimitExceeded | None = None

    @property
    def is_deep(self) -> bool:
        """Whether the audio data of every frame was read."""
        return self.walker.deep

    @property
    def vbr(self) -> VbrFrame | None:
        """The VBR frame that players see: the one before all audio."""
        return self.vbr_frames[0] if self.vbr_frames and self.vbr_frames[0].frame == 0 else None

    @property
    def inner_vbr_frames(self) -> list[VbrFrame]:
        return self.vbr_frames[1:] if self.vbr else self.vbr_frames

    @property
    def can_be_joined(self) -> bool:
        """Whether the parts can be one stream. If not, their tags and VBR frames stay, to show where to split."""
        if self.mixed_formats:
            return False
        if self.walker.channel_seam is None:
            return True
        seams = {span.frame for span in self.spans if isinstance(span, TagSpan | VbrFrame) and span.inner}
        return not any(
            run.frame in seams
            and hdr.channels(word(self.last_frame_of(before), 0)) != hdr.channels(run.header)
            for before, run in pairwise(self.runs)
        )

    @property
    def is_vbr(self) -> bool:
        return bool(self.walker.bitrate_changes)

    @property
    def music_crc_holds(self) -> bool | None:
        """Over all the parts of a joined file: False if any is known wrong, True if all are known right."""
        verdicts = [frame.music_crc_holds for frame in self.vbr_frames]
        if False in verdicts:
            return False
        return True if self.vbr and None not in verdicts else None

    @property
    def is_as_lame_wrote_it(self) -> bool:
        if self.limit or not self.music_crc_holds or self.walker.stretches:
            return False
        return all(frame.has_lames_own_crc for frame in self.vbr_frames)

    @property
    def duration(self) -> float:
        """In seconds, less the encoder's delay and padding."""
        vbr = self.vbr
        lame = vbr.lame if vbr else None
        if vbr is None or lame is None:
            return self.seconds
        return max(0.0, self.seconds - (lame.delay + lame.padding) / hdr.sample_rate(vbr.header))

    @property
    def has_surplus_frames(self) -> bool:
        """Whether a single stream has a few more frames than its VBR header counts."""
        declared = self.vbr.declared_frames if self.vbr and not self.inner_vbr_frames else None
        return declared is not None and 0 < declared < self.index.frames <= declared + min(len(self.junk), 8)

    def run_at(self, offset: int) -> Run:
        """The last run that starts at or before the offset; the first if there is none."""
        return self.runs[max(0, bisect_right(self.runs, offset, key=lambda run: run.offset) - 1)]

    def run_of_frame(self, frame: int) -> Run:
        return self.runs[bisect_right(self.runs, frame, key=lambda run: run.frame) - 1]

    def runs_between(self, start: int, end: int) -> list[Run]:
        """Those that have bytes between these offsets."""
        first = bisect_right(self.runs, start, key=lambda run: run.end)
        return (
            self.runs[first : bisect_left(self.runs, end, key=lambda run: run.offset)] if start < end else []
        )

    def runs_beside(self, junk: Junk) -> list[Run]:
        """The last one before it and the first after it, as far as there are any."""
        following = bisect_left(self.runs, junk.end, key=lambda run: run.offset)
        return self.runs[max(0, following - 1) : following + 1]

    def has_signature(self, tag: TagSpan) -> bool:
        """Whether its first bytes give it away."""
        return has_tag_signature(self.source.read(tag.offset, 8), 0)

    def faults_at(self, offset: int) -> int:
        """What is wrong with the frame that holds an offset."""
        stretches = self.walker.stretches
        index = bisect_right(stretches, offset, key=lambda stretch: stretch.offset) - 1
        return stretches[index].faults if index >= 0 and offset < stretches[index].end else 0

    def last_frame_of(self, run: Run) -> bytes:
        return self.source.read(run.last_frame, run.end - run.last_frame)

    def is_all_zeros(self, span: Span) -> bool:
        return all(chunk == bytes(len(chunk)) for chunk in self.source.chunks(span.offset, span.end))

    def is_junk(self, offset: int, length: int) -> bool:
        index = bisect_right(self.junk, offset, key=lambda junk: junk.offset) - 1
        return index >= 0 and offset + length <= self.junk[index].end and not self.junk[index].cut_header

    def time_of(self, offset: int, frame: int) -> float:
        run = self.run_at(offset)
        return run.time + (frame - run.frame) * hdr.seconds(run.header)

    def frame_near(self, offset: int) -> int:
        """The number of the frame that holds an offset. In a long file it is an estimate."""
        run = self.run_at(offset)
        position = run.audio_before + min(max(offset, run.offset), run.end) - run.offset
        numbers = range(run.frame, run.frame + run.frames + 1)
        return numbers[max(0, bisect_right(numbers, position, key=self.index.bytes_before) - 1)]

    def time_at(self, offset: int) -> float:
        """The time of the frame that holds an offset, or of the audio that follows it."""
        return self.time_of(offset, self.frame_near(offset))

    def frame_starting_at(self, offset: int) -> int | None:
        """The number of the audio frame that starts exactly here, if one does."""
        run = self.run_at(offset)
        if not run.offset <= offset < run.end:
            return None
        number = max(run.frame, self.index.sampled_frame(max(0, self.frame_near(offset) - 1)))
        start = run.offset
        if number != run.frame:
            start += self.index.bytes_before(number) - run.audio_before
        starts = [position for position, _ in self.frames(start, offset + 1)]
        return number + len(starts) - 1 if starts[-1:] == [offset] else None

    def offset_of(self, frame: int) -> int:
        """Where the audio frame with this number starts."""
        run = self.run_of_frame(frame)
        known = max(run.frame, self.index.sampled_frame(frame))
        start = run.offset + (self.index.bytes_before(known) - run.audio_before if known > run.frame else 0)
        end = start + (frame - known) * hdr.MAX_FRAME_LENGTH + 1
        return next(islice(self.frames(start, end), frame - known, None))[0]

    def end_of(self, frame: int) -> int:
        offset = self.offset_of(frame)
        return offset + len(next(self.frames(offset, offset + 1))[1])

    def all_frames(self) -> Iterator[bytes]:
        for run in self.runs:
            for _, frame in self.frames(run.offset, run.end):
                yield frame

    def frames(self, start: int, end: int) -> Iterator[tuple[int, bytes]]:
        """The offset and bytes of each frame from `start`, where one starts, up to `end` or its run's end."""
        run = self.run_at(start)
        end = min(end, run.end)
        window = Window(self.source, min(_FRAMES_WINDOW, end - start + hdr.MAX_FRAME_LENGTH))
        while start < end:
            at = window.cover(start, hdr.MAX_FRAME_LENGTH)
            length = hdr.frame_length(word(window.data, at), run.free_length)
            if length == 0:
                raise SourceChanged
            yield start, window.data[at : at + length]
            start += length

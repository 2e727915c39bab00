"""Decides whether something that looks like a header starts a real frame.

A header is only four bytes, of which eleven bits are fixed and four fields have a forbidden value. About one in 5,000
places in a picture, or in any other junk, passes for one. Taking such a false frame puts noise into the audio, and
passing over a real one deletes music. So a header must be confirmed, and the less it is expected, the more evidence
that takes.

Two questions give the header's situation. Is a frame *due* here: at the start, or right after a frame or a tag? And is
its format (version, layer, sample rate) *familiar*, that of the frames found so far?

    ID3v2 | frame frame frame | junk | frame frame | ID3v2 | frame frame | frames at another sample rate
            OPENING                    RESUMING              CONTINUING    CHANGING

A header in junk that is not familiar is a STRANGER.

The evidence:

- A *chain*: more headers of that format follow, each where the frame before it ends. It is *long* with three
  headers, or five in Layer I.
- *Closed*: the chain's last frame ends exactly at a tag, or the input ends with that frame or inside it.
- *Sound*: nothing in the frame's side information or bit allocation contradicts the standard.
- A sound chain: the frames are sound, and none takes bytes of the reservoir that the one before has used.

| Situation  | In a chain                            | Alone and closed | Alone and not closed                        |
|------------|---------------------------------------|------------------|---------------------------------------------|
| CONTINUING | Real                                  | Real             | A header follows, or sound and stands alone |
| OPENING    | Enough whole frames, or sound         | Real             | Sound, and a header follows or it can open  |
| CHANGING   | Sound                                 | Sound            | Sound, and a header follows                 |
| RESUMING   | A sound chain, up to the second frame | Sound            | Sound, and stands alone                     |
| STRANGER   | A sound chain that is long or closed  | False            | False                                       |

A frame *stands alone* if its CRC holds or, without one, if it fits the frames before it (`stands_alone`). It *can open* a
stream if it is like an encoder's first frame (`_could_open_a_stream`).

So a frame that is due may be damaged and still count, as long as what follows it confirms its length. A change of format
must show a sound frame, since a byte that is inserted at intervals can turn every header into another valid one. A
VBR frame alone is always real, by its signature. If the input ends inside the very frame that is in question, that
counts only as CONTINUING.

A free-format header gives no length. `free_format` finds one first, from the distance to the next header.
"""

from typing import Final

from mypy_extensions import i64

from mp3fix.model.limits import too_many_breaks
from mp3fix.mpeg import header as hdr
from mp3fix.mpeg import side_info
from mp3fix.mpeg.bits import bits, word
from mp3fix.mpeg.frame import (
    crc_predates_free_format,
    crc_syndrome,
    is_empty,
    is_sound,
    measure,
    vbr_signature_offset,
)
from mp3fix.scanning import free_format
from mp3fix.scanning.free_format import CHAIN, CONVINCING_CHAIN, chain_is_sound, follow_chain
from mp3fix.scanning.signatures import has_tag_signature, may_start_tag
from mp3fix.scanning.walker import Walker

# No decision reads further ahead than this, so none depends on where a window ends. It covers a whole chain,
# and two frames more for what is read past its end.
LOOKAHEAD: Final = (CHAIN + 2) * (hdr.MAX_FRAME_LENGTH + 4)

# The situations. They are numbers and no Enum, so that mypyc keeps them in machine words.
_CONTINUING: Final = 0
_OPENING: Final = 1
_CHANGING: Final = 2
_RESUMING: Final = 3
_STRANGER: Final = 4

# `Limits.breaks` bounds the time spent on a file by the number of places where its frames stop. Junk can be made of
# headers that each take a close look to turn down, so that work counts towards the same limit. Its unit is the check of
# one Layer III frame, and the numbers are rough ratios of running time. They decide no verdict.
_EFFORT_A_BREAK: Final = 120
_BYTES_SEARCHED_A_UNIT: Final = 32
_EFFORT_OF_FINDING_HIDDEN_FRAMES: Final = 112
# The first letters of ID3, TAG, APETAGEX and LYRICSBEGIN.
_I: Final = 0x49
_T: Final = 0x54
_A: Final = 0x41
_L: Final = 0x4C


class _Candidate:
    """A header that may start a frame, and the evidence around it."""

    def __init__(self, position: i64, header: i64, free_length: i64, situation: i64) -> None:
        self.position = position
        self.header = header
        self.free_length = free_length
        self.length = hdr.frame_length(header, free_length)
        self.situation = situation
        # How many headers follow one another from here, this one included, and where their frames end.
        self.headers: i64 = 0
        self.chain_end: i64 = 0
        self.is_closed = False
        # A header of any format stands at the chain's end.
        self.header_follows = False

    def gather_evidence(self, data: bytes, end: i64) -> None:
        self.headers, self.chain_end = follow_chain(data, self.position, end, self.header, self.free_length)
        self.header_follows = hdr.is_valid(word(data, self.chain_end))
        if self.chain_end >= end:
            self.is_closed = True
        elif self.situation == _STRANGER:
            # An APE tag without a header starts with any small number, which is too little to confirm a stranger.
            self.is_closed = has_tag_signature(data, self.chain_end)
        else:
            self.is_closed = may_start_tag(data, self.chain_end)


class Synchroniser:
    """Positions are indexes into `data`; `end` is where the input ends, which may lie past `data`.

    Without `lone_frames`, `stands_alone` is not asked, and a frame that is cut short does not count. That is for a
    search inside a frame or a tag, whose own bytes may pass for one frame by chance.
    """

    def __init__(self, walker: Walker, most_breaks: i64) -> None:
        self._walker = walker
        self._most_breaks = most_breaks
        self._effort: i64 = 0
        # A header of the stream that is known to be in the file, or 0; and its length if it is in free format.
        self.familiar: i64 = 0
        self._familiar_length: i64 = 0
        # The same before the last `adopt`.
        self._earlier: i64 = 0
        self._earlier_length: i64 = 0
        # The unpadded frame length of the free-format stream that was last confirmed.
        self.free_length: i64 = 0

    def search(self, data: bytes, position: i64, stop: i64, end: i64, lone_frames: bool) -> i64:
        """The first position before `stop` with a real frame or a tag's signature; else `stop`."""
        while position < stop:
            byte: i64 = data[position]
            if byte == 0xFF:
                header = word(data, position)
                if hdr.is_valid(header) and self._confirm(data, position, end, header, False, lone_frames):
                    return position
            elif byte == _I or byte == _T or byte == _A or byte == _L:
                if has_tag_signature(data, position):
                    return position
            elif byte == 0 and bits(data, position << 3, 56) == 0:
                # Zeros are the commonest junk, and are passed seven at a time.
                position += 6
            position += 1
        return stop

    def starts_run(self, data: bytes, position: i64, end: i64) -> bool:
        """Whether a frame starts where one is due."""
        header = word(data, position)
        return hdr.is_valid(header) and self._confirm(data, position, end, header, True, True)

    def adopt(self, header: i64) -> None:
        """Makes the stream that was last confirmed the familiar one."""
        self._earlier, self._earlier_length = self.familiar, self._familiar_length
        self.familiar, self._familiar_length = header, self.free_length

    def disown(self) -> None:
        """Takes back the last `adopt`, if its only frame is cut short. Repair drops that, so nothing may rest on it."""
        self.familiar, self._familiar_length = self._earlier, self._earlier_length

    def is_familiar(self, header: i64, free_length: i64) -> bool:
        """In free format, the length must be familiar too."""
        return self._has_familiar_format(header) and (
            free_length == 0 or free_length == self._familiar_length
        )

    def _has_familiar_format(self, header: i64) -> bool:
        return self.familiar != 0 and hdr.continues(self.familiar, header)

    def breaks_spent(self) -> i64:
        return self._effort // _EFFORT_A_BREAK

    def _spend(self, effort: i64) -> None:
        self._effort += effort
        if self.breaks_spent() > self._most_breaks:
            raise too_many_breaks(self._most_breaks)

    def _confirm(
        self, data: bytes, position: i64, end: i64, header: i64, due: bool, lone_frames: bool
    ) -> bool:
        if position + 4 > end:
            return False
        if not hdr.is_free_format(header):
            return self._is_real(data, position, end, header, 0, due, lone_frames)
        length = self._confirmed_free_length(data, position, end, header, due, lone_frames)
        if length:
            self.free_length = length
        return length != 0

    def _confirmed_free_length(
        self, data: bytes, position: i64, end: i64, header: i64, due: bool, lone_frames: bool
    ) -> i64:
        """The length with which a free-format header is real; 0 if there is none. These are tried in order:

        1. The familiar length, if more than this header keeps it.
        2. A new length that the next headers keep.
        3. The familiar length for this frame alone.
        """
        has_familiar_length = self._has_familiar_format(header) and self._familiar_length != 0
        usual: i64 = 0
        if has_familiar_length:
            self._spend(self._familiar_length // _BYTES_SEARCHED_A_UNIT)
            # A stream of half the bitrate that is joined on has a header at the familiar distance too.
            if not free_format.hides_frames(data, position, end, header, self._familiar_length):
                usual = self._familiar_length
        # `support` counts the headers that keep a length, and `hides_frames` looks for others between them.
        is_kept = usual != 0 and free_format.support(data, position, end, header, usual) > 1
        if is_kept and self._is_real(data, position, end, header, usual, due, False):
            return usual
        if new := self._new_free_length(data, position, end, header, due, has_familiar_length):
            return new
        if usual and self._is_real(data, position, end, header, usual, due, lone_frames):
            return usual
        return 0

    def _new_free_length(
        self, data: bytes, position: i64, end: i64, header: i64, due: bool, is_known: bool
    ) -> i64:
        # Long PCM would use up the limit. So before any stream is found, this search gives way halfway there.
        is_given_up = self.familiar == 0 and 2 * self.breaks_spent() > self._most_breaks
        if not (due or is_known) and (is_given_up or free_format.may_be_pcm(data, position, header)):
            return 0
        length = free_format.likeliest_length(data, position, end, header, is_known)
        self._spend(2 + (length or hdr.MAX_FRAME_LENGTH) // _BYTES_SEARCHED_A_UNIT)
        if not (length and self._is_real(data, position, end, header, length, due, False)):
            return 0
        self._spend(_EFFORT_OF_FINDING_HIDDEN_FRAMES)
        if free_format.hides_frames(data, position, end, header, length):
            return 0
        return length

    def _situation(self, header: i64, free_length: i64, due: bool) -> i64:
        if self.is_familiar(header, free_length):
            return _CONTINUING if due else _RESUMING
        if not due:
            return _STRANGER
        return _CHANGING if self.familiar else _OPENING

    def _is_real(
        self,
        data: bytes,
        position: i64,
        end: i64,
        header: i64,
        free_length: i64,
        due: bool,
        lone_frames: bool,
    ) -> bool:
        """The table at the top of this module. Each of its three columns is a method below."""
        frame = _Candidate(position, header, free_length, self._situation(header, free_length, due))
        if position + frame.length > end:
            return frame.situation == _CONTINUING and lone_frames
        frame.gather_evidence(data, end)
        if frame.headers > 1:
            return self._is_real_in_a_chain(data, end, frame)
        if vbr_signature_offset(data, position, header, frame.length):
            return True
        if frame.is_closed:
            return self._is_real_alone_and_closed(data, frame)
        return self._is_real_alone_and_open(data, frame, lone_frames)

    def _is_real_in_a_chain(self, data: bytes, end: i64, frame: _Candidate) -> bool:
        if frame.situation == _CONTINUING:
            return True
        if frame.situation == _OPENING:
            return _has_enough_whole_frames(frame, end) or self._is_sound(data, frame)
        if frame.situation == _CHANGING:
            return self._is_sound(data, frame)
        if frame.situation == _RESUMING:
            return self._is_sound(data, frame) and chain_is_sound(
                data, frame.position, end, frame.free_length, 1
            )
        if not (frame.is_closed or _is_long(frame)):
            return False
        return self._is_sound(data, frame) and chain_is_sound(
            data, frame.position, end, frame.free_length, frame.headers
        )

    def _is_real_alone_and_closed(self, data: bytes, frame: _Candidate) -> bool:
        if frame.situation == _CONTINUING or frame.situation == _OPENING:
            return True
        return frame.situation != _STRANGER and self._is_sound(data, frame)

    def _is_real_alone_and_open(self, data: bytes, frame: _Candidate, lone_frames: bool) -> bool:
        position, header, length = frame.position, frame.header, frame.length
        if frame.situation == _CONTINUING:
            if frame.header_follows:
                return True
            return (
                lone_frames
                and self._is_sound(data, frame)
                and self.stands_alone(data, position, header, length, True)
            )
        if frame.situation == _OPENING:
            is_confirmed = frame.header_follows or _could_open_a_stream(data, position, header, length)
            return is_confirmed and self._is_sound(data, frame)
        if frame.situation == _CHANGING:
            return frame.header_follows and self._is_sound(data, frame)
        if frame.situation == _RESUMING:
            return (
                lone_frames
                and self._is_sound(data, frame)
                and self.stands_alone(data, position, header, length, False)
            )
        return False

    def _is_sound(self, data: bytes, frame: _Candidate) -> bool:
        self._spend(1 if hdr.layer(frame.header) == 3 else 2)
        return is_sound(data, frame.position, frame.header, frame.length)

    def stands_alone(self, data: bytes, position: i64, header: i64, length: i64, due: bool) -> bool:
        """Whether a sound frame of the familiar format is real, though junk follows it and no second header.

        Junk is sound by chance too often for that to be enough. So the frame must also have a CRC that holds, or fit
        the frames before it. Layers I and II have no reservoir to fit, so for them it is enough to be due.
        """
        if hdr.has_crc(header):
            # A tool that turns a stream into free format leaves the CRCs of the old headers.
            if crc_syndrome(data, position, header) == 0 or crc_predates_free_format(
                data, position, header, length
            ):
                return True
            # A wrong CRC rules the frame out, unless this is an encoder that has got every CRC wrong so far.
            every_crc_is_wrong = 0 < self._walker.protected_frames <= self._walker.crc_failures
            if not every_crc_is_wrong:
                return False
        if hdr.layer(header) == 3:
            return self._fits_the_reservoir(data, position, header, due)
        # Encoders of Layers I and II fill their frames, where a random bit allocation that fits leaves most unused.
        is_half_full = measure(data, position, header, length)[1] * 2 >= length
        return due or (is_half_full and self._has_usual_settings(header))

    def _has_usual_settings(self, header: i64) -> bool:
        """The flags that an encoder sets once. It may change the channel mode from frame to frame."""
        return (header ^ self.familiar) & hdr.SETTINGS & ~hdr.MODE == 0

    def _fits_the_reservoir(self, data: bytes, position: i64, header: i64, due: bool) -> bool:
        walker = self._walker
        # Before the first audio frame, all that is familiar is the VBR frame, which shows nothing of this.
        is_first = walker.index.frames == 0
        # A header before a fill of zeros looks like a frame of silence. That is believed only after another one.
        # The first seven bytes reach past the first granule's gain, which any sound would set.
        has_blank_side_info = bits(data, (position + hdr.body_offset(header)) << 3, 56) == 0
        if has_blank_side_info:
            return due and (walker.last_was_empty or is_first)
        borrowed = side_info.main_data_begin(data, position, header)
        if due:
            return borrowed <= walker.spare_for(header) or is_first or is_empty(data, position, header)
        return (is_first or self._has_usual_settings(header)) and self._continues_reservoir(header, borrowed)

    def _continues_reservoir(self, header: i64, borrowed: i64) -> bool:
        """An encoder borrows all that the last frame left, or the most that it can, or never anything."""
        walker = self._walker
        spare = walker.spare_for(header)
        if borrowed == spare or (borrowed == 0 and not walker.uses_reservoir):
            return True
        if borrowed > spare:
            return False
        # Any other amount is legal too, and is believed of a stereo MPEG-1 frame. Random bytes pass for the side
        # information of its four granules too seldom to matter, but for that of one or two quite often.
        return borrowed == side_info.reservoir_capacity(header) or side_info.granule_count(header) == 4


def _is_long(frame: _Candidate) -> bool:
    """Layer I has little that could be unsound, and quiet PCM passes for it, so it takes the longest chain."""
    return frame.headers >= (CHAIN if hdr.layer(frame.header) == 1 else CONVINCING_CHAIN)


def _has_enough_whole_frames(frame: _Candidate, end: i64) -> bool:
    """Whether a chain can open a stream on its headers alone, so that damage to its first frame does not hide it."""
    whole_frames = frame.headers
    if frame.chain_end > end:
        whole_frames -= 1
    if frame.is_closed or frame.header_follows:
        return whole_frames >= 2
    return whole_frames >= CONVINCING_CHAIN


def _could_open_a_stream(data: bytes, position: i64, header: i64, length: i64) -> bool:
    """Whether a single frame before junk is like an encoder's first."""
    if hdr.is_free_format(header) or is_empty(data, position, header):
        return False
    if hdr.has_crc(header):
        return crc_syndrome(data, position, header) == 0
    if hdr.layer(header) == 3:
        # There is nothing before it to borrow from.
        return side_info.main_data_begin(data, position, header) == 0
    # Its bit allocation fills it to within four bytes, the largest slot. Chance seldom does.
    unused_bytes = length - measure(data, position, header, length)[1]
    return 0 <= unused_bytes < 4

"""Tells which actions of a repair left something of the input out of the output, without the policy asking for it.

Only actions that are known to keep everything count as doing so. A new kind of repair therefore keeps its inputs
under --move until it is listed here.
"""

import re

from mp3fix.gating.record import GateRecord
from mp3fix.io.source import WINDOW_SIZE
from mp3fix.model.result import Action
from mp3fix.rules.policy import Policy

# These correct sizes, flags and encodings, or put things in their place. Every value stays.
_KEEPING = re.compile(
    r"""
    (header | frame | side-info | xing | lame | vbri | unsync) \..+
    | audio\.flipped-bit
    | stream\.(short-frame | earlier-loss | cbr)
    | transfer\.(base64 | hex | utf8 | swapped | text-mode | out-of-order | repeat)
    | tag\.signature
    | ape\.(boundary | move)
    | lyrics3\.(size | misplaced)
    | id3v1\.(truncated | misplaced)
    | id3v2\.(
        tag-size | header-flags | extended-header | crc | footer | misplaced | appended-without-footer
        | unsync-mismatch | unsync-flag | false-sync | size-format | chapter-size-format | chapter-count
        | frame-size | frame-id | frame-flags | data-length | text-encoding | byte-order-mark | terminator
        | picture-format | length | convert
    )
    """,
    re.VERBOSE,
)
# What these remove holds nothing, or the policy named it.
_REMOVING_NOTHING = ("stream.leading-zeros", "stream.zeros-after-tag", "id3v2.empty-frame", "ape.remove")
# A disk's block. Noise of that size spells so many letters in a row once in a million times.
_MOST_NOISE = 4096
_WORDS = re.compile(rb"[ -~]{22}|[A-Za-z ]{14}|PK\x03\x04")


def dropped_by(record: GateRecord, policy: Policy, copy: str) -> tuple[str, ...]:
    """The codes of those actions. `copy` holds the input."""
    if record.treatment == "none":
        return ()
    if record.treatment == "sanitize":
        # It asks for all but audio and tags to go. max_lost_seconds only tolerates a loss, and asks for none.
        codes = [
            action.code
            for action in record.actions
            if action.lost_seconds or (action.code == "stream.joined" and policy.keep_tags)
        ]
    else:
        codes = [action.code for action in record.actions if not _keeps_all(action)]
        if set(codes) == {"stream.junk"} and _junk_is_garbage(record, copy):
            return ()
    return tuple(dict.fromkeys(codes))


def _keeps_all(action: Action) -> bool:
    if action.lost_seconds:
        return False
    is_listed = _KEEPING.fullmatch(action.code) is not None
    # A field that cannot be mended or converted is dropped under the same code, and only the message says so.
    return action.code in _REMOVING_NOTHING or (is_listed and "dropped" not in action.message)


def _junk_is_garbage(record: GateRecord, copy: str) -> bool:
    """Zeros, or a little noise between frames. Any other junk may be someone's data, of a kind that we do not know."""
    junk = [span for span in record.spans if span.kind == "junk"]
    # In a file that had to be decoded, the junk is not where the spans are.
    if not junk or any(action.code.startswith("transfer.") for action in record.actions):
        return False
    audio = [span.offset for span in record.spans if span.kind == "audio"]
    with open(copy, "rb") as file:
        for span in junk:
            may_be_noise = span.length <= _MOST_NOISE and bool(audio) and audio[0] < span.offset < audio[-1]
            file.seek(span.offset)
            for done in range(0, span.length, WINDOW_SIZE):
                piece = file.read(min(WINDOW_SIZE, span.length - done))
                if not piece or (_WORDS.search(piece) if may_be_noise else piece.strip(b"\0")):
                    return False
    return True

"""A transfer in text mode, which put a CR before every LF.

A megabyte of audio holds some 4,000 LF bytes, and by chance one in 256 of them follows a CR. So if every LF follows
one, the CRs were put in, and are taken out. Like every recovery, it is accepted only if the audio then decodes.
"""

from collections.abc import Iterator

from mp3fix.diagnose.recovery import Recovery
from mp3fix.diagnose.transfers.lost_returns import returns_to_put_back
from mp3fix.diagnose.transfers.received import Received
from mp3fix.model.issue import plural


def find_text_mode(received: Received) -> Recovery | None:
    line_ends = 0
    for _, piece in _whole_pairs(received):
        # In most files the first LF tells.
        first = piece.find(b"\n")
        if first > 0 and not piece.startswith(b"\r", first - 1):
            return None
        if piece.count(b"\n") != piece.count(b"\r\n"):
            return None
        line_ends += piece.count(b"\n")
    if not line_ends:
        return None
    view = received.recoded((used, piece.replace(b"\r\n", b"\n")) for used, piece in _whole_pairs(received))
    # Some programs leave alone an LF that has its CR already, which was then the file's own.
    own, guesses = returns_to_put_back(received.after(view).layout)
    if own:
        stripped = received.after(view)
        mended = stripped.patched(own)
        view = received.recoded(
            (view.to_base(mended.to_base(used)), piece) for used, piece in stripped.after(mended).pieces()
        )
    count = plural(line_ends - len(own), "CR")
    evidence = f"a transfer in text mode put {count} into the file, one before every LF"
    return Recovery(
        "transfer.text-mode", view, evidence, f"took out {count} that text mode put in", (), guesses
    )


def _whole_pairs(received: Received) -> Iterator[tuple[int, bytes]]:
    """No piece ends between a CR and its LF."""
    pending = b""
    for used, piece in received.pieces():
        piece = pending + piece
        pending = b"\r" if piece.endswith(b"\r") and used < received.source.size else b""
        yield used - len(pending), piece[: len(piece) - len(pending)]

"""Stand-ins for a worker's task, which go wrong on the file that is corpus/bases/cbr.bin."""

import os
import signal
import time
from pathlib import Path

from corpus.streams import base
from mp3fix.gating.verdict import decide


def _is_the_one(path):
    return Path(path).read_bytes() == base("cbr")


def crash(path, *rest):
    return os.kill(os.getpid(), signal.SIGKILL) if _is_the_one(path) else decide(path, *rest)


def fail(path, *rest):
    return 1 / 0 if _is_the_one(path) else decide(path, *rest)


def hang(path, *rest):
    return time.sleep(600) if _is_the_one(path) else decide(path, *rest)


def hoard(path, *rest):
    return bytearray(1 << 30) if _is_the_one(path) else decide(path, *rest)


def die_at_13(number):
    return os.kill(os.getpid(), signal.SIGKILL) if number == 13 else number

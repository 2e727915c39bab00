"""Stand-ins for a worker's task. The first four go wrong on the file that is corpus/bases/cbr.bin."""

import ctypes
import os
import socket
import subprocess
import sys
import time

from corpus.streams import base
from mp3fix.gating.verdict import decide
from mp3fix.io.source import Spool

# A worker imports this module before it is confined, and can read nothing afterwards.
THE_ONE = base("cbr")
LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None
remembered = []


def _is_the_one(file):
    data = file.read(len(THE_ONE) + 1)
    file.seek(0)
    return data == THE_ONE


def crash(file, *rest):
    return os._exit(3) if _is_the_one(file) else decide(file, *rest)


def fail(file, *rest):
    return 1 / 0 if _is_the_one(file) else decide(file, *rest)


def hang(file, *rest):
    if _is_the_one(file):
        spin()
    return decide(file, *rest)


def hoard(file, *rest):
    return bytearray(1 << 30) if _is_the_one(file) else decide(file, *rest)


def name_a_private_file(file, output, policy, name):
    """The input's name is the file to be published."""
    return decide(file, output, policy, name).replace(
        ok=True, output="/" + name.replace("+", "/"), treatment="repair"
    )


def skip_sanitizing(file, output, policy, name):
    return decide(file, output, policy.replace(action="repair"), name)


def refuse_after_another(file, output, policy, name):
    """Sanitizing in a worker that has seen another file would then be seen as a rejection."""
    remembered.append(name)
    return decide(file, output, policy.replace(max_size=1) if len(remembered) > 1 else policy, name)


def die_at_13(number):
    return os.kill(os.getpid(), 9) if number == 13 else number


def spin(*_):
    while True:
        pass


def _in_c(name, *arguments):
    if getattr(LIBC, name)(*arguments) == -1:
        raise PermissionError


ATTEMPTS = {
    "read a file": lambda files, place: open(place, "rb").read(1),  # noqa: SIM115
    "read it without Python": lambda files, place: _in_c("open", place.encode(), 0),
    "list a folder": lambda files, place: os.listdir(os.path.dirname(place)),
    "learn of a file": lambda files, place: os.stat(place),
    "make a file": lambda files, place: os.close(os.open(place + ".new", os.O_CREAT)),
    "remove a file": lambda files, place: os.unlink(place),
    "read the environment": lambda files, place: os.environ["A_SECRET"],
    "read its parent's": lambda files, place: open(f"/proc/{os.getppid()}/environ", "rb").read(),  # noqa: SIM115
    "open a socket": lambda files, place: socket.socket(socket.AF_INET, socket.SOCK_DGRAM).close(),
    "start a program": lambda files, place: subprocess.run(["true"]),
    "fork": lambda files, place: os.fork() or os._exit(0),
    "send a signal": lambda files, place: os.kill(os.getpid(), 0),
    "sleep": lambda files, place: time.sleep(0.001),
}


def attempt(channel, files, name, place):
    """Sends whether it worked."""
    try:
        ATTEMPTS[name](files, place)
    except (OSError, KeyError):
        channel.send(False)
    else:
        channel.send(True)


def use_descriptors(channel, files):
    """Sends how many descriptors are open, and whether the input can be written."""

    def works(function, *arguments):
        try:
            function(*arguments)
        except OSError as error:
            return error.errno != 9
        return True

    count = sum(works(os.lseek, number, 0, os.SEEK_CUR) for number in range(1024))
    channel.send([count, works(os.write, files[0].fileno(), b"x")])


def remember(channel, files):
    """Sends what earlier calls have left in this process."""
    channel.send(remembered)
    remembered.append(files[0].read(9).decode())


def say(channel, files, raw, forever=False):
    channel._stream.write(raw)
    while forever:
        channel._stream.write(raw)
    channel._stream.flush()


def drip(channel, files):
    while True:
        channel.write(b"x")
        channel.flush()
        sum(range(100_000))


def answer_and_stay(channel, files):
    channel.send(True)
    channel.end()
    spin()


def spill(channel, files, megabytes):
    """Fills two spools by turns, and sends whether they read back."""
    spools = Spool(), Spool()
    for number in range(megabytes):
        for mark, spool in enumerate(spools):
            spool.append(bytes([2 * number + mark]) * 1_000_000)
    channel.send([spool.read(999_999 + 1_000_000 * (megabytes - 2), 2).hex() for spool in spools])

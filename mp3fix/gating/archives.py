"""Unpacks the gate's archives in a confined worker."""

import codecs
import errno
import os
from collections.abc import Iterator
from contextlib import closing
from typing import BinaryIO

from mp3fix.rules.policy import Policy
from mp3fix.storage.unpacking import CODECS, Request, unpacked
from mp3fix.workers.calls import Workers
from mp3fix.workers.channel import Channel
from mp3fix.workers.isolated import FAILURES

# The policy's timeout is for each so many bytes of an archive. Time in which the gate is busy does not count.
_BYTES_A_TIMEOUT = 100_000_000
# A member's name and the marks around it.
_MOST_FOR_A_MEMBER = 1 << 17

# A worker imports this module before it is confined, and can load no codec afterwards.
for _codec in CODECS:
    codecs.lookup(_codec)


def unpack_task(channel: Channel, files: list[BinaryIO], request: Request) -> None:
    for piece in unpacked(files[0], request):
        channel.write(piece)


def unpack_in_worker(workers: Workers, policy: Policy, path: str, request: Request) -> Iterator[bytes]:
    timeout = policy.timeout * (1 + os.path.getsize(path) // _BYTES_A_TIMEOUT)
    most = 2 * request.archive_size + _MOST_FOR_A_MEMBER * request.archive_members
    try:
        with closing(
            workers.run(unpack_task, [path], (request,), timeout, policy.limits, most, spools=False)
        ) as reply:
            yield from (part for part in reply if isinstance(part, bytes))
    except FAILURES as error:
        raise OSError(
            errno.EIO, f"the archive cannot be unpacked: {str(error) or 'it takes too much memory'}"
        ) from None

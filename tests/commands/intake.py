"""Archives made to order, and short ways to take inputs in."""

import io
import tarfile
import tracemalloc
import warnings
import zipfile
from contextlib import closing, contextmanager
from pathlib import Path

from mp3fix import Policy
from mp3fix.storage.fetch import fetch
from mp3fix.storage.finding.inputs import Finder
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.names import Selection


def tar_of(members, format=tarfile.PAX_FORMAT):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w", format=format, encoding="utf-8") as file:
        for name, data in members:
            member = tarfile.TarInfo(name)
            member.size = len(data)
            file.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def zip_of(members, method=zipfile.ZIP_STORED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", method) as file, warnings.catch_warnings(action="ignore"):
        for name, data in members:
            file.writestr(name, data)
    return packed.getvalue()


def taken_in(url, **policy):
    """The name of each member of an archive, with its bytes or else its error."""
    policy = Policy(**policy)
    with closing(Scratch(policy.limits.file_size)) as scratch:
        finder = Finder(Selection(), scratch, policy=policy)
        return [(item.name, item.error or Path(item.copy).read_bytes()) for item in finder.given([url])]


def fetched(path, was_found=False, **policy):
    return fetch(path, Policy(**policy), lambda opened: b"".join(opened.chunks), was_found=was_found)


@contextmanager
def memory_below(megabytes):
    """It counts what zlib, bz2 and lzma allocate too."""
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < megabytes << 20
    finally:
        tracemalloc.stop()

"""The contract between the unpacker, which may be confined, and the reader, which does not trust it."""

import gzip
import io
import os
import pickle
import subprocess
import sys
import zipfile
from contextlib import closing
from itertools import pairwise

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from mp3fix.storage.inputs import Finder
from mp3fix.storage.names import Selection
from mp3fix.storage.packed import Unreadable
from mp3fix.storage.scratch import Scratch
from mp3fix.storage.unpacked_stream import BadMember, Reader, record
from mp3fix.storage.unpacking import Request, unpacked
from tests.commands.intake import taken_in, tar_of, zip_of
from tests.helpers import ENVIRONMENT

TWO = [("a.mp3", b"abc" * 40), ("é" * 60 + ".mp3", b"d")]
ARCHIVES = [("tar", tar_of(TWO)[:4096]), ("tar", gzip.compress(tar_of(TWO), mtime=0))] + [
    ("zip", zip_of(TWO, method))
    for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
]
LIMITS = FILE_SIZE, MEMBERS, SIZE = 20, 4, 50
ONE = record(b"M", b"a.mp3") + record(b"D", b"1") + record(b"K")

members = st.lists(st.tuples(st.binary(max_size=9), st.none() | st.binary(max_size=12)), max_size=MEMBERS)
records = st.builds(record, st.sampled_from([bytes([kind]) for kind in b"MDKFWXE?"]), st.binary(max_size=30))
cuts = st.lists(st.integers(0, 200), max_size=12)


def stream_of(sent):
    """None stands for a member that cannot be read."""
    stream = b""
    for name, data in sent:
        stream += record(b"M", name) + record(b"W")
        stream += b"".join(record(b"D", data[at : at + 5]) for at in range(0, len(data or b""), 5))
        stream += record(b"F", b"bad") if data is None else record(b"K")
    return stream + record(b"E")


def read(stream, cuts=(), limits=LIMITS):
    """The members, and the archive's error."""
    places = [0, *sorted(cuts), None]
    chunks = [stream[start:end] for start, end in pairwise(places)]
    found = []
    try:
        for name, content in Reader(chunks, *limits).members():
            try:
                found.append((name, b"".join(content)))
            except BadMember:
                found.append((name, None))
    except Unreadable as error:
        return found, str(error)
    return found, None


@seed(1)
@given(members, cuts, st.integers(0, 999))
def test_a_stream_is_read_in_any_chunks_and_never_when_cut(sent, cuts, end):
    stream = stream_of(sent)
    assert read(stream, cuts) == (sent, None)
    found, error = read(stream[: end % len(stream)], cuts)
    assert found == sent[: len(found)] and "cut short" in error


@seed(2)
@settings(max_examples=200)
@given(members, st.integers(0, 200), st.lists(records | st.binary(max_size=6), max_size=6), cuts)
def test_any_stream_is_read_within_the_limits_and_alike_in_any_chunks(sent, place, inserted, cuts):
    stream = stream_of(sent)
    place %= len(stream)
    stream = stream[:place] + b"".join(inserted) + stream[place:]
    found, error = read(stream, cuts)
    sizes = [len(data) for _, data in found if data]
    assert (found, error) == read(stream)
    assert len(found) <= MEMBERS and sum(sizes) <= SIZE and max(sizes, default=0) <= FILE_SIZE + 1


@seed(3)
@settings(max_examples=300)
@given(
    st.sampled_from(ARCHIVES), st.lists(st.tuples(st.integers(0, 4096), st.binary(max_size=4)), max_size=3)
)
def test_a_damaged_archive_raises_nothing_and_makes_a_valid_stream(archive, changes):
    kind, data = archive
    for place, new in changes:
        place %= len(data)
        data = data[:place] + new + data[place + max(1, len(new)) :]
    limits = 1000, 9, 99_999
    pieces = list(unpacked(io.BytesIO(data), Request(kind, *limits)))
    assert all(pieces) and "unpacker" not in (read(b"".join(pieces), (), limits)[1] or "")


@pytest.mark.parametrize(
    ("stream", "said"),
    [
        (b"M\xff\xff\xff\xff", "malformed"),
        (record(b"D", b"1"), "malformed"),
        (record(b"M") * 2, "malformed"),
        (record(b"M") + record(b"E"), "malformed"),
        (record(b"E") + b"?", "malformed"),
        (record(b"M") + record(b"D", bytes(22)), "the limit file_size"),
        ((record(b"M") + record(b"D", bytes(20)) + record(b"F")) * 3, "the limit archive_size"),
        (ONE * 5, "the limit archive_members"),
    ],
)
def test_the_reader_keeps_the_rules_whatever_is_sent(stream, said):
    assert said in read(stream)[1]


def test_names_are_made_safe_and_unwanted_data_is_passed_over():
    sent = [(b"x.txt", b"words"), (b"/../a\0\xff.mp3", b"1")]
    assert taken_in(f"tar://::{__file__}", lambda *_: iter([stream_of(sent)])) == [("__/a_\udcff.mp3", b"1")]


def test_an_unpacker_may_fail_midway_and_is_closed_when_abandoned(tmp_path):
    closed = []

    def unpacker(path, request):
        assert (path, pickle.loads(pickle.dumps(request))) == (__file__, request)
        try:
            yield ONE + record(b"M", b"b.mp3") + record(b"D", b"2")
            raise OSError("the worker died")
        finally:
            closed.append(True)

    with closing(Scratch(99, str(tmp_path))) as scratch:
        finder = Finder(Selection(), scratch)
        finder.unpacker = unpacker
        first, last = finder.given([f"zip://::{__file__}"])
        assert last.error == "the worker died" and len(os.listdir(os.path.dirname(first.copy))) == 1
        found = finder.given([f"zip://::{__file__}"])
        next(found)
        found.close()
    assert closed == [True, True]


def test_long_work_without_output_gives_signs_of_life():
    data = gzip.compress(b"") * 1000 + gzip.compress(tar_of(TWO))
    pieces = list(unpacked(io.BytesIO(data), Request("tar", 999, 9, 99_999)))
    assert pieces.count(record(b"W")) > 200 and pieces[-1] == record(b"E")


CONFINED = """
import codecs, io, pickle, sys
from mp3fix.storage.unpacking import CODECS, Request, unpacked

for codec in CODECS:
    codecs.lookup(codec)
archives, events = pickle.load(sys.stdin.buffer), []
sys.addaudithook(lambda event, _: event.startswith(("import", "open", "os.")) and events.append(event))
for kind, data in archives:
    list(unpacked(io.BytesIO(data), Request(kind, 999, 9, 99_999, "[a-d]*", False)))
print(events)
"""


def test_the_unpacker_opens_and_imports_nothing():
    archives = pickle.dumps(ARCHIVES + [(kind, data[:-30]) for kind, data in ARCHIVES])
    done = subprocess.run(
        [sys.executable, "-c", CONFINED], input=archives, capture_output=True, env=ENVIRONMENT
    )
    assert (done.stdout.strip(), done.stderr) == (b"[]", b"")

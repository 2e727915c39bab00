"""Archives that are large, damaged or odd."""

import bz2
import gzip
import lzma
import os
import random
import struct
import subprocess
import tarfile
import time
import zipfile
import zlib
from contextlib import closing

import pytest

import mp3fix
from corpus.streams import base
from mp3fix.storage.inputs import Finder
from mp3fix.storage.names import Selection, archive_parts
from mp3fix.storage.scratch import Scratch
from tests.commands.intake import memory_below, taken_in, tar_of, zip_of
from tests.helpers import files_in, needs, posix_only

NOISE = random.Random(1).randbytes(3000)
THREE = [("a.mp3", NOISE), ("b.mp3", NOISE[::-1]), ("c.mp3", b"")]
COMPRESSORS = [gzip.compress, bz2.compress, lambda data: lzma.compress(data, preset=0)]
METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
UNREADABLE = "the archive cannot be read: "
MEGABYTE = 1 << 20

each_compressor = pytest.mark.parametrize("compress", COMPRESSORS, ids=["gzip", "bzip2", "xz"])


@pytest.fixture
def members(tmp_path):
    def call(kind, data, inside="", **limits):
        (tmp_path / "shard").write_bytes(data)
        return taken_in(f"{kind}://{inside}::{tmp_path / 'shard'}", limits=limits)

    return call


def header(name, size, kind=tarfile.REGTYPE):
    member = tarfile.TarInfo(name)
    member.size, member.type = size, kind
    return member.tobuf(tarfile.GNU_FORMAT)


def sparse_tar(data, **records):
    member = tarfile.TarInfo("a.mp3")
    member.size = len(data)
    member.pax_headers = {f"GNU.sparse.{key}": str(value) for key, value in records.items()}
    return member.tobuf() + data + bytes(-len(data) % 512 + 1024)


@pytest.mark.parametrize("method", METHODS)
def test_each_zip_method_is_read_behind_a_prefix_too(members, method):
    large = [*THREE, ("é/d.mp3", NOISE * 200)]
    assert members("zip", zip_of(large, method)) == large
    assert members("zip", b"#!/bin/sh\n" + zip_of(THREE, method)) == THREE


def test_zip64_and_code_page_437_are_read(members, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 10)
    data = zip_of(THREE)
    assert b"PK\6\6" in data and members("zip", data) == THREE
    assert members("zip", data.replace(b"a.mp3", b"\x82.mp3"))[0] == ("é.mp3", NOISE)


@pytest.mark.parametrize("format", [tarfile.USTAR_FORMAT, tarfile.GNU_FORMAT, tarfile.PAX_FORMAT])
def test_each_tar_format_keeps_long_names(members, format):
    named = [("BZh91AY&SY.mp3", NOISE), ("é" * 60 + "/" + "b" * 90 + ".mp3", NOISE * 200), *THREE]
    assert members("tar", tar_of(named, format)) == named
    assert members("tar", tar_of(named, format), "b.mp3") == [THREE[1]]


@needs("tar")
@pytest.mark.parametrize("form", ["gnu", "0.0", "0.1", "1.0"])
def test_sparse_members_are_read_as_gnu_tar_wrote_them(members, tmp_path, form):
    with open(tmp_path / "a.mp3", "wb") as file:
        for number in range(60):
            file.seek(number * 16384 + 8192)
            file.write(NOISE)
        file.truncate(MEGABYTE)
    (tmp_path / "b.mp3").write_bytes(NOISE)
    options = ["--format=gnu"] if form == "gnu" else ["--format=pax", f"--sparse-version={form}"]
    done = subprocess.run(["tar", "-cSf-", *options, "a.mp3", "b.mp3"], cwd=tmp_path, capture_output=True)
    if done.returncode or len(done.stdout) > MEGABYTE:
        pytest.skip("it takes GNU tar and a file system with holes")
    assert members("tar", done.stdout) == [("a.mp3", (tmp_path / "a.mp3").read_bytes()), ("b.mp3", NOISE)]


@pytest.mark.parametrize("method", METHODS[1:])
def test_a_zip_bomb_is_unpacked_only_to_the_limit(members, method):
    data = zip_of([("bomb.mp3", bytes(24 * MEGABYTE)), THREE[0]], method)
    # The LZMA members then ask for a dictionary of 4 GiB.
    data = data.replace(b"\x5d\0\0\x80\0", b"\x5d\xff\xff\xff\xff")
    with memory_below(12):
        assert members("zip", data, file_size=MEGABYTE) == [("bomb.mp3", bytes(MEGABYTE + 1)), THREE[0]]


@pytest.mark.parametrize("kind", [b"L", b"K", b"x", b"g"])
def test_a_huge_extended_header_is_not_read(members, kind):
    data = gzip.compress(header("x", 24 * MEGABYTE, kind)) + gzip.compress(bytes(MEGABYTE)) * 25
    with memory_below(8):
        assert "extended headers are longer" in members("tar", data)[0][1]


def test_a_long_run_of_extended_headers_is_refused(members):
    assert "extended headers are longer" in members("tar", header("x", 0, b"x") * 3000)[0][1]


def test_an_xz_dictionary_of_gigabytes_is_refused(members):
    data = bytearray(lzma.compress(tar_of(THREE), preset=0))
    data[16] = 39
    data[20:24] = struct.pack("<I", zlib.crc32(data[12:20]))
    with memory_below(8):
        assert "Memory usage limit" in members("tar", data)[0][1]


def test_holes_and_sparse_maps_are_bounded(members):
    holes = sparse_tar(b"x", size=1 << 50, map="0,1")
    assert members("tar", holes, file_size=9) == [("a.mp3", b"x" + bytes(9))]
    assert "archive_size" in members("tar", holes, archive_size=MEGABYTE)[0][1]
    endless = sparse_tar(b"999999999\n" + b"1234567\n" * 200_000, major=1, minor=0, realsize=9)
    assert "too long" in members("tar", endless)[0][1]
    assert "damaged" in members("tar", sparse_tar(b"xy", size=9, map="5,1,2,1"))[0][1]


def test_a_central_directory_is_not_held_in_memory(members):
    data = zip_of([("a/", b"")])
    entry = data[data.index(b"PK\1\2") : data.index(b"PK\5\6")]
    data = entry * 200_000 + struct.pack("<4s8xII2x", b"PK\5\6", len(entry) * 200_000, 0)
    with memory_below(4):
        assert "archive_members" in members("zip", data, archive_members=100)[0][1]


def test_members_that_share_their_bytes_are_not_read_again_and_again(members):
    data = zip_of(THREE[:1])
    start, end = data.index(b"PK\1\2"), data.index(b"PK\5\6")
    data = data[:start] + data[start:end] * 5 + struct.pack("<4s8xII2x", b"PK\5\6", (end - start) * 5, start)
    assert "overlap" in members("zip", data)[-1][1]


@pytest.mark.parametrize(("kind", "pack"), [("zip", zip_of), ("tar", tar_of)])
def test_the_limits_include_their_ends_and_are_named(members, kind, pack):
    assert members(kind, pack(THREE), archive_members=3, archive_size=6000) == THREE
    assert members(kind, pack(THREE), archive_members=2) == [
        *THREE[:2],
        ("shard", UNREADABLE + "it has more than 2 members (the limit archive_members)"),
    ]
    assert members(kind, pack(THREE), archive_size=5999) == [
        THREE[0],
        ("shard", UNREADABLE + "it holds more than 5999 bytes (the limit archive_size)"),
    ]


@each_compressor
def test_what_follows_a_tars_end_counts_toward_its_size(members, compress):
    data = compress(tar_of(THREE)) + compress(bytes(MEGABYTE)) * 100
    ((_, error),) = members("tar", data, archive_size=MEGABYTE)
    assert "archive_size" in error


@each_compressor
def test_a_tar_may_be_many_streams(members, compress):
    plain = tar_of(THREE)
    data = b"".join(map(compress, (plain[:700], b"", plain[700:5000], plain[5000:])))
    assert members("tar", data) == members("tar", data + bytes(100_000)) == THREE


@each_compressor
def test_no_member_of_a_stream_that_fails_its_check_is_handed_out(members, compress):
    data = compress(tar_of(THREE) + bytes(MEGABYTE))
    flipped = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in (1000, len(data) - 3)]
    for damaged in (*flipped, data[:-1], data + b"junk that may have been a stream"):
        ((name, error),) = members("tar", damaged)
        assert name == "shard" and error.startswith(UNREADABLE)


def test_an_archive_that_changes_after_it_was_verified_hands_out_no_more(tmp_path):
    path = tmp_path / "shard"
    path.write_bytes(gzip.compress(tar_of(THREE)))
    with closing(Scratch(MEGABYTE)) as scratch:
        found = Finder(Selection(), scratch).given([f"tar://::{path}"])
        assert next(found).copy
        with open(path, "ab") as file:
            file.write(bytes(1))
        assert [item.error for item in found] == ["the file changed while it was being read"]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("place", [0, 30, 36, 39, 60, 1000])
def test_a_bad_zip_member_costs_no_other(members, method, place):
    data = bytearray(zip_of(THREE, method))
    data[place] ^= 0xFF
    (_, first), *others = members("zip", data)
    # Byte 36 is LZMA's version, which does not matter.
    assert (first == NOISE or first.startswith("the member cannot be read")) and others == THREE[1:]


@pytest.mark.parametrize(
    ("place", "value", "said"), [(8, 1, "encrypted"), (10, 99, "not supported"), (45, 255, "outside")]
)
def test_a_bad_directory_entry_costs_no_other(members, place, value, said):
    data = bytearray(zip_of(THREE))
    data[data.index(b"PK\1\2") + place] = value
    (_, error), *others = members("zip", data)
    assert said in error and others == THREE[1:]


def test_a_link_in_a_tar_is_an_error_and_a_folder_is_nothing(members):
    data = header("d.mp3", 0, tarfile.DIRTYPE) + header("l.mp3", 999, tarfile.SYMTYPE) + tar_of(THREE)
    assert members("tar", data) == [("l.mp3", "the member cannot be read: it is not a regular file"), *THREE]


@pytest.mark.parametrize(("kind", "pack"), [("zip", zip_of), ("tar", tar_of)])
def test_members_of_one_name_are_numbered_and_can_be_asked_for(members, kind, pack):
    data = pack([("d/a.mp3", b"1"), ("./d/a.mp3", b"2"), ("d/a~2.mp3", b"3"), ("d//a.mp3", b"4")])
    assert members(kind, data, "d") == [
        ("a.mp3", b"1"),
        ("a~2.mp3", b"2"),
        ("a~2~2.mp3", b"3"),
        ("a~3.mp3", b"4"),
    ]
    assert members(kind, data, "d/a~2~2.mp3") == [("a~2~2.mp3", b"3")]
    assert members(kind, data, "d/a.mp3") == [("a.mp3", b"1"), ("a~2.mp3", b"2")]


def test_replacing_keeps_the_output_of_each_member_of_one_name(tmp_path):
    songs = [base("cbr"), base("vbr")]
    (tmp_path / "shard").write_bytes(tar_of([("a.mp3", song) for song in songs]))
    for resumed in (0, 2):
        summary = mp3fix.gate(
            f"tar://::{tmp_path / 'shard'}", tmp_path / "ok", tmp_path / "bad", replace=True, jobs=1
        )
        assert (summary.accepted, summary.resumed) == (2, resumed)
        assert [(tmp_path / "ok" / name).read_bytes() for name in files_in(tmp_path / "ok")] == songs


def test_a_members_name_cannot_pass_for_the_archives_address(tmp_path):
    (tmp_path / "shard").write_bytes(tar_of([("a::s3://b/c.mp3", b""), ("x:///d.mp3", b"")]))
    with closing(Scratch(MEGABYTE)) as scratch:
        found = Finder(Selection(), scratch).given([f"tar://::{tmp_path / 'shard'}"])
        assert [archive_parts(item.path)[2] for item in found] == [str(tmp_path / "shard")] * 2


@posix_only
def test_a_members_version_changes_though_size_and_time_are_kept(tmp_path):
    path, versions = tmp_path / "shard", set()
    for data in (b"1", b"2"):
        # Longer than a tick of the kernel's clock.
        time.sleep(0.02)
        path.write_bytes(tar_of([("a.mp3", data)]))
        os.utime(path, (1, 1))
        with closing(Scratch(MEGABYTE)) as scratch:
            versions |= {item.version for item in Finder(Selection(), scratch).given([f"tar://::{path}"])}
    assert len(versions) == 2


@posix_only
def test_an_archive_may_come_through_a_pipe():
    reading, writing = os.pipe()
    with open(reading, "rb"), open(writing, "wb", buffering=0) as pipe:
        pipe.write(gzip.compress(tar_of([("a.mp3", b"1")])))
        pipe.close()
        assert taken_in(f"tar://::/dev/fd/{reading}") == [("a.mp3", b"1")]

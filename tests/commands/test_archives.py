"""Archives that are large, damaged or odd."""

import bz2
import gzip
import lzma
import os
import random
import subprocess
import sys
import tarfile
import time
import zipfile
from contextlib import closing

import pytest

import mp3fix
from corpus.streams import base
from mp3fix.storage.finding.archives import members_in
from mp3fix.storage.finding.inputs import Finder
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.finding.unpacking import Request, Unreadable, zstd
from mp3fix.storage.names import Selection, archive_parts
from mp3fix.workers.channel import Value
from tests.commands.intake import taken_in, tar_of, zip_of
from tests.helpers import files_in, needs, posix_only, run

NOISE = random.Random(1).randbytes(3000)
THREE = [("a.mp3", NOISE), ("b.mp3", NOISE[::-1]), ("c.mp3", b"")]
COMPRESSORS = [
    gzip.compress,
    bz2.compress,
    lambda data: lzma.compress(data, preset=0),
    lambda data: zstd.compress(data, options={zstd.CompressionParameter.checksum_flag: 1}),
]
METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]
UNREADABLE = "the archive cannot be read: "
MEGABYTE = 1 << 20

each_compressor = pytest.mark.parametrize("compress", COMPRESSORS, ids=["gzip", "bzip2", "xz", "zstd"])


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
    assert members("zip", data, file_size=MEGABYTE) == [("bomb.mp3", bytes(MEGABYTE + 1)), THREE[0]]


@pytest.mark.skipif(sys.platform != "linux", reason="memory is bounded only on Linux")
@pytest.mark.parametrize("kind", [b"L", b"x"])
def test_a_huge_extended_header_costs_only_the_workers_memory(tmp_path, kind):
    (tmp_path / "shard").write_bytes(
        gzip.compress(header("x", 200 * MEGABYTE, kind)) + gzip.compress(bytes(MEGABYTE)) * 201
    )
    ((_, error),) = taken_in(f"tar://::{tmp_path / 'shard'}", memory="128 MiB")
    assert "more memory" in error


def test_a_long_run_of_extended_headers_is_refused(members):
    assert members("tar", header("x", 0, b"x") * 3000)[0][1].startswith(UNREADABLE)


def test_holes_are_bounded(members):
    holes = sparse_tar(b"x", size=1 << 50, map="0,1")
    assert members("tar", holes, file_size=9) == [("a.mp3", b"x" + bytes(9))]
    assert "archive_size" in members("tar", holes, archive_size=MEGABYTE)[0][1]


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
    assert members("tar", data) == THREE


@each_compressor
def test_no_member_of_a_stream_that_fails_its_check_is_handed_out(members, compress):
    data = compress(tar_of(THREE) + bytes(MEGABYTE))
    flipped = [data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :] for at in (1000, len(data) - 3)]
    for damaged in (*flipped, data[:-1]):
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
    ("place", "value", "said"),
    [(8, 1, "encrypted"), (10, 99, "not supported"), (10, 9, "Deflate64"), (45, 255, "damaged")],
)
def test_a_bad_directory_entry_costs_no_other(members, place, value, said):
    data = bytearray(zip_of(THREE))
    data[data.index(b"PK\1\2") + place] = value
    (_, error), *others = members("zip", data)
    assert said in error and others == THREE[1:]


@posix_only
@pytest.mark.parametrize(
    ("kind", "command"),
    [
        pytest.param("zip", ["zip", "-qry", "../shard.zip", "."], marks=needs("zip")),
        pytest.param("tar", ["tar", "-cf", "../shard.tar", "."], marks=needs("tar")),
        pytest.param("tar", ["tar", "-czf", "../shard.tar", "."], marks=needs("tar")),
    ],
)
def test_names_and_links_as_the_real_programs_store_them(tmp_path, kind, command):
    album = tmp_path / "music" / "夜曲"
    album.mkdir(parents=True)
    (album / "Jóga.mp3").write_bytes(NOISE)
    (album / "hard.mp3").hardlink_to(album / "Jóga.mp3")
    (album / "soft.mp3").symlink_to("Jóga.mp3")
    subprocess.run(command, cwd=album.parent, check=True)
    found = taken_in(f"{kind}://::{tmp_path}/shard.{kind}")
    assert sorted(found) == [("夜曲/Jóga.mp3", NOISE), ("夜曲/hard.mp3", NOISE)]


def test_utf8_names_need_no_flag_and_backslashes_make_folders(members):
    data = zip_of([("Album\\Disc 1\\", b""), ("Album\\J--ga.mp3", NOISE)]).replace(b"--", "ó".encode())
    assert members("zip", data) == [("Album/Jóga.mp3", NOISE)]


def test_a_hard_link_without_its_target_is_an_error(members):
    (_, error), *others = members("tar", header("l.mp3", 0, tarfile.LNKTYPE) + tar_of(THREE))
    assert "hard link" in error and others == THREE


@pytest.mark.parametrize("compress", [bytes, gzip.compress])
def test_concatenated_tars_are_read_whole(members, compress):
    assert members("tar", compress(tar_of(THREE[:1])) + compress(tar_of(THREE[1:]))) == THREE


@pytest.mark.parametrize(
    "spoil",
    [
        lambda data: data[:3584] + bytes(50_000),
        lambda data: data[:3584],
        lambda data: data[:3584] + bytes(512) + data[4096:],
        lambda data: data[:3584] + b"?" + data[3585:],
        lambda data: data[:3584] + bytes(50_000) + data[7168:],
    ],
    ids=["zero tail", "cut", "zeroed header", "damaged header", "hole"],
)
def test_no_member_of_a_tar_vanishes_with_status_0(tmp_path, members, spoil):
    first, (name, error) = members("tar", spoil(tar_of(THREE)))
    assert (first, name) == (THREE[0], "shard") and error.startswith(UNREADABLE)
    assert run("validate", "-q", f"tar://::{tmp_path / 'shard'}").returncode == 2


@pytest.mark.parametrize(
    "reply",
    [
        [b"data"],
        [Value(["member", "a"]), Value(["member", "b"])],
        [Value(["member", "a"]), b"data"],
        [Value(["member", None])],
        [Value(["member", 5])],
        [Value({"member": "a"})],
        [Value(["member", "a"]), bytes(22), Value(["end", None])],
    ],
)
def test_a_reply_that_breaks_the_rules_is_refused(reply):
    with pytest.raises(Unreadable, match="the unpacker"):
        list(members_in(iter(reply), Request("zip", 20, 4, 50)))


def test_names_are_made_safe(members):
    assert members("tar", tar_of([("x.txt", b"words"), ("/../a\udcff.mp3", b"1")])) == [
        ("__/a\udcff.mp3", b"1")
    ]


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

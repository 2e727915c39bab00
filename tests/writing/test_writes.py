"""Failed and killed writes, sources that change, and the files that in-place repair may meet."""

import errno
import os
import shutil
import signal
import stat
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from mp3fix.io import atomic
from mp3fix.io import source as source_module
from tests.helpers import files_in, posix_only

BROKEN, MENDED = BY_NAME["junk-in-vbr"].data, BY_NAME["junk-in-vbr"].original
CALLS = ("open", "write", "fsync", "close", "link", "replace", "rename", "chmod", "utime", "unlink")
CALLS += ("mkdir", "listdir")


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.mp3").write_bytes(BROKEN)
    return tmp_path / "a.mp3"


def sabotage(patch, step, fault, disk):
    """Calls `fault` at the given system call of a write. Returns the list of the calls so far."""
    calls = []

    def wrap(name, real):
        def call(*arguments, **options):
            calls.append(name)
            if len(calls) - 1 == step:
                if name == "write":
                    real(arguments[0], arguments[1][:100])
                if name == "close":
                    real(*arguments)
                fault()
            if name == "link" and disk != "ext4":
                raise OSError(errno.EPERM, "no hard links here")
            return real(*arguments, **options)

        return call

    def no_exclusive_rename(*arguments):
        raise OSError(errno.EINVAL, "no such rename here")

    if disk == "exfat-fuse":
        patch.setattr(atomic, "rename_exclusively", no_exclusive_rename)
    for name in CALLS:
        patch.setattr(os, name, wrap(name, getattr(os, name)))
    return calls


MODES = {
    "new": lambda path: mp3fix.repair(path, path.with_name("out.mp3")),
    "forced": lambda path: mp3fix.repair(path, path.with_name("old.mp3"), force=True),
    "in-place": lambda path: mp3fix.repair(path, in_place=True),
    "no-backup": lambda path: mp3fix.repair(path, in_place=True, backup=False),
}


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("disk", ["ext4", "exfat", "exfat-fuse"])
@pytest.mark.parametrize("fault", [errno.ENOSPC, errno.EIO, "kill"])
@pytest.mark.parametrize("mode", MODES)
@pytest.mark.slow
@posix_only
def test_a_fault_at_any_step_leaves_only_whole_files(tmp_path, mode, fault, disk):
    def fail():
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        raise OSError(fault, os.strerror(fault))

    def attempt(step):
        folder = tmp_path / str(step)
        folder.mkdir()
        (folder / "a.mp3").write_bytes(BROKEN)
        (folder / "old.mp3").write_bytes(b"old")
        if (child := os.fork()) == 0:
            status = 99
            try:
                calls = sabotage(pytest.MonkeyPatch(), step, fail, disk)
                MODES[mode](folder / "a.mp3")
                status = 0 if len(calls) > step else 3
            except OSError:
                status = 1
            finally:
                os._exit(status)
        return folder, os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])

    for step in range(60):
        folder, status = attempt(step)
        found = {
            entry.name: entry.read_bytes()
            for entry in folder.iterdir()
            if not entry.name.startswith(atomic.TEMPORARY_PREFIX)
        }
        assert status in (0, 1, 3, -signal.SIGKILL)
        assert found["a.mp3"] in (BROKEN, MENDED) and found["old.mp3"] in (b"old", MENDED)
        assert found.get("out.mp3", MENDED) == MENDED and found.get("a.mp3.bak", BROKEN) == BROKEN
        assert mode == "no-backup" or BROKEN in found.values()
        if status in (0, 3):
            assert MENDED in found.values()
        if status == 1 and MENDED not in found.values():
            # A temporary file stays only if it is its removal that failed.
            assert len(os.listdir(folder)) - len(found) <= (disk != "ext4")
        if status == 3:
            assert step > 8 and len(os.listdir(folder)) == len(found)
            return
    pytest.fail("the write never finished")


def test_a_disk_that_corrupts_the_write_is_caught(path, monkeypatch):
    write = os.write
    monkeypatch.setattr(os, "write", lambda descriptor, data: write(descriptor, b"\0" + bytes(data[1:])))
    result = mp3fix.repair(path, in_place=True)
    assert (
        result.remaining[0].code == "repair.unverified"
        and files_in(path.parent) == ["a.mp3"]
        and path.read_bytes() == BROKEN
    )


@pytest.mark.parametrize("change", ["shrink", "grow", "overwrite"])
@pytest.mark.parametrize("at_read", range(4))
def test_a_source_that_changes_while_it_is_read_gives_an_error_and_no_output(
    path, monkeypatch, change, at_read
):
    path.write_bytes(BROKEN * 30)
    os.utime(path, (0, 0))
    read, reads = source_module._read_at, []

    def read_then_change(*arguments):
        reads.append(arguments)
        if len(reads) == at_read + 1:
            path.write_bytes(
                {"shrink": BROKEN[:999], "grow": BROKEN * 31, "overwrite": BROKEN[::-1] * 30}[change]
            )
        return read(*arguments)

    monkeypatch.setattr(source_module, "_read_at", read_then_change)
    with pytest.raises(OSError, match="changed while"):
        mp3fix.repair(path, path.with_name("out.mp3"))
    assert os.listdir(path.parent) == ["a.mp3"]


@posix_only
def test_a_file_that_is_replaced_during_the_repair_is_not_overwritten(path, monkeypatch):
    copystat = shutil.copystat

    def replace_then_copy(*arguments):
        path.with_name("new").write_bytes(b"newer")
        os.replace(path.with_name("new"), path)
        copystat(*arguments)

    monkeypatch.setattr(shutil, "copystat", replace_then_copy)
    with pytest.raises(OSError, match="changed while"):
        mp3fix.repair(path, in_place=True)
    assert path.read_bytes() == b"newer"


def test_nothing_is_overwritten_without_force(path):
    other = path.with_name("other.mp3")
    other.write_bytes(b"precious")
    with pytest.raises(FileExistsError):
        mp3fix.repair(path, other)
    with pytest.raises(OSError, match="the input itself"):
        mp3fix.repair(path, path, force=True)
    assert (other.read_bytes(), path.read_bytes()) == (b"precious", BROKEN)


@posix_only
def test_in_place_keeps_backups_permissions_and_owner(path):
    path.with_name("a.mp3.bak").write_bytes(b"older")
    path.chmod(0o640)
    owner = (1234, 1234) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(path, *owner)
    assert mp3fix.repair(path, in_place=True).output == str(path)
    assert [(path.parent / name).read_bytes() for name in ("a.mp3", "a.mp3.bak", "a.mp3.bak.1")] == [
        MENDED,
        b"older",
        BROKEN,
    ]
    status = path.stat()
    assert (stat.S_IMODE(status.st_mode), status.st_uid, status.st_gid) == (0o640, *owner)


def test_in_place_does_not_touch_a_good_file(path):
    path.write_bytes(MENDED)
    before = path.stat()
    result = mp3fix.repair(path, in_place=True)
    assert (result.output, result.changed, files_in(path.parent)) == (None, False, ["a.mp3"])
    assert (path.stat().st_ino, path.stat().st_mtime_ns) == (before.st_ino, before.st_mtime_ns)


@posix_only
def test_in_place_repairs_the_target_of_a_symbolic_link(path):
    link = path.with_name("link.mp3")
    link.symlink_to(path.name)
    mp3fix.repair(link, in_place=True)
    assert (
        link.is_symlink()
        and path.read_bytes() == MENDED
        and path.with_name("a.mp3.bak").read_bytes() == BROKEN
    )


def test_in_place_leaves_other_hard_links_as_they_were_and_says_so(path):
    os.link(path, path.with_name("snapshot.mp3"))
    result = mp3fix.repair(path, in_place=True, backup=False)
    assert (path.read_bytes(), path.with_name("snapshot.mp3").read_bytes()) == (MENDED, BROKEN)
    assert result.actions[-1].code == "file.hard-links"


def test_in_place_replaces_a_read_only_file_only_with_force(path):
    path.chmod(0o444)
    with pytest.raises(PermissionError):
        mp3fix.repair(path, in_place=True)
    assert path.read_bytes() == BROKEN
    mp3fix.repair(path, in_place=True, force=True)
    assert path.read_bytes() == MENDED and stat.S_IMODE(path.stat().st_mode) == 0o444


@pytest.mark.parametrize("buffering", [0, -1], ids=["raw", "buffered"])
@posix_only
def test_a_pipe_that_does_not_block_gets_every_byte(buffering):
    data = BY_NAME["good-cbr-bare"].data * 80
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with ThreadPoolExecutor(1) as reader, open(reading, "rb") as outlet:
        received = reader.submit(lambda: time.sleep(0.5) or outlet.read())
        with open(writing, "wb", buffering) as pipe:
            mp3fix.repair(data, pipe)
        assert received.result() == data

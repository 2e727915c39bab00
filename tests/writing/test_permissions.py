"""No output is more readable than its input."""

import io
import os
import stat
import struct
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from tests.helpers import COMMAND, ENVIRONMENT, files_in, posix_only, run

pytestmark = posix_only

as_root = pytest.mark.skipif(
    sys.platform != "linux" or os.geteuid() != 0, reason="it takes root to give any group"
)

FAULTY = BY_NAME["junk-in-vbr"].data
ACCESS, DEFAULT = "system.posix_acl_access", "system.posix_acl_default"
OWNER, USER, GROUP, MASK, OTHERS = 1, 2, 4, 0x10, 0x20
FOLDERS = ("--accept", "out/accept", "--reject", "out/reject")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()
    Path("out").mkdir()
    before = os.umask(0o022)
    yield
    os.umask(before)


def put(name, data, mode):
    Path(name).write_bytes(data)
    os.chmod(name, mode)


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def set_acl(path, kind, user, group, others):
    entries = [(OWNER, 7, -1), (USER, user, 1234), (GROUP, group, -1), (MASK, 5, -1), (OTHERS, others, -1)]
    try:
        os.setxattr(path, kind, struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *one) for one in entries))
    except OSError:
        pytest.skip("this file system has no ACLs")


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ("gate", "in", *FOLDERS),
        ("gate", "zip://::in.zip", *FOLDERS),
        ("gate", "file://{}/in", "--accept", "file://{}/out/accept", "--reject", "file://{}/out/reject"),
        ("repair", "in", "-o", "out"),
        ("repair", "file://{}/in", "-o", "file://{}/out"),
        ("sanitize", "in", "-o", "out"),
        ("sanitize", "zip://::in.zip", "-o", "out"),
        ("split", "in", "-o", "out"),
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("mode", [0o600, 0o644], ids=oct)
def test_every_command_carries_the_mode_over(arguments, mode):
    with zipfile.ZipFile("in.zip", "w") as archive:
        for name in ("good-cbr", "joined", "transfer-base64", "foreign-html"):
            put(f"in/{name}.mp3", BY_NAME[name].data, mode)
            archive.write(f"in/{name}.mp3")
    os.chmod("in.zip", mode)
    run(*(argument.format(Path.cwd()) for argument in arguments))
    outputs = files_in(Path("out"))
    assert len(outputs) >= 3 and {mode_of(f"out/{name}") for name in outputs} == {mode}


@pytest.mark.parametrize(
    ("mode", "umask", "expected"),
    [
        (0o400, 0o022, 0o600),
        (0o640, 0o002, 0o640),
        (0o604, 0o022, 0o600),
        (0o755, 0o022, 0o644),
        (0o640, 0o077, 0o600),
    ],
)
def test_the_functions_obey_both_the_input_and_the_umask(mode, umask, expected):
    put("a.mp3", FAULTY, mode)
    os.umask(umask)
    mp3fix.repair("a.mp3", "out/repaired.mp3")
    mp3fix.sanitize("a.mp3", "out/sanitized.mp3")
    mp3fix.split("a.mp3", "out")
    with open("a.mp3", "rb") as file:
        mp3fix.repair(file, "out/opened.mp3")
    with mp3fix.Isolated() as isolated:
        isolated.repair("a.mp3", "out/isolated.mp3")
    assert [mode_of(path) for path in Path("out").iterdir()] == [expected] * 5


def test_bytes_and_nameless_files_have_no_mode_to_carry_over():
    with tempfile.TemporaryFile() as nameless:
        nameless.write(FAULTY)
        nameless.seek(0)
        for number, source in enumerate((FAULTY, io.BytesIO(FAULTY), nameless)):
            assert mode_of(mp3fix.repair(source, f"out/{number}.mp3").output) == 0o644


def test_a_private_file_on_standard_input_stays_private():
    put("a.mp3", FAULTY, 0o600)
    with open("a.mp3", "rb") as file:
        subprocess.run(
            [*COMMAND, "repair", "-", "-o", "b.mp3", "-q"], stdin=file, env=ENVIRONMENT, check=True
        )
    assert mode_of("b.mp3") == 0o600


def test_the_gates_staged_and_withdrawn_copies_and_its_journal_are_private(monkeypatch):
    put("in/a.mp3", FAULTY, 0o600)
    staged_in, link = [], os.link
    monkeypatch.setattr(
        os, "link", lambda old, new: staged_in.append(mode_of(Path(old).parent)) or link(old, new)
    )
    mp3fix.gate("in", "accept", "reject")
    os.chmod("accept/a.mp3", 0o644)
    mp3fix.gate("in", "accept", "reject", mp3fix.Policy(layers=[2]))
    assert mode_of("reject/withdrawn/a.mp3") == mode_of("reject/.mp3fix/journal.sqlite") == 0o600
    assert sys.platform != "linux" or set(staged_in) == {0o700}


def write_everywhere():
    mp3fix.repair("in/a.mp3", "out/repaired.mp3")
    mp3fix.gate("in", "out/linked", "out/reject")
    mp3fix.gate("in", "out/copied", "reject")
    return ["out/repaired.mp3", "out/linked/a.mp3", "out/copied/a.mp3"]


@as_root
@pytest.mark.parametrize("may_change_group", [True, False])
def test_what_one_group_may_read_is_not_opened_to_a_folders_group_or_acl(monkeypatch, may_change_group):
    def refuse(*arguments):
        raise PermissionError

    put("in/a.mp3", FAULTY, 0o640)
    os.chown("in/a.mp3", -1, 1111)
    os.chown("out", -1, 2222)
    os.chmod("out", 0o2755)
    set_acl("out", DEFAULT, user=5, group=5, others=5)
    if not may_change_group:
        monkeypatch.setattr(os, "chown", refuse)
    # With a second link, the backup is a copy.
    os.link("in/a.mp3", "second")
    outputs = write_everywhere()
    if may_change_group:
        assert run("repair", "in", "--in-place", "--backup-dir", "out/originals").returncode == 0
        outputs.append("out/originals/a.mp3")
    for path in outputs:
        assert (mode_of(path), os.stat(path).st_gid) == ((0o640, 1111) if may_change_group else (0o600, 2222))
        assert ACCESS not in os.listxattr(path)


@as_root
@pytest.mark.parametrize(
    ("user", "group", "others", "expected"), [(4, 0, 0, 0o600), (0, 4, 4, 0o600), (4, 4, 4, 0o644)]
)
def test_an_acl_that_shuts_anyone_out_leaves_the_output_to_its_owner(user, group, others, expected):
    put("in/a.mp3", FAULTY, 0o644)
    set_acl("in/a.mp3", ACCESS, user, group, others)
    assert {mode_of(path) for path in write_everywhere()} == {expected}

"""Links in a folder that others can write to, and files that change behind an unchanged size and time."""

import os
import time

import pytest

from corpus.streams import base
from mp3fix import Policy
from mp3fix.cli.tasks import Validation, attempt
from mp3fix.storage.failures import failed_report
from mp3fix.storage.fetch import fetch
from mp3fix.storage.finding.inputs import Finder
from mp3fix.storage.finding.scratch import Scratch
from mp3fix.storage.names import Selection
from mp3fix.storage.policy_file import parse_policy
from tests.commands.intake import fetched
from tests.helpers import files_in, posix_only, run

pytestmark = posix_only
as_root = pytest.mark.skipif(os.name == "nt" or os.geteuid() != 0, reason="only root can give a link away")

PRIVATE = base("cbr")
OWNER, STRANGER, WE = 54321, 54322, -1
NOT_OWNED = "it is a link to a file that the link's owner does not own"


@pytest.fixture
def drop(tmp_path):
    for folder in ("drop", "private"):
        (tmp_path / folder).mkdir()
    (tmp_path / "private/a.mp3").write_bytes(PRIVATE)
    if os.geteuid() == 0:
        os.chown(tmp_path / "private/a.mp3", OWNER, -1)
    return tmp_path / "drop"


def link(path, target, owner=WE):
    path.symlink_to(target)
    os.lchown(path, owner, -1)


def found_in(folder, **policy):
    return Finder(Selection(), Scratch(99), policy=Policy(**policy)).given([str(folder)])


@as_root
@pytest.mark.parametrize("target", ["second", "folder/a.mp3"])
@pytest.mark.parametrize("first", [WE, OWNER, STRANGER])
@pytest.mark.parametrize("second", [WE, OWNER, STRANGER])
def test_every_link_of_a_chain_must_be_ours_or_the_files_owners(drop, target, first, second):
    link(drop / "a.mp3", target, first)
    link(drop / "second", "../private/a.mp3", second)
    link(drop / "folder", drop.parent / "private", second)
    (item,) = found_in(drop)
    if STRANGER in (first, second):
        assert item.error == NOT_OWNED
    else:
        assert (item.error, fetched(item.path, was_found=True, follow_links=True)) == (None, PRIVATE)
    assert fetched(item.path) == PRIVATE


@as_root
@pytest.mark.parametrize("scheme", ["", "file://"])
def test_the_gate_publishes_nothing_of_a_refused_links_target(drop, gate, tmp_path, scheme):
    link(drop / "a.mp3", "../private/a.mp3", STRANGER)
    record = gate(f"{scheme}{drop}", Policy(follow_links=True))["a.mp3"]
    assert record.remaining[0].message.startswith(NOT_OWNED)
    assert (files_in(tmp_path / "accept"), files_in(tmp_path / "reject")) == ([], ["a.mp3.reasons.json"])


@pytest.mark.parametrize("scheme", ["", "file://"])
@pytest.mark.parametrize(
    "target", ["../../private/a.mp3", "{}/private/a.mp3", "../second", "../folder/a.mp3", "../../drop2/a.mp3"]
)
def test_by_default_the_gate_follows_no_link_out_of_its_folder(drop, gate, tmp_path, scheme, target):
    for folder in ("drop/sub", "drop2"):
        (tmp_path / folder).mkdir()
    (tmp_path / "drop2/a.mp3").write_bytes(PRIVATE)
    link(drop / "second", "../private/a.mp3")
    link(drop / "folder", "../private")
    link(drop / "sub/a.mp3", target.format(tmp_path))
    assert "leads out of the input folder" in gate(f"{scheme}{drop}")["a.mp3"].remaining[0].message
    assert (files_in(tmp_path / "accept"), files_in(tmp_path / "reject")) == ([], ["sub/a.mp3.reasons.json"])
    assert gate(f"{scheme}{drop}", parse_policy(b"format = 1\nfollow_links = true"))["a.mp3"].ok


@pytest.mark.parametrize("target", ["../kept/data", "{}/drop/kept/data", "../../named/kept/data"])
def test_by_default_the_gate_follows_a_link_that_ends_inside(drop, gate, tmp_path, target):
    for folder in ("sub", "kept"):
        (drop / folder).mkdir()
    (drop / "kept/data").write_bytes(PRIVATE)
    link(drop / "sub/a.mp3", target.format(tmp_path))
    link(tmp_path / "named", "drop")
    assert gate(tmp_path / "named")["a.mp3"].ok
    assert not gate(tmp_path / "named", parse_policy(b"follow_links = false"))["a.mp3"].ok


def test_a_library_of_links_is_read_by_the_other_commands(drop, tmp_path):
    link(drop / "a.mp3", "../private/a.mp3")
    for command in (
        "validate .",
        f"validate file://{drop}",
        "repair . -n",
        "gate a.mp3 --accept ../a --reject ../r",
    ):
        assert run(*command.split(), cwd=drop).returncode == 0
    done = run("gate", ".", "--accept=../b", "--reject=../s", "--move", cwd=drop)
    assert (done.returncode, files_in(tmp_path / "b"), (drop / "a.mp3").read_bytes()) == (2, [], PRIVATE)


def test_follow_links_false_refuses_only_links_that_were_found(drop, tmp_path, monkeypatch):
    link(drop / "a.mp3", "../private/a.mp3")
    (drop / "sub").mkdir()
    (drop / "sub/b.mp3").write_bytes(b"b")
    link(tmp_path / "named", "drop")
    monkeypatch.chdir(tmp_path)
    first, second = found_in("named", follow_links=False)
    assert "follow_links" in first.error and fetched(first.path, follow_links=False) == PRIVATE
    assert fetched(second.path, was_found=True, follow_links=False) == b"b"


@as_root
def test_a_file_swapped_for_a_link_is_refused_when_it_is_opened(drop):
    (drop / "a.mp3").write_bytes(b"")
    (item,) = found_in(drop)
    (drop / "a.mp3").unlink()
    link(drop / "a.mp3", "../private/a.mp3", STRANGER)
    with pytest.raises(OSError, match=NOT_OWNED):
        fetched(item.path, item.was_found, follow_links=True)
    assert Validation(Policy()).run(item).findings[0].message == NOT_OWNED
    assert attempt(item, Policy(), pytest.fail, failed_report).findings[0].message == NOT_OWNED


def test_a_folder_swapped_for_a_link_is_neither_read_nor_listed(drop):
    for name in ("one", "two"):
        (drop / name).mkdir()
        (drop / name / "a.mp3").write_bytes(b"")
    found = found_in(drop)
    item = next(found)
    for name in ("one", "two"):
        (drop / name).rename(drop.parent / name)
        link(drop / name, "../private")
    with pytest.raises(OSError, match="replaced by a link"):
        fetched(item.path, item.was_found)
    assert [(item.name, "replaced by a link" in item.error) for item in found] == [("two", True)]


def test_a_file_swapped_for_a_fifo_is_not_waited_for(drop):
    os.mkfifo(drop / "a.mp3")
    with pytest.raises(OSError, match="not a regular file"):
        fetched(str(drop / "a.mp3"), was_found=True)


@pytest.mark.parametrize("was_found", [False, True])
def test_change_tells_other_bytes_of_the_same_size_and_time(drop, was_found):
    path, seen = drop / "a.mp3", []
    for data in (b"1", b"2"):
        # Longer than a tick of the kernel's clock.
        time.sleep(0.02)
        path.write_bytes(data)
        os.utime(path, (1, 1))
        seen.append(fetch(str(path), Policy(), lambda opened: opened, was_found=was_found))
    assert seen[0].version == seen[1].version
    assert seen[0].change != seen[1].change == str(path.stat().st_ctime_ns)

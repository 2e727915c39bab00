"""A run that is cut short reports all that it did, and says that it was cut short."""

import json
import os
import signal
import subprocess
import time

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from tests.helpers import COMMAND, ENVIRONMENT, files_in, posix_only

pytestmark = [posix_only, pytest.mark.slow]

COUNT = 1500


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "in").mkdir()
    for number in range(COUNT):
        (tmp_path / "in" / f"{number:04}.mp3").write_bytes(BY_NAME["xing-count-vbr"].data)
    return tmp_path


def interrupted(folder, *arguments, number=signal.SIGINT, lines=5, pause=0.0):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    with subprocess.Popen([*COMMAND, *arguments], cwd=folder, env=ENVIRONMENT, **options) as process:
        seen = [process.stdout.readline() for _ in range(lines)]
        time.sleep(pause)
        os.killpg(process.pid, number)
        seen += process.stdout
        assert process.stderr.read().strip() == b"mp3fix: interrupted"
    assert (
        process.returncode == 130 and not list(folder.rglob("*.tmp")) and not list(folder.rglob("staging-*"))
    )
    return seen


@pytest.mark.parametrize("jobs", ["1", "3"])
def test_every_file_that_was_repaired_in_place_is_reported(folder, jobs):
    lines = interrupted(folder, "repair", "in", "--in-place", "--format=jsonl", "-j", jobs)
    backups = [name for name in files_in(folder) if name.endswith(".bak")]
    assert [json.loads(line)["path"] + ".bak" for line in lines] == backups and len(backups) < COUNT


@pytest.mark.parametrize(
    ("number", "lines", "pause"), [(signal.SIGINT, 5, 0), (signal.SIGTERM, 5, 0), (signal.SIGINT, 1, 0.01)]
)
def test_the_gate_rejects_no_good_file_and_reports_all_that_it_stored(folder, number, lines, pause):
    arguments = ("gate", "in", "--accept", "accept", "--reject", "reject", "--format=jsonl", "-j3", "--move")
    records = list(map(json.loads, interrupted(folder, *arguments, number=number, lines=lines, pause=pause)))
    assert [os.path.basename(record["output"]) for record in records] == files_in(folder / "accept")
    assert files_in(folder / "reject") == [] and 0 < len(files_in(folder / "in")) == COUNT - len(records)


def test_text_and_html_say_that_the_run_was_interrupted(folder):
    assert interrupted(folder, "repair", "in", "--dry-run")[-1].startswith(
        b"Interrupted before all inputs were done."
    )
    page = b"".join(interrupted(folder, "repair", "in", "--dry-run", "--format=html", lines=130))
    assert b'"earlyEnd":"Interrupted"' in page and page.endswith(b"</html>\n")


def test_the_librarys_gate_gives_every_record_before_it_raises(folder):
    records = []

    def on_record(record):
        records.append(record)
        if len(records) == 20:
            signal.raise_signal(signal.SIGINT)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        mp3fix.gate(folder / "in", folder / "accept", folder / "reject", on_record=on_record)
    assert signal.signal(signal.SIGINT, earlier) is signal.default_int_handler
    assert len(files_in(folder / "accept")) == len(records) < COUNT

"""The command line, run as a process."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base, offset_of
from mp3fix.cli import app, quick
from mp3fix.cli.commands import COMMANDS
from mp3fix.mpeg import header
from tests.helpers import COMMAND, ENVIRONMENT, files_in, posix_only, run

BROKEN, MENDED = BY_NAME["junk-in-vbr"].data, BY_NAME["junk-in-vbr"].original


def records(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def test_text_reads_like_a_linter(library):
    done = run("validate", ".", cwd=library)
    assert done.stdout.decode().replace(os.sep, "/").splitlines() == [
        "./page.mp3:0: error file.foreign-format: the file is an HTML page, not MPEG audio",
        f"./album/junk.MP3:{offset_of(MENDED, 11)}: "
        "error stream.junk at 0:00.261: 301 bytes of junk between frames [fixable]",
        "./album/lost.mp3:2716: error stream.lost-audio at 0:00.340: "
        "1045 bytes of junk in place of 5 frames (0.131 s) [0.209 s lost]",
        "4 files:",
        "  1 sound",
        "  1 untidy (faults, but no sign of a loss)",
        "  1 damaged (audio, a tag or a picture is gone or spoilt)",
        "  1 not MPEG audio",
        "0.209 s of audio were lost or damaged, in 1 file.",
        "Get another copy of:",
        "  ./page.mp3 (an HTML page)",
        "  ./album/lost.mp3 (0.21 s lost)",
        "To tidy up without loss, and keep the originals:",
        "  mp3fix repair . --lossless --in-place",
    ]
    assert (done.returncode, done.stderr) == (1, b"")


def test_repair_is_not_suggested_where_it_would_mend_nothing(tmp_path):
    (tmp_path / "good.mp3").write_bytes(MENDED)
    (tmp_path / "two-formats.mp3").write_bytes(BY_NAME["format-change"].data)
    shown = run("validate", ".", cwd=tmp_path).stdout.decode()
    assert "1 untidy" in shown
    assert "mp3fix repair" not in shown


def test_help_names_only_the_inputs_that_a_command_takes():
    def inputs_of(command):
        return run(command, "--help").stdout.decode().partition("Arguments:")[2].partition("Options:")[0]

    assert "URLs" in inputs_of("validate")
    assert "playlists" in inputs_of("validate")
    assert "URLs" not in inputs_of("undo")
    assert "playlists" not in inputs_of("gate")
    assert "playlists" not in inputs_of("sanitize")


@pytest.mark.parametrize("jobs", ["1", "3"])
def test_records_come_in_input_order_and_one_bad_file_stops_nothing(library, jobs):
    (library / "empty.mp3").touch()
    names = ["page.mp3", "missing.mp3", "empty.mp3", "notes.txt", *["good.mp3"] * 50]
    done = run("validate", "--format", "jsonl", "--jobs", jobs, *names, cwd=library)
    assert [record["path"] for record in records(done)] == names
    assert [record["findings"][0]["code"] for record in records(done)[:4]] == [
        "file.foreign-format",
        "file.unreadable",
        "file.empty",
        "file.no-audio",
    ]
    assert done.returncode == 2 and records(done)[-1]["ok"]


def test_strict_ignore_quiet_and_standard_input():
    data = BY_NAME["xing-missing"].data
    outcomes = [
        run("validate", "-", "-q", *more, stdin=data)
        for more in ([], ["--strict"], ["--strict", "--ignore", "xing.missing"])
    ]
    assert [(done.returncode, done.stdout[:26]) for done in outcomes] == [
        (0, b""),
        (1, b"-:0: warning xing.missing "),
        (0, b""),
    ]
    assert b"limit.file-size" in run("validate", "-", "--limit", "file_size=1kB", stdin=data).stdout


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("validate", "at least one PATH"),
        ("validate good.mp3 --ignore xing.frame-cuont", "did you mean 'xing.frame-count'"),
        ("validate good.mp3 --limit file_sise=9", "did you mean 'file_size'"),
        ("validate good.mp3 --limit tags=many", "whole number"),
        ("validate good.mp3 --jobs 0", "--jobs"),
        ("validate good.mp3 --policy none.toml", "none.toml: No such file"),
        ("validate --files-from none.txt", "none.txt: No such file"),
        ("validate - -", "only once"),
        ("repair good.mp3", "say where the result goes"),
        ("repair good.mp3 -o out.mp3 --in-place", "say where the result goes"),
        ("repair - --in-place", "local files only"),
        ("repair . -o -", "one input file"),
        ("repair . -o good.mp3", "need a folder"),
        ("gate . --accept out --reject out/bad", "must be apart"),
        ("explain xing.cuont", "unknown finding code"),
        ("inspect missing.mp3", "missing.mp3: No such file"),
    ],
)
@pytest.mark.slow
def test_a_mistake_gets_a_clear_message_and_status_2(library, arguments, said):
    done = run(*arguments.split(), cwd=library)
    assert done.returncode == 2 and said in done.stderr.decode() and b"Traceback" not in done.stderr


@pytest.mark.parametrize(
    "arguments",
    [
        "validate a",
        "validate a - b --strict",
        "validate -qj1 --deep -- -a",
        "validate a -v --format jsonl -j 3 --ignore x --ignore=y",
        "validate --format=html --jobs=2 a --quiet --verbose --jobs 5",
        "validate --list failing -0 a",
        "repair a -o - --with b --with=c --unsync apply --only xing.*",
        "repair a -oout --charset --force",
        "gate a --accept b --reject c --settle 0.5 --watch",
        "undo a --backup-dir b",
        "drop-backups a --dry-run",
        "split a --output b",
        "sanitize a -o b --no-tags",
        "inspect a b --format jsonl",
        "explain",
        "explain xing.*",
    ],
)
def test_the_quick_path_reads_arguments_as_typer_does(arguments):
    name, *rest = arguments.split()
    assert app.parse([name, *rest]) == (COMMANDS[name], quick.parse(COMMANDS[name], rest))


@pytest.mark.parametrize(
    "arguments",
    [
        "validate -h",
        "validate a -j0",
        "validate --deep=1",
        "validate --format",
        "validate --format x",
        "gate a",
        "explain a b",
    ],
)
def test_the_quick_path_leaves_mistakes_to_typer(arguments):
    name, *rest = arguments.split()
    assert quick.parse(COMMANDS[name], rest) is None
    with pytest.raises(SystemExit):
        app.parse([name, *rest])


@posix_only
def test_names_of_any_bytes_work_and_stay_text(tmp_path):
    names = [
        b"with space.mp3",
        "accént 歌.mp3".encode(),
        b"latin\xe9.mp3",
        b"esc\x1b[2J\nline.mp3",
        "bidi\u202e.mp3".encode(),
    ]
    (tmp_path / "in").mkdir()
    for name in names:
        (tmp_path / "in" / os.fsdecode(name)).write_bytes(BROKEN)
    text = run("repair", "in", "-o", "out", cwd=tmp_path).stdout.decode()
    assert sorted(os.listdir(bytes(tmp_path / "out"))) == sorted(names)
    assert all(line.isprintable() for line in text.splitlines()) and "latin\\xe9.mp3" in text and "歌" in text
    assert sorted(
        os.fsencode(record["path"])[3:]
        for record in records(run("validate", "in", "--format=jsonl", cwd=tmp_path))
    ) == sorted(names)


@posix_only
def test_special_files_and_loops_in_a_folder_do_not_hang(library):
    os.mkfifo(library / "fifo.mp3")
    (library / "device.mp3").symlink_to("/dev/zero")
    (library / "self.mp3").symlink_to("self.mp3")
    (library / "album" / "up").symlink_to("..")
    found = records(run("validate", library, "--format=jsonl"))
    assert (
        len(found) == 7
        and sum(record["findings"][0]["code"] == "file.unreadable" for record in found if not record["ok"])
        == 3
    )


def test_repair_mirrors_a_tree_and_overwrites_only_with_force(library):
    done = run("repair", library, "-o", library / "out", "--format=jsonl")
    assert files_in(library / "out") == ["album/junk.MP3", "album/lost.mp3", "good.mp3"]
    assert (library / "out/album/junk.MP3").read_bytes() == MENDED and done.returncode == 1
    assert [(record["ok"], record["changed"], bool(record["output"])) for record in records(done)] == [
        (True, False, True),
        (False, False, False),
        (True, True, True),
        (True, True, True),
    ]
    assert run("repair", library, "-o", library / "out").returncode == 1
    (library / "out/good.mp3").write_bytes(b"mine")
    assert run("repair", library, "-o", library / "out").returncode == 2
    assert (library / "out/good.mp3").read_bytes() == b"mine"
    assert run("repair", library, "-o", library / "out", "--force").returncode == 1


def test_inputs_of_one_name_do_not_collide(library, tmp_path):
    (library / "album" / "good.mp3").write_bytes(BROKEN)
    assert (
        run(
            "repair", library / "good.mp3", library / "album/good.mp3", "-o", tmp_path / "out", "--force"
        ).returncode
        == 0
    )
    assert files_in(tmp_path / "out") == ["album/good.mp3", "good.mp3"]


def test_dry_run_and_in_place(library):
    before = files_in(library)
    assert b"would be repaired" in run("repair", library, "--dry-run").stdout and files_in(library) == before
    assert b"s lost]" in run("repair", library, "--in-place").stdout
    assert set(files_in(library)) - set(before) == {"album/junk.MP3.bak", "album/lost.mp3.bak"}


@pytest.mark.parametrize("command", ["repair", "sanitize"])
def test_in_a_pipe_the_audio_has_standard_output_to_itself(command):
    done = run(command, "-", "-o", "-", "--format=jsonl", stdin=BROKEN)
    # Where workers cannot be confined, a warning comes first.
    assert done.returncode == 0 and json.loads(done.stderr.splitlines()[-1])["output"] == "-"
    assert mp3fix.validate(done.stdout).audio == mp3fix.validate(MENDED).audio


@pytest.mark.parametrize(
    "listing",
    [
        b"good.mp3  \nalbum/junk.MP3\n",
        b"good.mp3\0album/junk.MP3\0",
        b"\xef\xbb\xbfgood.mp3\r\n\r\nalbum/junk.MP3",
        "good.mp3\r\nalbum/junk.MP3\r\n".encode("utf-16"),
    ],
)
def test_files_from(library, listing):
    done = run("validate", "--files-from", "-", "--format=jsonl", stdin=listing, cwd=library)
    assert [record["path"].replace(os.sep, "/") for record in records(done)] == [
        "good.mp3",
        "album/junk.MP3",
    ]


def test_inspect_shows_everything_and_escapes_it():
    frames = (
        tags.text(b"TIT2", "Red\x1b[31m\x9b")
        + tags.frame(b"APIC", tags.picture_body())
        + tags.chapter(b"a", 0, 9, tags.text(b"TIT2", "One"))
    )
    text = run(
        "inspect", "-", stdin=tags.id3v2(frames) + base("vbr") + tags.ape() + tags.lyrics3() + tags.id3v1()
    ).stdout.decode()
    for expected in (
        "MPEG-1 Layer III at 44100 Hz",
        "LAME3.100",
        "Red\\x1b[31m\\x9b",
        "16x16",
        "CHAP/TIT2",
        "Ape title",
        "La la",
        "Rock",
        "  audio",
    ):
        assert expected in text
    assert all(line.isprintable() for line in text.splitlines())


def test_explain_version_help_and_completion():
    assert b"Source: Xing VBR header" in run("explain", "xing.frame-count").stdout
    assert b"header.reserved-emphasis" in run("explain").stdout
    build = "interpreted" if header.__file__.endswith(".py") else "compiled"
    assert run("--version").stdout.decode().splitlines()[0] == f"mp3fix {mp3fix.__version__} ({build})"
    assert os.environ.get("MP3FIX_EXPECT_BUILD", build) == build
    assert b"--in-place" in run("repair", "--help").stdout
    asking = {"_MP3FIX_COMPLETE": "complete_bash", "COMP_WORDS": "mp3fix explain xing.fr", "COMP_CWORD": "2"}
    assert run(env=ENVIRONMENT | asking).stdout.split() == [b"xing.frame-count", b"xing.frame-crc"]


def run_as_build(is_compiled, seconds_of_a_long_run, *arguments, cwd):
    script = (
        "from mp3fix.cli import main, showing; "
        f"showing.IS_COMPILED = {is_compiled}; showing._SECONDS_OF_A_LONG_RUN = {seconds_of_a_long_run}; main()"
    )
    command = [sys.executable, "-P", "-c", script, *arguments]
    done = subprocess.run(command, input=b"", capture_output=True, env=ENVIRONMENT, cwd=cwd, timeout=120)
    assert done.returncode in (0, 1) and b"Traceback" not in done.stderr, done.stderr
    return done


@pytest.mark.parametrize(
    "command", ["validate . --format jsonl", "scan .", "duplicates .", "restore . --from ../backup"]
)
def test_a_long_run_of_the_interpreted_build_says_so_once(library, command):
    shutil.copytree(library, library.parent / "backup")
    if command.startswith("restore"):
        mp3fix.scan(library)
    done = run_as_build(False, 0, *command.split(), "-j1", cwd=library)
    assert done.stderr.count(b"this is the interpreted build") == 1
    assert b"wheel for Python 3." in done.stderr
    assert b"interpreted" not in done.stdout


@pytest.mark.parametrize(
    ("is_compiled", "seconds", "command"),
    [
        (True, 0, "validate ."),
        (False, 1e6, "validate ."),
        (False, 0, "validate -q ."),
        (False, 0, "duplicates -q ."),
    ],
)
def test_a_compiled_short_or_quiet_run_says_nothing_of_the_build(library, is_compiled, seconds, command):
    assert run_as_build(is_compiled, seconds, *command.split(), "-j1", cwd=library).stderr == b""


def endless(library, *arguments, **options):
    """A run that is fed the same file for as long as it reads."""
    feeder = subprocess.Popen(["yes", library / "album/junk.MP3"], stdout=subprocess.PIPE)
    with feeder.stdout:
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options
        return subprocess.Popen(
            [*COMMAND, *arguments, "--files-from", "-"],
            stdin=feeder.stdout,
            env=ENVIRONMENT,
            start_new_session=True,
            **options,
        )


def group_ends(process):
    for _ in range(200):
        listing = subprocess.run(
            ["ps", "-o", "stat=", "-s", str(process.pid)], capture_output=True, text=True
        ).stdout
        if all(state.startswith("Z") for state in listing.split()):
            return True
        time.sleep(0.05)
    return False


@pytest.mark.parametrize("jobs", ["1", "2"])
@pytest.mark.parametrize("command", ["validate", "repair --force -o out", "gate --accept out --reject bad"])
@pytest.mark.parametrize("ending", ["interrupt", "closed pipe"])
@pytest.mark.slow
@posix_only
def test_ctrl_c_and_a_closed_pipe_end_cleanly(library, tmp_path, command, jobs, ending):
    with endless(library, *command.split(), "--jobs", jobs, "--format=jsonl", cwd=tmp_path) as process:
        process.stdout.readline()
        if ending == "interrupt":
            os.killpg(process.pid, signal.SIGINT)
            process.stdout.read()
        process.stdout.close()
        said = process.stderr.read().strip()
    assert (process.returncode, said) == (
        (130, b"mp3fix: interrupted") if ending == "interrupt" else (141, b"")
    )
    assert group_ends(process) and not list(tmp_path.rglob("*.tmp"))


@posix_only
def test_a_progress_bar_shows_on_a_terminal(library):
    import pty

    controller, terminal = pty.openpty()
    with endless(library, "validate", stdout=subprocess.DEVNULL, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"files" not in shown:
            shown += os.read(controller, 1000)
        process.terminate()
    os.close(controller)
    assert process.returncode == 130


@posix_only
def test_no_progress_bar_gets_among_lines_that_another_program_prints(library):
    import pty

    controller, terminal = pty.openpty()
    with endless(library, "validate", stderr=terminal) as process:
        os.close(terminal)
        start = time.monotonic()
        while time.monotonic() < start + 1.5:
            process.stdout.readline()
        process.terminate()
        process.stdout.read()
    assert b"\x1b[" not in os.read(controller, 9999)
    os.close(controller)

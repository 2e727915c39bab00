"""Whoever controls a file is taken to control its worker. Stand-ins try what such a worker would."""

import ast
import io
import json
import os
import pickle
import struct
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import mp3fix
from corpus.recipes import BY_NAME, RECIPES
from corpus.streams import base
from corpus.tags import frame, id3v2
from mp3fix.gating import staging
from mp3fix.operations import one_file
from mp3fix.workers import plain, preload, seccomp
from mp3fix.workers.calls import Workers
from mp3fix.workers.channel import Value, WorkerFailed, read_reply
from mp3fix.workers.guest import Setup
from mp3fix.workers.hosts import TimedOut
from tests import misbehaving
from tests.helpers import ENVIRONMENT, codes, files_in, run

STAND_INS = (misbehaving.__name__, preload.__name__)
pytestmark = pytest.mark.slow
confined_only = pytest.mark.skipif(seccomp.obstacle() is not None, reason="workers cannot be confined here")


@pytest.fixture(scope="module")
def pools():
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("A_SECRET", "dummy")
        with (
            closing(Workers(Setup(1 << 30, "auto", STAND_INS))) as confined,
            closing(Workers(Setup(1 << 30, "off", STAND_INS))) as unconfined,
        ):
            yield confined, unconfined


@pytest.fixture
def upload(tmp_path):
    (tmp_path / "upload").write_bytes(b"an upload")
    return str(tmp_path / "upload")


def call(workers, upload, task, *arguments, timeout=20, most_bytes=1 << 20):
    parts = workers.run(task, [upload], arguments, timeout, mp3fix.Limits(), most_bytes)
    return [part.content for part in parts if isinstance(part, Value)]


@confined_only
@pytest.mark.parametrize("name", misbehaving.ATTEMPTS)
def test_what_works_unconfined_fails_confined(pools, upload, tmp_path, name):
    private = tmp_path / "private"
    private.write_text("dummy")
    assert call(pools[0], upload, misbehaving.attempt, name, str(private)) == [False]
    assert files_in(tmp_path) == ["private", "upload"]
    assert call(pools[1], upload, misbehaving.attempt, name, str(private)) == [True]


@confined_only
def test_a_worker_holds_only_its_socket_its_spare_file_and_an_input_that_it_cannot_change(pools, upload):
    assert call(pools[0], upload, misbehaving.use_descriptors) == [[3, False]]


@confined_only
def test_no_secret_is_in_the_memory_that_a_worker_starts_with(pools, upload):
    call(pools[0], upload, misbehaving.remember)
    environments = [Path(f"/proc/{pid}/environ").read_bytes() for pid in children_of(os.getpid())]
    assert environments and not any(b"A_SECRET" in environment for environment in environments)


def children_of(pid):
    """Those that are templates, or their forks."""
    listed = subprocess.run(
        ["ps", "-o", "pid=", "--ppid", str(pid)], capture_output=True, text=True
    ).stdout.split()
    commands = {child: Path(f"/proc/{child}/cmdline") for child in listed}
    return [
        child for child, path in commands.items() if path.exists() and b"workers.sandbox" in path.read_bytes()
    ]


@confined_only
def test_one_call_leaves_nothing_for_the_next(pools, upload):
    confined, unconfined = (
        [call(workers, upload, misbehaving.remember)[0] for _ in range(2)] for workers in pools
    )
    assert (confined, unconfined) == ([[], []], [[], ["an upload"]])


@pytest.mark.parametrize("task", [misbehaving.spin, misbehaving.drip])
@pytest.mark.parametrize("which", [0, 1], ids=["auto", "off"])
def test_a_worker_cannot_outlast_its_time(pools, upload, task, which):
    with pytest.raises(TimedOut):
        call(pools[which], upload, task, timeout=0.3)
    assert call(pools[which], upload, misbehaving.remember) == [[]]


@confined_only
def test_a_worker_is_dead_once_it_has_answered(pools, upload):
    assert call(pools[0], upload, misbehaving.answer_and_stay) == [True]
    # The template kills it before it forks the third worker after it. The others wait for a call.
    for _ in range(2):
        call(pools[0], upload, misbehaving.remember)
    templates = children_of(os.getpid())
    assert templates and all(len(children_of(template)) <= 2 for template in templates)


@confined_only
@pytest.mark.parametrize("name", ["good-id3v23", "junk-in-vbr", "transfer-json", "utf8-as-latin1"])
def test_the_first_worker_answers_as_the_later_ones_do(name):
    data = BY_NAME[name].data
    with mp3fix.Isolated() as isolated:
        assert list(isolated.validate_many([data] * 7, jobs=2)) == [mp3fix.validate(data)] * 7


class Opener:
    def __reduce__(self):
        return open, ("made by a pickle", "w")


def message(letter, body):
    return letter + len(body).to_bytes(4, "big") + body


PICKLE = pickle.dumps((True, Opener()))


@pytest.mark.parametrize(
    ("raw", "forever"),
    [
        (len(PICKLE).to_bytes(8, "big") + PICKLE, False),
        (message(b"V", PICKLE), False),
        (b"V\xff\xff\xff\xff", False),
        (message(b"V", b"[" * 100_000), False),
        (message(b"V", b"1"), True),
        (message(b"D", b""), True),
        (message(b"D", bytes(1000)), True),
    ],
    ids=["pickle", "framed pickle", "huge", "nested", "values", "nothing", "bytes"],
)
def test_a_reply_is_plain_and_bounded(pools, upload, tmp_path, monkeypatch, raw, forever):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(WorkerFailed):
        call(pools[0], upload, misbehaving.say, raw, forever, most_bytes=10_000)
    assert files_in(tmp_path) == ["upload"]


@given(
    st.lists(st.tuples(st.sampled_from([b"D", b"V", b"E", b"M", b"Z", b"?"]), st.binary(max_size=9))),
    st.binary(),
)
def test_any_bytes_are_a_reply_or_a_failure(messages, rest):
    stream = io.BytesIO(b"".join(message(*one) for one in messages) + rest)

    def read(size):
        assert size <= 1 << 19
        if len(data := stream.read(size)) < size:
            raise EOFError
        return data

    try:
        assert all(isinstance(part, bytes | Value) for part in read_reply(read, 100))
    except (WorkerFailed, EOFError, MemoryError):
        return


RESULT = mp3fix.repair(BY_NAME["sectors-zeroed-vbr"].data)
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3), st.lists, max_leaves=4
)


@given(st.lists(st.integers(0, 9), min_size=1, max_size=4), JSON)
def test_a_result_with_any_value_changed_is_refused_or_can_be_shown(path, value):
    values = place = json.loads(json.dumps(plain.plain_result(RESULT)))
    assert plain.result_from(values) == RESULT
    for step in path[:-1]:
        inner = place[step % len(place)]
        place = inner if isinstance(inner, list) and inner else place
    place[path[-1] % len(place)] = value
    try:
        result = plain.result_from(values)
    except WorkerFailed:
        return
    assert json.dumps(result.to_dict(), allow_nan=False) and (result.path, result.output) == (None, None)


@pytest.mark.parametrize(
    ("decide", "action"),
    [(misbehaving.name_a_private_file, "repair"), (misbehaving.skip_sanitizing, "sanitize")],
)
def test_the_gate_publishes_nothing_that_a_worker_only_names(gate, tmp_path, monkeypatch, decide, action):
    (tmp_path / "private").write_text("dummy")
    (tmp_path / "in").mkdir()
    (
        tmp_path / "in" / ((tmp_path / "private").as_posix()[1:].replace("/", "+").replace(":", ""))
    ).write_bytes(base("cbr"))
    monkeypatch.setattr(staging, "decide", decide)
    (record,) = gate(tmp_path / "in", mp3fix.Policy(action=action), all_files=True).values()
    assert codes(record.remaining) == {"file.internal-error"} and files_in(tmp_path / "accept") == []


@confined_only
def test_spools_spill_into_the_spare_file_as_far_as_its_limit(pools, upload):
    assert call(pools[0], upload, misbehaving.spill, 12, most_bytes=4 << 20) == [["1416", "1517"]]
    with pytest.raises(WorkerFailed, match="too large"):
        call(pools[0], upload, misbehaving.spill, 12, most_bytes=1 << 20)


def both_ways(isolated, command, data):
    outputs = io.BytesIO(), io.BytesIO()
    results = getattr(isolated, command)(data, outputs[0]), getattr(mp3fix, command)(data, outputs[1])
    return [(result, output.getvalue()) for result, output in zip(results, outputs, strict=True)]


@confined_only
def test_results_equal_the_unconfined_ones_over_the_corpus():
    legacy = [
        id3v2(frame(b"TIT2", b"\0" + words.encode(charset))) + base("cbr")
        for words, charset in (
            ("\u0413\u0440\u0443\u043f\u043f\u0430", "koi8-r"),
            ("\u6211\u7684\u6b4c\u58f0", "gbk"),
        )
    ]
    with mp3fix.Isolated(mp3fix.Policy(sandbox="required")) as isolated:
        for data in [recipe.data for recipe in RECIPES] + legacy:
            assert isolated.validate(data) == mp3fix.validate(data)
            for command in ("repair", "sanitize"):
                confined, direct = both_ways(isolated, command, data)
                assert confined == direct


@confined_only
def test_a_file_whose_repair_does_not_fit_in_memory_spools():
    with mp3fix.Isolated() as isolated:
        confined, direct = both_ways(isolated, "sanitize", base("cbr-bare") * 1100)
    assert confined == direct and len(direct[1]) > 8 << 20


def test_whatever_the_work_imports_on_first_use_is_loaded_beforehand():
    root = Path(mp3fix.__file__).parent
    wanted = set()
    for path in (path for name in preload.PACKAGES for path in (root / name).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                wanted |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                wanted.add(node.module)
    code = "import sys; from mp3fix.workers.preload import preload; preload(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-P", "-c", code], env=ENVIRONMENT, capture_output=True, text=True
    )
    assert "zlib" in wanted and wanted - set(loaded.stdout.split()) == set()


def verdict_of(program, architecture, number):
    """Runs the three kinds of instruction that the filter has."""
    instructions = list(struct.iter_unpack("=HBBI", program))
    position = accumulator = 0
    while (instruction := instructions[position])[0] != 0x06:
        operation, if_equal, if_not, operand = instruction
        position += 1
        if operation == 0x20:
            accumulator = {0: number, 4: architecture}[operand]
        else:
            position += if_equal if accumulator == operand else if_not
    return instruction[3]


@pytest.mark.parametrize(
    ("machine", "architecture", "header"),
    [
        ("x86_64", 0xC000003E, "x86_64-linux-gnu/asm/unistd_64.h"),
        ("aarch64", 0xC00000B7, "asm-generic/unistd.h"),
    ],
)
def test_the_filter_allows_nine_calls_by_the_kernels_own_numbers(machine, architecture, header):
    path = Path("/usr/include", header)
    if not path.exists():
        pytest.skip("the kernel's headers are not installed")
    definitions = (line.split() for line in path.read_text().splitlines() if line.startswith("#define __NR"))
    names = {
        int(words[2]): words[1].split("_", 3)[3]
        for words in definitions
        if len(words) > 2 and words[2].isdigit()
    }
    program = seccomp.program(machine)
    allowed = {
        names.get(number)
        for number in [*range(600), 0x40000000]
        if verdict_of(program, architecture, number) == 0x7FFF0000
    }
    assert allowed == {"read", "write", "close", "lseek", "mmap", "munmap", "brk", "mremap", "exit_group"}
    assert verdict_of(program, 0x40000003, 1) == 0x80000000


def test_without_confinement_it_works_and_says_so_unless_it_is_required(gate, library, tmp_path, monkeypatch):
    monkeypatch.setattr(seccomp, "obstacle", lambda: "this is a test")
    with (
        pytest.warns(RuntimeWarning, match="not confined, since this is a test"),
        mp3fix.Isolated() as isolated,
    ):
        assert isolated.validate(base("cbr")).ok and not isolated.is_confined
    required = mp3fix.Policy(sandbox="required")
    for start in (lambda: mp3fix.Isolated(required), lambda: gate(library, required)):
        with pytest.raises(OSError, match="requires a sandbox"):
            start()
    assert not (tmp_path / "reject").exists()
    with pytest.warns(RuntimeWarning, match="not confined"):
        assert sum(record.ok for record in gate(library).values()) == 2


def test_the_version_says_which_applies():
    line = run("--version").stdout.decode().splitlines()[1]
    assert line.startswith("workers: not confined" if seccomp.obstacle() else "workers: confined")


@pytest.mark.skipif(os.name == "nt", reason="it takes a program that is no Python")
def test_an_embedding_server_is_not_taken_for_python(monkeypatch):
    monkeypatch.setattr(sys, "executable", "/bin/false")
    with mp3fix.Isolated() as isolated:
        assert isolated.validate(base("cbr")).ok


@pytest.mark.skipif(os.name == "nt", reason="it takes a shell script")
@pytest.mark.parametrize("sandbox", ["auto", "off"])
def test_it_raises_if_no_worker_can_start(gate, library, tmp_path, monkeypatch, sandbox):
    broken = tmp_path / "python"
    broken.write_text("#!/bin/sh\nexit 1\n")
    broken.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(broken))
    policy = mp3fix.Policy(sandbox=sandbox)
    for start in (lambda: mp3fix.Isolated(policy).validate(base("cbr")), lambda: gate(library, policy)):
        with pytest.raises(OSError, match="no worker can be started"):
            start()
    assert files_in(tmp_path / "reject") == []


@confined_only
def test_files_that_are_sanitized_never_share_a_worker(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    with zipfile.ZipFile(tmp_path / "in.zip", "w") as archive:
        for number in range(12):
            (tmp_path / "in" / f"{number}.mp3").write_bytes(base("vbr"))
            archive.writestr(f"member{number}.mp3", base("vbr"))
    monkeypatch.setattr(staging, "decide", misbehaving.refuse_after_another)
    inputs, policy = [tmp_path / "in", f"zip://::{tmp_path}/in.zip"], mp3fix.Policy(action="sanitize")
    assert mp3fix.gate(inputs, tmp_path / "clean", tmp_path / "bad", policy, jobs=1).accepted == 24
    # The stand-in does see a shared worker.
    assert not mp3fix.gate(tmp_path / "in", tmp_path / "other", tmp_path / "refused", jobs=1).ok


@confined_only
def test_sanitize_reads_no_file_in_the_callers_process(monkeypatch):
    monkeypatch.setattr(one_file, "examine", None)
    assert mp3fix.sanitize(base("vbr"), io.BytesIO()).ok
    with pytest.raises(TypeError):
        mp3fix.sanitize(base("vbr"), io.BytesIO(), policy=mp3fix.Policy(sandbox="off"))

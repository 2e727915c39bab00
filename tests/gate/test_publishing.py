"""What gets into an accept folder, under which name, and what becomes of it in later runs."""

import json
import os
import shutil
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

import mp3fix
from corpus import tags
from corpus.recipes import BY_NAME
from corpus.streams import base
from mp3fix.gating.destinations import Destinations
from mp3fix.gating.memory import MEMORY_NAME
from tests.gate.test_scale import s3  # noqa: F401 - a fixture
from tests.helpers import files_in, run
from tests.servers import web_server

pytestmark = pytest.mark.slow

FIRST, SECOND = base("cbr"), base("vbr")
HIDING, LOSSY = BY_NAME["zip-after-cover"].data + tags.id3v1(), BY_NAME["sectors-zeroed-cbr-bare"].data
ZIP = b"PK\x03\x04"
SANITIZING = mp3fix.Policy(action="sanitize")
NO_PICTURES, NO_TAGS = SANITIZING.replace(keep_pictures=False), SANITIZING.replace(keep_tags=False)
TOLERANT = mp3fix.Policy(max_lost_seconds=1)
COMMAND = ("gate", "in", "--accept", "accept", "--reject", "reject")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def put(name, data):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_bytes(data)


def held(folder="accept"):
    return {name: Path(folder, name).read_bytes() for name in files_in(Path(folder))}


def gated(paths="in", policy=None, accept="accept", reject="reject", **options):
    records = []
    summary = mp3fix.gate(paths, accept, reject, policy, on_record=records.append, jobs=1, **options)
    assert summary.withdrawn == sum(len(record.withdrawn) for record in records)
    return records


def lose_journal():
    shutil.rmtree("reject/.mp3fix")


def as_the_last_release_left_it():
    """No memory in the folder, and neither names nor the index in the journal."""
    Path("accept", MEMORY_NAME).unlink(missing_ok=True)
    with closing(sqlite3.connect("reject/.mp3fix/journal.sqlite")) as database, database:
        database.execute("DROP INDEX cleared")
        for key, record in database.execute("SELECT input, record FROM verdicts").fetchall():
            values = {
                name: value for name, value in json.loads(record).items() if name not in ("name", "withdrawn")
            }
            database.execute("UPDATE verdicts SET record = ? WHERE input = ?", (json.dumps(values), key))


@pytest.mark.parametrize("form", [["-q"], [], ["-q", "--format=csv"], ["-q", "--format=html"]])
def test_a_withdrawn_output_is_kept_and_always_gets_a_line(form):
    put("in/a.mp3", LOSSY)
    gated(policy=TOLERANT)
    (accepted,) = held().values()
    done = run(*COMMAND, *form)
    said = (done.stdout + done.stderr).decode().replace(os.sep, "/")
    assert "withdrew the accepted accept/a.mp3, which is kept as reject/withdrawn/a.mp3" in said
    assert held() == {} and held("reject")["withdrawn/a.mp3"] == accepted


def test_an_overwritten_output_is_kept_though_its_input_is_moved_and_is_told_of_once():
    put("in/a.mp3", HIDING)
    gated()
    (record,) = gated(policy=NO_TAGS)
    assert record.to_dict()["withdrawn"] == [{"output": record.output, "kept": record.withdrawn[0].kept}]
    (again,) = gated(policy=NO_TAGS, move=True)
    assert again.resumed and not again.withdrawn and Path(record.withdrawn[0].kept).read_bytes() == HIDING


def test_the_rejected_copy_serves_as_the_kept_one_and_an_unchanged_output_is_not_withdrawn():
    put("in/a.mp3", FIRST)
    gated()
    (same,) = gated(policy=TOLERANT)
    assert not (same.resumed or same.withdrawn or same.superseded)
    (record,) = gated(policy=mp3fix.Policy(layers=[2]))
    assert record.withdrawn[0].kept == record.output and list(held("reject")) == [
        "a.mp3",
        "a.mp3.reasons.json",
    ]


def test_an_output_that_cannot_be_kept_stays():
    put("in/a.mp3", LOSSY)
    gated(policy=TOLERANT)
    before = held()
    put("reject/withdrawn", b"in the way")
    (record,) = gated()
    assert not record.ok and not record.withdrawn and held() == before


def test_a_withdrawal_is_told_of_when_the_reasons_cannot_be_stored(monkeypatch):
    def fail(*arguments):
        raise OSError("the disk is full")

    put("in/a.mp3", LOSSY)
    gated(policy=TOLERANT)
    monkeypatch.setattr(Destinations, "store_reasons", fail)
    assert Path(gated()[0].withdrawn[0].kept).exists() and held() == {}


@pytest.mark.parametrize(
    ("first", "then", "named"),
    [
        (SANITIZING, None, 'action = "sanitize"'),
        (SANITIZING, mp3fix.Policy(action="none"), 'action = "sanitize"'),
        (NO_PICTURES, SANITIZING, "keep_pictures = false"),
        (NO_TAGS, NO_PICTURES, "keep_tags = false"),
    ],
)
@pytest.mark.parametrize("witness", ["the folder", "the journal"])
def test_a_weaker_treatment_is_refused_until_it_is_asked_for(first, then, named, witness):
    put("in/a.mp3", HIDING)
    put("in/gone.mp3", HIDING)
    gated(policy=first)
    os.unlink("in/gone.mp3")
    os.rename("accept", "moved")
    before = held("moved")
    if witness == "the folder":
        shutil.rmtree("reject")
    else:
        os.unlink(f"moved/{MEMORY_NAME}")
        as_the_last_release_left_it()
    with pytest.raises(ValueError, match=named):
        gated(policy=then, accept="moved")
    assert held("moved") == before and ZIP in HIDING and ZIP not in before["a.mp3"]
    gated(policy=then, accept="moved", allow_weaker=True)
    assert list(held("moved")) == list(before) and held("moved") != before
    assert gated(policy=then, accept="moved")[0].resumed


def test_ape_tags_that_were_removed_are_remembered_too():
    put("in/a.mp3", FIRST + tags.ape())
    gated(policy=mp3fix.Policy(ape="remove"))
    for forget in (tuple, as_the_last_release_left_it):
        forget()
        with pytest.raises(ValueError, match='ape = "remove"'):
            gated()


def test_a_gate_that_was_running_already_replaces_no_sanitized_output():
    def after_another_gate():
        gated("in/a.mp3", SANITIZING)
        yield "in/a.mp3"

    put("in/a.mp3", HIDING)
    (record,) = gated(after_another_gate())
    assert not record.ok and list(held()) == ["a.mp3"] and ZIP not in held()["a.mp3"]


def test_the_command_refuses_a_weaker_treatment_with_status_2():
    put("in/a.mp3", HIDING)
    gated(policy=SANITIZING)
    done = run(*COMMAND, "-q")
    assert done.returncode == 2 and b"--allow-weaker" in done.stderr and ZIP not in held()["a.mp3"]
    assert run(*COMMAND, "--allow-weaker").returncode == 0 and held() == {"a.mp3": HIDING}


def test_only_a_folder_that_is_cleared_of_something_gets_a_memory():
    put("in/a.mp3", HIDING)
    gated()
    assert os.listdir("accept") == ["a.mp3"]
    for policy in (SANITIZING, SANITIZING.replace(max_lost_seconds=5), NO_PICTURES, NO_TAGS):
        assert gated(policy=policy)[0].ok
    assert [Path(record.path).name for record in gated("accept", None, "next", "other", all_files=True)] == [
        "a.mp3"
    ]
    shutil.rmtree("accept")
    assert gated()[0].ok and os.listdir("accept") == ["a.mp3"]


@pytest.mark.parametrize("content", [b"", b"[]", b"\xff", b'{"format": 2, "removed": []}', b"[" * 99_999])
def test_a_memory_that_cannot_be_read_is_not_taken_for_none(content):
    put("in/a.mp3", HIDING)
    put(f"accept/{MEMORY_NAME}", content)
    with pytest.raises(ValueError, match="cannot be read"):
        gated()
    assert held() == {}


def test_a_sanitized_output_is_known_with_neither_memory_nor_journal():
    put("in/a.mp3", HIDING)
    gated(policy=SANITIZING)
    before = held()
    os.unlink(f"accept/{MEMORY_NAME}")
    lose_journal()
    (record,) = gated()
    assert not record.ok and "--allow-weaker" in record.remaining[0].message and held() == before


@pytest.mark.parametrize(
    ("data", "first", "then"),
    [
        (HIDING, None, SANITIZING),
        (b"junk" * 50 + HIDING, None, SANITIZING),
        (HIDING, SANITIZING, NO_TAGS),
        (SECOND + tags.id3v1(), mp3fix.Policy(cbr=True), mp3fix.Policy(cbr=True, action="sanitize")),
        (LOSSY, TOLERANT, None),
        (FIRST, None, mp3fix.Policy(layers=[2])),
    ],
    ids=["raw", "repaired", "sanitized", "converted", "repaired, then rejected", "raw, then rejected"],
)
def test_after_a_lost_journal_the_folder_ends_as_a_fresh_one_would(data, first, then):
    put("in/a.mp3", data)
    gated(policy=first)
    stale = held()["a.mp3"]
    lose_journal()
    (record,) = gated(policy=then)
    gated(policy=then, accept="fresh", reject="other")
    assert held() == held("fresh") and Path(record.withdrawn[0].kept).read_bytes() == stale


@pytest.mark.parametrize("other", [SECOND, FIRST + b"TAG" + b"Other title".ljust(125, b"\0"), b"my notes"])
@pytest.mark.parametrize("policy", [SANITIZING, mp3fix.Policy(layers=[2])])
def test_another_file_with_the_name_is_not_taken_for_a_stale_output(other, policy):
    put("accept/a.mp3", other)
    put("in/a.mp3", FIRST)
    (record,) = gated(policy=policy)
    assert not record.withdrawn and held()["a.mp3"] == other and record.renamed == record.ok


def test_on_a_store_the_memory_and_stale_outputs_outlast_the_journal(s3):  # noqa: F811
    root = f"s3://{s3.bucket}"
    put("in/a.mp3", HIDING + b"junk" * 50)
    put("policy.toml", b'action = "sanitize"')

    def gate(reject, *more):
        return run(
            "gate",
            "in",
            "--accept",
            f"{root}/clean",
            "--reject",
            f"{root}/{reject}",
            *more,
            env=s3.environment,
        )

    assert gate("first").returncode == 0
    stale = s3.client.cat(f"{root}/clean/a.mp3")
    assert b"withdrew" in gate("second", "--policy", "policy.toml", "-q").stdout
    assert gate("third").returncode == 2
    assert [key.split("/")[2] for key in s3.client.find(f"{root}/clean")] == [MEMORY_NAME, "a.mp3"]
    assert (
        ZIP not in s3.client.cat(f"{root}/clean/a.mp3")
        and s3.client.cat(f"{root}/second/withdrawn/a.mp3") == stale
    )


NAMES = {
    "x.php": "x_php.mp3",
    "x.html": "x_html.mp3",
    ".htaccess": "_htaccess.mp3",
    "upload": "upload.mp3",
    "y.PHP5.mp3": "y_PHP5.mp3",
    "y.phtml.en.mp3": "y_phtml.en.mp3",
    "y.asp;.mp3": "y_asp;.mp3",
    "z.mp3.php": "z_mp3_php.mp3",
    "a.reasons.json": "_a_reasons_json_.mp3",
    "Mr. Blue feat.Phil.v1.2.MP3": "Mr. Blue feat.Phil.v1.2.MP3",
    "01.Shine.mpga": "01.Shine.mpga",
}


def test_accepted_names_end_in_an_audio_extension_and_have_none_that_runs():
    for name in (*NAMES, "n" * 255):
        put(f"in/{name}", FIRST)
    put("in/two.bin", BY_NAME["good-layer2"].data)
    records = {Path(record.path).name: record for record in gated(all_files=True)}
    assert records.pop("n" * 255).output.endswith(".mp3") and records.pop("two.bin").output.endswith(
        "two_bin.mp2"
    )
    assert {name: Path(record.output).name for name, record in records.items()} == NAMES
    assert all(record.renamed == (NAMES[name] != name) for name, record in records.items())


def test_an_unsafe_name_that_the_last_release_published_is_withdrawn():
    put("in/x.php", FIRST)
    put("accept/x.php", FIRST)
    (record,) = gated(all_files=True)
    assert held() == {"x_php.mp3": FIRST} and record.withdrawn[0].kept == record.output


@pytest.fixture(params=["tar", "zip", "folder", "prefix", "address"])
def shards(request):
    """Three with a 0001.mp3 each, of which two have the same last part. With the end of each clip's name."""
    places, kind = ("en/s1", "en/s2", "de/s1"), request.param
    clips = dict(zip(places, (FIRST, SECOND, FIRST), strict=True))
    with web_server() as server:
        for place, data in clips.items():
            put(f"{place}/0001.mp3", data)
            server.answers[f"/{place}/0001.mp3"] = [(200, {}, data)]
            with tarfile.open(f"{place}.tar", "w") as tar, zipfile.ZipFile(f"{place}.zip", "w") as archive:
                tar.add(f"{place}/0001.mp3", "0001.mp3")
                archive.writestr("0001.mp3", data)
        given = {
            "tar": "tar://::{}.tar",
            "zip": "zip://::{}.zip",
            "folder": "{}",
            "prefix": f"file://{Path.cwd().as_posix()}/{{}}",
            "address": server.url + "/{}/0001.mp3",
        }[kind]
        extension = f".{kind}" if kind in ("tar", "zip") else ""
        yield (
            kind,
            [given.format(place) for place in places],
            [f"{place}{extension}/0001.mp3" for place in places],
        )


def test_a_name_does_not_depend_on_the_other_shards(shards):
    kind, given, endings = shards
    names = [record.output for record in gated(given)]
    assert all(Path(name).as_posix().endswith(ending) for name, ending in zip(names, endings, strict=True))
    # A folder that is given alone is mirrored.
    for chosen in [[0, 1], [2, 0], *([] if kind in ("folder", "prefix") else [[0], [2]])]:
        shutil.rmtree("accept")
        shutil.rmtree("reject")
        assert [record.output for record in gated([given[n] for n in chosen])] == [names[n] for n in chosen]


def test_adding_a_shard_leaves_the_earlier_outputs_and_duplicates_none(shards):
    _, given, _ = shards
    before = {}
    for count, policy in ((1, None), (2, None), (3, TOLERANT)):
        gated(given[:count], policy)
        assert len(held()) == count and before.items() <= held().items()
        before = held()


def test_a_member_has_one_name_however_it_is_chosen_and_by_sanitize_too():
    with zipfile.ZipFile("s.zip", "w") as archive:
        archive.writestr("train/1.mp3", FIRST)
        archive.writestr("test/1.mp3", SECOND)
    for given in (["zip://::s.zip"], ["zip://train::s.zip", "zip://test/1.mp3::s.zip"]):
        shutil.rmtree("reject", ignore_errors=True)
        gated(given)
        assert run("sanitize", *given, "-o", "safe").returncode == 0
        assert list(held()) == list(held("safe")) == ["s.zip/test/1.mp3", "s.zip/train/1.mp3"]


def test_the_names_that_the_last_release_gave_stay():
    put("one/it's é.mp3", FIRST)
    put("two/b.mp3", SECOND)
    gated("one")
    as_the_last_release_left_it()
    gated(["one", "two"], TOLERANT, accept=os.path.abspath("accept"))
    assert list(held()) == ["it's é.mp3", "two/b.mp3"]


def test_a_pattern_may_start_with_an_input_folders_own_name():
    put("data/one/a.mp3", FIRST)
    put("data/two/b.mp3", FIRST)
    gated(["data/one", "data/two"], exclude=["two/*"])
    assert list(held()) == ["data/one/a.mp3"]

"""Policy files, and what a policy does to a report."""

import io
import tomllib
from functools import partial

import pytest

import mp3fix
from corpus.recipes import BY_NAME
from corpus.streams import base
from mp3fix.storage.policy_file import parse_policy
from tests.helpers import ROOT, codes, run

# Format 1 as first released. Every later release must read it the same.
TEXT = """# Für Podcasts
format = 1
strict = true
deep = true
action = "sanitize"
max_lost_seconds = 0.5
keep_tags = true
keep_pictures = false
timeout = 20
memory = "1 GiB"
versions = [1, "2", 2.5]
layers = [3]
sample_rates = [44100]
channels = [1, 2]
min_bitrate = 32
max_bitrate = 320
min_duration = 0.5
max_duration = 3600
min_size = 100
max_size = "200 MB"

[severity]
"xing.missing" = "error"
id3v2.padding = "ignore"

[limits]
tag_size = "4MiB"
tags = 8
"""
POLICY = mp3fix.Policy(
    strict=True,
    deep=True,
    action="sanitize",
    max_lost_seconds=0.5,
    keep_pictures=False,
    timeout=20,
    memory=1 << 30,
    versions=("1", "2", "2.5"),
    layers=(3,),
    sample_rates=(44100,),
    channels=(1, 2),
    min_bitrate=32,
    max_bitrate=320,
    min_duration=0.5,
    max_duration=3600,
    min_size=100,
    max_size=200_000_000,
    severity={"xing.missing": "error", "id3v2.padding": "ignore"},
    limits=mp3fix.Limits(tag_size=4 << 20, tags=8),
)


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(encoding, line_end):
    assert parse_policy(TEXT.replace("\n", line_end).encode(encoding)) == POLICY


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("max_duraton = 5", "did you mean 'max_duration'"),
        ("[severity]\n'xing.misisng' = 'error'", "did you mean 'xing.missing'"),
        ("[severity]\n'xing.missing' = 'eror'", "did you mean 'error'"),
        ("[severity]\n'limit.time' = 'info'", "always stays an error"),
        ("[severity]\nstrict = true", "belongs at the top"),
        ("[limits]\nlayers = [3]", "belongs at the top"),
        ("[limits]\ntag_sise = 3", "did you mean 'tag_size'"),
        ("tag_size = 3", "belongs under [limits]"),
        ("action = 'sanitise'", "did you mean 'sanitize'"),
        ("layers = 3", "must be a list"),
        ("sample_rates = [44000]", "44100"),
        ("strict = 'yes'", "true or false"),
        ("max_duration = nan", "must be a number"),
        ("min_size = 9\nmax_size = 1", "at least 9"),
        ("# nothing", "is empty"),
        ("format = 2", "reads format 1"),
        ("strict true", "line 1"),
    ],
)
def test_a_mistake_is_an_error_that_says_what_to_do(tmp_path, text, said):
    (tmp_path / "policy.toml").write_text(text)
    with pytest.raises(ValueError, match=r"policy\.toml") as error:
        mp3fix.load_policy(tmp_path / "policy.toml")
    assert said in str(error.value)


@pytest.mark.parametrize(
    ("rule", "code"),
    [
        ({"versions": ["2"]}, "format"),
        ({"layers": [2]}, "format"),
        ({"sample_rates": [48000]}, "format"),
        ({"channels": [1]}, "format"),
        ({"min_bitrate": 65}, "bitrate"),
        ({"max_bitrate": 63}, "bitrate"),
        ({"min_duration": 1.01}, "duration"),
        ({"max_duration": 0.99}, "duration"),
        ({"min_size": 9000}, "size"),
        ({"max_size": 8000}, "size"),
    ],
)
def test_each_bound_is_enforced(rule, code):
    report = mp3fix.validate(base("cbr"), policy=mp3fix.Policy(**rule))
    assert codes(report.findings) == {f"policy.{code}"} and not report.ok


def test_bounds_include_their_ends():
    assert mp3fix.validate(
        base("cbr"), policy=mp3fix.Policy(min_bitrate=64, max_bitrate=64, min_duration=1, max_duration=1)
    ).ok


def test_severities_can_be_raised_and_lowered():
    assert not mp3fix.validate(
        base("free"), policy=mp3fix.Policy(severity={"stream.free-format": "error"})
    ).ok
    assert mp3fix.validate(
        BY_NAME["appended-zip"].data, policy=mp3fix.Policy(severity={"stream.junk": "warning"})
    ).ok


def test_the_example_policies_load():
    actions = {
        path.stem: mp3fix.load_policy(path).action for path in (ROOT / "docs" / "policies").glob("*.toml")
    }
    assert actions == {"podcast": "repair", "speech": "repair", "uploads": "sanitize"}


def test_a_policy_takes_what_its_file_takes(tmp_path):
    text = 'format = 1\nmax_size = "200 MB"\nversions = [1, 2.5]\n[limits]\nfile_size = "1 GiB"\n[severity]\nxing.missing = "error"\n'
    (tmp_path / "policy.toml").write_text(text)
    policy = mp3fix.Policy(**tomllib.loads(text))
    assert policy == mp3fix.load_policy(tmp_path / "policy.toml")
    assert (policy.max_size, policy.limits, policy.versions) == (
        200_000_000,
        mp3fix.Limits("1GiB"),
        ("1", "2.5"),
    )


@pytest.mark.parametrize("command", ["repair", "sanitize"])
def test_a_stated_bound_on_loss_holds_wherever_a_policy_is_taken(tmp_path, command):
    lossy = BY_NAME["sectors-zeroed-cbr-bare"].data
    for policy, is_written in (
        (mp3fix.Policy(), True),
        (mp3fix.Policy(max_lost_seconds=0), False),
        (mp3fix.Policy(max_lost_seconds=1), True),
    ):
        with mp3fix.Isolated(policy.replace(strict=False)) as isolated:
            for call in (getattr(isolated, command), partial(getattr(mp3fix, command), policy=policy)):
                output = io.BytesIO()
                result = call(lossy, output)
                assert (result.ok, bool(output.getvalue()), result.lost_seconds > 0) == (
                    is_written,
                    is_written,
                    True,
                )
                assert is_written or result.remaining[0].code == "policy.lost-audio"
    (tmp_path / "policy.toml").write_text("max_lost_seconds = 0")
    done = run(command, "-", "-o", "out.mp3", "--policy", "policy.toml", stdin=lossy, cwd=tmp_path)
    assert done.returncode == 1 and not (tmp_path / "out.mp3").exists()

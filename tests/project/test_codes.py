"""Every code in the source is one that is declared, so that a mistyped one cannot reach a user."""

import ast
import re
from pathlib import Path

import mp3fix
from mp3fix.rules.codes import all_rules, severities

MODULES_AND_FILES = {
    "codes.toml",
    "mp3fix.output",
    "limit.tag-",
    "stdin.mp3",
    "desktop.ini",
    "python.exe",
    "user.mp3fix",
    "journal.sqlite",
    "gating.record",
    "gating.run",
    "catalogue.library",
    "catalogue.sqlite",
    "edits.txt",
    "model.library",
    "repairs.tsv",
    "backups.jsonl",
    "mp3fix-backups.jsonl",
    "security.selinux",
    "model.inspection",
    "model.limits",
    "model.report",
    "model.result",
    "rules.policy",
}


def strings_like_codes():
    for path in Path(mp3fix.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
            if is_text and re.fullmatch(r"[a-z][a-z0-9-]+\.[a-z][a-z0-9-]+", node.value):
                yield node.value


def test_every_code_in_the_source_is_declared():
    found = set(strings_like_codes())
    assert len(found) > 100
    assert found - set(all_rules()) - MODULES_AND_FILES == set()


def test_the_quick_reading_of_severities_is_the_full_ones():
    assert severities() == {code: rule.severity for code, rule in all_rules().items()}

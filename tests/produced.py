"""Notes each code that mp3fix really gives while the tests run. With --every-code, one that it never gave fails the run."""

import re

import pytest

import mp3fix
from mp3fix.rules.codes import all_rules

CODES = set()
_IN_A_REPORT = re.compile(rb'(?:: (?:error|warning|info|done) |"code": ?")([a-z0-9]+\.[a-z0-9-]+)')


def note_codes_in(output):
    """Of a command, whose findings are made in another process."""
    CODES.update(code.decode() for code in _IN_A_REPORT.findall(output))


def pytest_addoption(parser):
    parser.addoption("--every-code", action="store_true", help="fail unless the tests produce every code")


def pytest_configure():
    for kind in (mp3fix.Finding, mp3fix.Action):
        kind._check = lambda made: CODES.add(made.code)


@pytest.hookimpl(optionalhook=True)
def pytest_testnodedown(node):
    CODES.update(node.workeroutput["codes"])


def pytest_sessionfinish(session):
    if hasattr(session.config, "workeroutput"):
        session.config.workeroutput["codes"] = sorted(CODES)
    elif session.config.getoption("every_code") and (missing := sorted(set(all_rules()) - CODES)):
        print(f"\nNo test produces these codes: {', '.join(missing)}")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED

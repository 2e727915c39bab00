"""The Python in the docs passes strict mypy."""

import re
import subprocess
import sys

import pytest

from tests.helpers import ENVIRONMENT, ROOT

OTHER_FILES = """
import tempfile
from typing import IO

import mp3fix


def check(stream: IO[bytes]) -> bool:
    with tempfile.SpooledTemporaryFile() as spool, tempfile.NamedTemporaryFile() as named:
        limits = mp3fix.Limits(file_size="200 MB")
        return mp3fix.repair(stream, spool, limits=limits).ok and mp3fix.sanitize(spool, named).ok
"""


@pytest.mark.slow
def test_the_examples_are_well_typed(tmp_path):
    pytest.importorskip("mypy")
    pages = sorted((ROOT / "docs").glob("*.md"))
    examples = [code for page in pages for code in re.findall(r"(?s)```python\n(.*?)```", page.read_text())]
    assert len(examples) >= 3
    for number, code in enumerate([*examples, OTHER_FILES]):
        (tmp_path / f"example{number}.py").write_text(code)
    (tmp_path / "mypy.ini").write_text(
        "[mypy]\nstrict = True\n[mypy-pyarrow.*]\nignore_missing_imports = True\nfollow_imports = skip\n"
    )
    done = subprocess.run(
        [sys.executable, "-m", "mypy", "."], cwd=tmp_path, env=ENVIRONMENT, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout

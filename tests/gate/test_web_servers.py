"""The upload handlers of docs/recipes.md, as they are written there, under real servers on the loopback address."""

import http.client
import json
import os
import re
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from corpus.recipes import BY_NAME
from corpus.streams import base
from mp3fix.workers import seccomp
from tests.helpers import ENVIRONMENT, ROOT, decode, posix_only

pytestmark = [pytest.mark.slow, posix_only]

GOOD, PAGE = base("vbr"), BY_NAME["foreign-html"].data


def uwsgi(descriptor):
    """Debian's plug-in embeds Debian's Python, which can import our packages only if it is of our version."""
    if not shutil.which(f"uwsgi_python{sys.version_info.major}{sys.version_info.minor}"):
        pytest.skip("uWSGI is not installed for this version of Python")
    options = f"--master --processes 2 --threads 2 --die-on-term --need-app --http-socket fd://{descriptor}"
    return ["uwsgi_python3", *options.split(), "--virtualenv", sys.prefix, "--module", "handler:app"]


def gunicorn(descriptor):
    """With --preload, the application's `Isolated` is made before the server forks."""
    pytest.importorskip("gunicorn")
    options = f"--preload --workers 2 --threads 2 --bind fd://{descriptor} handler:app"
    return [sys.executable, "-m", "gunicorn", *options.split()]


def uvicorn(descriptor):
    pytest.importorskip("uvicorn")
    return [sys.executable, "-m", "uvicorn", "--fd", str(descriptor), "handler:app"]


@contextmanager
def served(server, framework, folder):
    examples = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs/recipes.md").read_text())
    (recipe,) = (code for code in examples if f"import {framework}\n" in code)
    (folder / "handler.py").write_text(recipe)
    required = "" if seccomp.obstacle() else 'sandbox = "required"\n'
    (folder / "uploads.toml").write_text(required + (ROOT / "docs/policies/uploads.toml").read_text())
    (folder / "media").mkdir()
    with socket.create_server(("127.0.0.1", 0)) as listener:
        port, descriptor = listener.getsockname()[1], listener.fileno()
        environment = ENVIRONMENT | {"HOME": str(folder)}
        process = subprocess.Popen(server(descriptor), cwd=folder, env=environment, pass_fds=[descriptor])
    try:
        yield port
    finally:
        process.terminate()
        process.wait(30)


def post(port, data):
    boundary = os.urandom(16).hex()
    head = f'--{boundary}\r\nContent-Disposition: form-data; name="audio"; filename="a.mp3"\r\n\r\n'
    body = head.encode() + data + f"\r\n--{boundary}--\r\n".encode()
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=60)) as connection:
        connection.request(
            "POST", "/upload", body, {"Content-Type": f"multipart/form-data; boundary={boundary}"}
        )
        response = connection.getresponse()
        return response.status, json.load(response)


@pytest.mark.parametrize(
    ("server", "framework"), [(uwsgi, "flask"), (gunicorn, "flask"), (uvicorn, "fastapi")]
)
def test_a_recipe_takes_good_uploads_and_refuses_others(tmp_path, server, framework):
    pytest.importorskip(framework)
    with served(server, framework, tmp_path) as port, ThreadPoolExecutor(3) as clients:
        answers = list(clients.map(lambda data: post(port, data), [GOOD, PAGE] * 3))
    assert [status for status, _ in answers] == [201, 422] * 3
    assert [answer for _, answer in answers[1::2]] == [{"reason": "The file is not MP3 audio."}] * 3
    for _, answer in answers[::2]:
        assert (decode((tmp_path / "media" / answer["name"]).read_bytes()) == decode(GOOD)).all()

"""The gate on object storage and on a cluster, against servers that the tests start on loopback."""

import json
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from corpus.recipes import BY_NAME
from corpus.streams import base
from tests.helpers import COMMAND, ENVIRONMENT, files_in, run

pytestmark = pytest.mark.slow


class Storage:
    """moto's S3, with three keys to a page and transfers that can be made to fail."""

    def __init__(self):
        from moto.server import DomainDispatcherApplication, create_backend_app
        from werkzeug.serving import make_server

        self.failing = set()
        # Gets each request first. It may change it, wait, or return the status and body of an answer.
        self.on_request = lambda request: None
        self.later_pages = 0
        self.page_size = 3
        self._moto = DomainDispatcherApplication(create_backend_app)
        self.server = make_server("127.0.0.1", 0, self._serve, threaded=True)
        self.url = f"http://127.0.0.1:{self.server.server_port}"

    def _serve(self, request, respond):
        if answer := self.on_request(request):
            respond(answer[0], [("Content-Type", "application/xml")])
            return [answer[1]]
        if "list-type=2" in request["QUERY_STRING"] and "max-keys" not in request["QUERY_STRING"]:
            self.later_pages += "continuation-token" in request["QUERY_STRING"]
            request["QUERY_STRING"] += f"&max-keys={self.page_size}"
        if (request["REQUEST_METHOD"], request["PATH_INFO"].rpartition("/")[2]) in self.failing:
            request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
            respond("403 Forbidden", [("Content-Type", "application/xml")])
            return [b"<Error><Code>AccessDenied</Code><Message>transfer refused</Message></Error>"]
        return self._moto(request, respond)


@pytest.fixture
def s3(tmp_path):
    pytest.importorskip("moto")
    s3fs = pytest.importorskip("s3fs")
    storage = Storage()
    threading.Thread(target=storage.server.serve_forever, daemon=True).start()
    settings = {
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_ENDPOINT_URL": storage.url,
        "FSSPEC_S3_ENDPOINT_URL": storage.url,
        "NO_PROXY": "127.0.0.1",
        "no_proxy": "127.0.0.1",
        "XDG_STATE_HOME": str(tmp_path / "state"),
    }
    with pytest.MonkeyPatch.context() as patch:
        for name, value in settings.items():
            patch.setenv(name, value)
        storage.environment = ENVIRONMENT | settings
        storage.client = s3fs.S3FileSystem(
            endpoint_url=storage.url, skip_instance_cache=True, use_listings_cache=False
        )
        storage.bucket = f"bucket-{os.urandom(4).hex()}"
        storage.client.mkdir(storage.bucket)
        yield storage
    storage.server.shutdown()


def test_the_gate_on_s3_with_pages_and_failed_transfers(s3):
    objects = {f"in/{number}.mp3": base("cbr") for number in range(7)}
    objects |= {
        "in/deep/junk.mp3": BY_NAME["junk-in-vbr"].data,
        "in/deep/page.mp3": BY_NAME["foreign-html"].data,
        "in/notes.txt": b"x",
    }
    for key, data in objects.items():
        s3.client.pipe(f"{s3.bucket}/{key}", data)
    root = f"s3://{s3.bucket}"

    def gate():
        done = run(
            "gate",
            f"{root}/in",
            "--accept",
            f"{root}/accept",
            "--reject",
            f"{root}/reject",
            "--format=jsonl",
            "-j",
            "1",
            env=s3.environment,
        )
        return done.returncode, {
            record["path"].removeprefix(f"{root}/in/"): record
            for record in map(json.loads, done.stdout.splitlines())
        }

    def listed(folder):
        return sorted(key.split("/", 2)[2] for key in s3.client.find(f"{s3.bucket}/{folder}"))

    s3.failing = {("GET", "2.mp3"), ("PUT", "3.mp3")}
    status, records = gate()
    assert (status, len(records)) == (2, 9) and s3.later_pages
    assert [name for name, record in records.items() if not record["ok"]] == [
        "2.mp3",
        "3.mp3",
        "deep/page.mp3",
    ]
    assert listed("reject") == [
        "2.mp3.reasons.json",
        "3.mp3.reasons.json",
        "deep/page.mp3",
        "deep/page.mp3.reasons.json",
    ]
    assert s3.client.cat(f"{s3.bucket}/accept/deep/junk.mp3") == base("vbr")

    s3.failing = set()
    status, records = gate()
    assert status == 1 and [name for name, record in records.items() if not record["resumed"]] == [
        "2.mp3",
        "3.mp3",
    ]
    assert listed("accept") == [*(f"{number}.mp3" for number in range(7)), "deep/junk.mp3"]
    assert listed("reject") == ["deep/page.mp3", "deep/page.mp3.reasons.json"]


def test_repair_from_and_to_a_url(s3):
    s3.client.pipe(f"{s3.bucket}/a.mp3", BY_NAME["junk-in-vbr"].data)
    arguments = ("repair", f"s3://{s3.bucket}/a.mp3", "-o", f"s3://{s3.bucket}/b.mp3")
    assert [run(*arguments, env=s3.environment).returncode for _ in range(2)] == [0, 2]
    assert s3.client.cat(f"{s3.bucket}/b.mp3") == base("vbr")


def test_a_cluster_that_loses_a_worker_gives_each_file_one_verdict(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "in").mkdir()
    for number in range(200):
        (tmp_path / "in" / f"{number:03}.mp3").write_bytes(
            BY_NAME["foreign-html" if number % 10 == 0 else "good-cbr"].data
        )
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": str(tmp_path / "dask"),
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim = min(client.run(os.getpid).values())
        # The paths are relative, and the workers have another working folder.
        arguments = [
            "gate",
            "in",
            "--accept",
            "accept",
            "--reject",
            "reject",
            "--format=jsonl",
            "--scheduler",
            cluster.scheduler_address,
        ]
        with subprocess.Popen(
            [*COMMAND, *arguments], cwd=tmp_path, env=ENVIRONMENT, stdout=subprocess.PIPE
        ) as process:
            lines = [process.stdout.readline() for _ in range(15)]
            os.kill(victim, signal.SIGKILL)
            lines += process.stdout
        assert victim not in client.run(os.getpid).values()
    records = list(map(json.loads, lines))
    assert [(os.path.basename(record["path"]), record["ok"]) for record in records] == [
        (f"{number:03}.mp3", number % 10 != 0) for number in range(200)
    ]
    assert (len(files_in(tmp_path / "accept")), len(files_in(tmp_path / "reject")), process.returncode) == (
        180,
        40,
        1,
    )


def test_odd_keys_keep_their_names_and_accepted_objects_their_type(s3):
    keys = ["a//b.mp3", "/c.mp3", "d::e.mp3", "f [1]*?#%20.mp3"]
    for key in keys:
        s3.client.call_s3("put_object", Bucket=s3.bucket, Key=f"in/{key}", Body=base("cbr"))
    root = f"s3://{s3.bucket}"
    folders = ("--accept", f"{root}/ok::1", "--reject", f"{root}/bad")
    done = run("gate", f"{root}/in", *folders, "--move", env=s3.environment)
    left = [
        entry["Key"]
        for entry in s3.client.call_s3("list_objects_v2", Bucket=s3.bucket, MaxKeys=99)["Contents"]
    ]
    assert (done.returncode, left) == (0, [f"ok::1/{key}" for key in ("a/b.mp3", "c.mp3", *keys[2:])])
    assert s3.client.call_s3("head_object", Bucket=s3.bucket, Key=left[0])["ContentType"] == "audio/mpeg"


def test_a_listing_of_more_than_one_full_page(s3):
    from moto.core import DEFAULT_ACCOUNT_ID
    from moto.s3.models import s3_backends

    backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]
    for number in range(1205):
        backend.put_object(s3.bucket, f"in/{number:04}.{'txt' if number % 200 else 'mp3'}", base("cbr"))
    s3.page_size = 1000
    done = run("validate", f"s3://{s3.bucket}/in", "-j2", env=s3.environment)
    assert done.stdout.startswith(b"7 files: 7 sound") and s3.later_pages == 1


def test_without_its_scheduler_the_gate_ends_with_status_2_and_resumes(tmp_path):
    pytest.importorskip("distributed")
    (tmp_path / "in").mkdir()
    for number in range(600):
        (tmp_path / "in" / f"{number:03}.mp3").write_bytes(BY_NAME["junk-in-vbr"].data)
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": tmp_path, "env": ENVIRONMENT}
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        "at",
    ]
    scheduler = subprocess.Popen(
        [sys.executable, "-m", "distributed.cli.dask_scheduler", "--port=0", *common], **quiet
    )
    worker = subprocess.Popen(
        [sys.executable, "-m", "distributed.cli.dask_worker", "--no-nanny", *common], **quiet
    )
    arguments = ["gate", "in", "--accept", "accept", "--reject", "reject", "--format=jsonl"]
    try:
        while not (tmp_path / "at").exists() or not (tmp_path / "at").read_text().endswith("}"):
            assert scheduler.poll() is None
            time.sleep(0.1)
        command = [*COMMAND, *arguments, "--scheduler", json.loads((tmp_path / "at").read_text())["address"]]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with subprocess.Popen(command, cwd=tmp_path, env=ENVIRONMENT, **pipes) as process:
            process.stdout.readline()
            scheduler.kill()
            try:
                said = process.communicate(timeout=60)[1]
            finally:
                process.kill()
    finally:
        for server in (scheduler, worker):
            server.kill()
            server.wait()
    assert process.returncode == 2 and b"scheduler" in said and b"Traceback" not in said
    assert files_in(tmp_path / "reject") == []
    assert run(*arguments, cwd=tmp_path).returncode == 0 and len(files_in(tmp_path / "accept")) == 600

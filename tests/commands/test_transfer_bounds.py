"""What a server can make a transfer cost, and where it can lead."""

import gzip
import socket
import threading

import pytest

from mp3fix.storage import fetch
from tests.commands.intake import fetched, memory_below, taken_in, tar_of
from tests.servers import repeating, web_server

OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n"
ZIPPED = OK + b"Content-Encoding: gzip\r\n\r\n"
MEGABYTE = bytes(1 << 20)


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(fetch, "_SECONDS_BEFORE_RETRIES", (0, 0, 0))
    with web_server() as server:
        server.answers["/b"] = [(200, {}, b"data")]
        yield server


def test_the_body_of_a_redirect_is_not_read(server):
    server.answers["/a"] = [repeating(b"HTTP/1.1 302 Found\r\nLocation: /b\r\n\r\n", MEGABYTE, 64)]
    with memory_below(16):
        assert fetched(f"{server.url}/a") == b"data"


def test_a_chunk_of_negative_size_is_not_read(server):
    server.answers["/a"] = [repeating(CHUNKED + b"-1\r\n", MEGABYTE, 64)]
    with memory_below(16), pytest.raises(OSError, match="broke off"):
        fetched(f"{server.url}/a")


def test_a_gzip_body_is_inflated_only_to_the_limit(server):
    server.answers["/a"] = [repeating(ZIPPED, gzip.compress(MEGABYTE), 64)]
    with memory_below(16):
        assert fetched(f"{server.url}/a", limits={"file_size": 9}) == bytes(10)


@pytest.mark.parametrize(
    ("start", "piece"),
    [
        (b"", b""),
        (OK + b"X: ", b"x"),
        (b"", b"HTTP/1.1 100 Continue\r\n\r\n"),
        (OK + b"\r\n", b"x"),
        (CHUNKED + b"0\r\n", b"X: x\r\n"),
        (ZIPPED, gzip.compress(b"")),
    ],
    ids=["silence", "header", "continue", "body", "trailer", "gzip"],
)
def test_the_timeout_ends_a_reply_that_trickles(server, start, piece):
    server.answers["/a"] = [repeating(start, piece, 500, 0.02)]
    with pytest.raises(OSError, match=r"longer than the timeout of 0\.15 s"):
        fetched(f"{server.url}/a", timeout=0.15)
    assert len(server.requests) <= 1


@pytest.mark.parametrize("reply", [b"302 Found\r\nLocation: /a", b"503 Busy"])
def test_redirects_and_retries_share_one_timeout(server, reply):
    server.answers["/a"] = [repeating(b"", b"HTTP/1.1 %s\r\n\r\n" % reply, 1, 0.1)]
    with pytest.raises(OSError, match="longer than the timeout"):
        fetched(f"{server.url}/a", timeout=0.25)


def test_a_wait_beyond_the_timeout_is_not_begun(server):
    server.answers["/a"] = [(503, {"Retry-After": 29}, b"")]
    with pytest.raises(OSError, match="503"):
        fetched(f"{server.url}/a", timeout=20)
    assert len(server.requests) == 1 and fetched(f"{server.url}/b", timeout=float("inf")) == b"data"


def test_the_timeout_covers_looking_a_name_up(server, monkeypatch):
    released = threading.Event()
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_: [released.wait(10)][:0])
    with pytest.raises(OSError, match="longer than the timeout"):
        fetched(f"{server.url}/b", timeout=0.1)
    released.set()


def test_an_archive_behind_a_url_is_bound_by_time_size_and_hosts(server):
    server.answers["/slow"] = [repeating(OK + b"\r\n", b"x", 500, 0.02)]
    server.answers["/a"] = [(503, {}, b""), (200, {}, tar_of([("a.mp3", b"1")]))]
    assert "timeout" in taken_in(f"tar://::{server.url}/slow", timeout=0.15)[0][1]
    assert taken_in(f"tar://::{server.url}/a", limits={"file_size": 9}) == [("a.mp3", b"1")]
    assert "archive_size" in taken_in(f"tar://::{server.url}/a", limits={"archive_size": 999})[0][1]
    assert "allowed_hosts" in taken_in(f"tar://::{server.url}/a", allowed_hosts=[])[0][1]


def test_a_host_that_is_not_listed_gets_no_request(server):
    allowed = [f"127.0.0.1:{server.server_port}"]
    with web_server() as other:
        server.answers["/a"] = [(302, {"Location": "/b"}, b"")]
        server.answers["/away"] = [(307, {"Location": f"{other.url}/b"}, b"")]
        assert fetched(f"{server.url}/a", allowed_hosts=allowed) == b"data"
        disguised = f"{server.url}@127.0.0.1:{other.server_port}/b"
        for url in (f"{other.url}/b", f"{server.url}/away", disguised):
            with pytest.raises(OSError, match="allowed_hosts"):
                fetched(url, allowed_hosts=allowed)
        assert (other.requests, len(server.requests)) == ([], 3)

"""Sends a GET and follows its redirects, to allowed hosts only and within a deadline."""

import http.client
import io
import socket
import urllib.error
import urllib.request
from collections.abc import Sequence
from functools import partial
from typing import IO, Any

from mp3fix.storage.deadline import Deadline
from mp3fix.storage.hosts import check_host

_SECONDS_OF_SILENCE = 60


def send(
    request: urllib.request.Request, deadline: Deadline, allowed_hosts: Sequence[str] | None
) -> http.client.HTTPResponse:
    """Reading the response is bound by the deadline too."""
    check_host(request.type, request.host, allowed_hosts)
    opener = urllib.request.OpenerDirector()
    # Without the handlers for files and FTP, to which a server must not redirect.
    for handler in (
        urllib.request.ProxyHandler(),
        urllib.request.UnknownHandler(),
        _Connector(deadline),
        urllib.request.HTTPDefaultErrorHandler(),
        _Redirector(allowed_hosts),
        urllib.request.HTTPErrorProcessor(),
    ):
        opener.add_handler(handler)
    # No socket's timeout covers looking a name up, or trying its addresses one after another.
    response: http.client.HTTPResponse = deadline.run(partial(opener.open, request))
    return response


class _Redirector(urllib.request.HTTPRedirectHandler):
    def __init__(self, allowed_hosts: Sequence[str] | None) -> None:
        self._allowed_hosts = allowed_hosts

    def redirect_request(
        self,
        req: urllib.request.Request,
        fp: IO[bytes],
        code: int,
        msg: str,
        headers: http.client.HTTPMessage,
        newurl: str,
    ) -> urllib.request.Request | None:
        # urllib goes on to read the redirect's body whole. A closed response has none.
        fp.close()
        following = super().redirect_request(req, fp, code, msg, headers, newurl)
        if following is None or following.type not in ("http", "https"):
            raise urllib.error.URLError("not HTTP")
        check_host(following.type, following.host, self._allowed_hosts)
        return following


class _Connector(urllib.request.AbstractHTTPHandler):
    def __init__(self, deadline: Deadline) -> None:
        super().__init__()
        self._deadline = deadline

    http_request = https_request = urllib.request.AbstractHTTPHandler.do_request_

    def http_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(partial(self._connection, http.client.HTTPConnection), request)

    def https_open(self, request: urllib.request.Request) -> http.client.HTTPResponse:
        return self.do_open(partial(self._connection, http.client.HTTPSConnection), request)

    def _connection(self, kind: Any, host: str, **_: Any) -> Any:
        connection = kind(host, timeout=_seconds_to_wait(self._deadline))
        connection.response_class = self._response
        return connection

    def _response(self, sock: socket.socket, *arguments: Any, **named: Any) -> http.client.HTTPResponse:
        response = http.client.HTTPResponse(sock, *arguments, **named)
        response.fp = _SizedReader(_TimedReader(response.fp.detach(), sock, self._deadline))
        return response


class _TimedReader(io.RawIOBase):
    """Every byte of a response passes here, so endless headers, trailers and empty gzip streams all end in time."""

    def __init__(self, raw: Any, sock: socket.socket, deadline: Deadline) -> None:
        self._raw = raw
        self._socket = sock
        self._deadline = deadline

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int | None:
        self._socket.settimeout(_seconds_to_wait(self._deadline))
        count: int | None = self._raw.readinto(buffer)
        return count

    def close(self) -> None:
        self._raw.close()
        super().close()


class _SizedReader(io.BufferedReader):
    def read(self, size: int | None = -1, /) -> bytes:
        # http.client passes on a chunk's size of -1, which would read all that the server cares to send.
        if size is None or size < 0:
            raise http.client.IncompleteRead(b"")
        return super().read(size)


def _seconds_to_wait(deadline: Deadline) -> float:
    return min(deadline.seconds_left(), _SECONDS_OF_SILENCE)
